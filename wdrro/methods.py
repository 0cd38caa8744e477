"""Which solver serves which criterion and method. Solvers are imported when first used."""

import importlib
from collections.abc import Callable

from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import InputError
from wdrro.model.problem import Problem
from wdrro.model.task import Answer

Solver = Callable[..., Answer]

# criterion -> method -> "module:function" under wdrro.solvers. Each function is f(task, **options).
_GENERAL = {
    "expected": {"exact": "core.sample_bounds:expected"},
    "worst_case": {"exact": "convex.criteria:worst_case"},
    "best_case": {"exact": "convex.criteria:best_case"},
    "regret": {
        "exact": "auto:exact_regret",
        "relaxation": "relaxation.affine:relaxation",
        "global_solver": "global_solver:regret",
        "cho_yang": "cho_yang:surrogate",
        "auto": "auto:auto_regret",
    },
    "ex_post_regret": {"exact": "convex.criteria:ex_post_regret"},
    "robust": {"exact": "convex.criteria:robust"},
    "robust_regret": {"exact": "convex.criteria:robust_regret"},
    "nested_regret": {"exact": "auto:exact_nested_regret", "auto": "auto:auto_nested_regret"},
}
_ORDER_CRITERIA = ("expected", "worst_case", "best_case", "regret")
_BILINEAR = {"regret": {"relaxation": "relaxation.local_cover:local_cover"}}
# What ``Problem.structure`` names -> the entries that replace the general ones.
_STRUCTURED: dict[str | None, dict[str, dict]] = {
    "bilinear": _BILINEAR,
    "mean_cvar": _BILINEAR | {"worst_case": {"exact": "portfolio.worst_case:worst_case"}},
    "newsvendor": {c: {"exact": f"newsvendor:{c}", "auto": f"newsvendor:auto_{c}"} for c in _ORDER_CRITERIA},
    "items": {c: {"exact": f"items:{c}", "auto": f"items:auto_{c}"} for c in _ORDER_CRITERIA},
}


def find_solver(
    problem: Problem, ball: WassersteinBall, criterion: str, method: str
) -> tuple[str, Solver, str]:
    """Return the name of the method that will run, its solver, and for the log why it is that solver."""
    if not isinstance(criterion, str) or criterion not in _GENERAL:
        raise InputError(f"unknown criterion {criterion!r}; choose from {_listed(_GENERAL)}")
    methods = _GENERAL[criterion]
    if not isinstance(method, str) or method not in (*methods, "auto"):
        raise InputError(
            f"method {method!r} does not serve criterion {criterion!r}; "
            f"choose from {_listed({**methods, 'auto': ''})}"
        )
    structure = problem.structure(ball, criterion, method)
    special = _STRUCTURED.get(structure, {}).get(criterion, {})
    methods = methods | special
    method = method if method in methods else "exact"
    module, function = methods[method].split(":")
    served = f"{structure} problems" if method in special else "any problem"
    reason = f"solvers.{module}.{function}, the solver for {served}"
    method = "exact" if module == "newsvendor" else method  # Its "auto" only takes more options.
    return method, getattr(importlib.import_module(f"wdrro.solvers.{module}"), function), reason


def _listed(names: dict) -> str:
    return ", ".join(map(repr, names))
