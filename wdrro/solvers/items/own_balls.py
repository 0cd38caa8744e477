"""The dual function g when each item has its own ball, for any p. Only the budget couples the items.

There is no lambda, and item j's subproblem keeps its transport constraint::

    g_j = max over beta of  h_j(beta; theta_j) - nu usage_j beta
    h_j(beta; theta) = max over item j's ball of  E[loss_j(theta, x) - loss_j(beta, x)]

The one-item solver computes h_j and its slope exactly. By Theorem 1 of the paper, h_j is concave in beta on
each side of theta. So tangents bound its maximum on each side from above, and the larger of the two bounds
holds globally. These bounds, and not the values found, are summed into g.

``CappedRegret`` uses these subproblems to tighten g for one shared ball at p = 1.
"""

import math
from abc import abstractmethod
from functools import partial
from typing import cast

import numpy as np

from wdrro.model.arrays import Array, IndexArray
from wdrro.model.task import OutOfTime, Task
from wdrro.solvers import newsvendor
from wdrro.solvers.core.limit import Limit, Step
from wdrro.solvers.core.progress import Progress
from wdrro.solvers.core.tangents import ConcaveCurve, CurvePoint
from wdrro.solvers.items import constants
from wdrro.solvers.items.arrays import ItemArrays
from wdrro.solvers.items.dual import BUDGET, TRANSPORT, DualPoint, DualSolution, Multipliers, minimize_dual
from wdrro.solvers.items.knapsack import sample_orders
from wdrro.solvers.items.lagrangian import Lagrangian
from wdrro.solvers.items.shared_ball import SharedRegret

# One or two solutions (value, mass, benchmark) of an item's subproblem, and an upper bound on g_j.
_Solved = tuple[list[tuple[float, float, float]], float]
_Solutions = tuple[Array, Array]  # upper bounds on the items' g_j, and a table of their solutions


class _OwnBalls(Lagrangian):
    """Tables of solutions have shape ``(4, n, solutions)``: values, masses, benchmarks and transports.

    The transports are those from a shared ball, so they and lambda are 0 except in ``CappedRegret``.
    """

    @abstractmethod
    def solve_item(self, item: int, order: float, charge: float, low: float, high: float) -> _Solved:
        """Solve one subproblem, with ``charge = nu * usage`` and the benchmark in ``[low, high]``."""

    def dual(self, order: Array, box: Array, multipliers: Multipliers) -> DualPoint:
        usage, (lam, nu) = self.items.usage, multipliers
        bounds, table = self._solve_items(order, box, multipliers, self.limit)
        best = (table[0] - nu * usage[:, None] * table[2] - lam * table[3]).argmax(axis=1)
        values, masses, benchmarks, transports = table[:, self.rows, best]
        bound = float(bounds.sum()) + lam + nu * self.budget
        slack = 1 - float(transports.sum()), self.budget - float(usage @ benchmarks)
        return DualPoint(multipliers, bound, float(values.sum()), slack, masses, benchmarks, transports)

    def solve_relaxation(self, limit: Limit, progress: Progress) -> DualSolution:
        """Minimize g by Kelley's cutting planes, with one model for each item.

        Here g_j is the maximum of infinitely many lines in the order, and its model that of the ``known``
        ones. The model is below g, so upper bounds come only from g itself.
        """
        stop, best = self.relaxation_stop(limit), None
        known, order, multipliers = self._start(limit)
        for _ in range(constants.MAX_ITERATIONS):
            # 1. Evaluate g, and add the solutions to the model, as lines with their heights at the anchors.
            try:
                bounds, table = self._solve_items(order, self.box, multipliers, limit)
            except OutOfTime:
                if best is None:
                    raise
                break
            table[0] += self.items.slopes(table[1]) * (self.anchors - order)[:, None]
            known = np.dstack([known, table])
            # 2. Minimize the model, which gives the next orders and multipliers.
            model = self._minimize_model(known, multipliers, limit)
            bound = float(bounds.sum()) + multipliers[TRANSPORT] + multipliers[BUDGET] * self.budget
            if best is None or bound < best.bound:
                best = model.best._replace(bound=bound, order=order, multipliers=multipliers)
            progress.report(-np.inf, best.bound)
            tried = np.append(order, multipliers)
            order, multipliers = cast(Array, model.best.order), model.best.multipliers
            if stop.is_met(model.value, best.bound) or np.array_equal(tried, np.append(order, multipliers)):
                break
        assert best is not None
        return model._replace(best=best)

    def _solve_items(self, order: Array, box: Array, multipliers: Multipliers, limit: Limit) -> _Solutions:
        return self._solve_alone(self.rows, order, box, multipliers[BUDGET], limit)

    def _solve_alone(self, rows: IndexArray, order: Array, box: Array, nu: float, limit: Limit) -> _Solutions:
        """Solve the items in ``rows``, each in its own ball. An item's two solutions may be the same."""
        entries: list[float] = []
        for item, *arguments in np.vstack([self.rows, order, nu * self.items.usage, box]).T[rows].tolist():
            limit.check_time()
            solutions, bound = self.solve_item(int(item), *arguments)
            entries += [*solutions[0], 0.0, bound, *solutions[-1], 0.0, bound]
        limit.charge(Step.PYTHON, len(rows))
        table = np.array(entries).reshape(-1, 2, 5).transpose(2, 0, 1)
        return table[4, :, 0], table[:4]

    def _minimize_model(self, known: Array, start: Multipliers, limit: Limit) -> DualSolution:
        """Minimize the model of g over the orders and the multipliers."""
        sorter = np.argsort(known[1], axis=1)[None]
        values, masses, benchmarks, transports = np.take_along_axis(known, sorter, axis=2)
        uses = self.items.usage[:, None] * benchmarks

        def least_g(multipliers: Multipliers) -> DualPoint:
            heights = values - multipliers[BUDGET] * uses - multipliers[TRANSPORT] * transports
            return self.dual_over_orders(multipliers, masses, np.stack([heights, benchmarks, transports]))

        return minimize_dual(least_g, start, self.typical, self.relaxation_stop(limit).nested())

    def _start(self, limit: Limit) -> tuple[Array, Array, Multipliers]:
        """Return the first lines of the model, and the orders and the multipliers to try first.

        The two lines have the benchmark 0, move nothing, and give all demands one piece of the loss.
        """
        items = self.items
        means = (items.weights * items.demands).sum(axis=1, keepdims=True)
        masses = np.tile([0.0, 1.0], (items.size, 1))
        heights = items.slopes(masses) * self.anchors[:, None] - masses * items.total_cost[:, None] * means
        if not self.has_benchmark:
            heights += items.penalties[:, None] * means
        # In a shared ball at p = 1 no demand moves at this lambda, which makes the first bound a fair one.
        (order, nu), lam = sample_orders(items), items.shares_ball * items.total_cost.max() * items.radii[0]
        return np.stack([heights, masses, 0 * masses, 0 * masses]), order, (lam, nu)


