"""Mean-CVaR DRO without shorts, for p = 1 and the l1 norm, as one small linear program.

The transport cost then separates by asset, and a unit of transport gains the same from every sample in the
body, and from every sample in the tail. So a worst case is fixed by each sample's mass ``t_i`` in the tail,
and by how far in total each asset's returns fall in the body (``f``) and in the tail (``g``). With samples
``xi_i`` of weight ``w_i`` and mean m, and kappa for ``tail_weight``::

    maximize    v - max_weight . s - b . z
    subject to  T = sum_i t_i = 1 - alpha,    y = sum_i t_i (xi_i - m),    0 <= t <= w,    f, g, s, z >= 0
                sum_j (f_j + g_j) <= radius                                        [multiplier lambda]
                v - s_j - (M'z)_j
                    <= (1 + risk_aversion) (r - m_j) - kappa y_j + f_j + (1 + kappa) g_j    [theta_j]
                f <= (1 - T) (1 + m) - y,    g <= T (1 + m) + y                    (no return falls below -1)

The right side of row theta_j is the loss of asset j less that of cash, whose return is r. The variables v, s
and z are the dual of choosing the best portfolio for those losses: v belongs to the sum of the weights, and
is at most 0 if cash is allowed, s to the caps, and z to the floors and limits, ``M theta <= b``. So the
multipliers theta_j are the optimal weights. A short position loses when returns rise, which this program
leaves out, so such problems go to the general one.

To evaluate a given decision, T is free and the objective is that decision's expected loss. The program has
about 4d rows for d assets, whatever the number of samples. Its value is not used: both bounds are recomputed
from its solution, so they hold whatever the accuracy of the solve.
"""

from typing import NamedTuple, cast

import numpy as np
from scipy import sparse

from wdrro.model.arrays import ROUNDING, Array, IndexArray
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import NumericalError
from wdrro.model.result import Distribution
from wdrro.model.task import Answer, Task
from wdrro.problems.mean_cvar import MeanCVaR
from wdrro.solvers.core.geometry import project
from wdrro.solvers.core.linear import LinearProgram, NoOptimum


class _Saddle(NamedTuple):
    """The linear program's solution and multipliers, in the original units."""

    tail_shares: Array  # (N,): t / w
    falls: Array  # (2, d): f and g
    portfolio: Array  # (d,): theta
    transport_multiplier: float  # lambda
    limit_multipliers: Array  # z


def worst_case(task: Task) -> Answer:
    """Return the worst mean-CVaR loss of the given decision, or the decision that minimizes it."""
    problem, ball = cast(MeanCVaR, task.problem), task.ball
    separates = ball.p == 1 and (ball.norm == 1 or problem.n_assets == 1)
    if not separates or problem.min_weight.min() < 0 or (task.solver or "highs").lower() != "highs":
        from wdrro.solvers.convex.criteria import worst_case as general_worst_case  # loads CVXPY

        return general_worst_case(task)

    # 1. Solve the program. Beyond the radius that takes every return to -1, a larger one changes nothing.
    ball = ball.with_radius(min(ball.radius, float(np.sum(1 + ball.weights @ ball.samples)) + 1))
    saddle = _solve(problem, ball, task.decision)
    # 2. Its multipliers give the upper bound.
    decision, upper = _upper_bound(problem, ball, saddle, task.decision)
    # 3. Its solution gives a distribution in the ball, and that the lower bound.
    distribution, in_tail = _distribution(ball, saddle)
    if task.decision is None:
        # CVaR is the largest mean loss over all events of mass 1 - alpha, so this tail gives a lower bound.
        exposures = distribution.weights * (1 + problem.tail_weight * in_tail)
        lower = _least_loss(problem, -exposures @ distribution.atoms, saddle.limit_multipliers)
    else:
        lower = float(distribution.weights @ problem.loss(decision, distribution.atoms))
    return Answer(decision, upper, lower, upper, (distribution,))


