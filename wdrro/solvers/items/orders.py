"""The best orders under the budget, when each item's objective is convex and piecewise linear."""

import numpy as np

from wdrro.model.arrays import Array, IndexArray
from wdrro.solvers.core.compiled import compiled
from wdrro.solvers.items.shop import Shop


@compiled
def envelopes(slopes: Array, heights: Array) -> tuple[IndexArray, Array, Array]:
    """Return the lines on each row's upper envelope, the slopes of these, and where each gives way.

    Lines are sorted by slope, and ``heights`` are taken at 0. A short envelope repeats its last line.
    """
    lines = np.empty(slopes.shape, dtype=np.intp)
    rises, ends = np.empty(slopes.shape), np.full(slopes.shape, np.inf)
    for j in range(len(slopes)):
        top = -1
        for k in range(slopes.shape[1]):
            if heights[j, k] == -np.inf:
                continue
            crossing = np.inf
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


@compiled
def _orders_at(slopes: Array, ends: Array, box: Array, usage: Array, price: float, out: Array) -> float:
    used = 0.0
    for j in range(len(out)):
        falling = np.searchsorted(slopes[j], -price * usage[j])
        out[j] = min(max(ends[j, falling - 1], box[0, j]), box[1, j]) if falling else box[0, j]
        used += usage[j] * out[j]
    return used


@compiled
def spend(slopes: Array, ends: Array, box: Array, usage: Array, budget: float) -> tuple[Array, float]:
    """Return the smallest best orders in ``box`` within the budget, and the budget's price.

    Item j has the slope ``slopes[j, k]`` up to the order ``ends[j, k]``. The box's low corner is affordable.
    """
    large, small, trial = np.empty(len(usage)), box[0].copy(), np.empty(len(usage))
    most = _orders_at(slopes, ends, box, usage, 0.0, large)
    if most <= budget:
        return large, 0.0
    low = high = 0.0
    for j in range(len(usage)):
        if usage[j] > 0:
            high = max(high, -2 * slopes[j, 0] / usage[j])
    least = _orders_at(slopes, ends, box, usage, high, small)
    while high - low > 1e-15 * high and high > 1e-300:
        price = np.sqrt(low) * np.sqrt(high) if low > 0 else high / 64
        if not low < price < high:
            break
        used = _orders_at(slopes, ends, box, usage, price, trial)
        if used > budget:
            low, most, large, trial = price, used, trial, large
        else:
            high, least, small, trial = price, used, trial, small
    part = max(budget - least, 0.0) / (most - least) if most > least else 0.0
    for j in range(len(usage)):
        if usage[j] > 0:
            small[j] += part * (large[j] - small[j])
    return small, high


def best_orders(shop: Shop, demands: Array, weights: Array, box: Array) -> tuple[Array, float]:
    """Return the orders of least expected loss in ``box``, and the budget's price. Rows are items.

    For whole orders the loss is joined up between whole numbers, so that at most the last orders that the
    budget affords are fractions. Dividing each demand between its whole neighbours does that.
    """
    if shop.whole:
        fractions = demands % 1
        demands = np.hstack([np.floor(demands), np.ceil(demands)])
        weights = np.hstack([weights * (1 - fractions), weights * fractions])
    ranks = np.argsort(demands, axis=1, kind="stable")
    demands, weights = (np.take_along_axis(table, ranks, axis=1) for table in (demands, weights))
    del ranks
    masses = np.zeros((shop.size, demands.shape[1] + 1))
    np.cumsum(weights, axis=1, out=masses[:, 1:])
    slopes = shop.total_cost[:, None] * (masses / masses[:, -1:]) - shop.underage[:, None]
    slopes[np.abs(slopes) <= 1e-12 * np.minimum(shop.underage, shop.overage)[:, None]] = 0.0  # ties
    ends = np.column_stack([demands, np.full(shop.size, np.inf)])
    return spend(slopes, ends, box, shop.usage, shop.budget)


def sample_orders(shop: Shop) -> tuple[Array, float]:
    """Return ``best_orders`` for the samples themselves."""
    return best_orders(shop, shop.demands, shop.weights, shop.box)


def feasible(shop: Shop, orders: Array, gains: Array | None = None) -> Array:
    """Return orders near ``orders`` that keep the caps and the budget, and are whole if they must be.

    Orders are rounded up by their ``gains`` per unit of budget; by default by their fractions.
    """
    orders = np.clip(orders, 0.0, shop.caps)
    if not shop.whole:
        used = float(shop.usage @ orders)
        return (
            np.where(shop.usage > 0, orders * (shop.budget / used), orders) if used > shop.budget else orders
        )
    whole = np.floor(orders + 1e-9)
    if (used := float(shop.usage @ whole)) > shop.budget:
        whole = np.where(shop.usage > 0, np.floor(whole * (shop.budget / used)), whole)
    fractions, left = orders - whole, shop.budget - float(shop.usage @ whole)
    if gains is None:
        merits = np.where(shop.usage > 0, fractions, fractions - 0.5)
    else:
        merits = gains / np.where(shop.usage > 0, shop.usage, 1.0)
    for j in np.argsort(-merits):
        if merits[j] > 0 and fractions[j] > 1e-9 and shop.usage[j] <= left:
            whole[j] += 1
            left -= shop.usage[j]
    return whole
