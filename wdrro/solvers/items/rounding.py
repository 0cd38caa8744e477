"""Turn the relaxed adversary, who keeps the two limits only on average, into scenarios that keep them.

Against the best orders each item mixes two replies: the order is too large, or too small. A scenario picks
one for each item. The mixture of scenarios proves the relaxed bound if it gives each reply its probability,
and if each scenario uses about the mean transport and budget, so that repairing it costs little.
"""

from collections.abc import Iterator

import numpy as np

from wdrro.model.arrays import Array
from wdrro.solvers.items.adversary import Adversary
from wdrro.solvers.items.prices import BUDGET, Mixture
from wdrro.solvers.items.scenarios import Scenario

# Each scenario takes a part of the probability that is left. A small part leaves most items free to balance
# the limits; once little is left, balance hardly matters and a large part ends the list sooner.
_CAREFUL_PART, _HASTY_PART = 0.25, 0.5
_HASTY_BELOW, _NEGLIGIBLE = 0.02, 2e-5


def balanced_scenarios(adversary: Adversary, mixture: Mixture) -> Iterator[tuple[float, Scenario]]:
    """Yield scenarios with their probabilities, the likeliest first."""
    shop = adversary.shop
    chances, (masses, benchmarks, transports) = _two_replies(mixture)
    if not adversary.has_benchmark:  # the mean of worst cases is itself in the ball
        yield 1.0, adversary.scenario((chances * masses).sum(axis=0), benchmarks[0])
        return
    spans = np.abs(benchmarks[1] - benchmarks[0])
    is_tight = mixture.best.prices[BUDGET] > 0
    changes = np.stack([transports[1] - transports[0], shop.usage * (benchmarks[1] - benchmarks[0])])
    changes /= np.maximum([[1.0], [shop.usage @ spans]], 1e-300)
    rows, left = np.arange(shop.size), 1.0
    means = chances[1].copy()
    while left > _NEGLIGIBLE:
        part = left * (_CAREFUL_PART if left > _HASTY_BELOW else _HASTY_PART)
        picks = _balanced_picks(chances, part * (1 - 1e-9), means, changes)
        part = float(chances[picks, rows].min())
        chances[picks, rows] -= part
        left -= part
        benchmark = benchmarks[picks, rows]
        excess, give = float(shop.usage @ benchmark) - shop.budget, float(shop.usage @ spans)
        if give > 0 and (is_tight or excess > 0):
            benchmark = benchmark - (shop.usage > 0) * spans * (excess / give)
        yield part, adversary.scenario(masses[picks, rows], benchmark)


def _two_replies(mixture: Mixture) -> tuple[Array, list[Array]]:
    """Merge each item's replies into those of less and of more than the mean mass."""
    shares = np.vstack([weight * part.shares for weight, part in mixture.parts])  # type: ignore[operator]
    fields = "masses", "benchmarks", "transports"
    tables = [np.vstack([getattr(part, name) for _, part in mixture.parts]) for name in fields]
    is_more = tables[0] > (shares * tables[0]).sum(axis=0) + 1e-13
    groups = np.stack([shares * ~is_more, shares * is_more])
    chances = groups.sum(axis=1)
    groups = np.where(chances[:, None] > 0, groups, groups[::-1])
    groups /= groups.sum(axis=1, keepdims=True)
    return chances / chances.sum(axis=0), [(groups * table).sum(axis=1) for table in tables]


def _balanced_picks(chances: Array, part: float, means: Array, changes: Array) -> Array:
    """Pick for each item a reply that still has the probability ``part``, the weightiest items first."""
    picks = (chances[1] > chances[0]).astype(np.intp)
    is_free = chances.min(axis=0) >= part
    transport, budget = (changes[:, ~is_free] @ (picks - means)[~is_free]).tolist()
    free = np.flatnonzero(is_free)
    free = free[np.argsort(-np.hypot(*changes[:, free]), kind="stable")]
    for item, mean, along, across in zip(free, means[free].tolist(), *changes[:, free].tolist(), strict=True):
        pull = (transport + (0.5 - mean) * along) * along + (budget + (0.5 - mean) * across) * across
        pick = picks[item] = pull < 0 if pull else picks[item]
        transport, budget = transport + (pick - mean) * along, budget + (pick - mean) * across
    return picks
