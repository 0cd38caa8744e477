"""Turn the relaxed adversary, who keeps the two limits only on average, into scenarios that keep them.

Against the best orders each item mixes two replies: the order is too large, or too small. A scenario picks
one for each item. The mixture of scenarios proves the relaxed bound if it gives each reply its probability,
and if each scenario uses about the mean transport and budget, so that repairing it costs little.
"""

from collections.abc import Iterator

import numpy as np

from wdrro.model.arrays import Array, IndexArray
from wdrro.solvers.core.compiled import compiled
from wdrro.solvers.items.adversary import Adversary
from wdrro.solvers.items.prices import BUDGET, Mixture, settle
from wdrro.solvers.items.scenarios import ShopScenario

# Each scenario takes at least a part of the probability that is left. A small part leaves more items free
# to balance the limits, and a large one ends the list sooner.
_PARTS = 0.5, 0.35, 0.25, 0.15
_NEGLIGIBLE = 2e-5
_IMBALANCE = 1e-6  # squared, and times the probability that is left
_WORTH_PRICING = 5e-4  # of the bound, lost by one scenario's quick repair


def balanced_scenarios(
    adversary: Adversary, mixture: Mixture, order: Array
) -> Iterator[tuple[float, ShopScenario]]:
    """Yield scenarios with their probabilities, the likeliest first."""
    shop = adversary.shop
    chances, (masses, benchmarks, transports) = _two_replies(mixture)
    if not adversary.has_benchmark:  # the mean of worst cases is itself in the ball
        yield 1.0, adversary.scenario((chances * masses).sum(axis=0), benchmarks[0])
        return
    relaxed = mixture.best.bound
    spans = np.abs(benchmarks[1] - benchmarks[0]) * (shop.usage > 0)
    give, is_tight = float(shop.usage @ spans), mixture.best.prices[BUDGET] > 0
    changes = np.stack([transports[1] - transports[0], shop.usage * (benchmarks[1] - benchmarks[0])])
    changes[BUDGET] /= give or 1.0
    rows, left, means = np.arange(shop.size), 1.0, chances[1].copy()
    while left > _NEGLIGIBLE:
        picks = _balanced_picks(chances, left, means, changes)
        share = float(chances[picks, rows].min())
        chances[picks, rows] -= share
        left -= share
        benchmark = benchmarks[picks, rows]
        excess = float(shop.usage @ benchmark) - shop.budget
        if give > 0 and (is_tight or excess > 0):
            benchmark = benchmark - spans * (excess / give)
        found = adversary.scenario(masses[picks, rows], benchmark)
        if share * (relaxed - found.at(order)) > _WORTH_PRICING * relaxed:
            found = max(
                found, _priced(adversary, mixture, order, benchmarks, picks), key=lambda it: it.at(order)
            )
        yield share, found


def _priced(
    adversary: Adversary, mixture: Mixture, order: Array, benchmarks: Array, picks: IndexArray
) -> ShopScenario:
    """Keep each benchmark nearer to its pick than to the other reply, and price the limits anew."""
    shop, best, box = adversary.shop, mixture.best, adversary.box.copy()
    rows, middles = np.arange(shop.size), benchmarks.mean(axis=0)
    picked, other = benchmarks[picks, rows], benchmarks[1 - picks, rows]
    box[0] = np.where(picked > other, np.floor(middles) if shop.whole else middles, box[0])
    box[1] = np.where(picked < other, np.ceil(middles) if shop.whole else middles, box[1])
    if shop.usage @ box[0] > shop.budget:
        box[0] = 0.0
    respond = adversary.against(order)

    def is_done(value: float, bound: float) -> bool:
        return bound - value <= _WORTH_PRICING * best.bound or adversary.allowance.is_spent()

    found = settle(lambda prices: respond(prices, box), best.prices, adversary.typical, is_done)
    return adversary.scenario(found.mean("masses"), found.mean("benchmarks"))


def _two_replies(mixture: Mixture) -> tuple[Array, list[Array]]:
    """Merge each item's replies into those of less and of more than the mean mass."""
    shares = np.vstack([weight * part.shares * np.ones(part.masses.shape) for weight, part in mixture.parts])
    fields = "masses", "benchmarks", "transports"
    tables = [np.vstack([getattr(part, name) for _, part in mixture.parts]) for name in fields]
    is_more = tables[0] > (shares * tables[0]).sum(axis=0) + 1e-13
    groups = np.stack([shares * ~is_more, shares * is_more])
    chances = groups.sum(axis=1)
    groups = np.where(chances[:, None] > 0, groups, groups[::-1])
    groups /= groups.sum(axis=1, keepdims=True)
    return chances / chances.sum(axis=0), [(groups * table).sum(axis=1) for table in tables]


def _balanced_picks(chances: Array, left: float, means: Array, changes: Array) -> IndexArray:
    """Pick each item's likelier reply, then switch the least decided ones to improve the balance."""
    best, least = np.zeros(0, dtype=np.intp), np.inf
    undecided = np.argsort(-chances.min(axis=0), kind="stable")
    for part in _PARTS:
        picks = (chances[1] > chances[0]).astype(np.intp)
        free = undecided[chances.min(axis=0)[undecided] >= part * left]
        imbalance = _switch(picks, free, changes, changes @ (picks - means))
        if imbalance < least / 2:
            best, least = picks, imbalance
        if least * left <= _IMBALANCE:
            break
    return best


@compiled
def _switch(picks: IndexArray, free: IndexArray, changes: Array, excess: Array) -> float:
    """Switch single items, and then pairs, while that shortens ``excess``. Return its squared length."""
    transport, budget = excess
    for size in (1, 1, 1, 2, 1, 2):
        for first in range(min(len(free), len(free) if size == 1 else 200)):
            for second in range(first * (size == 1), first + 1):
                along = across = 0.0
                for item in (free[first], free[second]):
                    step = (1 - 2 * picks[item]) / (2 if first == second else 1)
                    along, across = along + step * changes[0, item], across + step * changes[1, item]
                if (transport + along) ** 2 + (budget + across) ** 2 < transport**2 + budget**2:
                    transport, budget = transport + along, budget + across
                    picks[free[first]], picks[free[second]] = 1 - picks[free[first]], 1 - picks[free[second]]
    return transport**2 + budget**2
