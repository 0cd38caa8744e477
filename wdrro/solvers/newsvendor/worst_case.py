"""The worst expected loss over the ball, and the order that makes it least.

The loss is the larger of a leftover piece and a shortage piece. A worst case charges the lowest demands,
of some total mass m, by the first and the others by the second, and moves each group along its piece by
water-filling. The value is concave in m, and at an optimal order m is the critical ratio.
"""

import math
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.ball import WassersteinBall
from wdrro.model.result import Distribution
from wdrro.model.task import Answer, Task
from wdrro.problems.newsvendor import Newsvendor
from wdrro.solvers.core.water_filling import Filling, water_fill
from wdrro.solvers.newsvendor.demand import TIE, SortedDemand, split_distribution
from wdrro.solvers.newsvendor.expected import (
    critical_ratio,
    erm_orders,
    expected,
    expected_loss,
    feasible_orders,
    forced_orders,
)
from wdrro.solvers.newsvendor.line_search import maximize_concave
from wdrro.solvers.newsvendor.whole import with_whole_orders

# Without a cap on demand, the supremum may need vanishing mass that runs to infinity. A finite
# distribution is allowed to miss this share of what such mass would gain.
_ESCAPE_GAP = 1e-8


@with_whole_orders
def worst_case(task: Task) -> Answer:
    """Return the worst expected loss of the given order, or the smallest order that minimizes it."""
    problem, ball = cast(Newsvendor, task.problem), task.ball
    if ball.radius == 0:
        return expected(task)
    adversary = _TwoGroups(problem, ball)
    if task.decision is not None:
        return adversary.evaluate(float(task.decision[0]), 1.0)
    if forced := forced_orders(problem):
        return adversary.evaluate(forced[0], 1.0)
    ratio = critical_ratio(problem)
    order = adversary.optimal_orders()[0]
    if order == problem.max_order:
        return adversary.evaluate(order, ratio)
    split = adversary.split(ratio, order)
    if ratio == 1:  # vanishing mass can add to the loss at every order, though no distribution shows it
        answer = adversary.evaluate(order, 1.0)
        lower = adversary.sample_loss(order) + split.value
        return replace(answer, lower_bound=lower, worst_cases=(adversary.distribution(split),))
    return adversary.answer(order, split, adversary.dual_bound(order, split.filling))


def dro_orders(problem: Newsvendor, ball: WassersteinBall) -> tuple[float, float]:
    """Return the ends of the interval of orders that minimize the worst expected loss."""
    if ball.radius == 0:
        return erm_orders(problem, ball)
    return forced_orders(problem) or _TwoGroups(problem, ball).optimal_orders()


class _Division(NamedTuple):
    position: float  # the mass charged by the leftover piece
    value: float  # the expected loss, less that of the samples
    slope: float
    cutoff: float
    shares: tuple[float, float]
    filling: Filling


