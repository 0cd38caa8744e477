"""Maximize a concave function of one variable from its tangents: cutting planes in one dimension.

Each tangent lies above the function. Two tangents whose slopes have opposite signs bracket the maximum, and
the point where they cross bounds it from above. ``bracket_maximum`` finds such a pair, ``maximize_concave``
narrows it, and ``ConcaveCurve`` does both from the tangents that earlier searches left.

The function is given as ``tangent(position, *args)``. With a ``multiplier``, the searches maximize the
Lagrangian ``value - multiplier * position``. Numba can compile both searches (see ``compiled.compilable``),
so they must stay within the Python that it supports.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

# Steps in search of a bracket grow by this factor. A larger one needs fewer, but leaves a wider bracket.
_GROWTH = 4
# A step that leaves more than this share of the gap has stalled, and the other kind of step is tried next.
_STALLED = 0.2
# This only guards against a search that rounding keeps from ending. The gap is valid after any step.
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


def bracket_maximum(
    tangent: Callable[..., T],
    args: tuple,
    start: T,
    limits: tuple[float, float],
    step: float,
    multiplier: float = 0.0,
    enough: float = math.inf,
) -> tuple[T, T]:
    """Step uphill from ``start``, and return the last two points, which enclose the maximum.

    Positions stay within ``limits``. A function that rises to the left for ever is followed only until its
    value is ``enough``.
    """
    low, high = limits
    left = right = start
    step = max(step, 4 * math.ulp(start.position))  # a shorter step could be lost to rounding
    while right.slope > multiplier and right.position < high:
        left, right = right, tangent(min(right.position + step, high), *args)
        step *= _GROWTH
    while left.slope < multiplier and left.position > low and left.value < enough:
        left, right = tangent(max(left.position - step, low), *args), left
        step *= _GROWTH
    return left, right


def maximize_concave(
    tangent: Callable[..., T],
    args: tuple,
    left: T,
    right: T,
    relative_accuracy: float,
    whole: bool = False,
    multiplier: float = 0.0,
    accuracy: float = 0.0,
) -> tuple[T, float]:
    """Return the best point found from ``left`` to ``right``, and the gap: how much higher any can be.

    The search ends at a gap of ``relative_accuracy * abs(value) + accuracy``. With ``whole``, both ends are
    whole numbers, and only whole positions count.
    """
    if left.slope <= multiplier:
        return left, 0.0
    if right.slope >= multiplier:
        return right, 0.0
    older, newer = left, right
    last_gap, use_secant = math.inf, True
    for _ in range(_MAX_STEPS):
        # 1. Bound the maximum by the crossing of the two tangents, which is `offset` to the right of `left`.
        width = right.position - left.position
        rise, fall = left.slope - multiplier, multiplier - right.slope
        change = right.value - left.value - multiplier * width
        best = right if change > 0 else left
        if whole and width <= 1:
            return best, 0.0
        offset = min(max((change + fall * width) / (rise + fall), 0.0), width)
        # Its height is read from the gentler tangent. A steep one would magnify the rounding in `offset`.
        height = rise * offset if rise <= fall else change + fall * (width - offset)
        gap = max(height - max(change, 0.0), 0.0)
        if gap <= relative_accuracy * abs(best.value) + accuracy:
            break

        # 2. Choose a trial. The crossing finds a kink at once, and the secant method on the slopes
        #    converges quickly to a smooth maximum.
        if gap > _STALLED * last_gap:
            use_secant = not use_secant
        trial = left.position + offset
        if use_secant and newer.slope != older.slope:
            run = (newer.position - older.position) / (newer.slope - older.slope)
            secant = newer.position - (newer.slope - multiplier) * run
            if left.position < secant < right.position:
                trial = secant
        if whole:
            trial = min(max((trial + 0.5) // 1, left.position + 1), right.position - 1)
        if not left.position < trial < right.position:  # rounding has put the crossing on an end
            trial = left.position + (width // 2 if whole else width / 2)
        if not left.position < trial < right.position:
            break  # floating point has no position in between

        # 3. The trial replaces the end on its side of the maximum.
        older, newer, last_gap = newer, tangent(trial, *args), gap
        if newer.slope > multiplier:
            left = newer
        else:
            right = newer
    return best, gap


class CurvePoint(NamedTuple):
    """A tangent of a ``ConcaveCurve``. The search only carries ``mass`` along for its caller."""

    position: float
    value: float
    slope: float
    mass: float = 0.0  # of the demands that leave a leftover, where that has a meaning


class ConcaveCurve:
    """A concave function that is maximized for many multipliers, and so keeps its tangents.

    The first search starts at ``guess`` with ``step``. The other arguments are those of ``maximize_concave``.
    """

    def __init__(
        self,
        tangent: Callable[[float], CurvePoint],
        whole: bool,
        guess: float,
        step: float,
        relative_accuracy: float,
        accuracy: float,
    ) -> None:
        self._tangent, self._whole = tangent, whole
        self._relative_accuracy, self._accuracy = relative_accuracy, accuracy
        self._guess = float(round(guess)) if whole else guess
        # Without a step to go by, the search goes straight to the limit.
        self._step = max(round(step), 1.0) if whole else step or math.inf
        self._positions: list[float] = []  # increasing
        self._falls: list[float] = []  # the negated slopes, which increase too
        self._points: list[CurvePoint] = []

    def best(self, multiplier: float, low: float, high: float) -> tuple[CurvePoint, float]:
        """Maximize ``value - multiplier * position`` over ``[low, high]``: return a point and a bound."""
        first, stop = bisect_left(self._positions, low), bisect_right(self._positions, high)
        index = bisect_left(self._falls, -multiplier, first, stop)
        if first < index < stop:  # two known points enclose the maximum
            left, right = self._points[index - 1], self._points[index]
        else:
            if first == stop:
                start = self._add(min(max(self._guess, low), high))
            else:
                start = self._points[first if index == first else stop - 1]
            left, right = bracket_maximum(self._add, (), start, (low, high), self._step, multiplier)
        best, gap = maximize_concave(
            self._add, (), left, right, self._relative_accuracy, self._whole, multiplier, self._accuracy
        )
        return best, best.value - multiplier * best.position + gap

    def _add(self, position: float) -> CurvePoint:
        point = self._tangent(position)
        index = bisect_left(self._positions, position)
        self._positions.insert(index, position)
        self._falls.insert(index, -point.slope)
        self._points.insert(index, point)
        return point
