"""The scenarios found so far as a linear program: it proposes orders, and its multipliers prove bounds."""

import heapq
from itertools import count

import numpy as np

from wdrro.model.arrays import Array
from wdrro.solvers.core.linear import LinearProgram
from wdrro.solvers.items.allowance import Allowance
from wdrro.solvers.items.orders import feasible, spend
from wdrro.solvers.items.scenarios import Scenario
from wdrro.solvers.items.shop import Shop

Shares = dict[int, float]  # of the scenarios, by their number


class Trials:
    """``lower`` bounds the least criterion, and ``proof`` holds the scenarios that show it."""

    def __init__(self, shop: Shop, allowance: Allowance, center: Array, height: float, unit: float) -> None:
        """The program's variables are the steps from ``center``, and from ``height`` in ``unit``s."""
        self._shop, self._allowance = shop, allowance
        self._center, self._height, self._unit = center, height, unit
        rates = shop.total_cost + np.abs(shop.underage)
        self._steps = np.minimum(
            unit / np.where(rates > 0, rates, 1.0), np.where(shop.caps > 0, shop.caps, 1)
        )
        self._program = LinearProgram(np.append(np.zeros(shop.size), 1.0))
        row = shop.usage * self._steps
        size = float(row.max()) or 1.0
        self._program.add_rows(np.append(row / size, 0.0)[None], (shop.budget - shop.usage @ center) / size)
        self._everything = np.stack([np.zeros(shop.size), shop.caps])
        self._reach = 1.0
        self._serials = count()
        self._boxes: list[tuple[float, int, Array, Shares]] = [(-np.inf, -1, self._everything, {})]
        self.scenarios: list[Scenario] = []

    @property
    def lower(self) -> float:
        return self._boxes[0][0]

    @property
    def proof(self) -> Shares:
        """Whole orders are split into boxes, and each box needs its own scenarios."""
        needed = {number: 0.0 for box in self._boxes for number in box[3]}
        return needed | self._boxes[0][3]

    def add(self, scenario: Scenario) -> None:
        self.scenarios.append(scenario)
        row = np.append(scenario.slopes * self._steps / self._unit, -1.0)
        self._program.add_rows(row[None], (self._height - scenario.at(self._center)) / self._unit)

    def propose(self, best: Array, level: float) -> Array | None:
        """Return an order at which no scenario exceeds ``level``, or ``None`` after raising the bound."""
        if self._shop.whole:
            return self._propose_whole(level)
        order, bound, shares = self._minimize(self._everything)
        if bound > self.lower:
            self._boxes = [(bound, -1, self._everything, shares)]
        if bound >= level:
            return None
        # The minimum jumps about while the scenarios are few, so take the first box to reach the level.
        self._reach /= 4
        while True:
            box = np.clip(best + np.outer([-1, 1], self._reach * self._steps), *self._everything)
            if np.array_equal(box, self._everything):
                return feasible(self._shop, order)
            nearby, bound, _ = self._minimize(box)
            if bound <= level:
                self._reach = max(self._reach, 1e-9)
                return feasible(self._shop, nearby)
            self._reach *= 2

    def _propose_whole(self, level: float) -> Array | None:
        shop = self._shop
        while self.lower < level and not self._allowance.is_spent():
            known, _, box, proof = self._boxes[0]
            order, bound, shares = self._minimize(box)
            if bound > known:
                known, proof = bound, shares
            heapq.heapreplace(self._boxes, (known, next(self._serials), box, proof))
            if known >= level:
                continue
            whole = feasible(shop, order)
            if max(scenario.at(whole) for scenario in self.scenarios) <= level:
                return whole
            if self._boxes[0][2] is not box:
                continue
            item = int(np.where(box[0] < box[1], np.abs(order - np.round(order)), -1.0).argmax())
            if box[0, item] == box[1, item]:
                return whole
            lower, upper = box.copy(), box.copy()
            lower[1, item] = np.clip(np.floor(order[item]), box[0, item], box[1, item] - 1)
            upper[0, item] = lower[1, item] + 1
            heapq.heapreplace(self._boxes, (known, next(self._serials), lower, proof))
            if shop.usage @ upper[0] <= shop.budget:
                heapq.heappush(self._boxes, (known, next(self._serials), upper, proof))
        return None

    def _minimize(self, box: Array) -> tuple[Array, float, Shares]:
        """Return the program's order in ``box``, and the bound there that its multipliers prove."""
        shop = self._shop
        self._allowance.work += 400 + 0.3 * shop.size * len(self.scenarios) + 4 * shop.size
        low, high = (box - self._center) / self._steps
        self._program.set_box(np.append(low, -np.inf), np.append(high, np.inf))
        vertex = self._program.solve(self._allowance.task.seconds_left())
        order = np.clip(self._center + vertex.point[:-1] * self._steps, *box)
        numbers = np.flatnonzero(vertex.multipliers[1:] > 0)
        if not len(numbers):
            return order, -np.inf, {}
        weights = vertex.multipliers[1:][numbers] / vertex.multipliers[1:][numbers].sum()
        slopes = weights @ np.array([self.scenarios[number].slopes for number in numbers])
        cheapest = spend(
            slopes[:, None].copy(), np.full((shop.size, 1), np.inf), box, shop.usage, shop.budget
        )[0]
        bound = float(weights @ [self.scenarios[number].at(cheapest) for number in numbers])
        return order, bound, dict(zip(numbers.tolist(), weights.tolist(), strict=True))
