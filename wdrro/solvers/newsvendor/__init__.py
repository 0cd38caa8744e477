"""Exact solvers for the single-item newsvendor (Section 2 and Appendix A). None needs a convex solver."""

from wdrro.solvers.newsvendor.best_case import best_case, best_case_tangent
from wdrro.solvers.newsvendor.expected import erm_orders, expected
from wdrro.solvers.newsvendor.regret import regret, regret_against
from wdrro.solvers.newsvendor.side import Side, both_sides
from wdrro.solvers.newsvendor.worst_case import dro_orders, worst_case

__all__ = [
    "Side",
    "best_case",
    "best_case_tangent",
    "both_sides",
    "dro_orders",
    "erm_orders",
    "expected",
    "regret",
    "regret_against",
    "worst_case",
]
