"""Exact regret by branch and bound on the benchmark alone. docs/exact_method.md derives the bounds."""

from wdrro.solvers.exact.entry import Effort, Hints, search_regret

__all__ = ["Effort", "Hints", "search_regret"]
