"""Distributions in the ball, each with the cut that it puts below the criterion."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wdrro.model.arrays import Array, IndexArray
from wdrro.model.ball import WassersteinBall
from wdrro.model.result import Distribution
from wdrro.solvers.core.compiled import compiled
from wdrro.solvers.items.orders import best_orders
from wdrro.solvers.items.shop import Shop

# For p = 1 the worst expected loss may need vanishing mass that runs far out. This much is kept for it.
_ESCAPING_MASS = 1e-9


@dataclass(frozen=True, eq=False)
class ShopScenario:
    """Where each of the shop's demands moves, and a benchmark if the criterion has one.

    The last column of ``atoms`` takes a part of the item's ``divided`` demand. The cut is a sum of parts::

        heights + overage * (order - anchor) - total_cost * E[min(demand, order) - min(demand, anchor)]
    """

    shop: Shop
    benchmark: Array | None
    atoms: Array
    weights: Array
    divided: IndexArray
    anchor: Array
    heights: Array

    def parts(self, orders: Array) -> Array:
        """Return the items' parts of the cut, for each row of ``orders``."""
        shop = self.shop
        sales = _extra_sales(self.atoms, self.weights, self.anchor, orders)
        return self.heights + shop.overage * (orders - self.anchor) - shop.total_cost * sales

    def at(self, order: Array) -> float:
        return float(self.parts(order[None]).sum())


Proof = list[tuple[float, ShopScenario]]  # scenarios with their shares in a mixture


class Split(NamedTuple):
    """Of the tied ``samples`` of one ``item``, the given ``mass`` goes to ``atom`` instead."""

    item: int
    samples: IndexArray
    atom: float
    mass: float


def scenario(shop: Shop, masses: Array, benchmark: Array | None) -> ShopScenario:
    """Return the worst scenario in which the lowest demands, of these ``masses``, leave a leftover."""
    if benchmark is None and shop.p == 1:
        masses = np.where(shop.problem.shortage_penalty > 0, np.minimum(masses, 1 - _ESCAPING_MASS), masses)
    both, shares = _marginals(shop, masses, benchmark)
    # Only one demand of each item is split, so one more column holds every atom that has mass.
    split = np.arange(shop.size), shares.min(axis=0).argmax(axis=1)
    is_low = shares[0] > 0
    atoms = np.column_stack([np.where(is_low, *both), both[1][split]])
    weights = np.column_stack([np.where(is_low, *shares), (shares[1] * is_low)[split]])
    if benchmark is not None:
        return ShopScenario(shop, benchmark, atoms, weights, split[1], benchmark, np.zeros(shop.size))
    penalties = shop.problem.shortage_penalty * (weights * atoms).sum(axis=1)
    return ShopScenario(shop, None, atoms, weights, split[1], np.zeros(shop.size), penalties)


def item_parts(scenarios: Sequence[ShopScenario], orders: Array) -> Array:
    """Return the parts of the cuts, with shape ``(scenarios, orders, items)``."""
    return np.array([found.parts(orders) for found in scenarios])


def pooled_minimum(shop: Shop, mixture: Proof, box: Array) -> tuple[float, Array]:
    """Return the least mean cut of a mixture over ``box``, which is a lower bound, and the order there."""
    total = sum(share for share, _ in mixture)
    atoms = np.hstack([found.atoms for _, found in mixture])
    weights = np.hstack([share * found.weights for share, found in mixture])
    order = best_orders(shop, atoms, weights, box)[0]
    if not shop.whole:
        return sum(share * found.at(order) for share, found in mixture) / total, order
    ends = np.stack([np.floor(order), np.ceil(order)])
    down, up = sum(share * found.parts(ends) for share, found in mixture) / total  # type: ignore[misc]
    return float(np.sum(down + (order - ends[0]) * (up - down))), order


@compiled
def _extra_sales(atoms: Array, weights: Array, anchor: Array, orders: Array) -> Array:
    sales = np.empty(orders.shape)
    for j in range(len(atoms)):
        for row in range(len(orders)):
            total, order = 0.0, orders[row, j]
            if row > 0 and order == orders[row - 1, j]:
                total = sales[row - 1, j]
            else:
                for i in range(atoms.shape[1]):
                    total += weights[j, i] * (min(atoms[j, i], order) - min(atoms[j, i], anchor[j]))
            sales[row, j] = total
    return sales


def distribution(found: ShopScenario, share: float) -> Distribution:
    """Write out a scenario as one distribution over all items."""
    shop, atoms, splits = found.shop, found.atoms.copy(), []
    for item in np.flatnonzero(found.weights[:, -1]).tolist():
        rank = found.divided[item]
        rare, usual = sorted((rank, -1), key=found.weights[item].__getitem__)
        tied = shop.kept[shop.ranks[item] == rank]
        splits.append(Split(item, tied, atoms[item, rare], found.weights[item, rare]))
        atoms[item, rank] = atoms[item, usual]
    return joined(shop.ball, shop.rows_of(atoms), splits, found.benchmark, share)


