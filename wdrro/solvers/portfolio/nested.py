"""The nested-CVaR regret for one risky asset (Section 6.3.1).

With the threshold chosen anew for each distribution P, a weight theta loses ``theta * c(P)`` more than
cash, where ``c(P) = E[r - X] + risk_aversion * CVaR(r - X)``. Its regret is therefore::

    max(theta * sup c, (theta - max_weight) * inf c)

Both extremes of c over the ball come from water-filling.
"""

from dataclasses import replace
from typing import cast

import numpy as np
from scipy.optimize import bisect

from wdrro.model.arrays import Array
from wdrro.model.ball import WassersteinBall
from wdrro.model.result import Distribution
from wdrro.model.task import Answer, Task
from wdrro.problems.mean_cvar import MeanCVaR
from wdrro.solvers.core.water_filling import Filling, water_fill


def nested_regret(task: Task) -> Answer:
    """Return the nested regret of the given weight, or the smallest weight that minimizes it.

    A given decision's threshold plays no part. A returned one is the best for the samples.
    """
    problem, ball = cast(MeanCVaR, task.problem), task.ball
    has_cash, cap = problem.riskless_return is not None, float(problem.max_weight[0])
    if ball.radius == 0 or not has_cash:
        cases = [_moved(ball, 0.0)]
    else:
        cases = [_worst_returns(problem, ball), _best_returns(problem, ball)]
    coefficients = [_coefficient(problem, case) for case in cases]
    highest, lowest = max(coefficients[0], 0.0), min(coefficients[-1], 0.0)

    if task.decision is not None:
        weight = float(task.decision[0])
    elif not has_cash:
        weight = 1.0
    else:
        weight = cap * lowest / (lowest - highest) if lowest < 0 else 0.0
    value = max(0.0, weight * highest, (weight - cap) * lowest) if has_cash else 0.0
    worst_cases = tuple(
        replace(case, benchmark=_holding(problem, cap * (coefficient < 0 or not has_cash), case))
        for case, coefficient in zip(cases, coefficients, strict=True)
    )
    return Answer(
        _holding(problem, weight, _moved(ball, 0.0)), value, value, value, worst_cases, method="exact"
    )


def _worst_returns(problem: MeanCVaR, ball: WassersteinBall) -> Distribution:
    """Return the P of largest c: all returns fall, those in the tail faster, and none below -1."""
    order = np.argsort(ball.samples[:, 0])
    weights = ball.weights[order]
    tail = np.clip(1 - problem.alpha - (np.cumsum(weights) - weights), 0.0, weights)
    masses = np.array([tail, weights - tail])
    groups, ranks = np.nonzero(masses)
    masses, origins = masses[groups, ranks], order[ranks]
    returns = ball.samples[origins, 0]
    rooms = (1 + returns) * (groups == 0), (1 + returns) * (groups == 1)
    filling = water_fill(masses, rooms, (1 + problem.tail_weight, 1.0), ball.radius, ball.p)
    return Distribution(np.maximum(returns - filling.moves(rooms), -1.0)[:, None], masses, origins)


def _best_returns(problem: MeanCVaR, ball: WassersteinBall) -> Distribution:
    """Return the P of least c: all returns rise, faster while they are below the tail's edge.

    The least loss is convex in that edge, so bisection on its slope finds the best one.
    """
    returns = ball.samples[:, 0]

    def fill(edge: float) -> tuple[Filling, tuple[Array, Array]]:
        rooms = np.maximum(edge - returns, 0.0), np.full(len(returns), np.inf)
        return water_fill(ball.weights, rooms, (1 + problem.tail_weight, 1.0), ball.radius, ball.p), rooms

    def slope(edge: float) -> float:
        filling, (shortfalls, _) = fill(edge)
        pulls = np.clip(filling.marginal_cost(shortfalls) - 1, 0.0, problem.tail_weight)
        return float(ball.weights @ (pulls * (shortfalls > 0))) - problem.risk_aversion

    low, high = returns.min(), np.nextafter(returns.max() + 2 * ball.radius, np.inf)
    edge = bisect(slope, low, high, xtol=1e-16 * (high - low)) if slope(high) > 0 else high
    filling, rooms = fill(edge)
    return _moved(ball, filling.moves(rooms)[:, None])


def _moved(ball: WassersteinBall, moves: Array | float) -> Distribution:
    origins = np.flatnonzero(ball.weights)
    return Distribution((ball.samples + moves)[origins], ball.weights[origins], origins)


def _holding(problem: MeanCVaR, weight: float, case: Distribution) -> Array:
    return problem.with_best_threshold(np.array([weight]), case.atoms, case.weights)


def _coefficient(problem: MeanCVaR, case: Distribution) -> float:
    invested = case.weights @ problem.loss(_holding(problem, 1.0, case), case.atoms)
    return float(invested) + (1 + problem.risk_aversion) * problem.cash_return
