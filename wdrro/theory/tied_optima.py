"""Theorem 2: where ERM is not unique, the regret grows with the radius and selects among the ERM optima."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linprog, minimize

from wdrro.model.arrays import Array, as_rows, as_vector
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import InputError, NumericalError
from wdrro.theory.checks import conjugate_order
from wdrro.theory.operator_norm import MixedNorm

Gradient = Callable[[Array, Array], ArrayLike]

TOLERANCE = 1e-6  # relative gap at which the bounds on the coefficient count as meeting
MAX_ROUNDS = 300


@dataclass(frozen=True, eq=False)
class FirstOrder:
    """What ``first_order`` returns.

    Attributes
    ----------
    coefficient : float
        alpha, that of the radius in the optimal regret.
    decision : ndarray
        The ERM optimum that attains it.
    benchmarks : ndarray
        The given optima with the largest discrepancy from ``decision``, as rows.
    exact : bool
        If false, the coefficient is only a lower bound and the decision only a candidate.

    Examples
    --------
    >>> from wdrro import WassersteinBall, theory
    >>> ball = WassersteinBall([-1, 1], radius=0)
    >>> tie = theory.first_order(lambda theta, x: 0 * x - theta, ball, [0, 1, 4], convex_hull=False)
    >>> tie.decision, tie.benchmarks, tie.exact
    (array([1.]), array([[4.]]), True)
    """

    coefficient: float
    decision: Array
    benchmarks: Array
    exact: bool


def gradient_discrepancy(
    gradient: Gradient, ball: WassersteinBall, decision: ArrayLike, benchmark: ArrayLike
) -> float:
    """Return how differently two decisions feel a small move of the outcomes::

        Gamma = (E |gradient(decision, X) - gradient(benchmark, X)|_*^q)^(1/q)

    Parameters
    ----------
    gradient : callable
        ``gradient(decision, samples)`` returns the loss's gradient in the outcome at each sample, ``(N, n)``.
    ball : WassersteinBall
        Gives the samples, the norm and p > 1, whose conjugate is q. Its radius plays no part.
    decision, benchmark : array_like, shape (d,)

    Returns
    -------
    float

    Raises
    ------
    InputError
        If p = 1, the decisions differ in length, or the gradient has the wrong shape.

    Examples
    --------
    The loss ``-weights . returns`` has the gradient ``-weights`` at every sample.

    >>> from wdrro import WassersteinBall, theory
    >>> ball = WassersteinBall([[0.1, 0.0], [0.0, 0.1]], radius=0)
    >>> round(theory.gradient_discrepancy(lambda weights, x: 0 * x - weights, ball, [1, 0], [0, 1]), 4)
    1.4142
    """
    theta = as_vector(decision, "decision")
    pair = np.array([theta, as_vector(benchmark, "benchmark", len(theta))])
    return _discrepancy(gradient, ball, pair)(np.array([1.0, -1.0]))


def first_order(
    gradient: Gradient, ball: WassersteinBall, optima: ArrayLike, *, convex_hull: bool = True
) -> FirstOrder:
    """Return the optimal regret's slope at radius 0, and the ERM optimum that DRRO tends to (Theorem 2)::

        alpha = min over theta of max over beta of Gamma(theta, beta), both in the ERM set

    Parameters
    ----------
    gradient : callable
    ball : WassersteinBall
        As in ``gradient_discrepancy``, which is Gamma.
    optima : array_like, shape (m, d)
        The ERM set is the convex hull of these rows.
    convex_hull : bool
        If false, it is the rows alone.

    Returns
    -------
    FirstOrder
        Over a hull it is exact if the gradient is affine in the decision there, which is tested at a few
        points. Otherwise it has half the largest discrepancy between two rows, a lower bound.

    Raises
    ------
    InputError
        If p = 1, or the gradient has the wrong shape.
    NumericalError
        If a linear program of the selection fails.

    Examples
    --------
    Two assets have the same mean return, so every mix is an ERM optimum.

    >>> from wdrro import WassersteinBall, theory
    >>> ball = WassersteinBall([[0.1, 0.0], [0.0, 0.1]], radius=0)
    >>> tie = theory.first_order(lambda weights, x: 0 * x - weights, ball, optima=[[1, 0], [0, 1]])
    >>> tie.decision.round(4), round(tie.coefficient, 4)
    (array([0.5, 0.5]), 0.7071)
    """
    points = as_rows(optima, "optima")
    gamma, corners = _discrepancy(gradient, ball, points), np.eye(len(points))
    pairwise = np.array([[gamma(one - other) for other in corners] for one in corners])
    if convex_hull:
        mixture, lower = _chebyshev_center(gamma, float(pairwise.max()))
    else:
        mixture, lower = corners[pairwise.max(axis=1).argmin()], float(pairwise.max(axis=1).min())
    decision = mixture @ points
    distances = np.array([gradient_discrepancy(gradient, ball, decision, point) for point in points])
    farthest = float(distances.max())
    benchmarks = points[distances >= farthest * (1 - 10 * TOLERANCE)]
    if convex_hull and not _is_affine(gradient, ball, points, gamma.matrices, mixture):
        return FirstOrder(float(pairwise.max()) / 2, decision, benchmarks, exact=False)
    exact = max(gamma(mixture - corner) for corner in corners) * (1 - TOLERANCE) <= lower
    return FirstOrder(farthest if exact else lower, decision, benchmarks, exact)


def _discrepancy(gradient: Gradient, ball: WassersteinBall, decisions: Array) -> MixedNorm:
    """Return the norm that maps the difference of two mixtures of ``decisions`` to their discrepancy."""
    q = conjugate_order(ball)
    used = ball.weights > 0
    if not callable(gradient):
        raise InputError(f"gradient must be a function of (decision, samples), got {type(gradient).__name__}")
    columns = []
    for decision in decisions:
        slopes = as_rows(gradient(decision, ball.samples), "the gradient")
        if slopes.shape != ball.samples.shape:
            raise InputError(f"gradient must return shape {ball.samples.shape}, got {slopes.shape}")
        columns.append(slopes[used])
    return MixedNorm(np.stack(columns, axis=-1), ball.weights[used], q, ball.dual_norm)


def _is_affine(
    gradient: Gradient, ball: WassersteinBall, points: Array, at_points: Array, mixture: Array
) -> bool:
    probes = np.vstack([mixture, np.random.RandomState(0).dirichlet(np.ones(len(points)), 8)])
    errors = _discrepancy(gradient, ball, probes @ points).matrices - at_points @ probes.T
    allowed = 1e-9 * np.ptp(at_points, axis=-1).max() + 1e-13 * np.abs(at_points).max()
    return bool(np.abs(errors).max() <= allowed)


def _chebyshev_center(gamma: MixedNorm, diameter: float) -> tuple[Array, float]:
    """Return the mixture of least distance to the farthest corner, and a lower bound on that distance.

    A smooth solver finds the point. Cutting planes certify it, and finish the job at a kink of the norm.
    """
    count = gamma.matrices.shape[2]
    corners, best = np.eye(count), np.full(count, 1 / count)
    if diameter == 0:
        return best, 0.0

    def distances(mixture: Array) -> Array:
        return np.array([gamma(mixture - corner) for corner in corners]) / diameter

    def slopes(mixture: Array) -> Array:
        return np.array([gamma.subgradient(mixture - corner) for corner in corners]) / diameter

    # The variables are the mixture, then the distance.
    last, total = np.eye(count + 1)[-1], np.append(np.ones(count), 0.0)
    covers = {
        "type": "ineq",
        "fun": lambda x: x[-1] - distances(x[:-1]),
        "jac": lambda x: np.column_stack([-slopes(x[:-1]), np.ones(count)]),
    }
    guess = minimize(
        lambda x: (x[-1], last),
        np.append(best, 1.0),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * (count + 1),
        constraints=[covers, {"type": "eq", "fun": lambda x: total @ x - 1, "jac": lambda x: total}],
        options={"ftol": 1e-15, "maxiter": 200},
    )
    trial, cuts = np.maximum(guess.x[:-1], 0.0), []
    for _ in range(MAX_ROUNDS):
        trial /= trial.sum()
        best = min(best, trial, key=lambda mixture: distances(mixture).max())
        tangents = slopes(trial)
        cuts.append(np.column_stack([tangents - np.diag(tangents)[:, None], -np.ones(count)]))
        master = linprog(last, np.vstack(cuts), np.zeros(count * len(cuts)), total[None], [1.0])
        if not master.success:
            raise NumericalError(f"the selection among the optima failed ({master.message})")
        if master.fun >= distances(best).max() * (1 - TOLERANCE):
            break
        trial = np.maximum(master.x[:-1], 0.0)
    return best, diameter * float(master.fun)