def joined(
    ball: WassersteinBall, rows: Array, splits: Iterable[Split], benchmark: Array | None, share: float
) -> Distribution:
    """Return the distribution that takes each sample to its row of ``rows``, apart from the ``splits``.

    A split takes tied samples whole while it can, so it adds at most one atom.
    """
    cuts: dict[int, list[tuple[float, int, float]]] = {}
    for item, samples, atom, mass in splits:
        for sample in samples:
            if mass < ball.weights[sample] * (1 - 1e-12):
                cuts.setdefault(sample, []).append((mass, item, atom))
                break
            rows[sample, item] = atom
            if (mass := mass - ball.weights[sample]) <= 1e-12 * ball.weights[sample]:
                break
    pieces = np.ones(len(rows), dtype=np.intp)
    pieces[list(cuts)] += np.array([len(parts) for parts in cuts.values()], dtype=np.intp)
    origins = np.repeat(np.arange(len(rows)), pieces)
    atoms, weights, starts = rows[origins], ball.weights[origins], np.cumsum(pieces) - pieces
    for sample, parts in cuts.items():
        parts.sort()
        start = starts[sample]
        edges = [0.0, *(mass for mass, _, _ in parts), ball.weights[sample]]
        weights[start : start + pieces[sample]] = np.diff(edges)
        for count, (_, item, atom) in enumerate(parts, 1):
            atoms[start : start + count, item] = atom
    kept = slice(None) if weights.all() else weights > 0
    return Distribution(atoms[kept], weights[kept], origins[kept], benchmark, share)


def _marginals(shop: Shop, masses: Array, benchmark: Array | None) -> tuple[Array, Array]:
    """Return atoms and weights of shape ``(2, n, demands)``: the leftover group, then the shortage group."""
    demands, problem = shop.demands, shop.problem
    weights, rooms = np.empty((2, 2, *demands.shape))
    part = masses[:, None] - shop.below[:, :-1]
    weights[0] = np.where(part >= shop.weights - 1e-14, shop.weights, np.where(part > 1e-14, part, 0.0))
    weights[1] = shop.weights - weights[0]
    if benchmark is None:
        net_prices = problem.prices - problem.salvage
        rates = np.stack([np.abs(net_prices), problem.shortage_penalty])
        signs = np.stack([np.where(net_prices < 0, 1.0, -1.0), np.ones(shop.size)])[:, :, None]
        rooms[:] = np.where(signs > 0, shop.max_demand[:, None] - demands, demands)
    else:
        rates, signs = np.stack([shop.total_cost] * 2), np.array([-1.0, 1.0])[:, None, None]
        rooms[0] = demands - benchmark[:, None]
        rooms[1] = np.minimum(benchmark, shop.max_demand)[:, None] - demands
    rooms[(rooms < 0) | (weights == 0) | (rates == 0)[:, :, None]] = 0.0
    atoms = demands + signs * _water_fill(shop, weights, rooms, rates)
    return np.clip(atoms, 0.0, shop.max_demand[:, None], out=atoms), weights


def _water_fill(shop: Shop, weights: Array, rooms: Array, rates: Array) -> Array:
    """Return the most gainful moves within the transport of the shared ball, or of each item's own."""
    p, radii = shop.p, shop.radii[:, None]

    def per_ball(amounts: Array) -> Array:
        return amounts.sum(keepdims=True) if shop.shares_ball else amounts.sum(axis=(0, 2), keepdims=True)

    # `needs` is the transport per unit of mass that fills a room; no move takes more than the whole budget.
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        needs = np.where((rooms > 0) & (radii > 0), np.minimum((rooms / radii) ** p, 2 / weights), 0.0)
    if p == 1:
        wanted = (weights * needs).sum(axis=2)
        table, rate = (array.reshape(-1, 1) if shop.shares_ball else array for array in (wanted, rates))
        ranks = np.argsort(-rate, axis=0, kind="stable")
        table = np.take_along_axis(table, ranks, axis=0)
        left = np.maximum(1 - (np.cumsum(table, axis=0) - table), 0.0)
        filled = np.empty_like(table)
        np.put_along_axis(filled, ranks, np.minimum(left, table) / np.where(table > 0, table, 1.0), axis=0)
        return radii * needs * filled.reshape(2, -1, 1)
    fastest = rates.max() if shop.shares_ball else rates.max(axis=0)
    speeds = np.maximum((rates / np.where(fastest > 0, fastest, 1.0)) ** (p / (p - 1)), 1e-150)[:, :, None]
    # Transport is concave in the level, so Newton's method rises to it and never overspends.
    level = per_ball(np.zeros_like(needs[:, :, :1]))
    for _ in range(100):
        is_open = level * speeds < needs
        left = 1 - per_ball(weights * np.minimum(level * speeds, needs))
        rise = per_ball(weights * is_open * speeds)
        if not ((left > 1e-13) & (rise > 0)).any():
            break
        level = level + np.maximum(left, 0.0) / np.where(rise > 0, rise, np.inf)
    return np.minimum(radii * np.minimum(level * speeds, needs) ** (1 / p), rooms)
