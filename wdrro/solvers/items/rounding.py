"""Dependent rounding: turn the primal point that the dual recovers into a mixture of cuts.

At the best orders, that point gives each item two kinds of solution, with probabilities: in one the order was
too small, in the other too large. Their average would show little regret, so a cut must pick one for each
item. The mixture would prove the relaxation's value exactly if

- each solution were picked with its probability, and
- each cut used just the mean transport and budget, and so needed no repair.

The first is met by a greedy Caratheodory decomposition of the probabilities, a point of the unit cube, into
vertices: pick a vertex, give it as much probability as all its picks have left, and repeat. For the second,
local search balances each vertex, which gets easier with more items. ``Lagrangian.cut`` repairs the rest.
All this is a heuristic, and any cuts that it returns are valid.
"""

from contextlib import suppress
from functools import partial

import numpy as np

from wdrro.model.arrays import Array, IndexArray
from wdrro.model.task import OutOfTime
from wdrro.solvers.core.compiled import compiled
from wdrro.solvers.items import constants
from wdrro.solvers.items.cuts import Cut, Mixture
from wdrro.solvers.items.dual import BUDGET, DualPoint, DualSolution, Stop, minimize_dual
from wdrro.solvers.items.lagrangian import Lagrangian

# The local search's passes, each with the number of items that it switches at once.
_PASSES = 1, 1, 1, 2, 1, 2
# Pairs are formed among this many items only, since their number grows with its square.
_PAIRED_ITEMS = 200


def round_solution(lagrangian: Lagrangian, solution: DualSolution, order: Array, max_cuts: float) -> Mixture:
    """Return cuts that are high at ``order``, as many as time and memory allow."""
    items, best = lagrangian.items, solution.best
    chances, (masses, benchmarks, transports) = _two_solutions(solution)
    if not lagrangian.has_benchmark:  # The objective is then concave in the masses, so their mean is as good.
        return [(1.0, lagrangian.cut((chances * masses).sum(axis=0), benchmarks[0]))]
    phase = lagrangian.limit.with_share_of_time(constants.ROUNDING_TIME)
    atoms_per_cut = len(items.kept) + (0 if items.shares_ball else items.size)
    max_cuts = min(max_cuts, max(constants.MAX_NUMBERS / (items.size * atoms_per_cut), 2))

    # What an item's second solution uses more than its first, of each constraint, on comparable scales.
    spans = np.abs(benchmarks[1] - benchmarks[0]) * (items.usage > 0)
    total_span = float(items.usage @ spans)
    changes = np.stack([transports[1] - transports[0], items.usage * (benchmarks[1] - benchmarks[0])])
    changes[BUDGET] /= total_span or 1.0

    mixture: Mixture = []
    rows, left, means = lagrangian.rows, 1.0, chances[1].copy()
    with suppress(OutOfTime):
        while left > constants.NEGLIGIBLE_PROBABILITY and len(mixture) < max_cuts:
            lagrangian.limit.check_time()
            # 1. Pick one solution for each item, and take the most probability that these picks allow.
            picks = _balanced_picks(chances, left, means, changes, items.p)
            share = float(chances[picks, rows].min())
            chances[picks, rows] -= share
            left -= share
            # 2. Repair it quickly: shift the benchmarks, each in proportion to its span, to meet the budget.
            benchmark = picked = benchmarks[picks, rows]
            excess = float(items.usage @ benchmark) - items.budget
            if total_span > 0 and (best.multipliers[BUDGET] > 0 or excess > 0):
                benchmark = benchmark - spans * (excess / total_span)
            cut = lagrangian.cut(masses[picks, rows], benchmark)
            # 3. If that loses much, repair it with new multipliers.
            is_costly = share * (best.bound - (value := cut.at(order))) > constants.COSTLY_REPAIR * best.bound
            if is_costly and not lagrangian.limit.task.out_of_time():
                new = _reoptimized(lagrangian, best, order, picked, benchmarks[1 - picks, rows])
                cut = new if new.at(order) > value else cut
            mixture.append((share, cut))
            phase.check_time()
    return mixture


