"""The least expected loss, over the ball or, at radius 0, under the samples::

    minimize  sum_j E[loss_j(theta_j, x_j)]    over the feasible orders and the moves of the samples

The same decomposition applies to the negated loss, with the orders in the place of the benchmark::

    g(lambda, nu) = lambda + nu budget + sum_j max over theta_j and x_j of
                                         -E[loss_j(theta_j, x_j)] - lambda T_j - nu usage_j theta_j

So the two bounds change roles: ``-g`` is a lower bound, and any feasible orders with any distribution in the
ball give an upper one. The loss is jointly convex in the order and the demand. Hence each subproblem is
concave, there is no duality gap, and only whole orders need branch and bound.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.task import Answer, OutOfTime
from wdrro.solvers import newsvendor
from wdrro.solvers.core.compiled import compiled
from wdrro.solvers.core.limit import Limit, Step
from wdrro.solvers.core.tangents import ConcaveCurve, CurvePoint
from wdrro.solvers.items.arrays import ItemArrays
from wdrro.solvers.items.branching import BenchmarkTree
from wdrro.solvers.items.constants import BEST_CASE_ACCURACY, BEST_CASE_TIME, ZERO_RADIUS_WORK
from wdrro.solvers.items.distributions import joint_distribution, moved_samples
from wdrro.solvers.items.dual import TRANSPORT, DualPoint, DualSolution, Multipliers, Stop, minimize_dual
from wdrro.solvers.items.knapsack import feasible, sample_orders
from wdrro.solvers.items.separate import solve_alone
from wdrro.solvers.items.stopping import StoppingRule
from wdrro.solvers.items.sweep import longest_move

# The bisection for one order ends at this relative width; for whole orders, also at this absolute one. The
# count of steps ends it where the best order is near 0.
_WIDTH, _WHOLE_WIDTH, _MAX_BISECTIONS = 1e-14, 1e-9, 200


def evaluate(items: ItemArrays, rule: StoppingRule, order: Array) -> Answer:
    """Return the least expected loss of ``order``."""
    if items.shares_ball:
        return _SharedBallDual(items, rule.limit).answer(order)
    if items.radii.any() and (answer := solve_alone(items, rule.limit, rule.progress, "best_case", order)):
        return answer
    # Nothing moves, because the radius is 0 or because time has run out.
    value = items.sample_loss(order)
    samples = joint_distribution(items.ball, items.ball.samples, [], None, 1.0)
    return Answer(order, value, value - items.largest_change(), value, (samples,), bool(items.radii.any()))


def minimize(items: ItemArrays, rule: StoppingRule, starts: Sequence[Array]) -> Answer:
    """Return the orders whose least expected loss is least. The caller's ``starts`` are tried first."""
    # 1. Start from the samples' best orders. At radius 0 they are the answer, unless they had to be rounded.
    # By convexity, no whole orders have less loss under the samples than the relaxed ones.
    relaxed, nu = sample_orders(items)
    order = feasible(items, relaxed)
    if not items.radii.any() and np.array_equal(order, relaxed):
        return evaluate(items, rule, order)
    lower, upper = items.sample_loss(relaxed) - items.largest_change(), items.sample_loss(order)

    # 2. Branch and bound, which for fractional orders ends at the root. The first pass aims at `tol`.
    # Other orders may still be slightly better, so a second pass, whose work is always limited, polishes.
    limit, typical = rule.limit.with_share_of_time(BEST_CASE_TIME), items.typical_multipliers()
    lagrangian = _SharedBallDual(items, limit) if items.shares_ball else _OwnBallsDual(items, limit, relaxed)
    tree = BenchmarkTree(items, limit, items.box, (typical[TRANSPORT], nu), typical)
    accuracy = BEST_CASE_ACCURACY * (abs(upper) + items.scale)
    with suppress(OutOfTime):
        for start in starts:
            if (value := lagrangian.loss(start)) < upper:
                order, upper = start, value
        for is_polishing in False, True:
            if is_polishing or rule.work_share < np.inf:
                work = rule.closing_work(lower, upper) * (1 if items.radii.any() else ZERO_RADIUS_WORK)
                limit.max_work = rule.limit.max_work = min(limit.max_work, limit.work + work)
            # The first gap is that of the value in [lower, upper] nearest 0, which is the smallest. The
            # second is just above the boxes' errors. The tree maximizes -loss, with orders as its
            # "benchmarks".
            gap = 4 * accuracy if is_polishing else rule.aimed_gap(np.clip(0.0, lower, upper))
            tree.target = gap - upper
            for solution in tree.search(lagrangian.dual, accuracy):
                trial = feasible(items, solution.mean("benchmarks"))
                if (value := lagrangian.loss(trial)) < upper:
                    order, upper = trial, value
                    tree.target = gap - upper
                    lower = max(lower, -tree.bound)
                rule.progress.report(lower, upper)
    lower = max(lower, -tree.bound)
    timed_out = limit.task.out_of_time()

    # 3. Find the distribution that attains the upper bound.
    best = evaluate(items, rule, order)
    return Answer(order, best.value, lower, best.upper_bound, best.worst_cases, timed_out or best.timed_out)


