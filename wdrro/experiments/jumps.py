"""Where a policy jumps as the radius grows. A grid alone cannot tell a jump from a steep slope."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import pairwise

SMALLEST_JUMP = 0.2  # of the wealth
MARGIN = 0.005  # a jump is measured this share of its radius below and above it


def locate_jumps(
    weight_at: Callable[[float], float], radii: Sequence[float], precision: float = MARGIN
) -> Iterator[float]:
    """Yield the radii at which the weight jumps, to the relative ``precision``: at most one per grid step.

    Bisection follows the half with the larger change. A slope's change shrinks with the step; a jump's stays.
    """
    weight = cache(weight_at)
    for low, high in pairwise(sorted(radii)):
        # Right at a jump the weights on both sides tie, and a solver may return any between them.
        while high > low * (1 + precision) and (
            high < low * (1 + MARGIN) or abs(weight(high) - weight(low)) >= SMALLEST_JUMP
        ):
            middle = (low * high) ** 0.5
            in_lower_half = abs(weight(middle) - weight(low)) > abs(weight(high) - weight(middle))
            low, high = (low, middle) if in_lower_half else (middle, high)
        if high <= low * (1 + precision):
            radius = (low * high) ** 0.5
            below, above = map(weight, beside(radius).values())
            if abs(above - below) >= SMALLEST_JUMP:
                yield radius


def beside(radius: float, margin: float = MARGIN) -> dict[str, float]:
    """Return the radii just ``below`` and ``above`` a jump."""
    return {"below": radius * (1 - margin), "above": radius * (1 + margin)}
