"""Branch on the benchmarks of the items whose replies the prices leave mixed.

Prices bound the maximum over a box of benchmarks. That bound is attained unless an item mixes replies that
differ in both benchmark and mass, or mixes whole benchmarks. Two limits leave about two such items.
"""

import heapq
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.task import OutOfTime
from wdrro.solvers.items.adversary import Responder
from wdrro.solvers.items.allowance import Allowance
from wdrro.solvers.items.prices import BUDGET, Mixture, Prices, settle
from wdrro.solvers.items.shop import Shop


class _Leaf(NamedTuple):
    priority: float  # the negated bound
    serial: int
    box: Array
    prices: Prices


class BenchmarkTree:
    """A partition of the benchmarks into boxes. It is kept when the order changes, and bounded anew."""

    def __init__(self, shop: Shop, allowance: Allowance, box: Array, start: Prices, typical: Prices) -> None:
        self._shop, self._allowance, self._typical = shop, allowance, typical
        self._serials = count()
        self._leaves = [_Leaf(-np.inf, next(self._serials), box, start)]

    @property
    def bound(self) -> float:
        return -self._leaves[0].priority

    @property
    def is_single(self) -> bool:
        """Whether the box that is being priced is the only one."""
        return not self._leaves

    def forget_bounds(self) -> None:
        """Start on another order. The boxes that were highest are looked at first."""
        ranked = sorted(self._leaves)
        self._leaves = [leaf._replace(priority=-np.inf, serial=next(self._serials)) for leaf in ranked]

    def price_root(self, accuracy: float, respond: Responder, offer: Callable[[Mixture], bool]) -> None:
        """Bound the undivided box, and offer its replies."""
        self.lower_to(lambda: -np.inf, accuracy, respond, lambda mixture: offer(mixture) or True)

    def lower_to(
        self, goal: Callable[[], float], accuracy: float, respond: Responder, offer: Callable[[Mixture], bool]
    ) -> None:
        """Branch until the bound reaches ``goal()``, ``offer`` is content with a box's replies, or work ends.

        Each box is priced to within ``accuracy``. The search dives, since deep boxes hold the good replies.
        """
        settled: list[_Leaf] = []
        leaf: _Leaf | None = None
        is_content = False
        try:
            while leaf or (self._leaves and self.bound > goal()):
                leaf = leaf or heapq.heappop(self._leaves)
                mixture = self._price(leaf, goal(), accuracy, respond)
                priority = max(leaf.priority, -mixture.best.bound)
                leaf = _Leaf(priority, next(self._serials), leaf.box, mixture.best.prices)
                is_content = -priority > goal() and offer(mixture)
                if is_content or self._allowance.is_spent():
                    break
                if -priority > goal() and (boxes := self._halves(leaf.box, mixture)):
                    for box in boxes[1:]:
                        heapq.heappush(self._leaves, leaf._replace(box=box, serial=next(self._serials)))
                    leaf = leaf._replace(box=boxes[0])
                else:
                    settled.append(leaf)
                    leaf = None
        except OutOfTime:
            pass
        self._leaves += settled + ([leaf] if leaf else [])
        heapq.heapify(self._leaves)

    def _price(self, leaf: _Leaf, goal: float, accuracy: float, respond: Responder) -> Mixture:
        def is_done(value: float, bound: float) -> bool:
            return bound <= goal or bound - value <= accuracy or self._allowance.task.out_of_time()

        return settle(lambda prices: respond(prices, leaf.box), leaf.prices, self._typical, is_done)

    def _halves(self, box: Array, mixture: Mixture) -> list[Array]:
        """Return the box's affordable halves, that of the heavier replies first; none if it is solved."""
        shop = self._shop
        weights = np.array([weight for weight, _ in mixture.parts])
        benchmarks = np.array([part.benchmarks for _, part in mixture.parts])
        masses = np.array([part.masses for _, part in mixture.parts])
        mean = benchmarks[0] + weights @ (benchmarks - benchmarks[0])
        spreads = weights @ np.abs(benchmarks - mean)
        scores = (
            shop.total_cost
            * spreads
            * (weights @ np.abs(masses - masses[0] - weights @ (masses - masses[0])))
        )
        if shop.whole:
            fractions = np.abs(mean - np.round(mean))
            rates = mixture.best.prices[BUDGET] * shop.usage + 1e-3 * (
                shop.total_cost + np.abs(shop.underage)
            )
            scores += rates * fractions
        item = int(scores.argmax())
        low, high = box[:, item]
        if not (scores[item] > 0 and (low < high if shop.whole else low < mean[item] < high)):
            return []
        halves = shop.halves(box, item, mean[item])
        return halves if weights @ (benchmarks[:, item] <= mean[item]) >= 0.5 else halves[::-1]
