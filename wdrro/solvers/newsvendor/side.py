"""The regret against the benchmarks on one side of the order: steps 1 and 2 of the package's algorithm.

For a benchmark ``beta <= theta``, with s the sum of the underage and overage costs::

    loss(theta, x) - loss(beta, x) = s * clip(theta - x, 0, theta - beta) - underage * (theta - beta)

The paper's h(beta; theta) is the largest expectation of this over the ball, so a worst case moves the lowest
demands down, and never past beta. Negating demands and orders turns ``beta >= theta`` into the same problem,
with overage in place of underage. In this file ``beta``, ``theta`` and the demands are therefore multiplied
by the side's ``sign``, while ``order`` is not.

``batch.py`` compiles this file, apart from ``both_sides`` and the methods.
"""

import math
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.ball import WassersteinBall
from wdrro.model.result import Distribution
from wdrro.problems.newsvendor import Newsvendor
from wdrro.solvers.core.tangents import bracket_maximum, maximize_concave
from wdrro.solvers.newsvendor.demand import SortedDemand, quantile_indices, split_distribution
from wdrro.solvers.newsvendor.galloping import first_true
from wdrro.solvers.newsvendor.sums import (
    Route,
    Sums,
    as_views,
    excess,
    make_sums,
    marginal_transport,
    mass,
    power,
    route_to,
    transport,
    unit_transport,
)

# Where h only approaches its supremum, the search ends within this share of it. A smaller share would put
# the benchmark and the worst case's atoms further out.
_ESCAPE_GAP = 1e-8


class Plan(NamedTuple):
    """The value of h at one benchmark, its slopes, and the transport plan of a worst case that attains it.

    Demands below ``cutoff``, and a ``share`` of those at it, move down by ``level``, but not past ``target``.
    """

    position: float  # beta
    value: float
    slope: float  # a supergradient in beta
    order_slope: float  # a subgradient in the order
    sign: int
    target: float
    level: float
    cutoff: float
    share: float

    def distribution(self, ball: WassersteinBall) -> Distribution:
        """Return the worst case, in the signs of the user."""
        shift, target = self.sign * self.level, self.sign * self.target
        stop_at, stay_at = (np.maximum, np.minimum) if self.sign > 0 else (np.minimum, np.maximum)

        def move(demands: Array) -> Array:
            moved = demands - shift
            stop_at(moved, target, out=moved)
            return stay_at(moved, demands, out=moved)  # a demand that is past the target stays

        benchmark = self.sign * self.position + 0.0  # the addition turns -0.0 into 0.0
        shares = self.share, 1 - self.share
        if self.sign > 0:
            return split_distribution(ball, self.cutoff, shares, move, np.asarray, benchmark)
        return split_distribution(ball, -self.cutoff, shares[::-1], np.asarray, move, benchmark)


class Side(NamedTuple):
    """The data of the regret of ordering too much (``sign`` 1) or too little (-1), at a positive radius."""

    sums: Sums
    sign: int
    total_cost: float  # underage plus overage
    unit_cost: float  # the underage for sign 1, the overage for sign -1
    quantile: float  # the critical one; of tied ones the largest, which rules out the fewest benchmarks
    lowest_order: float
    lowest_demand: float

    def plan(self, beta: float, theta: float) -> Plan:
        return plan_against(beta, theta, self)


def both_sides(problem: Newsvendor, ball: WassersteinBall, cap: float = math.inf) -> tuple[Side, Side]:
    """Return the sides of ordering too much and too little, most accurate for benchmarks up to ``cap``."""
    demand = SortedDemand(ball)
    economics = problem.underage, problem.overage, problem.max_order, problem.max_demand
    over, under = make_sides(demand.values, demand.weights, demand.below, ball.radius, ball.p, economics, cap)
    return over._replace(sums=as_views(over.sums)), under._replace(sums=as_views(under.sums))


