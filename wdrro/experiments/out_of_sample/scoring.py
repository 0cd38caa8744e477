"""Orders from a training window, and their regret on what comes after it."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import norm

from wdrro.api import solve
from wdrro.model.arrays import Array
from wdrro.model.ball import WassersteinBall
from wdrro.model.problem import Problem
from wdrro.problems.newsvendor import Newsvendor

CRITERIA = {"DRO": "worst_case", "DRRO": "regret"}


def train(problem: Problem, demand: Array, radii: Sequence[float], p: float) -> Array:
    """Return the orders by policy and radius. Column 0 is ERM; ``radii`` are in standard deviations."""
    ball = WassersteinBall(demand, 0.0, p)
    orders = np.full((len(CRITERIA), len(radii) + 1), solve(problem, ball, criterion="expected").decision[0])
    for row, criterion in enumerate(CRITERIA.values()):
        for column, radius in enumerate(radii, start=1):
            wider = ball.with_radius(radius * demand.std())
            orders[row, column] = solve(problem, wider, criterion=criterion).decision[0]
    return orders


def roll(
    problem: Problem,
    demand: Array,
    starts: Sequence[int],
    window: int,
    horizon: int,
    radii: Sequence[float],
    p: float,
) -> tuple[Array, Array]:
    """Return the orders and their realized regrets, each by period, policy and radius.

    The period that begins on day ``start`` uses an order trained on the ``window`` days before it. Its
    regret is the daily profit lost against the one order that was best for the period in hindsight.
    """
    orders = np.array([train(problem, demand[start - window : start], radii, p) for start in starts])
    regrets = np.empty_like(orders)
    for period, start in enumerate(starts):
        days = demand[start : start + horizon]
        least = solve(problem, WassersteinBall(days, 0.0), criterion="expected").value
        for index, order in np.ndenumerate(orders[period]):
            regrets[period][index] = problem.loss(order, days).mean() - least
    return orders, regrets


def follow_the_leader(values: Array, regrets: Array) -> Array:
    """Return ``values`` at the radius that had the least regret over all earlier periods.

    The first period has no past and takes ERM, as does a tie.
    """
    past = np.concatenate([np.zeros_like(regrets[:1]), np.cumsum(regrets[:-1], axis=0)])
    least = past.min(axis=-1, keepdims=True)
    leaders = np.argmax(past <= least + 1e-9 * (1 + np.abs(least)), axis=-1)
    return np.take_along_axis(values, leaders[..., None], axis=-1)[..., 0]


def true_regret(problem: Newsvendor, orders: Array, mean: float, std: float) -> Array:
    """Return the regret of each order when demand is normal, with negative values raised to zero."""

    def profit(order: Array) -> Array:
        # Sales are min(order, demand); the part of them that the cut at zero changes cancels in the regret.
        z = (order - mean) / std
        sales = mean - std * (norm.pdf(z) - z * norm.sf(z))
        return np.asarray(problem.price * sales - problem.cost * order)

    best = np.maximum(norm.ppf(1 - problem.cost / problem.price, mean, std), 0.0)
    return profit(best) - profit(orders)
