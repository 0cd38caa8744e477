"""The nested-CVaR regret for one risky asset that is not sold short (Section 6.3.1).

With the threshold chosen anew for each distribution P, a weight theta loses ``theta * c(P)`` more than
cash, where ``c(P) = E[r - X] + risk_aversion * CVaR(r - X)``, X is the asset's return and r that of cash. The
best benchmark is thus the floor or the cap, and the regret is::

    max((theta - min_weight) * sup c, (theta - max_weight) * inf c)

Both extremes of c over the ball come from water-filling: samples move until the gain from a further step, at
the exposure of the body or the tail, equals its marginal transport cost. That is the optimality condition of
a convex program, so the value is exact up to root finding, and serves as both bounds.
"""

import logging
from dataclasses import replace
from typing import cast

import numpy as np
from scipy.optimize import bisect

from wdrro.model.arrays import Array
from wdrro.model.ball import WassersteinBall
from wdrro.model.result import Distribution
from wdrro.model.task import Answer, Task
from wdrro.problems.mean_cvar import MeanCVaR
from wdrro.solvers.core.progress import Progress
from wdrro.solvers.core.water_filling import Filling, water_fill

log = logging.getLogger("wdrro")

# The bisection for the tail's edge ends at this share of its first interval, the resolution of a float.
_EDGE_ACCURACY = 1e-16


def nested_regret(task: Task) -> Answer:
    """Return the nested regret of the given weight, or the smallest weight that minimizes it.

    A given decision's threshold plays no part. A returned one is the best for the samples.
    """
    problem, ball = cast(MeanCVaR, task.problem), task.ball
    floor, cap = (float(ends[0]) for ends in problem.decisions.outer_box())  # Without cash, both are 1.
    sample = _moved(ball, 0.0)

    # 1. Find the distributions of the largest and the least c.
    cases = [sample]
    if ball.radius > 0 and problem.riskless_return is not None:
        cases = [_worst_returns(problem, ball), _best_returns(problem, ball)]
    excess_losses = [_excess_loss(problem, case) for case in cases]
    highest, lowest = max(excess_losses[0], 0.0), min(excess_losses[-1], 0.0)

    # 2. The best weight makes the regrets of holding too much and too little equal.
    if task.decision is not None:
        weight = float(task.decision[0])
    else:
        weight = floor + (cap - floor) * lowest / (lowest - highest) if lowest < 0 else floor
    value = max(0.0, (weight - floor) * highest, (weight - cap) * lowest)
    with Progress("nested regret") as progress:
        progress.report(value, value)
    log.info("stopped because one asset has a closed form, which needs no search")

    # 3. Each distribution's benchmark holds the cap if the asset beats cash there, and otherwise the floor.
    worst_cases = tuple(
        replace(case, benchmark=_decision(problem, cap if excess < 0 else floor, case))
        for case, excess in zip(cases, excess_losses, strict=True)
    )
    return Answer(_decision(problem, weight, sample), value, value, value, worst_cases, method="exact")


def _worst_returns(problem: MeanCVaR, ball: WassersteinBall) -> Distribution:
    """Return the P of largest c: all returns fall, those in the tail faster, and none below -1."""
    # The tail is the mass 1 - alpha of the lowest returns. The sample at its edge splits into two atoms.
    order = np.argsort(ball.samples[:, 0])
    weights = ball.weights[order]
    tail = np.clip(1 - problem.alpha - (np.cumsum(weights) - weights), 0.0, weights)
    masses = np.array([tail, weights - tail])
    groups, ranks = np.nonzero(masses)  # Group 0 is the tail, and group 1 the body.
    masses, origins = masses[groups, ranks], order[ranks]
    returns = ball.samples[origins, 0]
    # An atom gains at its own group's exposure, until its return is -1.
    rooms = (1 + returns) * (groups == 0), (1 + returns) * (groups == 1)
    filling = water_fill(masses, rooms, (1 + problem.tail_weight, 1.0), ball.radius, ball.p)
    return Distribution(np.maximum(returns - filling.moves(rooms), -1.0)[:, None], masses, origins)


def _best_returns(problem: MeanCVaR, ball: WassersteinBall) -> Distribution:
    """Return the P of least c: all returns rise, faster while they are below the tail's edge.

    The edge is the return ``-tau`` below which the tail begins. The least loss for a given edge is convex in
    it, so bisection on its slope finds the best one.
    """
    returns = ball.samples[:, 0]

    def fill(edge: float) -> tuple[Filling, tuple[Array, Array]]:
        rooms = np.maximum(edge - returns, 0.0), np.full(len(returns), np.inf)
        return water_fill(ball.weights, rooms, (1 + problem.tail_weight, 1.0), ball.radius, ball.p), rooms

    def slope(edge: float) -> float:
        # A higher edge costs tail_weight for a sample that stays in the tail. A sample that rises just to
        # the edge follows it instead, for its marginal transport cost less the body's exposure.
        filling, (shortfalls, _) = fill(edge)
        costs = np.clip(filling.marginal_cost(shortfalls) - 1, 0.0, problem.tail_weight)
        return float(ball.weights @ (costs * (shortfalls > 0))) - problem.risk_aversion

    low, high = returns.min(), np.nextafter(returns.max() + 2 * ball.radius, np.inf)
    edge = bisect(slope, low, high, xtol=_EDGE_ACCURACY * (high - low)) if slope(high) > 0 else high
    filling, rooms = fill(edge)
    return _moved(ball, filling.moves(rooms)[:, None])


def _moved(ball: WassersteinBall, moves: Array | float) -> Distribution:
    origins = np.flatnonzero(ball.weights)
    return Distribution((ball.samples + moves)[origins], ball.weights[origins], origins)


def _decision(problem: MeanCVaR, weight: float, case: Distribution) -> Array:
    """Return the weight, followed by the threshold that is best for it under a distribution."""
    return problem.with_best_threshold(np.array([weight]), case.atoms, case.weights)


def _excess_loss(problem: MeanCVaR, case: Distribution) -> float:
    """Return c(P): the mean-CVaR loss of the asset less that of cash."""
    invested = case.weights @ problem.loss(_decision(problem, 1.0, case), case.atoms)
    return float(invested) + (1 + problem.risk_aversion) * problem.cash_return
