"""Estimators for scikit-learn and skfolio. Each is imported on first use, and needs only its own extra."""

import importlib
from typing import TYPE_CHECKING, Any

from wdrro.model.errors import SolverUnavailableError

if TYPE_CHECKING:
    from wdrro.estimators.newsvendor import NewsvendorRegressor
    from wdrro.estimators.portfolio import RegretMeanCVaR

__all__ = ["NewsvendorRegressor", "RegretMeanCVaR"]

# name -> its module, and its extra, which has the name under which the library is imported
_HOMES = {"NewsvendorRegressor": ("newsvendor", "sklearn"), "RegretMeanCVaR": ("portfolio", "skfolio")}


class MissingExtraError(SolverUnavailableError, ImportError):
    """An optional library is not installed."""


def require_extra(extra: str, user: str) -> None:
    """Import the library of ``extra``, or say how to install it for ``user``."""
    try:
        importlib.import_module(extra)
    except ImportError as error:
        raise _missing(extra, user, error) from None


def _missing(extra: str, user: str, error: ImportError) -> MissingExtraError:
    return MissingExtraError(f"{user} needs the extra {extra!r} ({error}): pip install 'wdrro[{extra}]'")


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module, extra = _HOMES[name]
    try:
        return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    except ImportError as error:  # also from a release too old to have what is imported
        raise _missing(extra, name, error) from None
