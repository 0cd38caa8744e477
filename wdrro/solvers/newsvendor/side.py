"""The paper's h(beta; theta) on one side of the order, and its maximum over the benchmark beta.

For ``beta <= theta``, with s the sum of the underage and overage costs::

    loss(theta, x) - loss(beta, x) = s * clip(theta - x, 0, theta - beta) - underage * (theta - beta)

so the adversary moves the lowest demands down, never past beta. Negating demands and orders turns
``beta >= theta`` into the same problem, with overage in place of underage.
"""

import math
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from wdrro.model.arrays import Array, conjugate
from wdrro.model.ball import WassersteinBall
from wdrro.model.result import Distribution
from wdrro.problems.newsvendor import Newsvendor
from wdrro.solvers.newsvendor.demand import SortedDemand, split_distribution
from wdrro.solvers.newsvendor.line_search import first_reaching, maximize_concave
from wdrro.solvers.newsvendor.sums import RunSums, run_sums


class Reply(NamedTuple):
    """A worst case against one benchmark, with all demands and orders multiplied by ``sign``.

    Demands below ``cutoff``, and a ``share`` of those at it, move down by ``level`` or to ``target``.
    """

    position: float  # the benchmark
    value: float
    slope: float  # of the value in the benchmark
    order_slope: float  # of the value in the order, which is not multiplied by the sign
    sign: int
    target: float
    level: float
    cutoff: float
    share: float

    def distribution(self, ball: WassersteinBall) -> Distribution:
        shift, target = self.sign * self.level, self.sign * self.target
        outer, inner = (np.maximum, np.minimum) if self.sign > 0 else (np.minimum, np.maximum)

        def move(demands: Array) -> Array:
            moved = demands - shift
            return inner(outer(moved, target, out=moved), demands, out=moved)

        benchmark, shares = self.sign * self.position + 0.0, (self.share, 1 - self.share)
        if self.sign > 0:
            return split_distribution(ball, self.cutoff, shares, move, np.asarray, benchmark)
        return split_distribution(ball, -self.cutoff, shares[::-1], np.asarray, move, benchmark)