class _TwoGroups:
    def __init__(self, problem: Newsvendor, ball: WassersteinBall) -> None:
        self.problem, self.ball, self.demand = problem, ball, SortedDemand(ball)
        self.total_cost = problem.underage + problem.overage
        self.rates = abs(problem.price - problem.salvage), problem.shortage_penalty
        self.leftover_falls = problem.price >= problem.salvage
        self.escapes = problem.shortage_penalty > 0 and math.isinf(problem.max_demand)

    def optimal_orders(self) -> tuple[float, float]:
        """Return the orders at which a critical quantile is indifferent between the two pieces."""
        ratio = critical_ratio(self.problem)
        quantiles = self.demand.values[list(self.demand.quantile_indices(ratio))]
        groups = self._groups(ratio)[2:4]
        orders = []
        # The multiplier jumps where the budget exactly fills a group's room, and every value between counts.
        for radius in self.ball.radius * (1 - TIE), self.ball.radius * (1 + TIE):
            filling = water_fill(*groups, self.rates, radius, self.ball.p)
            if self.escapes and self.ball.p == 1:
                filling = replace(filling, rate=max(filling.rate, self.rates[1]))
            leftover, shortage = self._surpluses(filling, quantiles)
            orders.append(quantiles + (shortage - leftover) / self.total_cost)
        lower, upper = float(np.min(orders)), float(np.max(orders))
        if ratio == 1 and lower > 1e9 * (quantiles[0] + self.ball.radius):  # finite in theory only
            lower = math.inf
        return feasible_orders(self.problem, lower if lower > 1e-14 * quantiles[0] else 0.0, upper)

    def evaluate(self, order: float, most_mass: float) -> Answer:
        top = most_mass
        if self.escapes:
            gain = self.rates[1] * self.ball.radius
            top = min(top, 1 - max(_ESCAPE_GAP * gain / (gain + self.total_cost * order), 1e-15))
        ends = self.split(0.0, order), self.split(top, order)
        best, bound = maximize_concave(lambda mass: self.split(mass, order), *ends, 1e-10)
        bound += max(ends[1].slope, 0.0) * (most_mass - top)
        return self.answer(order, best, min(bound, self.dual_bound(order, best.filling)))

    def split(self, mass: float, order: float) -> _Division:
        index, shares, weights, rooms = self._groups(mass)
        filling = water_fill(weights, rooms, self.rates, self.ball.radius, self.ball.p)
        gains, values = weights * filling.moves(rooms), self.demand.values
        low, high = slice(index + 1), slice(index + 1, None)
        value = self.rates[0] * gains[low].sum() + self.rates[1] * gains[high].sum()
        value -= self.total_cost * (weights[low] @ np.maximum(values[low] - order, 0.0))
        value -= self.total_cost * (weights[high] @ np.maximum(order - values[index:], 0.0))
        leftover, shortage = self._surpluses(filling, values[index])
        slope = self.total_cost * (order - values[index]) + leftover - shortage
        return _Division(mass, float(value), float(slope), float(values[index]), shares, filling)

    def dual_bound(self, order: float, filling: Filling) -> float:
        """Return the Lagrangian bound on a split's value, which holds for any multiplier."""
        leftover, shortage = self._surpluses(filling, self.demand.values)
        excess = self.total_cost * (self.demand.values - order)
        best = np.maximum(leftover - np.maximum(excess, 0.0), shortage + np.minimum(excess, 0.0))
        budget = filling.marginal_cost(self.ball.radius) * self.ball.radius / self.ball.p
        return float(budget + self.demand.weights @ best)

    def sample_loss(self, order: float) -> float:
        return expected_loss(self.problem, order, self.demand.values, self.demand.weights)

    def answer(self, order: float, split: _Division, bound: float) -> Answer:
        base = self.sample_loss(order)
        value, upper = base + split.value, base + max(bound, split.value)
        return Answer(np.array([order]), value, value, upper, (self.distribution(split),))

    def distribution(self, split: _Division) -> Distribution:
        leftover, shortage = split.filling.levels
        shift, cap = -leftover if self.leftover_falls else leftover, self.problem.max_demand
        return split_distribution(
            self.ball,
            split.cutoff,
            split.shares,
            lambda demands: np.clip(demands + shift, 0.0, cap),
            lambda demands: np.minimum(demands + shortage, cap),
        )

    def _groups(self, mass: float) -> tuple[int, tuple[float, float], Array, tuple[Array, Array]]:
        """Return the demand that ``mass`` divides, its two shares, and the weights and rooms of all parts."""
        values, weights, below = self.demand.values, self.demand.weights, self.demand.below
        index = min(int(np.searchsorted(below[1:], mass)), len(values) - 1)
        share = 1.0 if mass == below[index + 1] else min((mass - below[index]) / weights[index], 1.0)
        parts = np.concatenate([weights[: index + 1], weights[index:]])
        parts[index : index + 2] *= share, 1 - share
        rooms = np.zeros((2, len(parts)))
        rooms[0, : index + 1] = self._rooms(values[: index + 1])[0]
        rooms[1, index + 1 :] = self._rooms(values[index:])[1]
        return index, (share, 1 - share), parts, (rooms[0], rooms[1])

    def _rooms(self, demands: Array) -> tuple[Array, Array]:
        headroom = self.problem.max_demand - demands
        return demands if self.leftover_falls else headroom, headroom

    def _surpluses(self, filling: Filling, demands: Array) -> tuple[Array, Array]:
        rooms = self._rooms(demands)
        return filling.surplus(self.rates[0], rooms[0]), filling.surplus(self.rates[1], rooms[1])