def _two_solutions(solution: DualSolution) -> tuple[Array, list[Array]]:
    """Merge each item's solutions into two: those with at most the mean mass, and those with more.

    Return their probabilities, and their mean masses, benchmarks and transports, all of shape ``(2, n)``.
    """
    parts = solution.parts
    weights = np.vstack([weight * part.weights * np.ones(part.masses.shape) for weight, part in parts])
    fields = "masses", "benchmarks", "transports"
    tables = [np.vstack([getattr(part, name) for _, part in parts]) for name in fields]
    has_more = tables[0] > (weights * tables[0]).sum(axis=0) + constants.ROUNDING
    groups = np.stack([weights * ~has_more, weights * has_more])
    chances = groups.sum(axis=1)
    groups = np.where(chances[:, None] > 0, groups, groups[::-1])  # An empty group copies the other.
    groups /= groups.sum(axis=1, keepdims=True)
    return chances / chances.sum(axis=0), [(groups * table).sum(axis=1) for table in tables]


def _balanced_picks(chances: Array, left: float, means: Array, changes: Array, p: float) -> IndexArray:
    """Return picks, 0 or 1 for each item, for which ``changes @ (picks - means)`` is small.

    Each item starts at its likelier solution. It is free to switch if the other one still has a good part of
    the probability that is ``left``, since the least likely pick limits the cut's share.
    """
    best, least = np.zeros(0, dtype=np.intp), np.inf
    rarer = chances.min(axis=0)
    undecided = np.argsort(-rarer, kind="stable")
    for part in constants.LEAST_PARTS + constants.RARE_PARTS * (p == 1):
        picks = (chances[1] > chances[0]).astype(np.intp)
        free = undecided[rarer[undecided] >= part * left]
        imbalance = _switch(picks, free, changes, changes @ (picks - means))
        if imbalance < least / 2:  # A smaller share has to pay for itself.
            best, least = picks, imbalance
        if least * left <= constants.SMALL_IMBALANCE:
            break
    return best


@compiled
def _switch(picks: IndexArray, free: IndexArray, changes: Array, excess: Array) -> float:
    """Switch ``free`` items' picks, singly or in pairs, wherever that shortens the vector ``excess``.

    ``changes`` has shape ``(2, n)``, and ``excess`` two entries. Return the squared length that remains.
    """
    transport, budget = excess
    for size in _PASSES:
        for first in range(len(free) if size == 1 else min(len(free), _PAIRED_ITEMS)):
            for second in range(first if size == 1 else 0, first + 1):
                new_transport, new_budget = transport, budget
                for item in (free[first], free[second]):
                    # A single item is treated as a pair with itself, each half of which counts half.
                    step = (1 - 2 * picks[item]) / (2 if first == second else 1)
                    new_transport += step * changes[0, item]
                    new_budget += step * changes[1, item]
                if new_transport**2 + new_budget**2 < transport**2 + budget**2:
                    transport, budget = new_transport, new_budget
                    picks[free[first]], picks[free[second]] = 1 - picks[free[first]], 1 - picks[free[second]]
    return transport**2 + budget**2


def _reoptimized(lagrangian: Lagrangian, best: DualPoint, order: Array, picked: Array, other: Array) -> Cut:
    """Minimize the dual again, with each benchmark kept nearer to ``picked`` than to ``other``."""
    items, box = lagrangian.items, lagrangian.box.copy()
    middles = np.clip((picked + other) / 2, *box)  # Means of benchmarks at a cap can round to above it.
    box[0] = np.where(picked > other, np.floor(middles) if items.whole else middles, box[0])
    box[1] = np.where(picked < other, np.ceil(middles) if items.whole else middles, box[1])
    if items.usage @ box[0] > items.budget:
        box[0] = 0.0
    g = partial(lagrangian.dual, order, box)
    stop = Stop(lagrangian.limit.task, constants.COSTLY_REPAIR * best.bound)
    return lagrangian.mean_cut(minimize_dual(g, best.multipliers, lagrangian.typical, stop))
