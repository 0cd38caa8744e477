"""Solvers take a ``Task`` and return an ``Answer``. They never see a config, a file or a plot."""
