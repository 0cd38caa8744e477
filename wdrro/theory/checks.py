"""Input checks that the theorems share."""

import numpy as np
from numpy.typing import ArrayLike

from wdrro.model.arrays import Array, as_array, conjugate
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import InputError


def check_ball(ball: WassersteinBall) -> None:
    if not isinstance(ball, WassersteinBall):
        raise InputError(f"ball must be a WassersteinBall, got {type(ball).__name__}")


def conjugate_order(ball: WassersteinBall) -> float:
    """Return q with 1/p + 1/q = 1. The expansions assume p > 1."""
    check_ball(ball)
    if ball.p == 1:
        raise InputError("the small-radius expansions need a Wasserstein order p > 1, got p = 1")
    return conjugate(ball.p)


def cholesky_factor(values: ArrayLike, name: str) -> Array:
    """Return the lower triangular L with ``L L' = values``, which must be symmetric positive definite."""
    matrix = np.atleast_2d(as_array(values, name))
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise InputError(f"{name} must be a square matrix, got shape {matrix.shape}")
    if np.abs(matrix - matrix.T).max() > 1e-8 * np.abs(matrix).max():
        raise InputError(f"{name} must be symmetric")
    try:
        factor = np.linalg.cholesky((matrix + matrix.T) / 2)
    except np.linalg.LinAlgError:
        factor = np.zeros_like(matrix)
    # Rounding lets some singular matrices through the factorization, with a pivot near zero.
    if np.any(np.diag(factor) ** 2 <= 1e-14 * np.abs(np.diag(matrix))):
        raise InputError(f"{name} must be positive definite; where ERM is not unique, use first_order")
    return factor.astype(float)
