"""Which solver serves which criterion and method. Solvers are imported when first used."""

import importlib
from collections.abc import Callable

from wdrro.model.errors import InputError
from wdrro.model.problem import Problem
from wdrro.model.task import Answer
from wdrro.problems.mean_cvar import MeanCVaR
from wdrro.problems.newsvendor import Newsvendor

Solver = Callable[..., Answer]

# criterion -> method -> "module:function" under wdrro.solvers. Each function is f(task, **options).
_GENERAL = {
    "expected": {"exact": "core.expected:expected"},
    "worst_case": {"exact": "convex.worst_case:worst_case"},
    "best_case": {"exact": "convex.best_case:best_case"},
    "regret": {
        "exact": "auto:exact_regret",
        "relaxation": "relaxation.affine:relaxation",
        "global_solver": "global_solver:regret",
        "cho_yang": "cho_yang:surrogate",
        "auto": "auto:auto_regret",
    },
    "ex_post_regret": {"exact": "convex.ex_post:ex_post_regret"},
    "robust": {"exact": "convex.robust:robust"},
    "robust_regret": {"exact": "convex.robust:robust_regret"},
    "nested_regret": {"exact": "portfolio.nested:nested_regret"},
}
_NEWSVENDOR = {
    ("expected", "exact"): "newsvendor:expected",
    ("worst_case", "exact"): "newsvendor:worst_case",
    ("best_case", "exact"): "newsvendor:best_case",
    ("regret", "exact"): "newsvendor:regret",
}
_BILINEAR = {("regret", "relaxation"): "relaxation.local_cover:local_cover"}
_MEAN_CVAR = {("worst_case", "exact"): "portfolio.worst_case:worst_case"}


def find_solver(problem: Problem, criterion: str, method: str) -> tuple[str, Solver]:
    """Return the name of the method that will run, and its solver."""
    if not isinstance(criterion, str) or criterion not in _GENERAL:
        raise InputError(f"unknown criterion {criterion!r}; choose from {_listed(_GENERAL)}")
    methods = _GENERAL[criterion]
    if method == "auto" and ("auto" not in methods or isinstance(problem, Newsvendor)):
        method = "exact"
    if not isinstance(method, str) or method not in methods:
        raise InputError(
            f"method {method!r} does not serve criterion {criterion!r}; "
            f"choose from {_listed({**methods, 'auto': ''})}"
        )
    module, function = _special_cases(problem).get((criterion, method), methods[method]).split(":")
    return method, getattr(importlib.import_module(f"wdrro.solvers.{module}"), function)


def _special_cases(problem: Problem) -> dict[tuple[str, str], str]:
    if isinstance(problem, Newsvendor):
        return _NEWSVENDOR
    if isinstance(problem, MeanCVaR):
        return _BILINEAR | _MEAN_CVAR
    return _BILINEAR if problem.is_bilinear else {}


def _listed(names: dict) -> str:
    return ", ".join(map(repr, names))
