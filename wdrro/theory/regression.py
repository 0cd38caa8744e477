"""Rank-deficient least squares (the example after Theorem 2), where only the features are transported."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from wdrro.model.arrays import Array, as_number, as_rows, as_vector, conjugate, power_mean


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """From ``least_squares``: the optimal regret at a small radius is ``jump + coefficient * radius``.

    Attributes
    ----------
    case : {"unbounded", "ball", "unique"}
        The ERM set is an affine space, a ball inside that space, or one point.
    decision : ndarray
        The ERM decision that attains this regret.
    coefficient : float
        Infinite after a positive jump, since there is then no slope at zero.
    jump : float
        The limit of the optimal regret as the radius falls to 0.

    Examples
    --------
    >>> from wdrro.theory import least_squares
    >>> fit = least_squares([[1, 0], [1, 0]], [0, 2])
    >>> fit.case, round(fit.jump, 6), fit.coefficient
    ('unbounded', 1.0, inf)
    """

    case: Literal["unbounded", "ball", "unique"]
    decision: Array
    coefficient: float
    jump: float


def least_squares(
    features: ArrayLike, labels: ArrayLike, *, max_norm: float = np.inf, p: float = 2
) -> LeastSquares:
    """Return the small-radius regret of ``(label - features . theta)^2`` over ``|theta|_2 <= max_norm``.

    This is the example after Theorem 2. Only the features are transported, in the Euclidean norm.

    Parameters
    ----------
    features : array_like, shape (N, d)
    labels : array_like, shape (N,)
    max_norm : float
        The bound on the decision's length.
    p : float
        The Wasserstein order, at least 2.

    Returns
    -------
    LeastSquares

    Raises
    ------
    InputError
        If the shapes disagree, ``max_norm`` is negative or ``p`` is below 2.

    Examples
    --------
    The second feature never varies, so the data leave its coefficient open.

    >>> from wdrro.theory import least_squares
    >>> fit = least_squares([[1, 0], [1, 0]], [2, 4], max_norm=5)
    >>> fit.case, fit.decision.round(6).tolist(), round(fit.coefficient, 6)
    ('ball', [3.0, 0.0], 8.0)
    """
    design = as_rows(features, "features")
    targets = as_vector(labels, "labels", len(design))
    limit = as_number(max_norm, "max_norm", minimum=0, allow_infinite=True)
    q = conjugate(as_number(p, "p", minimum=2))

    left, sizes, axes = np.linalg.svd(design, full_matrices=False)
    kept = sizes > max(design.shape) * np.finfo(float).eps * sizes[0]
    sizes, axes, projections = sizes[kept], axes[kept], left[:, kept].T @ targets

    def ridge(penalty: float) -> Array:
        return (sizes * projections / (sizes**2 + penalty)) @ axes

    shortest = ridge(0.0)
    if limit == 0:
        return LeastSquares("unique", np.zeros_like(shortest), 0.0, 0.0)
    if np.linalg.norm(shortest) >= limit:
        largest = 2 * np.linalg.norm(sizes * projections) / limit
        penalty = brentq(lambda t: np.linalg.norm(ridge(t)) - limit, 0.0, largest, xtol=1e-300, maxiter=2000)
        return LeastSquares("unique", ridge(penalty), 0.0, 0.0)
    if len(sizes) == design.shape[1]:
        return LeastSquares("unique", shortest, 0.0, 0.0)

    residuals = np.abs(targets - design @ shortest)
    if np.linalg.norm(residuals) <= 1e-12 * np.linalg.norm(targets):  # a perfect fit, up to rounding
        residuals[:] = 0.0
    if np.isinf(limit):
        jump = float(np.mean(residuals**2))
        return LeastSquares("unbounded", shortest, np.inf if jump else 0.0, jump)
    typical_residual = power_mean(residuals, np.full(len(design), 1 / len(design)), q)
    chebyshev_radius = max(limit**2 - float(shortest @ shortest), 0.0) ** 0.5
    return LeastSquares("ball", shortest, 2 * typical_residual * chebyshev_radius, 0.0)