class _OwnBallsDual:
    """The dual when each item has its own radius, which may be 0. Tangents bound each subproblem."""

    def __init__(self, items: ItemArrays, limit: Limit, guesses: Array) -> None:
        self._items, self._limit, self._curves = items, limit, []
        accuracy = BEST_CASE_ACCURACY / 10  # The items' errors must add up to well below the search's.
        for item, guess in enumerate(guesses.tolist()):
            step = float(items.radii[item]) or guess / 16  # only the first step, and later ones grow
            tangent = partial(self._tangent, item)
            self._curves.append(ConcaveCurve(tangent, items.whole, guess, step, accuracy, 0.0))

    def dual(self, box: Array, multipliers: Multipliers) -> DualPoint:
        """Return g with the orders confined to ``box``. The point's ``benchmarks`` are the orders."""
        items, (_, nu) = self._items, multipliers
        self._limit.charge(Step.PYTHON, items.size)
        rows = zip(self._curves, (nu * items.usage).tolist(), *box.tolist(), strict=True)
        found = [curve.best(charge, low, high) for curve, charge, low, high in rows]
        orders = np.array([point.position for point, _ in found])
        value = sum(point.value for point, _ in found)
        bound = sum(bound for _, bound in found) + nu * items.budget
        slack = 0.0, items.budget - float(items.usage @ orders)
        return DualPoint(multipliers, bound, value, slack, 0 * orders, orders, 0 * orders)

    def loss(self, order: Array) -> float:
        """Return the least expected loss of ``order``."""
        return -self.dual(np.stack([order, order]), (0.0, 0.0)).value

    def _tangent(self, item: int, order: float) -> CurvePoint:
        items = self._items
        self._limit.check_time()
        # With a radius there are four steps: water-filling, the moves, the loss and its slope.
        self._limit.charge(Step.ARRAYS, int(items.counts[item]), steps=4 if items.radii[item] else 1)
        value, slope = newsvendor.best_case_tangent(items.problem.items[item], items.item_ball(item), order)
        return CurvePoint(order, -value, -slope)


class _SharedBallDual:
    """The dual for one ball around all items, with ``norm = p`` equal to 1 or 2."""

    def __init__(self, items: ItemArrays, limit: Limit) -> None:
        self._items, self._limit = items, limit
        columns = items.overage, items.net_prices, items.penalties, items.max_demand, items.usage
        self._data = np.column_stack(columns)
        self._typical = items.typical_multipliers()[TRANSPORT], 0.0  # for given orders, which need no nu
        self._moved = np.empty_like(items.demands)  # by the latest call of `dual`

    def dual(self, box: Array, multipliers: Multipliers) -> DualPoint:
        """Return g with the orders confined to ``box``. The point's ``benchmarks`` are the orders."""
        items = self._items
        self._limit.charge(Step.ARRAYS, items.demands.size + self._moved.size)
        tables, ball = (items.demands, items.weights, self._data), (float(items.radii[0]), items.p)
        solved = _solve_subproblems(*tables, box, items.whole, *ball, *multipliers, self._moved)
        orders, losses, transports = solved
        value = -float(losses.sum())
        slack = 1 - float(transports.sum()), items.budget - float(items.usage @ orders)
        bound = value + float(np.dot(multipliers, slack))
        return DualPoint(multipliers, bound, value, slack, 0 * orders, orders, transports)

    def loss(self, order: Array) -> float:
        """Return the least expected loss of ``order``, or raise ``OutOfTime``."""
        solution = self._minimize_at(order)
        # A search that the deadline has ended may not have kept the transport constraint.
        self._limit.check_time()
        return -solution.value

    def answer(self, order: Array) -> Answer:
        """Return the least expected loss of ``order``, with the distribution that attains it."""
        items, solution = self._items, self._minimize_at(order)
        # By convexity, the mean of the solutions' moves has no more loss or transport than their combination.
        moves = np.zeros_like(self._moved)
        for weight, part in solution.parts:
            self.dual(np.stack([order, order]), part.multipliers)
            moves += weight * (self._moved - items.demands)
        # If time ran out before they kept the transport constraint, shorten them.
        moves /= max(1 - solution.slack[TRANSPORT], 1.0) ** (1 / items.p)
        atoms = np.clip(items.demands + moves, 0.0, items.max_demand[:, None])
        case = joint_distribution(items.ball, moved_samples(items, atoms), [], None, 1.0)
        value = float(case.weights @ items.problem.loss(order, case.atoms))
        return Answer(order, value, -solution.best.bound, value, (case,), self._limit.task.out_of_time())

    def _minimize_at(self, order: Array) -> DualSolution:
        stop = Stop(self._limit.task, 0.0, BEST_CASE_ACCURACY)
        return minimize_dual(partial(self.dual, np.stack([order, order])), self._typical, self._typical, stop)


