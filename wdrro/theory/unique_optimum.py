"""Theorem 3 and Remark 1: the regret near a unique ERM decision grows with the square of the radius."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from wdrro.model.arrays import Array, as_array, as_vector
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import InputError
from wdrro.theory.checks import cholesky_factor, conjugate_order
from wdrro.theory.operator_norm import MixedNorm, maximize_on_sphere


@dataclass(frozen=True, eq=False)
class SecondOrder:
    """What ``second_order`` returns.

    Attributes
    ----------
    coefficient : float
        That of ``radius^2`` in the regret.
    directions : ndarray, shape (m, d)
        Each row w attains it: the worst benchmark is about ``decision - radius * w``. Where a repeated
        eigenvalue makes the maximizers a continuum, the rows are a basis of it, with both signs.
    exact : bool
        If false, the coefficient is only a lower bound.

    Examples
    --------
    >>> from wdrro import WassersteinBall, theory
    >>> found = theory.second_order([[2]], [[-2]], WassersteinBall([1, 3], radius=0))
    >>> sorted(found.directions.round(6).tolist()), found.exact
    ([[-1.0], [1.0]], True)
    """

    coefficient: float
    directions: Array
    exact: bool


def second_order(
    hessian: ArrayLike, mixed_derivatives: ArrayLike, ball: WassersteinBall, offset: ArrayLike | None = None
) -> SecondOrder:
    """Return how the regret grows near a unique ERM decision theta_0 (Theorem 3 and Remark 1)::

        R(theta_0 + radius * a) = rho(a) radius^2 + o(radius^2)
        rho(a) = max_w  w' H a - w' H w / 2 + (E |B(X) w|_*^q)^(1/q)

    Parameters
    ----------
    hessian : array_like, shape (d, d)
        H, of the expected loss at theta_0.
    mixed_derivatives : array_like, shape (N, n, d) or (n, d)
        B, the loss differentiated in the outcome and in the decision: at each sample, or one for all.
    ball : WassersteinBall
        Gives the samples' weights, the norm and p > 1, whose conjugate is q. Its radius plays no part.
    offset : array_like, shape (d,), optional
        a. The default, 0, gives kappa, the coefficient of the optimal regret.

    Returns
    -------
    SecondOrder

    Raises
    ------
    InputError
        If p = 1, the shapes disagree, or ``hessian`` is not symmetric and positive definite.

    Examples
    --------
    The loss ``(theta - xi)^2`` has H = 2 and B = -2.

    >>> from wdrro import WassersteinBall, theory
    >>> round(theory.second_order([[2]], [[-2]], WassersteinBall([1, 3], radius=0)).coefficient, 6)
    1.0
    """
    q = conjugate_order(ball)
    factor = cholesky_factor(hessian, "hessian")
    shape = (*ball.samples.shape, len(factor))
    mixed = as_array(mixed_derivatives, "mixed_derivatives")
    if mixed.shape == shape:
        gamma = MixedNorm(mixed[ball.weights > 0], ball.weights[ball.weights > 0], q, ball.dual_norm)
    elif mixed.shape == shape[1:]:
        gamma = MixedNorm(mixed[None], np.ones(1), q, ball.dual_norm)
    else:
        raise InputError(f"mixed_derivatives must have shape {shape} or {shape[1:]}, got {mixed.shape}")
    shift = np.zeros(len(factor)) if offset is None else as_vector(offset, "offset", len(factor))
    return local_regret(factor, gamma, shift)


def local_regret(factor: Array, gamma: MixedNorm, offset: Array) -> SecondOrder:
    """Return rho(offset) for ``H = factor factor'``.

    Put ``w = t factor'^-1 u`` with a unit vector u. The objective is then ``t s(u) - t^2 / 2`` for a slope
    s(u), and peaks at ``s(u)^2 / 2``.
    """
    whitening = np.linalg.inv(factor).T
    whitened = MixedNorm(gamma.matrices @ whitening, gamma.weights, gamma.q, gamma.dual_norm)
    slope, units, exact = maximize_on_sphere(whitened, factor.T @ offset)
    directions = slope * units @ whitening.T if slope > 0 else np.zeros((1, len(offset)))
    return SecondOrder(slope**2 / 2, directions, exact)