def _solve(problem: MeanCVaR, ball: WassersteinBall, decision: Array | None) -> _Saddle:
    """Solve the module's program, with returns in units of their spread and masses in units of 1 / N."""
    count, assets = ball.samples.shape
    unit, means, kappa = _unit(ball), ball.weights @ ball.samples, problem.tail_weight
    M, b = _floors_and_limits(problem)
    # The columns of each variable.
    ends = np.cumsum([count, 1, assets, assets, assets, assets, 1, len(b)])
    t, T, y, f, g, s, v, z = np.split(np.arange(ends[-1]), ends[:-1])

    # 1. The rows. The first two blocks are equalities.
    eye, ones = sparse.eye_array(assets), np.ones((1, assets))
    wealth = (1 + means[:, None]) / unit
    blocks = [
        [np.ones((1, count)), -np.ones((1, 1)), None, None, None, None, None, None],  # T
        [((ball.samples - means) / unit).T, None, -eye, None, None, None, None, None],  # y
        [None, None, None, ones, ones, None, None, None],  # lambda
        [None, None, kappa * eye, -eye, -(1 + kappa) * eye, -eye, ones.T, -M.T],  # theta
        [None, wealth, eye, eye, None, None, None, None],  # returns stay above -1 in the body
        [None, -wealth, -eye, None, eye, None, None, None],  # and in the tail
    ]
    # Without cash, any r gives the same solution, and the best mean keeps the numbers small.
    r = means.max() if problem.riskless_return is None else problem.riskless_return
    mean_losses = (1 + problem.risk_aversion) * (r - means) / unit
    limits = count * np.concatenate([[ball.radius / unit], mean_losses, wealth[:, 0], np.zeros(assets)])

    # 2. The bounds on the variables, and the objective.
    lower, upper, gains = np.zeros(ends[-1]), np.full(ends[-1], np.inf), np.zeros(ends[-1])
    lower[y] = lower[v] = -np.inf
    upper[t] = count * ball.weights
    upper[s] = np.where(problem.max_weight < 1, np.inf, 0.0)  # A cap of 1 never binds.
    if decision is None:
        lower[T] = upper[T] = count * (1 - problem.alpha)
        upper[v] = np.inf if problem.riskless_return is None else 0.0
        gains[s], gains[v], gains[z] = -problem.max_weight, 1.0, -b
    else:
        portfolio, threshold = decision[:-1], decision[-1]
        gains[T] = kappa * ((problem.portfolio_losses(portfolio, means) - threshold) / unit)
        gains[y], gains[f], gains[g] = -kappa * portfolio, portfolio, (1 + kappa) * portfolio

    # 3. Solve, and return to the original units.
    program, zeros = LinearProgram(-gains, lower, upper), np.zeros(assets + 1)
    matrix = sparse.block_array(blocks, format="csr")
    program.add_rows(matrix, np.append(zeros, limits), np.append(zeros, np.full(len(limits), -np.inf)))
    try:
        vertex = program.solve()
    except NoOptimum:
        raise NumericalError("HiGHS failed on the DRO portfolio; try solver='clarabel'") from None
    multipliers = np.maximum(vertex.multipliers[assets + 1 :], 0.0)  # lambda, then theta, then the rest
    if decision is None:
        portfolio = project(problem.decisions, np.append(multipliers[1 : assets + 1], 0.0)[None])[0, :-1]
    shares = np.clip(vertex.point[t] / np.where(ball.weights > 0, upper[t], 1.0), 0.0, 1.0)
    falls = np.maximum([vertex.point[f], vertex.point[g]], 0.0) * unit / count
    return _Saddle(
        shares, falls, portfolio, float(multipliers[0]), np.maximum(vertex.point[z], 0.0) * unit / count
    )


