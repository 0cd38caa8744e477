"""One-dimensional searches."""

from bisect import bisect_left
from collections.abc import Callable
from typing import Protocol, TypeVar

_MAX_STEPS = 200


class Tangent(Protocol):
    """A concave function's value and a supergradient at ``position``."""

    @property
    def position(self) -> float: ...
    @property
    def value(self) -> float: ...
    @property
    def slope(self) -> float: ...


T = TypeVar("T", bound=Tangent)


def maximize_concave(function: Callable[[float], T], left: T, right: T, precision: float) -> tuple[T, float]:
    """Return the best point between ``left`` and ``right``, and an upper bound on the maximum there.

    The bound is where the two enclosing tangents cross. Trying that crossing finds a kink at once, and
    the secant of the slopes finds a smooth peak quickly, so the search switches when one of them stalls.
    """
    if left.slope <= 0:
        return left, left.value
    if right.slope >= 0:
        return right, right.value
    older, newer, last_gap, use_secant = left, right, float("inf"), True
    for _ in range(_MAX_STEPS):
        best = left if left.value >= right.value else right
        width = right.position - left.position
        offset = (right.value - left.value - right.slope * width) / (left.slope - right.slope)
        offset = min(max(offset, 0.0), width)
        bound = min(left.value + left.slope * offset, right.value - right.slope * (width - offset))
        gap = bound - best.value
        if gap <= precision * abs(best.value):
            break
        if gap > 0.2 * last_gap:
            use_secant = not use_secant
        trial = left.position + offset
        if use_secant and newer.slope != older.slope:
            run = (newer.position - older.position) / (newer.slope - older.slope)
            if left.position < newer.position - newer.slope * run < right.position:
                trial = newer.position - newer.slope * run
        if not left.position < trial < right.position:
            break
        older, newer, last_gap = newer, function(trial), gap
        if newer.slope > 0:
            left = newer
        else:
            right = newer
    return best, max(bound, best.value)


def first_reaching(cost: Callable[[int], float], start: int, stop: int, guess: int) -> int:
    """Return the first index in ``[start, stop)`` whose nondecreasing cost is at least 1, else ``stop``.

    Steps grow outward from ``guess``, so a good guess needs two calls.
    """
    index, step = min(max(guess, start), stop - 1), 1
    while start <= index < stop:
        if cost(index) >= 1:
            stop, index = index, index - step
        else:
            start, index = index + 1, index + step
        step *= 4
    return start + bisect_left(range(start, stop), 1.0, key=cost)