def make_sides(
    values: Array, weights: Array, below: Array, radius: float, p: float, economics: tuple, cap: float
) -> tuple[Side, Side]:
    """Do the work of ``both_sides`` on the arrays of a ``SortedDemand`` and the problem's costs and caps."""
    underage, overage, max_order, max_demand = economics
    total_cost = underage + overage
    critical, largest = quantile_indices(below, underage / total_cost if total_cost > 0 else 0.0)
    # The sums are most accurate near their anchor, and the quantile may be an outlier far above the cap.
    last_allowed = max(bisect_right(values, min(cap, max_order), 0, critical + 1) - 1, 0)
    sums, negated = make_sums(values, weights, below, last_allowed, radius, p)
    return (
        Side(sums, 1, total_cost, underage, float(values[largest]), 0.0, 0.0),
        Side(negated, -1, total_cost, overage, -float(values[critical]), -max_order, -max_demand),
    )


def best_plan(
    side: Side, order: float, relative_accuracy: float, whole: bool, guess: float, step: float
) -> tuple[Plan, float]:
    """Maximize the concave h over this side's benchmarks: return the best plan and an upper bound.

    The search starts as near to the benchmark ``guess`` as it may, with a ``step`` that is the radius if 0 is
    given. With ``whole``, the order and the benchmarks are whole numbers.
    """
    sums, theta = side.sums, side.sign * order

    # 1. Confine the benchmark. Below the support the slope of h is the unit cost, and above the critical
    #    quantile it is not positive.
    lowest = side.lowest_order
    if side.unit_cost >= 0:
        lowest = max(lowest, min(side.lowest_demand, theta))
    highest = theta if side.unit_cost >= side.total_cost else max(min(theta, side.quantile), lowest)
    step = step or sums.radius
    if whole:
        lowest, highest, step = float(np.floor(lowest)), float(np.ceil(highest)), float(np.ceil(step))
    if side.unit_cost <= 0 and lowest > -math.inf:  # a lower benchmark is never worse
        plan = plan_against(lowest, theta, side)
        return plan, plan.value

    # 2. With no unit cost and no limit, h may rise for ever as the benchmark falls. Moves gain at most their
    #    length, whose mean is at most the radius, and this gives a ceiling.
    ceiling = math.inf
    if side.unit_cost == 0:
        below_order = bisect_right(sums.values, theta, 0, len(sums.values))
        ceiling = side.total_cost * (sums.radius - excess(sums, 0, below_order, theta))

    # 3. Bracket the maximum, and narrow the bracket.
    plan = plan_against(min(max(guess, lowest), highest), theta, side)
    args, enough = (theta, side), (1 - _ESCAPE_GAP) * ceiling
    left, right = bracket_maximum(plan_against, args, plan, (lowest, highest), step, 0.0, enough)
    if left.slope < 0 and left.position > lowest:  # h still rises, and is near its ceiling
        return left, ceiling
    plan, gap = maximize_concave(plan_against, args, left, right, relative_accuracy, whole)
    return plan, plan.value + gap


def plan_against(beta: float, theta: float, side: Side) -> Plan:
    """Return h(beta; theta) for ``beta <= theta``, with its slopes and a worst case (Algorithms 1 and 2).

    A demand that ends at x gains ``clip(theta - x, 0, theta - target)``, where the target is beta, or the end
    of the support if that comes first.
    """
    sums, sign, total_cost, unit_cost = side.sums, side.sign, side.total_cost, side.unit_cost
    if theta < side.lowest_demand:  # no demand can get below the order
        value = -unit_cost * (theta - beta)
        return Plan(beta, value, unit_cost, -sign * unit_cost, sign, beta, 0.0, -math.inf, 0.0)

    # 1. Find the moves of the largest gain.
    target = max(beta, side.lowest_demand)
    route = route_to(sums, target)
    arrived, moved, level, part, part_gain, multiplier = _water_fill(route, theta)

    # 2. Add up the gains. `rate` is the value of each unit of theta - target, through the demands that end at
    #    or below the target.
    rate = total_cost * mass(sums, 0, arrived) - unit_cost
    gains = part * part_gain
    if arrived < moved:
        gains += level * mass(sums, arrived, moved) - excess(sums, arrived, moved, theta)
    value = rate * (theta - target) + total_cost * gains - unit_cost * (target - beta)

    # 3. The slopes are those of the Lagrangian (Danskin's theorem). A higher target lowers the gain of the
    #    demands that end there, and saves transport. The term of the part is 0 unless it ends there too.
    saving = multiplier * marginal_transport(route, arrived) if multiplier else 0.0
    part_slope = part * (sums.p * part_gain / level - 1) if part else 0.0
    slope = total_cost * (saving + part_slope) - rate if beta == target else unit_cost
    order_slope = sign * (total_cost * (mass(sums, 0, moved) + part) - unit_cost)

    cutoff, share = math.inf, 0.0
    if moved < len(sums.values):
        cutoff, share = sums.values[moved], part / sums.weights[moved]
    return Plan(beta, value, slope, order_slope, sign, target, level, cutoff, share)