class OwnRegret(_OwnBalls):
    """The regret. Each item has two concave curves: h_j below the order, and h_j above it.

    The one-item solver treats the second as a mirror image of the first, so its positions are negated
    benchmarks. A curve keeps its tangents, which serve all multipliers and boxes until the order changes.
    """

    has_benchmark = True

    def __init__(self, items: ItemArrays, limit: Limit) -> None:
        super().__init__(items, limit)
        self._whole = items.whole  # whether only whole benchmarks count
        self._sides: dict[int, tuple[newsvendor.Side, newsvendor.Side]] = {}
        self._curves: dict[int, tuple[float, list[ConcaveCurve]]] = {}  # with the order that they are for
        self._peaks = [[center, -center] for center in self.centers.tolist()]  # the latest, as next guesses

    def solve_item(self, item: int, order: float, charge: float, low: float, high: float) -> _Solved:
        if item not in self._curves or self._curves[item][0] != order:
            self._curves[item] = order, [self._curve(item, index, order) for index in (0, 1)]
        curves, solutions, highest = self._curves[item][1], [], -np.inf
        below, above = (math.floor(order), math.ceil(order)) if self._whole else (order, order)
        for index, sign, first, last in (0, 1, low, min(high, below)), (1, -1, -high, -max(low, above)):
            if first <= last:
                point, bound = curves[index].best(sign * charge, float(first), float(last))
                self._peaks[item][index] = point.position
                highest = max(highest, bound)
                solutions.append((point.value, point.mass, sign * point.position))
        return solutions, highest

    def _curve(self, item: int, index: int, order: float) -> ConcaveCurve:
        """Return h_j below the order, for ``index`` 0, or above it."""
        items, task, radius = self.items, self.limit.task, float(self.items.radii[item])
        if item not in self._sides:  # The one-item solver needs a positive radius.
            ball = items.item_ball(item) if radius else items.item_ball(item).with_radius(constants.TINY)
            alone, cap = items.problem.items[item], float(items.caps[item])
            self._sides[item] = newsvendor.both_sides(alone, ball, cap)
        side, peak = self._sides[item][index], self._peaks[item][index]
        tangent = partial(self._tangent, side, item, order)
        # The first step is a small part of the first length at hand that is not 0. Later steps grow, and
        # a step of 0 goes straight to the limit.
        step = abs(side.sign * order - peak) / 16 or radius or abs(order) / 1000
        relative_accuracy = constants.ITEM_RELATIVE_ACCURACY * task.tol
        accuracy = constants.ITEM_ACCURACY * task.allowed_gap(0.0, items.scale) / items.size
        return ConcaveCurve(tangent, self._whole, peak, step, relative_accuracy, accuracy)

    def _tangent(self, side: newsvendor.Side, item: int, order: float, position: float) -> CurvePoint:
        """Return h_j and its slope at one benchmark, with the mass that its slope in the order implies.

        ``side.plan`` takes the benchmark and the order times ``side.sign``. Its ``order_slope`` is in the
        order itself.
        """
        self.limit.charge(Step.PYTHON, 1)
        total_cost, underage = self.items.total_cost.item(item), self.items.underage.item(item)
        plan = side.plan(position, side.sign * order)
        mass = (plan.order_slope + underage) / total_cost if total_cost else 0.0
        return CurvePoint(position, plan.value, plan.slope, min(max(mass, 0.0), 1.0))


