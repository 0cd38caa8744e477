"""The least expected loss over the ball, and the order that makes it least.

The loss is convex in the demand, so no sample needs to be split. A demand below the order gains
``price - salvage`` for each unit that it rises, and one above it gains the shortage penalty for each unit
that it falls, until they reach the order. Water-filling gives the best moves exactly. Their value is convex
in the order, and bisection on its slope minimizes it.
"""

from typing import cast

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.ball import WassersteinBall
from wdrro.model.task import Answer, Task
from wdrro.problems.newsvendor import Newsvendor
from wdrro.solvers.core.water_filling import Filling, water_fill
from wdrro.solvers.newsvendor.demand import TIE, moved_distribution, tie_gap
from wdrro.solvers.newsvendor.expected import expected, expected_loss, expected_slope, forced_orders
from wdrro.solvers.newsvendor.whole import with_whole_orders

# Bisection toward an optimum at zero ends at this share of the first interval, and not at the least float.
_RESOLUTION = 1e-30


@with_whole_orders
def best_case(task: Task) -> Answer:
    """Return the least expected loss of the given order, or the smallest order that minimizes it."""
    problem, ball = cast(Newsvendor, task.problem), task.ball
    if ball.radius == 0:
        return expected(task)
    order, gap = _best_order(problem, ball) if task.decision is None else (float(task.decision[0]), 0.0)
    atoms = _moved(problem, ball, order, *_fill(problem, ball, order))
    value = expected_loss(problem, order, atoms, ball.weights)
    return Answer(np.array([order]), value, value - gap, value, (moved_distribution(ball, atoms),))


def best_case_tangent(problem: Newsvendor, ball: WassersteinBall, order: float) -> tuple[float, float]:
    """Return the least expected loss of ``order``, and a subgradient in the order."""
    samples = ball.samples[:, 0]
    if ball.radius == 0:
        return expected_loss(problem, order, samples, ball.weights), expected_slope(problem, ball, order)
    filling, rooms = _fill(problem, ball, order)
    value = expected_loss(problem, order, _moved(problem, ball, order, filling, rooms), ball.weights)
    return value, _slope(problem, ball, order, filling)


def _moved(
    problem: Newsvendor, ball: WassersteinBall, order: float, filling: Filling, rooms: tuple[Array, Array]
) -> Array:
    """Return the demands after their moves."""
    samples, moves = ball.samples[:, 0], filling.moves(rooms)
    rises = (samples < order) & (problem.price > problem.salvage)
    return np.clip(samples + np.where(rises, moves, -moves), 0.0, problem.max_demand)


def _slope(problem: Newsvendor, ball: WassersteinBall, order: float, filling: Filling) -> float:
    """Return the slope of the Lagrangian in the order, which is a subgradient of the least expected loss."""
    if order > problem.max_demand:
        return problem.overage
    # A demand that reaches the order follows it at the marginal cost of its move. For one that does not,
    # that cost exceeds its rate of gain, and the rate counts in its place.
    offsets = order - ball.samples[:, 0]
    marginal_costs = np.sign(offsets) * filling.marginal_cost(np.abs(offsets))
    rates = np.clip(marginal_costs, -problem.shortage_penalty, problem.price - problem.salvage)
    return float(problem.cost - problem.price + ball.weights @ rates)


def _fill(problem: Newsvendor, ball: WassersteinBall, order: float) -> tuple[Filling, tuple[Array, Array]]:
    """Return the water-filling, and how far each demand gains from moving: below the order, and above it."""
    samples, net_price = ball.samples[:, 0], problem.price - problem.salvage
    # Where a leftover is worth more than a sale, lower demand helps all the way to zero.
    below = np.maximum(min(order, problem.max_demand) - samples, 0.0) if net_price >= 0 else samples
    rooms = below, np.maximum(samples - order, 0.0)
    rates = abs(net_price), problem.shortage_penalty
    return water_fill(ball.weights, rooms, rates, ball.radius, ball.p), rooms


def _best_order(problem: Newsvendor, ball: WassersteinBall) -> tuple[float, float]:
    """Return the smallest optimal order, by bisection on the slope of the convex value, and its gap.

    The gap is the last interval times the total cost, which no slope exceeds, plus what a tie hides.
    """
    if forced := forced_orders(problem):
        return forced[0], 0.0
    total_cost = problem.underage + problem.overage

    def slope(order: float) -> float:
        return _slope(problem, ball, order, _fill(problem, ball, order)[0])

    # Further than the radius above the largest demand, no demand reaches the order, and the value rises.
    top = min(problem.max_order, problem.max_demand, float(ball.samples.max()) + 2 * ball.radius)
    flat = -TIE * total_cost
    low, high = 0.0, top if slope(0.0) < flat else 0.0
    resolution = _RESOLUTION * high
    while high - low > resolution and low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if slope(middle) < flat else (low, middle)
    return high if high > 2 * resolution else 0.0, total_cost * (high - low) + tie_gap(slope, high, top)
