"""What the estimators do alike at the start of a fit."""

from collections.abc import Iterator
from contextlib import contextmanager

from wdrro.model.arrays import as_number
from wdrro.model.errors import InputError, WdrroError


def given_radius(radius: object) -> float | None:
    """Return the radius as a number, or ``None`` if it is to be chosen."""
    if not isinstance(radius, str):
        return as_number(radius, "radius", minimum=0)
    if radius != "auto":
        raise InputError(f"radius must be a number or 'auto', got {radius!r}")
    return None


def forget_fit(estimator: object) -> None:
    """Delete what an earlier fit has set, so that it cannot outlive a fit that fails.

    Attributes that are ``None`` stay: skfolio has just reset its diagnostics to that.
    """
    for name, value in list(vars(estimator).items()):
        if name.endswith("_") and value is not None:
            delattr(estimator, name)


@contextmanager
def as_input_errors() -> Iterator[None]:
    """Turn scikit-learn's complaints about data into ``InputError``, which is a ``ValueError`` too."""
    try:
        yield
    except WdrroError:
        raise
    except ValueError as error:
        raise InputError(str(error)) from error
