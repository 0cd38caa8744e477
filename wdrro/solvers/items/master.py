"""The master problem of the cutting-plane method: minimize the largest cut over the feasible orders.

Each cut is a sum of convex functions of one order each, with up to N kinks apiece: too many for one linear
program. So the program interpolates them on a small grid for each item (inner linearization, as in separable
programming). Its variables are the steps z_c along the grid's cells, away from the best orders so far::

    minimize    t
    subject to  cut_k(start) + sum_c slope_kc z_c <= t             for each cut k
                usage . start + sum_c usage_c z_c <= budget
                0 <= z_c <= length_c for a cell above the start,  -length_c <= z_c <= 0 for one below

Interpolation overstates a convex function. So the cuts are at most t at the program's orders, but t is no
lower bound. That comes from the multipliers of the cuts' rows: they are the shares of a mixture, whose exact
minimum ``minimize_mixture`` finds. Its minimizer joins the grid, which is column generation.

The master is not solved to the end, but only until it is known to be below or above a given level. For whole
orders it also branches: it keeps *regions*, boxes that cover the orders, each with a lower bound of its own.
"""

from bisect import insort
from typing import NamedTuple

import numpy as np

from wdrro.model.arrays import Array
from wdrro.solvers.core.limit import Limit, Step
from wdrro.solvers.core.linear import LinearProgram
from wdrro.solvers.items import constants
from wdrro.solvers.items.arrays import ItemArrays
from wdrro.solvers.items.cuts import Cut, Mixture, cut_terms, minimize_mixture
from wdrro.solvers.items.knapsack import feasible


class _Region(NamedTuple):
    box: Array
    lower: float
    proof: Mixture


class Master:
    """The cuts so far, and the lower bound that they prove. ``changes`` counts added cuts and splits."""

    def __init__(self, items: ItemArrays, limit: Limit, lower: float, proof: Mixture) -> None:
        self._items, self._limit = items, limit
        self._regions = [_Region(items.box, lower, proof)]  # sorted, with the least lower bound last
        self._last_used = {cut: 0 for _, cut in proof}  # the latest program in which each cut had a share
        self._points: list[Array] = []  # of the grid, the newest first
        self._programs = self.changes = 0

    @property
    def lower(self) -> float:
        return self._regions[-1].lower

    @property
    def cuts(self) -> list[Cut]:
        return list(self._last_used)

    @property
    def proof(self) -> Mixture:
        """The lowest region's mixture, and with share 0 the cuts that the other regions need."""
        shares = {cut: 0.0 for region in self._regions for _, cut in region.proof}
        shares |= {cut: share for share, cut in self._regions[-1].proof}
        return [(share, cut) for cut, share in shares.items()]

    def highest(self, order: Array) -> float:
        """Return the highest cut at ``order``, which is the largest regret found for it."""
        return float(cut_terms(self.cuts, order[None], self._limit).sum(axis=2).max())

    def add(self, cut: Cut) -> None:
        """Add a cut. If there are too many, drop the one that has gone unused longest."""
        self.changes += 1
        self._last_used[cut] = self._programs
        if len(self._last_used) > constants.KEPT_CUTS + constants.KEPT_CUTS_PER_ITEM * self._items.size:
            del self._last_used[min(self._last_used, key=self._last_used.__getitem__)]

    def propose(self, best: Array, level: float, unit: float) -> Array | None:
        """Return feasible orders at which no cut exceeds ``level``, or else raise ``lower`` toward it.

        ``best`` are the best orders so far, and ``unit`` is the size of the differences in value that matter.
        """
        items, limit = self._items, self._limit
        for _ in range(constants.MAX_ITERATIONS):
            if self.lower >= level or limit.is_reached():
                break
            # 1. Solve the linear program in the lowest region. Whole orders must pass after rounding too.
            region = self._regions[-1]
            order, value, mixture = self._solve_program(region.box, best, unit)
            self._points = [order, *self._points[: constants.GRID_POINTS]]
            if value <= level:
                trial = feasible(items, order)
                if not items.whole or self.highest(trial) <= level:
                    return trial
            # 2. Take a lower bound, and a new point of the grid, from the program's mixture.
            lower, minimizer = minimize_mixture(items, mixture, region.box, limit)
            self._points.insert(0, minimizer)
            if lower > region.lower:
                region = _Region(region.box, lower, mixture)
            # 3. If only the rounding failed, branch on the most fractional order.
            boxes, is_open = [region.box], region.box[0] < region.box[1]
            if value <= level and is_open.any():
                item = int(np.where(is_open, np.abs(order - np.round(order)), -1.0).argmax())
                boxes = items.halves(region.box, item, order[item])
                self.changes += 1
            self._regions.pop()
            for box in boxes:
                insort(self._regions, region._replace(box=box), key=lambda each: -each.lower)
        return None

    def _solve_program(self, box: Array, best: Array, unit: float) -> tuple[Array, float, Mixture]:
        """Return the linear program's orders in ``box``, its value t, and the mixture of its multipliers."""
        items, limit, cuts = self._items, self._limit, self.cuts

        # 1. Lay out the grid, of shape (points, n), and list its cells with their items and the cuts' slopes.
        points = np.array([best, *self._points])
        if items.whole:
            points = np.vstack([np.floor(points), np.ceil(points)])
        grid = np.sort(np.vstack([box, np.clip(points, *box)]), axis=0)
        start = np.clip(best, *box)
        heights = cut_terms(cuts, start[None], limit).sum(axis=(1, 2))
        lengths = np.diff(grid, axis=0)
        cells, owners = np.nonzero(lengths > constants.ROUNDING * grid[1:])
        lengths, is_above = lengths[cells, owners], grid[cells, owners] >= start[owners]
        slopes = np.diff(cut_terms(cuts, grid, limit), axis=1)[:, cells, owners] / lengths

        # 2. Scale the program for HiGHS. A variable counts in `steps`, which change no cut by more than a
        # `unit`, and t counts in units from the highest cut at the start.
        steps = lengths / np.maximum(np.abs(slopes).max(axis=0) * lengths / unit, 1.0)
        program = LinearProgram(
            np.append(np.zeros(len(steps)), 1.0),
            np.append(np.where(is_above, 0.0, -lengths / steps), -np.inf),
            np.append(np.where(is_above, lengths / steps, 0.0), np.inf),
        )
        rows = np.column_stack([slopes * steps / unit, -np.ones(len(cuts))])
        program.add_rows(rows, (heights.max() - heights) / unit)
        uses = np.append(items.usage[owners] * steps, 0.0)
        if largest := uses.max():
            program.add_rows(uses[None] / largest, (items.budget - items.usage @ start) / largest)

        # 3. Solve it.
        limit.charge(Step.LINEAR_PROGRAM, rows.size)
        vertex = program.solve(limit.task.seconds_left())
        self._programs += 1
        shares = np.maximum(vertex.multipliers[: len(cuts)], 0.0)
        mixture = [(share, cut) for share, cut in zip(shares / shares.sum(), cuts, strict=True) if share]
        self._last_used.update({cut: self._programs for _, cut in mixture})
        order = np.clip(start + np.bincount(owners, vertex.point[:-1] * steps, items.size), *box)
        return order, float(heights.max() + unit * vertex.point[-1]), mixture
