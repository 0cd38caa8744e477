"""Water-filling: spend the transport budget on moves that gain at one of two rates."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from wdrro.model.arrays import Array, power_mean


@dataclass(frozen=True)
class Filling:
    """The water level of each rate, and the budget's multiplier lambda.

    lambda itself can overflow for a large p, so it is held as the ``rate`` that pays for a move of
    length ``level``: ``lambda * p * level ** (p - 1) = rate``.
    """

    levels: tuple[float, float]
    rate: float
    level: float
    p: float

    def moves(self, rooms: tuple[Array, Array]) -> Array:
        return _moves(self.levels, rooms)

    def marginal_cost(self, distances: ArrayLike) -> Array:
        """Return ``lambda * p * distances ** (p - 1)``."""
        if self.rate == 0:
            return np.zeros(np.shape(distances))
        with np.errstate(over="ignore"):
            return self.rate * (np.asarray(distances) / self.level) ** (self.p - 1)

    def surplus(self, rate: float, rooms: ArrayLike) -> Array:
        """Return the largest ``rate * move - lambda * move ** p`` over moves up to ``rooms``."""
        if rate == 0 or (self.p == 1 and rate <= self.rate):
            return np.zeros(np.shape(rooms))
        if self.rate == 0 or self.p == 1:
            return (rate - self.rate) * np.asarray(rooms)
        with np.errstate(over="ignore"):
            moves = np.minimum(rooms, self.level * np.float64(rate / self.rate) ** (1 / (self.p - 1)))
        return moves * (rate - np.minimum(self.marginal_cost(moves), rate) / self.p)


def water_fill(
    weights: Array, rooms: tuple[Array, Array], rates: tuple[float, float], radius: float, p: float
) -> Filling:
    """Return the most gainful moves whose p-mean is within a positive ``radius``.

    Item i gains ``rates[k]`` per unit while it has moved less than ``rooms[k][i]``. An item with room at
    both rates uses the faster one first. The two levels keep the ratio that equalizes the marginal gains
    until the faster rate runs out of room; for p = 1 the slower one waits until then.
    """
    fast = int(rates[1] > rates[0])
    fast_rate, slow_rate = rates[fast], rates[1 - fast]
    if fast_rate == 0:
        return Filling((0.0, 0.0), 0.0, radius, p)
    ratio = (slow_rate / fast_rate) ** (1 / (p - 1)) if p > 1 else float(slow_rate == fast_rate)
    fast_room, slow_room = (float(rooms[k].max(initial=0.0, where=weights > 0)) for k in (fast, 1 - fast))

    def levels(fast_level: float, slow_level: float) -> tuple[float, float]:
        return (slow_level, fast_level) if fast else (fast_level, slow_level)

    def distance(fast_level: float, slow_level: float) -> float:
        return power_mean(_moves(levels(fast_level, slow_level), rooms), weights, p)

    level = _rise(lambda level: distance(level, ratio * level), radius, radius, fast_room)
    if level is not None:
        return Filling(levels(level, ratio * level), fast_rate, level, p)
    if slow_rate == 0:
        return Filling(levels(fast_room, 0.0), 0.0, radius, p)
    level = _rise(lambda level: distance(fast_room, level), radius, ratio * fast_room, slow_room)
    if level is None:
        return Filling(levels(fast_room, slow_room), 0.0, radius, p)
    return Filling(levels(fast_room, level), slow_rate, level or radius, p)


def _moves(levels: tuple[float, float], rooms: tuple[Array, Array]) -> Array:
    moves = np.minimum(rooms[0], levels[0])
    return np.maximum(moves, np.minimum(rooms[1], levels[1]), out=moves)


def _rise(distance: Callable[[float], float], radius: float, low: float, high: float) -> float | None:
    """Return the level in ``[low, high]`` at which ``distance`` is ``radius``; None if it stays below."""
    if high < math.inf and distance(high) < radius:
        return None
    probe = min(max(low, radius), high)
    reached = distance(probe)
    if reached < radius:
        # While no item runs out of room the distance is proportional to the level, and this step lands.
        low, probe = probe, min(probe * (radius / reached if reached > 0 else 2), high)
        reached = distance(probe)
    if abs(reached - radius) <= 1e-13 * radius:
        return probe
    if reached > radius and distance(low) >= radius:  # by rounding alone
        return low
    while reached < radius:
        low, probe = probe, min(4 * probe, high)
        reached = distance(probe)
    from scipy.optimize import brentq  # slow to import, and often not needed

    return float(brentq(lambda level: distance(level) - radius, low, probe, xtol=1e-15 * radius, maxiter=500))
