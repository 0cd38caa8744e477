"""The order of least expected loss under the samples (ERM), and the orders that the prices alone settle.

The slope of the expected loss is ``(underage + overage) * P(demand <= order) - underage``, so the best orders
are the quantiles at the critical ratio ``underage / (underage + overage)``.
"""

import math
from functools import partial
from typing import cast

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import UnboundedError
from wdrro.model.task import Answer, Task
from wdrro.problems.newsvendor import Newsvendor
from wdrro.solvers.newsvendor.demand import SortedDemand, moved_distribution, quantile_indices, tie_gap
from wdrro.solvers.newsvendor.whole import with_whole_orders


@with_whole_orders
def expected(task: Task) -> Answer:
    """Return the expected loss under the samples, at the given or the smallest optimal order."""
    problem, ball = cast(Newsvendor, task.problem), task.ball
    order = erm_orders(problem, ball)[0] if task.decision is None else float(task.decision[0])
    samples = ball.samples[:, 0]
    value = expected_loss(problem, order, samples, ball.weights)
    top = min(problem.max_order, float(samples.max())) if task.decision is None else order
    gap = tie_gap(partial(expected_slope, problem, ball), order, top)
    return Answer(np.array([order]), value, value - gap, value, (moved_distribution(ball, samples),))


def expected_slope(problem: Newsvendor, ball: WassersteinBall, order: float) -> float:
    """Return the slope of the expected loss under the samples, to the right of ``order``."""
    short = float(ball.weights @ (ball.samples[:, 0] > order))
    return problem.overage - (problem.underage + problem.overage) * short


def erm_orders(problem: Newsvendor, ball: WassersteinBall) -> tuple[float, float]:
    """Return the ends of the interval of optimal orders: the critical quantiles, within the cap."""
    if forced := forced_orders(problem):
        return forced
    demand = SortedDemand(ball)
    lower, upper = quantile_indices(demand.below, critical_ratio(problem))
    return feasible_orders(problem, demand.values[lower], demand.values[upper])


def critical_ratio(problem: Newsvendor) -> float:
    return problem.underage / (problem.underage + problem.overage)


def forced_orders(problem: Newsvendor) -> tuple[float, float] | None:
    """Return the optimal orders if the prices alone settle them, whatever the demand."""
    if problem.underage < 0:
        return 0.0, 0.0
    if problem.overage < 0:
        if math.isinf(problem.max_order):
            raise unbounded_order(problem)
        return problem.max_order, problem.max_order
    return (0.0, problem.max_order) if problem.underage == problem.overage == 0 else None


def feasible_orders(problem: Newsvendor, lower: float, upper: float) -> tuple[float, float]:
    """Widen an interval of optimal orders where ordering less or more is free, and apply the cap."""
    lower = 0.0 if problem.underage == 0 else max(float(lower), 0.0)
    upper = math.inf if problem.overage == 0 else max(float(upper), 0.0)
    if math.isinf(min(lower, problem.max_order)):
        raise unbounded_order(problem)
    return min(lower, problem.max_order), min(upper, problem.max_order)


def unbounded_order(problem: Newsvendor) -> UnboundedError:
    relation = "exceeds" if problem.overage < 0 else "equals"
    return UnboundedError(
        f"the order is unbounded: salvage ({problem.salvage:g}) {relation} cost ({problem.cost:g}), "
        "so ordering more always helps; set max_order, raise cost or lower salvage"
    )


def expected_loss(problem: Newsvendor, order: float, demands: Array, weights: Array) -> float:
    """Return the expected loss, summed in terms that do not cancel for a far order or demand."""
    sold = np.minimum(demands, order)
    leftover, short = weights @ (order - sold), weights @ (demands - sold)
    margin = (problem.price - problem.cost) * (weights @ sold)
    return float(problem.overage * leftover + problem.shortage_penalty * short - margin)
