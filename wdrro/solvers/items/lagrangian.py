"""The dual function g as the searches see it, and its minimum over the orders."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from wdrro.model.arrays import Array
from wdrro.solvers.core.limit import Limit, Step
from wdrro.solvers.core.progress import Progress
from wdrro.solvers.items.arrays import ItemArrays
from wdrro.solvers.items.constants import ESCAPING_MASS, RELAXATION_ACCURACY
from wdrro.solvers.items.cuts import Cut, build_cut
from wdrro.solvers.items.dual import BUDGET, TRANSPORT, DualPoint, DualSolution, Multipliers, Stop
from wdrro.solvers.items.knapsack import feasible, sample_orders, solve_knapsack, upper_envelopes


class Lagrangian(ABC):
    """The Lagrangian relaxation of the maximum that defines the regret, or the worst expected loss.

    The latter has no benchmark: the benchmarks' ``box``, their ``budget`` and nu are then all 0.

    A solution of item j's subproblem has a value that is a line in the order, whose slope is
    ``items.slopes(mass)``. Lines are stored by their height at ``anchors``. The orders of interest are near
    these, so little cancels. They are the ``centers``, the critical quantiles of the samples within the caps,
    unless leftovers make a profit: the regret is then small only as far out as the caps and the budget allow.
    """

    has_benchmark: bool

    def __init__(self, items: ItemArrays, limit: Limit) -> None:
        self.items, self.limit = items, limit
        self.box = np.zeros((2, items.size))
        self.box[1] = items.caps if self.has_benchmark else 0.0
        self.budget = items.budget if self.has_benchmark else 0.0
        typical = items.typical_multipliers()
        self.typical = typical if self.has_benchmark else (typical[TRANSPORT], 0.0)
        self.rows = np.arange(items.size)
        critical = np.minimum((items.slopes(items.below[:, 1:]) < 0).sum(axis=1), items.counts - 1)
        self.centers = np.minimum(items.demands[self.rows, critical], items.caps)
        self.anchors = self.centers
        if self.has_benchmark:
            self.anchors = np.where(items.overage < 0, self.sample_order, self.centers)

    @cached_property
    def sample_order(self) -> Array:
        """The best orders under the samples, which may be fractional."""
        return sample_orders(self.items)[0]

    @abstractmethod
    def dual(self, order: Array, box: Array, multipliers: Multipliers) -> DualPoint:
        """Return g(lambda, nu; order) with the benchmarks confined to ``box``."""

    @abstractmethod
    def solve_relaxation(self, limit: Limit, progress: Progress) -> DualSolution:
        """Minimize g over the multipliers and the feasible orders, which need not be whole here.

        In the result, ``best.bound`` is an upper bound on the criterion at ``best.order``.
        """

    def cut(self, masses: Array, benchmarks: Array) -> Cut:
        """Repair a solution of the subproblems into a feasible benchmark and a distribution in the ball."""
        benchmark = feasible(self.items, benchmarks) if self.has_benchmark else None
        return build_cut(self.items, masses, benchmark, self.limit)

    def mean_cut(self, solution: DualSolution) -> Cut:
        """Return the cut of the recovered primal point's mean masses and benchmarks."""
        items, masses, benchmarks = self.items, solution.mean("masses"), solution.mean("benchmarks")
        if items.p == 1:  # The mass that moves up to a far benchmark is so small that the mean loses it.
            escapes = ESCAPING_MASS * (benchmarks - items.demands[:, -1]) > items.radii
            escapes &= (solution.mean("transports") > 0) | (not items.shares_ball)
            masses = np.minimum(masses, 1 - ESCAPING_MASS * escapes)
        return self.cut(masses, benchmarks)

    def relaxation_stop(self, limit: Limit) -> Stop:
        """Return the rule that ends ``solve_relaxation`` within a small share of the allowed gap."""
        accuracy = RELAXATION_ACCURACY * limit.task.allowed_gap(0.0, self.items.scale)
        return Stop(limit.task, accuracy, RELAXATION_ACCURACY * limit.task.tol)

    def dual_over_orders(self, multipliers: Multipliers, masses: Array, lines: Array) -> DualPoint:
        """Return the least g over the feasible orders, where each g_j is the largest of the given lines.

        ``masses`` has shape ``(n, lines)`` and increases along each row. ``lines`` has shape
        ``(3, n, lines)``: the heights, with the multipliers' terms, then the benchmarks and the transports.
        """
        items, rows = self.items, self.rows
        self.limit.charge(Step.ARRAYS, masses.size)

        # 1. Each g_j is convex and piecewise linear in its order, so the best orders solve a knapsack.
        slopes = items.slopes(masses)
        indices, rises, ends = upper_envelopes(slopes, lines[0])
        ends += self.anchors[:, None]
        order, order_multiplier = solve_knapsack(rises, ends, items.box, items.usage, items.budget)
        heights = lines[0] + slopes * (order - self.anchors)[:, None]
        bound = float(heights.max(axis=1).sum()) + multipliers[TRANSPORT] + multipliers[BUDGET] * self.budget

        # 2. An order is typically at a kink, where two lines meet. The pieces `first` to `last` are active
        # there. With the knapsack's multiplier, of the orders' own budget, the KKT conditions ask for the
        # slope `-order_multiplier * usage`. Weight two active lines to that mean slope, or at a limit of the
        # box to the nearest one. The orders are then also best against this combination, and so it is a plane
        # below the least g at all other multipliers.
        optimal_slopes = -order_multiplier * items.usage
        first, last = (ends < order[:, None]).sum(axis=1), (ends <= order[:, None]).sum(axis=1)
        falling = (rises < optimal_slopes[:, None]).sum(axis=1)
        pair = indices[rows, np.clip([falling - 1, falling], first, last)]
        left, right = slopes[rows, pair]
        weight = np.clip((optimal_slopes - left) / np.where(right > left, right - left, np.inf), 0.0, 1.0)
        weights = np.stack([1 - weight, weight])

        # 3. Its value is its height without the multipliers' terms.
        benchmarks, transports = lines[1:, rows, pair]
        transport = float((weights * transports).sum())
        used = float((weights * benchmarks).sum(axis=0) @ items.usage)
        height = float((weights * heights[rows, pair]).sum())
        value = height + multipliers[TRANSPORT] * transport + multipliers[BUDGET] * used
        slack = 1 - transport, self.budget - used
        solutions = masses[rows, pair], benchmarks, transports
        return DualPoint(multipliers, bound, value, slack, *solutions, weights, order)