class CappedRegret(OwnRegret):
    """The regret in one shared ball at p = 1, with ``T_j <= 1`` kept inside each subproblem.

    There an item's regret is often convex in its transport, so a worst case gives the whole ball to one item.
    The subproblem of ``SharedRegret`` goes further: it takes many times the ball, and g pays for that only on
    average. This gap does not shrink with more items, and the orders that minimize g are then poor. With
    ``T_j <= 1``, which the shared constraint implies, convex regrets and no budget leave no gap at all.

    An optimum with ``T_j < 1`` is also one without that constraint, for its own assignment, and so is a line
    of the sweep. An optimum with ``T_j = 1`` is a worst case of the item alone in the whole ball. Hence::

        g_j = max(the sweep's lines with T_j <= 1,  g_j of OwnRegret - lambda)

    A line's best whole benchmark may need more than the ball where another needs less. A fractional one
    between them has ``T_j = 1`` and is no worse than the latter, so the second term admits fractions.
    """

    def __init__(self, items: ItemArrays, limit: Limit) -> None:
        super().__init__(items, limit)
        self._shared, self._whole = SharedRegret(items, limit), False

    def _solve_items(self, order: Array, box: Array, multipliers: Multipliers, limit: Limit) -> _Solutions:
        """Give each item three solutions: the best line within the ball, and the two of its own ball."""
        (lam, nu), lines = multipliers, self._shared.lines_at(order, box, multipliers)
        best = np.where(lines[2] > 1, -np.inf, lines[0]).argmax(axis=1)
        bounds, benchmarks, transports = lines[:, self.rows, best]
        values = bounds + lam * transports + nu * self.items.usage * benchmarks
        table = np.dstack([[values, self.items.below[self.rows, best], benchmarks, transports]] * 3)
        # The one-item solver is needed only where the constraint binds.
        rows = np.flatnonzero(lines[0].max(axis=1) > bounds)
        own_bounds, table[:, rows, 1:] = self._solve_alone(rows, order, box, nu, limit)
        bounds[rows], table[3, rows, 1:] = np.maximum(bounds[rows], own_bounds - lam), 1.0
        return bounds, table


class OwnWorstCase(_OwnBalls):
    """The worst expected loss. Each subproblem is the one-item solver's whole problem, at a given order."""

    has_benchmark = False

    def __init__(self, items: ItemArrays, limit: Limit) -> None:
        super().__init__(items, limit)
        self._solved: dict[tuple[int, float], _Solved] = {}

    def solve_item(self, item: int, order: float, charge: float, low: float, high: float) -> _Solved:
        if (item, order) not in self._solved:
            items = self.items
            self.limit.charge(Step.ARRAYS, int(items.counts[item]), constants.ONE_ITEM_STEPS)
            task = Task(items.problem.items[item], items.item_ball(item), np.array([order]))
            answer = newsvendor.worst_case(task)
            case = answer.worst_cases[0]
            mass = min(float(case.weights @ (case.atoms[:, 0] < order)), 1.0)
            self._solved[item, order] = [(answer.value, mass, 0.0)], answer.upper_bound
        return self._solved[item, order]

    def _start(self, limit: Limit) -> tuple[Array, Array, Multipliers]:
        """Refine the model with lines from cuts, which cost far less than a solve for every item.

        The best order is where the lines of slightly less and slightly more than its own mass meet. So each
        round adds two lines around the mass that the model suggests, a quarter as far apart as the last two.
        Ten rounds fix the mass to 1e-6.
        """
        items, known = self.items, super()._start(limit)[0]
        for spread in 0.25 ** np.arange(1, 11):
            limit.check_time()
            point = self._minimize_model(known, (0.0, 0.0), limit).best
            suggested = (point.weights * point.masses).sum(axis=0)
            for masses in np.clip([suggested - spread, suggested + spread], 0.0, 1.0):
                cut = self.cut(masses, self.box[0])
                leftover = np.clip(masses[:, None] - items.below[:, :-1], 0.0, cut.weights[:, :-1])
                mass = leftover.sum(axis=1, keepdims=True)
                at_zero = cut.offsets - items.total_cost * (leftover * cut.atoms[:, :-1]).sum(axis=1)
                heights = at_zero[:, None] + items.slopes(mass) * self.anchors[:, None]
                known = np.dstack([known, [heights, mass, 0 * mass, 0 * mass]])
        return known, cast(Array, self._minimize_model(known, (0.0, 0.0), limit).best.order), (0.0, 0.0)
