"""Sums over a run of sorted demands: mass, first moment and the cost of moving it to one point."""

import copy
import math

import numpy as np

from wdrro.model.arrays import Array
from wdrro.solvers.newsvendor.demand import SortedDemand

# Terms up to this many budgets can cancel and still leave a cost with ten good digits.
_SAFE_SIZE = 1e5


class RunSums:
    """Sums over the demands ``i <= index < j``, for any order ``p``.

    Distances are in units of the radius, so the transport budget is 1. Prefix sums are centered on the
    demand at ``anchor`` and accumulate outward from it, so far demands cost the near ones no precision.
    The arrays are read through memoryviews, whose items are plain floats and several times quicker.
    """

    def __init__(self, demand: SortedDemand, anchor: int, radius: float, p: float) -> None:
        self.radius, self.p = radius, p
        self.center = float(demand.values[anchor])
        self.values, self.weights = _floats(demand.values), _floats(demand.weights)
        self._below = _floats(demand.below)
        self._first = _outward_sums(demand, anchor, 1)
        self._target, self._costs = math.nan, np.zeros(1)

    def mirrored(self) -> "RunSums":
        """Return the sums of the negated demands. The prefix sums are shared."""
        mirror = copy.copy(self)
        for name, table in vars(self).items():
            if isinstance(table, memoryview):
                setattr(mirror, name, table[::-1])
        mirror.center, mirror.values = -self.center, _floats(np.negative(mirror.values))
        mirror._target = math.nan
        return mirror

    def mass(self, i: int, j: int) -> float:
        return abs(self._below[j] - self._below[i])

    def excess(self, i: int, j: int, point: float) -> float:
        """Return the sum of ``weight * (demand - point)``."""
        return self._first[j] - self._first[i] + (self.center - point) * self.mass(i, j)

    def cost(self, i: int, j: int, target: float) -> float:
        """Return the sum of ``weight * distance ** p`` to ``target``, or any number above 1 if it is that.

        ``i`` is the first demand above ``target``. Calls with one target share one pass over the data.
        """
        if target != self._target:
            self._target, self._costs = target, np.zeros(1)
        while len(self._costs) <= j - i and self._costs[-1] <= 1:
            start = i + len(self._costs) - 1
            terms = self._terms(start, start + max(len(self._costs), 1024), target, self.p)
            self._costs = np.concatenate([self._costs, self._costs[-1] + np.cumsum(terms)])
        return float(self._costs[min(j - i, len(self._costs) - 1)])

    def marginal_cost(self, i: int, j: int, target: float) -> float:
        """Return the sum of ``weight * distance ** (p - 1)`` to ``target``."""
        return float(self._terms(i, j, target, self.p - 1).sum())

    def _unless_rounded_away(self, cost: float, size: float, i: int, j: int, target: float) -> float:
        """Return a cost that is the difference of terms of ``size``, or sum it anew if too little is left."""
        return cost if cost > 1 + 1e-12 * size else RunSums.cost(self, i, j, target)

    def _terms(self, i: int, j: int, target: float, power: float) -> Array:
        with np.errstate(over="ignore"):
            distances = (np.asarray(self.values[i:j]) - target) / self.radius
            return np.asarray(self.weights[i:j]) * distances**power


class LinearRunSums(RunSums):
    """Constant-time sums for ``p = 1``."""

    def cost(self, i: int, j: int, target: float) -> float:
        cost, size = self.excess(i, j, target) / self.radius, abs(self.center - target) / self.radius
        return cost if size < _SAFE_SIZE else self._unless_rounded_away(cost, size, i, j, target)

    def marginal_cost(self, i: int, j: int, target: float) -> float:
        return self.mass(i, j)


class QuadraticRunSums(RunSums):
    """Constant-time sums for ``p = 2``."""

    def __init__(self, demand: SortedDemand, anchor: int, radius: float, p: float) -> None:
        super().__init__(demand, anchor, radius, p)
        self._second = _outward_sums(demand, anchor, 2)

    def cost(self, i: int, j: int, target: float) -> float:
        shift = (self.center - target) / self.radius
        first, second = self._first[j] - self._first[i], abs(self._second[j] - self._second[i])
        mass = abs(self._below[j] - self._below[i])
        size = shift * shift
        cost = (second / self.radius + 2 * shift * first) / self.radius + size * mass
        return cost if size < _SAFE_SIZE else self._unless_rounded_away(cost, size, i, j, target)

    def marginal_cost(self, i: int, j: int, target: float) -> float:
        return self.excess(i, j, target) / self.radius


def run_sums(demand: SortedDemand, anchor: int, radius: float, p: float) -> RunSums:
    """Return the quickest sums for ``p``."""
    # The quadratic sums square the demands and the radius, which must neither overflow nor vanish.
    squares_fit = radius > 1e-70 and demand.values[-1] < 1e70
    kind = LinearRunSums if p == 1 else QuadraticRunSums if p == 2 and squares_fit else RunSums
    return kind(demand, anchor, radius, p)


def _outward_sums(demand: SortedDemand, anchor: int, power: int) -> "memoryview[float]":
    """Return S with ``S[j] - S[i]`` the sum of ``weight * (demand - center) ** power``."""
    sums = np.zeros(len(demand.values) + 1)
    for part, out in (slice(anchor), sums[:anchor]), (slice(anchor, None), sums[anchor + 1 :]):
        np.subtract(demand.values[part], demand.values[anchor], out=out)
        if power == 2:
            np.square(out, out=out)
        out *= demand.weights[part]
    np.negative(sums[:anchor], out=sums[:anchor])
    for outward in sums[anchor::-1], sums[anchor:]:
        np.cumsum(outward, out=outward)
    return _floats(sums)


def _floats(array: Array) -> "memoryview[float]":
    return array.data  # type: ignore[return-value]
