"""The continuous knapsack problem that chooses orders under the budget::

    minimize  sum_j f_j(theta_j)    subject to  usage . theta <= budget,  theta in a box

Each f_j is convex and piecewise linear. Given the budget's multiplier, each order rises for as long as
``slope + multiplier * usage`` is negative. Bisection finds the multiplier at which the budget is just used.
"""

import numpy as np

from wdrro.model.arrays import Array, IndexArray
from wdrro.solvers.core.compiled import compiled
from wdrro.solvers.items.arrays import ItemArrays
from wdrro.solvers.items.constants import NEARLY_WHOLE, NEGLIGIBLE_GAIN, TIE

# The bisection ends at the resolution of floating point: at this relative width, or this close to 0.
_WIDTH, _NEAR_ZERO = 1e-15, 1e-300


def best_orders(items: ItemArrays, demands: Array, weights: Array, box: Array) -> tuple[Array, float]:
    """Return the orders in ``box`` of least expected loss, and the budget's multiplier.

    Row j of ``demands`` and ``weights`` is item j's distribution. For whole orders this solves the linear
    relaxation, in which the loss is interpolated between whole numbers. Only the last orders that the budget
    affords are then fractions.
    """
    if items.whole:  # Dividing each demand between its two whole neighbours interpolates the loss.
        fractions = demands % 1
        demands = np.hstack([np.floor(demands), np.ceil(demands)])
        weights = np.hstack([weights * (1 - fractions), weights * fractions])
    sorter = np.argsort(demands, axis=1, kind="stable")
    demands, weights = (np.take_along_axis(table, sorter, axis=1) for table in (demands, weights))
    del sorter  # With a mixture's demands, memory peaks in this function.
    masses = np.zeros((items.size, demands.shape[1] + 1))
    np.cumsum(weights, axis=1, out=masses[:, 1:])
    slopes = items.slopes(masses / masses[:, -1:])
    ends = np.column_stack([demands, np.full(items.size, np.inf)])
    # A slope within rounding of 0 is a tie, unless it adds up to a real gain on the way to a far outlier.
    rows, pieces = np.nonzero(np.abs(slopes) <= TIE * np.minimum(items.underage, items.overage)[:, None])
    gains = -slopes[rows, pieces] * np.minimum(ends[rows, pieces], demands[rows, -1])
    slopes[rows, pieces] *= gains > NEGLIGIBLE_GAIN * items.scale
    return solve_knapsack(slopes, ends, box, items.usage, items.budget)


def sample_orders(items: ItemArrays) -> tuple[Array, float]:
    """Return ``best_orders`` under the samples themselves."""
    return best_orders(items, items.demands, items.weights, items.box)


def feasible(items: ItemArrays, orders: Array, gains: Array | None = None) -> Array:
    """Return orders near ``orders`` that keep the caps and the budget, and are whole if they must be.

    Whole orders are rounded down, and then greedily up while the budget lasts: in the order of their
    ``gains`` from rounding up, per unit of budget, or by default in that of their fractions.
    """
    orders, uses_budget = np.clip(orders, 0.0, items.caps), items.usage > 0
    result = np.floor(orders + NEARLY_WHOLE) if items.whole else orders
    if (used := float(items.usage @ result)) > items.budget:
        result = np.where(uses_budget, result * (items.budget / used), result)
    if not items.whole:
        return result
    result = np.floor(result)
    fractions, left = orders - result, items.budget - float(items.usage @ result)
    if gains is None:
        merits = np.where(uses_budget, fractions, fractions - 0.5)
    else:
        merits = gains / np.where(uses_budget, items.usage, 1.0)
    for j in np.argsort(-merits):
        if merits[j] > 0 and fractions[j] > NEARLY_WHOLE and items.usage[j] <= left:
            result[j] += 1
            left -= items.usage[j]
    return result


