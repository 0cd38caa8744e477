"""Minimize the largest cut of the scenarios so far: that proposes orders, and proves lower bounds.

Each cut is a sum of convex functions of one order each. A linear program interpolates them on a grid, which
overstates them, so its order is as good as it says. Its multipliers mix the scenarios, and the best order
against that mixture gives the bound and a new point for the grid.
"""

import heapq
from itertools import count
from typing import NamedTuple

import numpy as np

from wdrro.model.arrays import Array
from wdrro.solvers.core.linear import LinearProgram
from wdrro.solvers.items.allowance import Allowance
from wdrro.solvers.items.orders import feasible
from wdrro.solvers.items.scenarios import Proof, ShopScenario, item_parts, pooled_minimum
from wdrro.solvers.items.shop import Shop

_GRID_SIZE = 8
_MAX_REFINEMENTS = 60


class _OrderBox(NamedTuple):
    """A box of orders with a lower bound. Only whole orders are split into more than one."""

    lower: float
    serial: int
    box: Array
    proof: Proof


class Trials:
    def __init__(self, shop: Shop, allowance: Allowance, lower: float, proof: Proof) -> None:
        self._shop, self._allowance, self._serials = shop, allowance, count()
        self._regions = [_OrderBox(lower, next(self._serials), shop.box, proof)]
        self._last_used = {found: 0 for _, found in proof}
        self._points: list[Array] = []
        self._reach, self._round = 1.0, 0
        self.splits = 0

    @property
    def lower(self) -> float:
        return self._regions[0].lower

    @property
    def scenarios(self) -> list[ShopScenario]:
        return list(self._last_used)

    @property
    def proof(self) -> Proof:
        """The lowest region's mixture, and with share 0 the scenarios that the other regions need."""
        needed = {found: 0.0 for region in self._regions for _, found in region.proof}
        needed |= {found: share for share, found in self._regions[0].proof}
        return [(share, found) for found, share in needed.items()]

    def add(self, found: ShopScenario) -> None:
        self._last_used[found] = self._round
        if len(self._last_used) > 60 + 4 * self._shop.size:
            del self._last_used[min(self._last_used, key=self._last_used.__getitem__)]

    def propose(self, best: Array, level: float, unit: float) -> Array | None:
        """Return an order near ``best`` at which no cut exceeds ``level``, or ``None`` if none was found.

        ``unit`` is the size of the differences in value that matter.
        """
        self._reach = max(self._reach / 4, 1e-9)
        for _ in range(_MAX_REFINEMENTS):
            if self.lower >= level or self._allowance.is_spent():
                break
            region = self._regions[0]
            order, value, mixture = self._interpolate(self._trusted(region.box, best, unit), best, unit)
            self._points = [order, *self._points[:_GRID_SIZE]]
            if value <= level and self._is_below(trial := feasible(self._shop, order), level):
                return trial
            self._allowance.work += 150 + 0.1 * len(mixture) * self._shop.demands.size
            lower, cheapest = pooled_minimum(self._shop, mixture, region.box)
            self._points.insert(0, cheapest)
            if lower > region.lower:
                region = region._replace(lower=lower, proof=mixture)
            heapq.heappop(self._regions)
            for box in self._halves(region.box, order) if value <= level else [region.box]:
                heapq.heappush(self._regions, region._replace(serial=-next(self._serials), box=box))
            self._reach *= 2
        return None

    def _is_below(self, order: Array, level: float) -> bool:
        return not self._shop.whole or bool(
            item_parts(self.scenarios, order[None]).sum(axis=2).max() <= level
        )

    def _trusted(self, box: Array, best: Array, unit: float) -> Array:
        """The minimum jumps about while the scenarios are few, so it is first sought near the best order."""
        shop = self._shop
        if shop.whole:
            return box
        rates = shop.total_cost + np.abs(shop.underage)
        steps = min(self._reach, 1e30) * unit / np.where(rates > 0, rates, np.inf)
        return np.clip([best - steps, best + steps], *box)

    def _halves(self, box: Array, order: Array) -> list[Array]:
        item = int(np.where(box[0] < box[1], np.abs(order - np.round(order)), -1.0).argmax())
        if box[0, item] == box[1, item]:
            return [box]
        self.splits += 1
        return self._shop.halves(box, item, order[item])

    def _interpolate(self, box: Array, best: Array, unit: float) -> tuple[Array, float, Proof]:
        """Return the program's order in ``box``, its value, and the mixture that its multipliers give."""
        shop, scenarios = self._shop, self.scenarios
        points = np.array([best, *self._points])
        if shop.whole:
            points = np.vstack([np.floor(points), np.ceil(points)])
        grid = np.sort(np.vstack([box, np.clip(points, *box)]), axis=0)
        # The variables are the steps along each cell of the grid, away from the best order.
        start = np.clip(best, *box)
        heights = item_parts(scenarios, start[None]).sum(axis=(1, 2))
        lengths = np.diff(grid, axis=0)
        cells, items = np.nonzero(lengths > 1e-13 * grid[1:])
        lengths, is_above = lengths[cells, items], grid[cells, items] >= start[items]
        slopes = np.diff(item_parts(scenarios, grid), axis=1)[:, cells, items] / lengths
        steps = np.minimum(lengths, unit / np.maximum(np.abs(slopes).max(axis=0, initial=0.0), 1e-300))
        room = lengths / steps

        program = LinearProgram(
            np.append(np.zeros(len(steps)), 1.0),
            np.append(-room * ~is_above, -np.inf),
            np.append(room * is_above, np.inf),
        )
        rows = np.column_stack([slopes * steps / unit, -np.ones(len(scenarios))])
        program.add_rows(rows, (heights.max() - heights) / unit)
        if size := (shop.usage[items] * steps).max(initial=0.0):
            row = np.append(shop.usage[items] * steps / size, 0.0)
            program.add_rows(row[None], (shop.budget - shop.usage @ start) / size)
        self._allowance.work += 900 + 0.7 * rows.size + 0.004 * len(scenarios) * shop.demands.size * len(grid)
        vertex = program.solve(self._allowance.task.seconds_left())

        self._round += 1
        shares = np.maximum(vertex.multipliers[: len(scenarios)], 0.0)
        mixture = [
            (share, found) for share, found in zip(shares / shares.sum(), scenarios, strict=True) if share
        ]
        self._last_used.update({found: self._round for _, found in mixture})
        order = np.clip(start + np.bincount(items, vertex.point[:-1] * steps, shop.size), *box)
        return order, float(heights.max() + unit * vertex.point[-1]), mixture
