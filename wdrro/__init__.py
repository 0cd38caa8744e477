"""Wasserstein distributionally robust regret optimization, after Fiechtner and Blanchet (arXiv:2504.10796).

Describe a loss with ``newsvendor``, ``mean_cvar``, ``from_cvxpy`` or ``Problem``, put a ``WassersteinBall``
around the samples, and call ``solve``; ``help(wdrro.solve)`` has an example.

Names are imported on first use, so that ``wdrro --help`` answers without loading NumPy or a solver.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wdrro.api import evaluate, solve
    from wdrro.expressions import from_cvxpy
    from wdrro.model.ball import WassersteinBall
    from wdrro.model.errors import (
        InfeasibleError,
        InputError,
        NumericalError,
        SolverUnavailableError,
        UnboundedError,
        VerificationError,
        WdrroError,
    )
    from wdrro.model.problem import Problem
    from wdrro.model.result import Distribution, Result
    from wdrro.model.sets import NormBall, Polyhedron
    from wdrro.problems.mean_cvar import mean_cvar
    from wdrro.problems.multi_item import multi_item_newsvendor
    from wdrro.problems.newsvendor import newsvendor
    from wdrro.problems.two_item import two_item_newsvendor
    from wdrro.radius import RadiusChoice, choose_radius
    from wdrro.tables import read_history
    from wdrro.verification import verify

__version__ = "0.1.0"

__all__ = [
    "Distribution",
    "InfeasibleError",
    "InputError",
    "NormBall",
    "NumericalError",
    "Polyhedron",
    "Problem",
    "RadiusChoice",
    "Result",
    "SolverUnavailableError",
    "UnboundedError",
    "VerificationError",
    "WassersteinBall",
    "WdrroError",
    "choose_radius",
    "evaluate",
    "from_cvxpy",
    "mean_cvar",
    "multi_item_newsvendor",
    "newsvendor",
    "read_history",
    "solve",
    "two_item_newsvendor",
    "verify",
]

_SUBPACKAGES = ("data", "estimators", "theory")
_MODULES = {
    "Distribution": "model.result",
    "NormBall": "model.sets",
    "Polyhedron": "model.sets",
    "Problem": "model.problem",
    "RadiusChoice": "radius",
    "Result": "model.result",
    "WassersteinBall": "model.ball",
    "choose_radius": "radius",
    "evaluate": "api",
    "from_cvxpy": "expressions",
    "mean_cvar": "problems.mean_cvar",
    "multi_item_newsvendor": "problems.multi_item",
    "newsvendor": "problems.newsvendor",
    "read_history": "tables",
    "solve": "api",
    "two_item_newsvendor": "problems.two_item",
    "verify": "verification",
} | {name: "model.errors" for name in __all__ if name.endswith("Error")}


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return importlib.import_module(f"wdrro.{name}")
    if name not in _MODULES:
        raise AttributeError(f"module 'wdrro' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"wdrro.{_MODULES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, *_SUBPACKAGES]