@compiled
def solve_knapsack(
    slopes: Array, ends: Array, box: Array, usage: Array, budget: float
) -> tuple[Array, float]:
    """Return the smallest optimal orders, and the budget's multiplier.

    ``slopes`` and ``ends`` have shape ``(n, pieces)``: f_j has the slope ``slopes[j, k]`` up to the order
    ``ends[j, k]``. The box's lower corner must be within the budget.
    """
    # 1. The budget may be slack.
    large, small, trial = np.empty(len(usage)), np.empty(len(usage)), np.empty(len(usage))
    most = _orders_at(slopes, ends, box, usage, 0.0, large)
    if most <= budget:
        return large, 0.0
    # 2. Bisect on a logarithmic scale. The `large` orders, at the multiplier `low`, exceed the budget, and
    # the `small` ones, at `high`, keep it. At first `high` is so large that no order rises.
    low = high = 0.0
    for j in range(len(usage)):
        if usage[j] > 0:
            high = max(high, -2 * slopes[j, 0] / usage[j])
    least = _orders_at(slopes, ends, box, usage, high, small)
    while high - low > _WIDTH * high and high > _NEAR_ZERO:
        # While `low` is 0 there is no geometric mean, so step down by six bits at a time.
        multiplier = np.sqrt(low) * np.sqrt(high) if low > 0 else high / 64
        if not low < multiplier < high:
            break
        used = _orders_at(slopes, ends, box, usage, multiplier, trial)
        if used > budget:
            low, most, large, trial = multiplier, used, trial, large
        else:
            high, least, small, trial = multiplier, used, trial, small
    # 3. Both are optimal at the final multiplier. Take the point between them that uses the whole budget.
    part = max(budget - least, 0.0) / (most - least) if most > least else 0.0
    for j in range(len(usage)):
        if usage[j] > 0:
            small[j] += part * (large[j] - small[j])
    return small, high


@compiled
def _orders_at(slopes: Array, ends: Array, box: Array, usage: Array, multiplier: float, out: Array) -> float:
    """Write the smallest orders that are best at this multiplier to ``out``, and return their usage."""
    used = 0.0
    for j in range(len(out)):
        falling = np.searchsorted(slopes[j], -multiplier * usage[j])
        out[j] = min(max(ends[j, falling - 1], box[0, j]), box[1, j]) if falling else box[0, j]
        used += usage[j] * out[j]
    return used


@compiled
def upper_envelopes(slopes: Array, heights: Array) -> tuple[IndexArray, Array, Array]:
    """Return the pieces of ``f_j(t) = max_k heights[j, k] + slopes[j, k] * t``, from left to right.

    All arrays have shape ``(n, lines)``, and the slopes increase along each row. The results hold each
    piece's line k, its slope, and the t at which it ends. A row with fewer pieces repeats its last one.

    This is the stack algorithm for convex hulls: each new line removes the pieces that it hides.
    """
    lines = np.empty(slopes.shape, dtype=np.intp)
    rises, ends = np.empty(slopes.shape), np.full(slopes.shape, np.inf)
    for j in range(len(slopes)):
        top = -1
        for k in range(slopes.shape[1]):
            if heights[j, k] == -np.inf:
                continue
            crossing = np.inf  # where line k overtakes the piece on top of the stack
            while top >= 0:
                last = lines[j, top]
                lead, run = heights[j, last] - heights[j, k], slopes[j, k] - slopes[j, last]
                crossing = lead / run if run > 0 else np.inf if lead >= 0 else -np.inf
                if crossing > (ends[j, top - 1] if top > 0 else -np.inf):
                    break
                top -= 1
            if top < 0 or crossing < np.inf:
                if top >= 0:
                    ends[j, top] = crossing
                top += 1
                lines[j, top], rises[j, top] = k, slopes[j, k]
        lines[j, top:], rises[j, top:], ends[j, top:] = lines[j, top], rises[j, top], np.inf
    return lines, rises, ends