def _water_fill(route: Route, theta: float) -> tuple[int, int, float, float, float, float]:
    """Return ``arrived``, ``moved``, the level, the ``part``, its gain per mass, and the multiplier.

    With a multiplier lambda on the transport, a demand that moves goes down by the *level* t at which
    ``lambda * p * t ** (p - 1) = 1``, or to the target if that is nearer. Demands up to theta gain from any
    move, and the others *enter* in their order as the level rises. So the demands fall into runs::

        0:first          at or below the target already
        first:arrived    move to the target
        arrived:moved    move down by the level
        moved            the marginal demand, of which only the mass `part` moves

    These moves maximize the Lagrangian, and use all the transport unless lambda is 0, so they are optimal.
    The multiplier is returned as ``lambda * p * radius ** (p - 1)``, since lambda itself may overflow.
    """
    sums, target, first, _ = route
    values, guesses, radius, p = sums.values, sums.guesses, sums.radius, sums.p
    count = len(values)

    # 1. Find the marginal demand, and the transport that is spare at the level at which it enters.
    above = bisect_right(values, theta, first, count)
    moved = guesses[0] = first_true(_runs_out_on_entry, (route, theta), above, count, guesses[0])
    level, arrived, spare = math.inf, count, -1.0
    if moved < count:
        level, arrived = _entry(route, theta, moved, moved)
        spare = 1 - transport(route, arrived, moved, level)

    # 2. With none to spare, the transport runs out at a lower level, unless the demand before entered by
    #    going to the target. Then only rounding can say so, and the slope would be no supergradient.
    if spare < 0 and (moved == above or _entry(route, theta, moved - 1, moved)[1] < moved):
        short = guesses[1] = first_true(_runs_out_on_arrival, (route, moved), first, moved, guesses[1])
        if short < moved:
            spare = max(1 - transport(route, short, short, 0.0), 0.0)
            moving = max(mass(sums, short, moved), sums.weights[short])  # a tiny mass may round to 0
            level = max(radius * power(spare / moving, 1 / p), radius)
            return short, moved, level, 0.0, 0.0, power(radius / level, p - 1)
    if moved == count:  # there is transport to take every demand to the target
        return count, count, math.inf, 0.0, 0.0, 0.0

    # 3. The marginal demand takes what is spare, and the multiplier is such that its gain just pays for that.
    gain = theta - target if level == values[moved] - target else level / p
    part = 0.0
    if level < sums.longest_move:
        part = min(max(spare, 0.0) / unit_transport(sums, level), sums.weights[moved])
    return arrived, moved, level, part, gain, p * gain / level * power(radius / level, p - 1)


def _entry(route: Route, theta: float, index: int, moved: int) -> tuple[float, int]:
    """Return the level at which the demand ``index`` enters, and ``arrived`` if those before ``moved`` move.

    At a distance c above theta, a move by the level t gains t - c and costs ``lambda * t ** p = t / p``. The
    two are equal at ``t = c * p / (p - 1)``. If the target is nearer, the demand enters by going there. For
    p = 1 that is always so, and the water-filling is a fractional knapsack.
    """
    sums, target, first, _ = route
    values, p = sums.values, sums.p
    room = values[index] - target
    level = p / (p - 1) * (values[index] - theta) if p > 1 else room
    if level >= room:
        return room, moved
    return level, bisect_right(values, target + level, first, index)


def _runs_out_on_entry(index: int, route: Route, theta: float) -> bool:
    """Tell whether the transport is used up once all of the demand ``index`` has entered."""
    level, arrived = _entry(route, theta, index, index + 1)
    return transport(route, arrived, index + 1, level) >= 1


def _runs_out_on_arrival(index: int, route: Route, moved: int) -> bool:
    """Tell whether the transport is used up at the level that takes the demand ``index`` to the target."""
    return transport(route, index, moved, route.sums.values[index] - route.target) >= 1
