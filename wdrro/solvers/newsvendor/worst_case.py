"""The worst expected loss over the ball, and the order that makes it least.

The loss is the larger of a leftover piece and a shortage piece, each linear in the demand. A worst case
charges the lowest demands, of some total mass m, by the first and the others by the second, and moves each
group along its piece by water-filling. The value of this *division* is concave in m, so the search of
``core/tangents.py`` maximizes it. Its distribution gives the lower bound, and the tangents or the Lagrangian
dual the upper one.

The slope of a division's value in the order is ``(underage + overage) * m - underage``. It is 0 where m is
the critical ratio, so that division bounds the loss of all orders from below. It is a worst case for the
order at which the divided demand gains the same from both pieces, and that order is therefore optimal.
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
from wdrro.solvers.core.tangents import maximize_concave
from wdrro.solvers.core.water_filling import Filling, water_fill
from wdrro.solvers.newsvendor.demand import TIE, SortedDemand, quantile_indices, split_distribution
from wdrro.solvers.newsvendor.expected import (
    critical_ratio,
    erm_orders,
    expected,
    expected_loss,
    feasible_orders,
    forced_orders,
)
from wdrro.solvers.newsvendor.whole import with_whole_orders

# Without a cap on demand, the supremum may need vanishing mass that runs to infinity. A finite
# distribution is allowed to miss this share of what such mass would gain.
_ESCAPE_GAP = 1e-8
# Such mass is at least this, so that 1 less it is below 1 in floating point.
_LEAST_MASS = 1e-15
# The search over the mass converges so quickly that it aims at this, whatever `tol` is.
_RELATIVE_ACCURACY = 1e-10
# With free leftovers, an order this many times the quantile plus the radius counts as unbounded.
_UNBOUNDED = 1e9
# An order below this share of the quantile is what rounding leaves of zero.
_ROUNDING = 1e-14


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
    if order == problem.max_order:  # up to this mass the slope is not positive, which proves the cap optimal
        return adversary.evaluate(order, ratio)
    division = adversary.divide(ratio, order)
    answer = adversary.answer(order, division, adversary.dual_bound(order, division.filling))
    if ratio < 1:
        return answer
    # Vanishing mass can add to the loss at every order. No distribution shows that, unless the orders have a
    # cap: with free leftovers no cut rises, so the worst case at the cap bounds them all.
    if problem.overage == 0 and problem.max_order < math.inf:
        answer = answer.merged(adversary.evaluate(problem.max_order, 1.0))
    return replace(
        adversary.evaluate(order, 1.0), lower_bound=answer.lower_bound, worst_cases=answer.worst_cases
    )


def dro_orders(problem: Newsvendor, ball: WassersteinBall) -> tuple[float, float]:
    """Return the ends of the interval of orders that minimize the worst expected loss."""
    if ball.radius == 0:
        return erm_orders(problem, ball)
    return forced_orders(problem) or _TwoGroups(problem, ball).optimal_orders()


class _Division(NamedTuple):
    """The worst distribution among those that charge a given mass by the leftover piece."""

    position: float  # that mass
    value: float  # the expected loss, less that of the samples
    slope: float  # of the value in the mass
    cutoff: float  # the demand that is divided between the pieces
    shares: tuple[float, float]  # of that demand, for the leftover and the shortage piece
    filling: Filling


class _TwoGroups:
    """The divisions of one problem and ball. Every pair here is (leftover piece, shortage piece)."""

    def __init__(self, problem: Newsvendor, ball: WassersteinBall) -> None:
        self.problem, self.ball, self.demand = problem, ball, SortedDemand(ball)
        self.total_cost = problem.underage + problem.overage
        self.rates = abs(problem.price - problem.salvage), problem.shortage_penalty  # per unit of a move
        self.leftover_falls = problem.price >= problem.salvage
        # Whether vanishing mass can gain by running to infinity.
        self.escapes = problem.shortage_penalty > 0 and math.isinf(problem.max_demand)

    def optimal_orders(self) -> tuple[float, float]:
        """Return the range of orders at which a critical quantile gains the same from both pieces."""
        ratio = critical_ratio(self.problem)
        quantiles = self.demand.values[list(quantile_indices(self.demand.below, ratio))]
        _, _, weights, rooms = self._groups(ratio)
        orders = []
        # The multiplier jumps where the transport exactly fills a group's room, and all values between count.
        for radius in self.ball.radius * (1 - TIE), self.ball.radius * (1 + TIE):
            filling = water_fill(weights, rooms, self.rates, radius, self.ball.p)
            if self.escapes and self.ball.p == 1:  # a lower multiplier would let such mass gain without limit
                filling = replace(filling, rate=max(filling.rate, self.rates[1]))
            leftover, shortage = self._surpluses(filling, quantiles)
            orders.append(quantiles + (shortage - leftover) / self.total_cost)
        lower, upper = float(np.min(orders)), float(np.max(orders))
        if ratio == 1 and lower > _UNBOUNDED * (quantiles[0] + self.ball.radius):
            lower = math.inf
        return feasible_orders(self.problem, lower if lower > _ROUNDING * quantiles[0] else 0.0, upper)

    def evaluate(self, order: float, most_mass: float) -> Answer:
        """Return the worst division whose mass is at most ``most_mass``."""
        top = most_mass
        if self.escapes:  # the shortage piece keeps a little mass, which can run far
            gain = self.rates[1] * self.ball.radius
            top = min(top, 1 - max(_ESCAPE_GAP * gain / (gain + self.total_cost * order), _LEAST_MASS))
        first, last = self.divide(0.0, order), self.divide(top, order)
        best, gap = maximize_concave(self.divide, (order,), first, last, _RELATIVE_ACCURACY)
        # The last tangent bounds the masses above `top`.
        bound = best.value + gap + max(last.slope, 0.0) * (most_mass - top)
        if last.slope > 0 and top < most_mass:  # the mass that was kept back may not get past a far order
            best = max(best, self.divide(most_mass, order), key=lambda division: division.value)
        return self.answer(order, best, min(bound, self.dual_bound(order, best.filling)))

    def divide(self, mass: float, order: float) -> _Division:
        index, shares, weights, rooms = self._groups(mass)
        filling = water_fill(weights, rooms, self.rates, self.ball.radius, self.ball.p)
        moves, values = weights * filling.moves(rooms), self.demand.values
        low, high = slice(index + 1), slice(index + 1, None)
        value = self.rates[0] * moves[low].sum() + self.rates[1] * moves[high].sum()
        # A demand that is charged by its smaller piece starts below its loss.
        value -= self.total_cost * (weights[low] @ np.maximum(values[low] - order, 0.0))
        value -= self.total_cost * (weights[high] @ np.maximum(order - values[index:], 0.0))
        leftover, shortage = self._surpluses(filling, values[index])
        slope = self.total_cost * (order - values[index]) + leftover - shortage
        return _Division(mass, float(value), float(slope), float(values[index]), shares, filling)

    def dual_bound(self, order: float, filling: Filling) -> float:
        """Return the Lagrangian bound on the value of all divisions, at the multiplier of ``filling``.

        It is ``lambda * radius ** p`` plus what each demand gains from its better piece, net of transport.
        """
        leftover, shortage = self._surpluses(filling, self.demand.values)
        excess = self.total_cost * (self.demand.values - order)
        best = np.maximum(leftover - np.maximum(excess, 0.0), shortage + np.minimum(excess, 0.0))
        constant = filling.marginal_cost(self.ball.radius) * self.ball.radius / self.ball.p
        return float(constant + self.demand.weights @ best)

    def sample_loss(self, order: float) -> float:
        return expected_loss(self.problem, order, self.demand.values, self.demand.weights)

    def answer(self, order: float, division: _Division, bound: float) -> Answer:
        base = self.sample_loss(order)
        value, upper = base + division.value, base + max(bound, division.value)
        return Answer(np.array([order]), value, value, upper, (self.distribution(division),))

    def distribution(self, division: _Division) -> Distribution:
        leftover, shortage = division.filling.levels
        shift = -leftover if self.leftover_falls else leftover
        cap = self.problem.max_demand
        return split_distribution(
            self.ball,
            division.cutoff,
            division.shares,
            lambda demands: np.clip(demands + shift, 0.0, cap),
            lambda demands: np.minimum(demands + shortage, cap),
        )

    def _groups(self, mass: float) -> tuple[int, tuple[float, float], Array, tuple[Array, Array]]:
        """Return the index of the demand that ``mass`` divides, its shares, and the input of ``water_fill``.

        That demand appears twice in the weights and the rooms: last in one group, and first in the other.
        """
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
        """Return how far the demands can move in the direction in which each piece rises."""
        headroom = self.problem.max_demand - demands
        return demands if self.leftover_falls else headroom, headroom

    def _surpluses(self, filling: Filling, demands: Array) -> tuple[Array, Array]:
        """Return what the demands gain by their best moves along each piece, net of transport."""
        rooms = self._rooms(demands)
        return filling.surplus(self.rates[0], rooms[0]), filling.surplus(self.rates[1], rooms[1])
