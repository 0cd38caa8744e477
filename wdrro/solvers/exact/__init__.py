"""Exact regret by branch and bound on the benchmark alone. docs/exact_method.md derives the bounds."""

from wdrro.solvers.exact.entry import auto_regret, regret

__all__ = ["auto_regret", "regret"]
