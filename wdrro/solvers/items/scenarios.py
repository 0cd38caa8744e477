"""Distributions in the ball, each with the line that it puts below the criterion."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from wdrro.model.arrays import Array, IndexArray
from wdrro.model.ball import WassersteinBall
from wdrro.model.result import Distribution
from wdrro.solvers.items.orders import best_orders
from wdrro.solvers.items.shop import Shop

# For p = 1 the worst expected loss may need vanishing mass that runs far out. This much is kept for it.
_ESCAPING_MASS = 1e-9


class Scenario(NamedTuple):
    """Each item's lowest demands, of mass ``masses``, leave a leftover and the others a shortage.

    That and the benchmark, if the criterion has one, settle the distribution, so the atoms are not stored.
    The criterion at any order is at least ``height + slopes . (order - anchor)``.
    """

    masses: Array
    benchmark: Array | None
    anchor: Array
    height: float
    slopes: Array

    def at(self, order: Array) -> float:
        return self.height + float(self.slopes @ (order - self.anchor))


class Split(NamedTuple):
    """Of the tied ``samples`` of one ``item``, the given ``mass`` goes to ``atom`` instead."""

    item: int
    samples: IndexArray
    atom: float
    mass: float


def scenario(shop: Shop, masses: Array, benchmark: Array | None) -> Scenario:
    """Return the worst scenario with these masses and this feasible benchmark."""
    if benchmark is None and shop.p == 1:
        masses = np.where(shop.problem.shortage_penalty > 0, np.minimum(masses, 1 - _ESCAPING_MASS), masses)
    atoms, weights = _marginals(shop, masses, benchmark)
    slopes = shop.slopes(weights[0].sum(axis=1))
    if benchmark is None:
        low, high = (weights * atoms).sum(axis=2)
        height = shop.problem.shortage_penalty @ high - (shop.problem.prices - shop.problem.salvage) @ low
        return Scenario(masses, None, np.zeros(shop.size), float(height), slopes)
    atoms -= benchmark[:, None]
    atoms[1] *= -1
    missed = (weights * np.maximum(atoms, 0.0, out=atoms)).sum(axis=(0, 2))
    return Scenario(masses, benchmark, benchmark, -float(shop.total_cost @ missed), slopes)


def pooled_minimum(shop: Shop, scenarios: Sequence[Scenario], shares: Array) -> float:
    """Return the least that any order achieves against a mixture of scenarios: a lower bound."""
    pooled_atoms, pooled_weights, rivals = [], [], 0.0
    center = np.minimum(shop.demands[np.arange(shop.size), shop.counts // 2], shop.caps)

    def loss_beyond_center(order: Array, atoms: Array, weights: Array) -> float:
        sold = np.minimum(atoms, order[:, None]) - np.minimum(atoms, center[:, None])
        return float(shop.overage @ (order - center) - shop.total_cost @ (weights * sold).sum(axis=1))

    for case, share in zip(scenarios, shares, strict=True):
        both, masses = _marginals(shop, case.masses, case.benchmark)
        # Only one demand of each item is split, so one more column holds every atom that has mass.
        split = (np.arange(shop.size), np.minimum(masses[0], masses[1]).argmax(axis=1))
        is_low = masses[0] > 0
        atoms = np.column_stack([np.where(is_low, *both), both[1][split]])
        weights = share * np.column_stack([np.where(is_low, *masses), (masses[1] * is_low)[split]])
        pooled_atoms.append(atoms)
        pooled_weights.append(weights)
        if case.benchmark is None:
            short = shop.problem.shortage_penalty[:, None] * np.maximum(atoms - center[:, None], 0.0)
            sales = (shop.problem.prices - shop.problem.salvage)[:, None] * np.minimum(atoms, center[:, None])
            rivals -= share * float(shop.overage @ center) + float((weights * (short - sales)).sum())
        else:
            rivals += share * loss_beyond_center(case.benchmark, atoms, weights / share)
    atoms, weights = np.hstack(pooled_atoms), np.hstack(pooled_weights)
    del pooled_atoms, pooled_weights
    ranks = np.argsort(atoms, axis=1, kind="stable")
    atoms = np.take_along_axis(atoms, ranks, axis=1)
    weights = np.take_along_axis(weights, ranks, axis=1)
    del ranks
    return loss_beyond_center(best_orders(shop, atoms, weights)[0], atoms, weights) - rivals


def distribution(shop: Shop, case: Scenario, share: float) -> Distribution:
    """Write out a scenario's atoms."""
    atoms, weights = _marginals(shop, case.masses, case.benchmark)
    is_high = weights[1] > weights[0]
    usual = np.take_along_axis(np.where(is_high, atoms[1], atoms[0]), shop.ranks, axis=1)
    splits = []
    for item, rank in np.argwhere(weights.min(axis=0) > 0):
        rare = int(not is_high[item, rank]), item, rank
        splits.append(Split(item, shop.kept[shop.ranks[item] == rank], atoms[rare], weights[rare]))
    rows = np.array(shop.ball.samples)
    rows[shop.kept] = usual.T
    return joined(shop.ball, rows, splits, case.benchmark, share)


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