def _floors_and_limits(problem: MeanCVaR) -> tuple[Array, Array]:
    """Return M and b."""
    has_floor = problem.min_weight > 0
    rows = np.vstack([-np.eye(problem.n_assets)[has_floor], problem.limits.M])
    return rows, np.append(-problem.min_weight[has_floor], problem.limits.w)


def _unit(ball: WassersteinBall) -> float:
    """Return how far returns typically range: the samples' spread plus the radius."""
    deviations = ball.samples - ball.weights @ ball.samples
    unit = float(np.sqrt(ball.weights @ np.square(deviations)).max()) + ball.radius
    size = float(np.abs(ball.samples[0]).max())
    # Identical samples at radius 0 leave only rounding noise as their spread.
    return unit if unit > ROUNDING * size else (size or 1.0)


def _least_loss(problem: MeanCVaR, asset_losses: Array, z: Array) -> float:
    """Bound from below what a portfolio can lose: fill the best assets to their caps, cash among them.

    The floors and limits are relaxed by adding ``z . (M theta - b)``, which is valid for any ``z >= 0``.
    """
    M, b = _floors_and_limits(problem)
    losses, caps = asset_losses + z @ M, problem.max_weight
    if problem.riskless_return is not None:
        losses = np.append(losses, -(1 + problem.risk_aversion) * problem.riskless_return)
        caps = np.append(caps, 1.0)
    order = np.argsort(losses)
    return float(np.diff(np.minimum(np.cumsum(caps[order]), 1.0), prepend=0.0) @ losses[order] - z @ b)


def _distribution(ball: WassersteinBall, saddle: _Saddle) -> tuple[Distribution, IndexArray]:
    """Return the worst case, and 1 for its atoms in the tail.

    Each asset's gross returns shrink by one factor in the body and by another in the tail. The falls are
    first cut back to what the support and the radius allow, which the solver meets only up to its tolerance.
    """
    masses = ball.weights * np.array([1 - saddle.tail_shares, saddle.tail_shares])
    rooms = masses @ (1 + ball.samples)
    falls = np.minimum(saddle.falls, rooms)
    if falls.sum() > ball.radius:
        falls *= ball.radius / falls.sum()
    shrinkage = falls / np.where(rooms > 0, rooms, 1.0)
    in_tail, origins = np.nonzero(masses)
    atoms = np.maximum(ball.samples[origins] - shrinkage[in_tail] * (1 + ball.samples[origins]), -1.0)
    return Distribution(atoms, masses[in_tail, origins], origins), in_tail


def _upper_bound(
    problem: MeanCVaR, ball: WassersteinBall, saddle: _Saddle, decision: Array | None
) -> tuple[Array, float]:
    """Return the decision and its Lagrangian bound, which is valid for any multiplier ``lambda >= 0``::

        lambda * radius + sum_i w_i max over x >= -1 of [loss(x) - lambda |x - xi_i|]

    Under a piece of the loss with exposure e, lowering return j gains ``zeta_j = max(e theta_j - lambda, 0)``
    per unit, all the way to -1. This zeta is the multiplier of the support's row.
    """
    exposures = np.array([1.0, 1.0 + problem.tail_weight])
    zeta = np.maximum(np.outer(exposures, saddle.portfolio) - saddle.transport_multiplier, 0.0)
    support_values = (1 + ball.samples) @ zeta.T  # (N, 2)
    if decision is None:
        # The best threshold is the value at risk of the levels at which each sample joins the tail.
        levels = problem.portfolio_losses(saddle.portfolio, ball.samples)
        if problem.tail_weight > 0:
            levels += (support_values[:, 1] - support_values[:, 0]) / problem.tail_weight
        threshold = np.quantile(levels, problem.alpha, weights=ball.weights, method="inverted_cdf")
        decision = np.append(saddle.portfolio, threshold)
    pieces = problem.pieces(decision, ball.samples) + support_values
    return decision, float(saddle.transport_multiplier * ball.radius + ball.weights @ pieces.max(axis=1))
