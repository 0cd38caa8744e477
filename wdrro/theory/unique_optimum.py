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
    """The coefficient of ``radius^2`` in the regret; only a lower bound on it unless ``exact``.

    Each row w of ``directions`` attains it: the worst benchmark is about ``decision - radius * w``. Where a
    repeated eigenvalue makes the maximizers a continuum, the rows are a basis of it, with both signs.
    """

    coefficient: float
    directions: Array
    exact: bool


def second_order(
    hessian: ArrayLike, mixed_derivatives: ArrayLike, ball: WassersteinBall, offset: ArrayLike | None = None
) -> SecondOrder:
    """Return rho(a) in ``R(theta_0 + radius * a) = rho(a) radius^2 + o(radius^2)``, with its maximizers::

        rho(a) = max_w  w' H a - w' H w / 2 + (E |B(X) w|_*^q)^(1/q)

    ``offset`` is a. The default, 0, gives kappa, the coefficient of the optimal regret. ``hessian`` is H,
    of the expected loss at the ERM decision theta_0. ``mixed_derivatives`` is B, the loss differentiated
    in the outcome and in the decision: ``(N, n, d)``, or ``(n, d)`` if it is the same at every sample.
    The ball's radius plays no part.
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
