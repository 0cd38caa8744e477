"""The dual function g for one ball around all items, with ``norm = p`` equal to 1 or 2.

Item j's subproblem is the largest of N + 1 lines in its order. In line k, the k lowest demands take the
leftover piece of the order's loss; ``sweep.py`` shows why no other assignment is needed. The lines depend on
the multipliers but not on the order.
"""

from abc import abstractmethod

import numpy as np

from wdrro.model.arrays import Array
from wdrro.solvers.core.limit import Limit, Step
from wdrro.solvers.core.progress import Progress
from wdrro.solvers.items.arrays import ItemArrays
from wdrro.solvers.items.constants import ESCAPING_MASS, TINY
from wdrro.solvers.items.dual import BUDGET, TRANSPORT, DualPoint, DualSolution, Multipliers, minimize_dual
from wdrro.solvers.items.lagrangian import Lagrangian
from wdrro.solvers.items.sweep import regret_lines


class _SharedBall(Lagrangian):
    def __init__(self, items: ItemArrays, limit: Limit) -> None:
        super().__init__(items, limit)
        self._radius = float(items.radii[0])
        self._slopes = items.slopes(items.below)
        self._buffer = np.zeros((3, *items.below.shape))

    @abstractmethod
    def lines(self, box: Array, multipliers: Multipliers) -> Array:
        """Return each line's height at the item's anchor, its benchmark and its transport.

        The result has shape ``(3, n, N + 1)``, and the next call overwrites it.
        """

    def lines_at(self, order: Array, box: Array, multipliers: Multipliers) -> Array:
        """Return ``lines`` with their heights at ``order``."""
        self.limit.charge(Step.ARRAYS, self.items.below.size)
        lines = self.lines(box, multipliers)
        lines[0] += self._slopes * (order - self.anchors)[:, None]
        return lines

    def dual(self, order: Array, box: Array, multipliers: Multipliers) -> DualPoint:
        items, lines, (lam, nu) = self.items, self.lines_at(order, box, multipliers), multipliers
        rows, best = self.rows, lines[0].argmax(axis=1)
        heights, benchmarks, transports = lines[:, rows, best]
        bound = float(heights.sum()) + lam + nu * self.budget
        slack = 1 - float(transports.sum()), self.budget - float(items.usage @ benchmarks)
        value = bound - lam * slack[TRANSPORT] - nu * slack[BUDGET]
        return DualPoint(multipliers, bound, value, slack, items.below[rows, best], benchmarks, transports)

    def solve_relaxation(self, limit: Limit, progress: Progress) -> DualSolution:
        def least_g(multipliers: Multipliers) -> DualPoint:
            return self.dual_over_orders(multipliers, self.items.below, self.lines(self.box, multipliers))

        start = self.typical[TRANSPORT], 0.0
        return minimize_dual(least_g, start, self.typical, self.relaxation_stop(limit))


class SharedRegret(_SharedBall):
    """The regret, whose lines ``sweep.regret_lines`` computes from the tables that are prepared here."""

    has_benchmark = True

    def __init__(self, items: ItemArrays, limit: Limit) -> None:
        super().__init__(items, limit)
        economics = items.total_cost, items.underage, items.usage, items.max_demand
        data = np.stack([self.centers, *economics, self.anchors])
        # The prefix sums accumulate outward from the centers, so that an outlier costs the others no digits.
        offsets = items.demands - self.centers[:, None]
        moments, terms = np.zeros(items.below.shape), items.weights * offsets
        moments[:, 1:] = np.cumsum(terms * (offsets > 0), axis=1)
        moments[:, :-1] -= np.cumsum((terms * (offsets < 0))[:, ::-1], axis=1)[:, ::-1]
        self._tables = items.demands, items.below, items.counts, moments, data

    def lines(self, box: Array, multipliers: Multipliers) -> Array:
        items = self.items
        regret_lines(*self._tables, box, items.whole, self._radius, items.p, *multipliers, self._buffer)
        return self._buffer


class SharedWorstCase(_SharedBall):
    """The worst expected loss. Once a demand is assigned a linear piece, its best move has a closed form::

        maximize  rate * move - lambda * move^p    over  0 <= move <= room

    Moves and rooms are in radii. Tables have shape ``(2, n, N)``: the leftover piece, then the shortage one.
    """

    has_benchmark = False

    def __init__(self, items: ItemArrays, limit: Limit) -> None:
        super().__init__(items, limit)
        net_prices, penalties = items.net_prices[:, None], items.penalties[:, None]
        headroom = items.max_demand[:, None] - items.demands
        self._rooms = np.stack([np.where(net_prices < 0, headroom, items.demands), headroom]) / self._radius
        self._rates = np.stack([np.abs(net_prices), penalties]) * self._radius
        leftover = (items.overage * self.anchors)[:, None] - net_prices * items.demands
        shortage = penalties * items.demands - (items.underage * self.anchors)[:, None]
        self._losses = np.stack([leftover, shortage])
        # A demand with unbounded room makes g infinite at lambda = 0, and for p = 1 up to its rate. So the
        # search's multiplier is only the excess of lambda over `_least_lambda`, whose term
        # `_least_lambda * (1 - transport)` is part of each solution's value.
        is_unbounded = self._rooms.min(axis=2, keepdims=True) > 1 / ESCAPING_MASS
        rate = float(self._rates.max(where=is_unbounded, initial=0.0))
        self._least_lambda = rate if items.p == 1 else TINY * rate

    def lines(self, box: Array, multipliers: Multipliers) -> Array:
        items, lam = self.items, multipliers[TRANSPORT] + self._least_lambda
        if items.p == 1 or lam == 0:
            moves = np.where(self._rates > lam, self._rooms, 0.0)
        else:
            moves = np.minimum(self._rooms, self._rates / (2 * lam))
        transports = moves**items.p
        heights = self._losses + self._rates * moves - lam * transports
        # Line k sums the leftover terms of the k lowest demands, and the shortage terms of the others.
        for sums, table in (self._buffer[0], heights), (self._buffer[2], transports):
            leftover, shortage = items.weights * table
            sums[:, 0] = 0.0
            np.cumsum(leftover, axis=1, out=sums[:, 1:])
            sums[:, :-1] += np.cumsum(shortage[:, ::-1], axis=1)[:, ::-1]
        # g has the term lambda, of which the caller adds only its own part. The first item carries the rest.
        self._buffer[0, 0] += self._least_lambda
        return self._buffer
