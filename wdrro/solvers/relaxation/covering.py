"""A proven upper bound on the covering radius of a set of centers. NumPy and SciPy only."""

import numpy as np

from wdrro.model import clock
from wdrro.model.arrays import Array, IndexArray, row_norms
from wdrro.model.sets import ConvexSet, NormBall
from wdrro.solvers.core.geometry import extent

ROUNDS, SPLITS_PER_ROUND = 60, 48


def covering_bound(
    region: ConvexSet, centers: Array, axes: IndexArray, norm: float, deadline: float = np.inf
) -> float:
    """Return a radius within which every point of the set has a center, measured on ``axes`` only.

    Finding the least such radius is hard, so boxes around the set are halved a fixed number of times,
    those with the largest bound first. The result is exact on one axis, and may be loose on many.
    """
    lower, upper = extent(region)
    if not np.isfinite(upper - lower)[axes].all():
        return np.inf
    shadow = _Shadow(region, lower, upper, axes)
    centers = centers[:, axes]
    low, high = lower[None, axes], upper[None, axes]
    bounds = shadow.distance_bounds(low, high, centers, norm)
    for _ in range(ROUNDS):
        if clock.now() >= deadline:
            break
        order = np.argsort(-bounds, kind="stable")
        split, rest = order[:SPLITS_PER_ROUND], order[SPLITS_PER_ROUND:]
        longest = np.eye(len(axes), dtype=bool)[(high - low)[split].argmax(axis=1)]
        middle = (low[split] + high[split]) / 2
        new_low = np.vstack([low[split], np.where(longest, middle, low[split])])
        new_high = np.vstack([np.where(longest, middle, high[split]), high[split]])
        new_low, new_high, meets = shadow.tighten(new_low, new_high)
        new_bounds = np.minimum(
            shadow.distance_bounds(new_low, new_high, centers, norm), np.tile(bounds[split], 2)
        )
        low, high = np.vstack([low[rest], new_low[meets]]), np.vstack([high[rest], new_high[meets]])
        bounds = np.append(bounds[rest], new_bounds[meets])
    return float(bounds.max(initial=0.0))


class _Shadow:
    """A superset of the set's projection onto some axes, for work on many boxes at once."""

    def __init__(self, region: ConvexSet, lower: Array, upper: Array, axes: IndexArray) -> None:
        self.ball = None
        self.rows: list[tuple[Array, float]] = []
        if isinstance(region, NormBall):
            self.ball = NormBall(region.center[axes], region.radius, region.norm)
            return
        for row, limit in zip(region.M, region.w, strict=True):
            others = np.setdiff1d(np.flatnonzero(row), axes)
            room = limit - row[others] @ np.where(row > 0, lower, upper)[others]
            if np.isfinite(room) and np.count_nonzero(row[axes]) > 1:
                self.rows.append((row[axes], room))

    def tighten(self, low: Array, high: Array) -> tuple[Array, Array, Array]:
        """Return smaller boxes with the same points of the set, and whether each may have any."""
        meets = np.ones(len(low), dtype=bool)
        if self.ball is not None:
            meets = self.ball.contains(np.clip(self.ball.center, low, high))
        for row, limit in self.rows:
            corners = np.where(row > 0, low, high)
            slack = limit - corners @ row
            meets &= slack >= -1e-12 * (abs(limit) + np.abs(corners) @ np.abs(row))
            reach = np.maximum(slack, 0.0)[:, None] / np.where(row == 0, 1.0, np.abs(row))
            low, high = (
                np.where(row < 0, np.maximum(low, high - reach), low),
                np.where(row > 0, np.minimum(high, low + reach), high),
            )
        return low, high, meets

    def distance_bounds(self, low: Array, high: Array, centers: Array, norm: float) -> Array:
        """Return for each box a bound on the distance from its points of the set to their nearest center."""
        to_low, to_high = np.abs(low[:, None] - centers), np.abs(high[:, None] - centers)
        bounds = row_norms(np.maximum(to_low, to_high), norm)
        if self.ball is not None:
            factor = low.shape[1] ** max(1 / norm - 1 / self.ball.norm, 0.0)
            bounds = np.minimum(
                bounds, row_norms(centers - self.ball.center, norm) + factor * self.ball.radius
            )
        if np.isinf(norm) or not self.rows:
            return bounds.min(axis=1)
        # Each |x - center|^norm lies below its chord, and the chords' sum is maximized against one row at a
        # time by duality: the multipliers worth trying are those at which some coordinate changes sides.
        unit = np.where(bounds > 0, bounds, 1.0)[..., None]
        at_low = (to_low / unit) ** norm
        rises, powers = (to_high / unit) ** norm - at_low, np.ones_like(bounds)
        for row, limit in self.rows:
            uses = ((high - low) * row)[:, None]
            prices = np.divide(rises, uses, out=np.zeros_like(rises), where=uses != 0).clip(min=0.0)
            gains = np.maximum(rises[:, :, None] - prices[..., None] * uses[:, None], 0.0).sum(axis=3)
            duals = (
                gains
                + prices * np.maximum(limit - low @ row, uses.clip(max=0.0).sum(axis=2)[:, 0])[:, None, None]
            )
            rounding = 1e-14 * prices * (abs(limit) + np.abs(low) @ np.abs(row))[:, None, None]
            powers = np.minimum(powers, at_low.sum(axis=2) + (duals + rounding).min(axis=2))
        return (bounds * np.maximum(powers, 0.0) ** (1 / norm)).min(axis=1)