@compiled
def _solve_subproblems(
    demands: Array,
    weights: Array,
    data: Array,
    box: Array,
    whole: bool,
    radius: float,
    p: float,
    lam: float,
    nu: float,
    moved: Array,
) -> Array:
    """Minimize ``E[loss(theta, x)] + lam * T + nu * usage * theta`` for each item, with theta in ``box``.

    demands, weights (n, N): as in ``ItemArrays``
    data (n, 5): overage, net price, penalty, ``max_demand`` and usage
    moved (n, N): receives the best x
    result (3, n): the best theta, its expected loss and its transport T
    """
    out = np.empty((3, len(demands)))
    for j in range(len(demands)):
        overage, net_price, penalty, ceiling, usage = data[j]
        net_move = longest_move(abs(net_price), lam, radius, p)
        penalty_move = longest_move(penalty, lam, radius, p)

        # 1. With the best x for each order, the objective is convex in the order. Bisect on its slope. A
        # demand that follows the order adds its marginal cost of transport, up to the slope of its piece.
        low, high = box[0, j], box[1, j]
        for step in range(_MAX_BISECTIONS):
            order = low if step == 0 else (low + high) / 2
            if high - low <= _WIDTH * high or (whole and high - low < _WHOLE_WIDTH):
                break
            slope = overage + nu * usage
            if order < ceiling:
                slope -= net_price
                for i in range(demands.shape[1]):
                    length = (order - demands[j, i]) / radius
                    marginal = lam / radius * (2 * length if p == 2 else 1.0 if length >= 0 else -1.0)
                    slope += weights[j, i] * min(max(marginal, -penalty), net_price)
            low, high = (order, high) if slope < 0 else (low, order)

        # 2. Take the better end of the last interval, or the best whole number around it.
        least = np.inf
        for order in (np.floor(low), np.ceil(high), np.rint(low)) if whole else (low, high, high):
            loss, transport = overage * order, 0.0
            for i in range(demands.shape[1]):
                demand = _best_demand(demands[j, i], order, net_price, ceiling, net_move, penalty_move)
                length = abs(demand - demands[j, i]) / radius
                loss += weights[j, i] * (penalty * max(demand - order, 0.0) - net_price * min(demand, order))
                transport += weights[j, i] * (length * length if p == 2 else length)
            objective = loss + lam * transport + nu * usage * order
            if objective < least:
                least, out[0, j], out[1, j], out[2, j] = objective, order, loss, transport
        for i in range(demands.shape[1]):
            moved[j, i] = _best_demand(demands[j, i], out[0, j], net_price, ceiling, net_move, penalty_move)
    return out


@compiled
def _best_demand(
    demand: float, order: float, net_price: float, ceiling: float, net_move: float, penalty_move: float
) -> float:
    """Move a demand toward the order, by at most its piece's longest move.

    If the net price is negative, a leftover is worth more than a sale, and demands move on toward 0.
    """
    if demand > order:
        moved = max(demand - penalty_move, order)
        return max(min(moved, demand - net_move), 0.0) if net_price < 0 else moved
    return max(demand - net_move, 0.0) if net_price < 0 else min(demand + net_move, order, ceiling)