class Side:
    """The regret of ordering too much (``sign`` 1) or too little (-1). The radius must be positive."""

    def __init__(self, problem: Newsvendor, sums: RunSums, sign: int, quantile: float) -> None:
        self.sums, self.sign, self.quantile = sums, sign, sign * quantile
        self.total_cost = problem.underage + problem.overage
        self.unit_cost = problem.underage if sign > 0 else problem.overage
        self.lowest_order = 0.0 if sign > 0 else -problem.max_order
        self.lowest_demand = 0.0 if sign > 0 else -problem.max_demand
        self._stretch = conjugate(sums.p)
        self._longest = sums.radius * 1e300 ** (1 / sums.p)  # a longer move's cost would overflow
        self._last_moved = self._last_arrived = bisect_right(sums.values, sums.center)
        self._last_best = math.nan

    def maximize(self, order: float, precision: float) -> tuple[Reply, float]:
        """Return the worst case over this side's benchmarks, and an upper bound on its value."""
        theta = self.sign * order
        lowest = self.lowest_order
        if self.unit_cost >= 0:
            lowest = max(lowest, min(self.lowest_demand, theta))
        if self.unit_cost <= 0 and lowest > -math.inf:
            plan = self.plan(lowest, theta)
            return plan, plan.value
        # h falls beyond the critical quantile.
        highest = theta if self.unit_cost >= self.total_cost else max(min(theta, self.quantile), lowest)
        ceiling = math.inf
        if self.unit_cost == 0:  # for p = 1, h may then rise for ever toward this value
            below = self.sums.excess(0, bisect_right(self.sums.values, theta), theta)
            ceiling = self.total_cost * (self.sums.radius - below)

        step = max(self.sums.radius, 4 * math.ulp(highest))
        if lowest < self._last_best < highest:
            start, step = self._last_best, max((highest - self._last_best) / 16, 4 * math.ulp(highest))
        else:
            start = highest
        left = right = self.plan(start, theta)
        while right.slope > 0 and right.position < highest:
            left, right = right, self.plan(min(right.position + step, highest), theta)
            step *= 4
        while left.slope < 0 and left.position > lowest:
            if left.value >= (1 - 1e-8) * ceiling:
                return left, ceiling
            left, right = self.plan(max(left.position - step, lowest), theta), left
            step *= 4
        best, bound = maximize_concave(lambda beta: self.plan(beta, theta), left, right, precision)
        self._last_best = best.position
        return best, bound

    def maximize_whole(self, order: float, precision: float) -> tuple[Reply, float]:
        """Do the same over whole benchmarks, of which the best is a neighbour of the best of all."""
        peak, bound = self.maximize(order, precision)
        theta = self.sign * order
        left, right = (self.plan(float(side(peak.position)), theta) for side in (math.floor, math.ceil))
        best = max(left, right, key=lambda plan: plan.value)
        # The peak is known only to `precision`; if the value rises further out, its bound has to serve.
        rises_left = left.slope < 0 and left.position > self.lowest_order
        rises_right = right.slope > 0 and right.position < theta
        return best, max(bound, best.value) if rises_left or rises_right else best.value

    def plan(self, beta: float, theta: float) -> Reply:
        """Return h(beta; theta) for ``beta <= theta``, with its optimizer (Algorithms 1 and 2).

        Demands up to theta always gain from moving. One at a distance c above theta starts to gain at the
        water level ``p c / (p - 1)``, or when it can go all the way to beta. The cost at that level grows
        with c, so a search over the sorted demands finds the last one that moves. For p = 1 the level is
        infinite and this is the fractional knapsack.
        """
        sums, values, count = self.sums, self.sums.values, len(self.sums.values)
        radius, p, longest, stretch = sums.radius, sums.p, self._longest, self._stretch
        if theta < self.lowest_demand:
            value, slope = -self.unit_cost * (theta - beta), self.unit_cost
            return Reply(beta, value, slope, -self.sign * slope, self.sign, beta, 0.0, -math.inf, 0.0)
        target = max(beta, self.lowest_demand)
        first = bisect_right(values, target)

        def unit_cost(distance: float) -> float:
            return (distance / radius) ** p if distance < longest else 1e300

        def cost_at_own_level(index: int, stop: int) -> float:
            level = stretch * (values[index] - theta)
            if level >= values[index] - target:
                return sums.cost(first, stop, target)
            arrived = bisect_right(values, target + level, first, index)
            return sums.cost(first, arrived, target) + sums.mass(arrived, stop) * unit_cost(level)

        above = bisect_right(values, theta, first)
        moved = first_reaching(lambda i: cost_at_own_level(i, i + 1), above, count, self._last_moved)
        spare = 1 - cost_at_own_level(moved, moved) if moved < count else -1.0
        # The budget may just take every moving demand to the target, which the two searches can round
        # differently. The next demand must then set the price, or the slope is no supergradient.
        last, arrived = values[moved - 1], moved
        if spare < 0 and not (moved > above and stretch * (last - theta) >= last - target):
            arrived = self._last_arrived = first_reaching(
                lambda i: sums.cost(first, i, target) + sums.mass(i, moved) * unit_cost(values[i] - target),
                first,
                moved,
                self._last_arrived,
            )
        if arrived == moved < count:
            spare = max(spare, 0.0)
        # `price` is the multiplier of the budget, times p, in units of the radius.
        if spare >= 0:
            room = values[moved] - target
            level = min(stretch * (values[moved] - theta), room)
            arrived = moved if level == room else bisect_right(values, target + level, first, moved)
            gain = theta - target if level == room else level / p
            part = min(spare / unit_cost(level), sums.weights[moved]) if level < longest else 0.0
            price = p * gain / level * (radius / level) ** (p - 1)
            slack = part * (1 - p * gain / level)
        else:
            part = gain = slack = 0.0
            if arrived == moved:  # the budget takes every demand to the target
                level, price = math.inf, 0.0
            else:
                spare = max(1 - sums.cost(first, arrived, target), 0.0)
                mass = max(sums.mass(arrived, moved), sums.weights[arrived])
                level = max(radius * (spare / mass) ** (1 / p), radius)
                price = (radius / level) ** (p - 1)
        self._last_moved = moved

        rate = self.total_cost * sums.mass(0, arrived) - self.unit_cost
        gains = part * gain
        if arrived < moved:
            gains += level * sums.mass(arrived, moved) - sums.excess(arrived, moved, theta)
        pull = price * sums.marginal_cost(first, arrived, target) if price else 0.0
        cutoff, share = (values[moved], part / sums.weights[moved]) if moved < count else (math.inf, 0.0)
        return Reply(
            beta,
            rate * (theta - target) + self.total_cost * gains - self.unit_cost * (target - beta),
            self.total_cost * (pull - slack) - rate if beta == target else self.unit_cost,
            self.sign * (self.total_cost * (sums.mass(0, moved) + part) - self.unit_cost),
            self.sign,
            target,
            level,
            cutoff,
            share,
        )


def both_sides(problem: Newsvendor, ball: WassersteinBall, cap: float = math.inf) -> tuple[Side, Side]:
    """Return the sides of ordering too much and too little, for benchmarks up to ``cap``."""
    demand = SortedDemand(ball)
    total_cost = problem.underage + problem.overage
    critical, _ = demand.quantile_indices(problem.underage / total_cost if total_cost > 0 else 0.0)
    # The sums are most precise near their anchor, and the quantile may be an outlier far above the cap.
    affordable = int(np.searchsorted(demand.values, min(cap, problem.max_order), side="right"))
    sums = run_sums(demand, min(critical, max(affordable - 1, 0)), ball.radius, ball.p)
    quantile = float(demand.values[critical])
    return Side(problem, sums, 1, quantile), Side(problem, sums.mirrored(), -1, quantile)
