"""Exact solvers for the single-item newsvendor (Section 2 and Appendix A). None needs a convex solver."""

from wdrro.solvers.newsvendor.dro import dro_orders, worst_case
from wdrro.solvers.newsvendor.drro import regret, regret_against
from wdrro.solvers.newsvendor.erm import erm_orders, expected
from wdrro.solvers.newsvendor.optimistic import best_case

__all__ = ["best_case", "dro_orders", "erm_orders", "expected", "regret", "regret_against", "worst_case"]
