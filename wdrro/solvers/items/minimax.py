"""The main loops for the regret and the worst expected loss: evaluate given orders, or find the best ones.

Upper bounds come from ``Lagrangian.solve_relaxation`` and ``BenchmarkTree.bound``, which are values of the
dual function g. Lower bounds come from ``Cut.at`` and ``minimize_mixture``. The comments speak of the regret.
"""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.errors import NumericalError
from wdrro.model.task import Answer, OutOfTime
from wdrro.solvers.core.limit import Limit, Step
from wdrro.solvers.core.linear import NoOptimum
from wdrro.solvers.core.progress import Progress
from wdrro.solvers.items import constants
from wdrro.solvers.items.branching import BenchmarkTree
from wdrro.solvers.items.cuts import Cut, Mixture, minimize_mixture
from wdrro.solvers.items.distributions import cut_distribution
from wdrro.solvers.items.dual import TRANSPORT
from wdrro.solvers.items.knapsack import feasible
from wdrro.solvers.items.lagrangian import Lagrangian
from wdrro.solvers.items.master import Master
from wdrro.solvers.items.rounding import round_solution
from wdrro.solvers.items.stopping import StoppingRule

log = logging.getLogger("wdrro")


def evaluate(lagrangian: Lagrangian, rule: StoppingRule, order: Array) -> Answer:
    """Bound the regret of ``order`` by branch and bound over the benchmarks."""
    worst, lower, upper = _bound_order(lagrangian, rule, order, cutoff=np.inf)
    return _answer(rule.limit, order, lower, upper, [(1.0, worst)])


def _bound_order(
    lagrangian: Lagrangian, rule: StoppingRule, order: Array, cutoff: float
) -> tuple[Cut, float, float]:
    """Return the highest cut found at ``order`` and both bounds. A regret above ``cutoff`` is not refined."""
    items, typical = lagrangian.items, lagrangian.typical

    # 1. Start from bounds that need no search. No regret is negative.
    worst, upper = _first_bounds(lagrangian, order)
    lower = max(worst.at(order), 0.0 if lagrangian.has_benchmark else -np.inf)

    # 2. Minimize the dual over all benchmarks, and round its solution into cuts.
    tree = BenchmarkTree(items, rule.limit, lagrangian.box, (typical[TRANSPORT], 0.0), typical)
    for cut in _bound_root(lagrangian, tree, order, rule.box_accuracy(rule.aimed_gap(lower))):
        if (value := cut.at(order)) > lower:
            worst, lower = cut, value
    upper = min(upper, tree.bound)

    # 3. Branch. Each round aims only to halve the gap, so that a search that is cut short has narrowed it.
    while not rule.is_met(lower, upper) and lower < cutoff:
        tree.target = max(lower + rule.aimed_gap(lower), (lower + upper) / 2)
        for solution in tree.search(partial(lagrangian.dual, order), rule.box_accuracy(tree.target - lower)):
            cut = lagrangian.mean_cut(solution)
            if (value := cut.at(order)) > lower:
                worst, lower = cut, value
                tree.target = max(lower + rule.aimed_gap(lower), (lower + upper) / 2)
            rule.progress.report(lower, upper)
        upper = min(upper, tree.bound)
    return worst, lower, upper


def minimize(lagrangian: Lagrangian, rule: StoppingRule, starts: Sequence[Array], compares: bool) -> Answer:
    """Return the orders of least regret. ``upper`` always holds at ``order``, and ``lower`` at all orders.

    ``starts`` are feasible orders from the caller, which compete with those of the relaxation. If the bounds
    stay apart, the result has the least upper bound, or if ``compares``, the least regret found.
    """
    items, limit = lagrangian.items, rule.limit

    # 1. Start from the samples' best orders, with bounds that need no search. No regret is negative.
    order = feasible(items, lagrangian.sample_order)
    cut, upper = _first_bounds(lagrangian, order)
    proof = [(1.0, cut)]
    lower = 0.0 if lagrangian.has_benchmark else minimize_mixture(items, proof, items.box, limit)[0]

    # 2. Minimize the dual over the multipliers and the orders.
    phase = limit.with_share_of_time(constants.RELAXATION_TIME)
    try:
        relaxed = lagrangian.solve_relaxation(phase, rule.progress)
    except OutOfTime:
        return replace(_answer(limit, order, lower, upper, proof), timed_out=True)
    tree = BenchmarkTree(items, limit, lagrangian.box, relaxed.best.multipliers, lagrangian.typical)
    relaxed_order = cast(Array, relaxed.best.order)
    candidate, bound, root_cuts = relaxed_order, relaxed.best.bound, []
    if items.whole:
        # Round the orders, by the slopes on either side of them, and bound the regret there anew.
        left, right = items.slopes(relaxed.best.masses.T).T
        fractions = relaxed_order % 1
        candidate = feasible(items, relaxed_order, gains=-(left * fractions + right * (1 - fractions)))
        root_cuts = _bound_root(lagrangian, tree, candidate, rule.box_accuracy(rule.aimed_gap(bound)))
        bound = tree.bound
    if bound < upper:
        order, upper = candidate, bound

    # 3. Round the dual's solution into a mixture of cuts, whose minimum is a lower bound.
    mixture = round_solution(lagrangian, relaxed, relaxed_order, max_cuts=np.inf)
    if mixture and (bound := minimize_mixture(items, mixture, items.box, limit)[0]) > lower:
        lower, proof = bound, mixture
    log.info("the relaxation and its %d rounded cuts leave a gap of %.2g", len(mixture), upper - lower)
    master = Master(items, limit, lower, proof)
    for cut in [*(cut for _, cut in mixture), *root_cuts]:
        master.add(cut)
    # Evaluate the caller's orders, each with its own limit on work, and with time left for step 4.
    for start in starts:
        if (bound := _search(lagrangian, master, start, upper, 1 / (len(starts) + 1), 1.0)) < upper:
            order, upper = start, bound

    # 4. Close the gap by cutting planes. A round aims to raise the lower bound to `level`, to lower the upper
    # bound to `target`, or to cut off the trial orders. A failed linear program ends the search.
    trials = [candidate]
    with suppress(OutOfTime, NumericalError, NoOptimum):
        while not rule.is_met(master.lower, upper, master.changes):
            lower, gap = master.lower, upper - master.lower
            level = lower + constants.LEVEL * gap
            target = lower + max(constants.TARGET * gap, rule.aimed_gap(min(abs(lower), abs(upper))))
            trial = master.propose(order, level, unit=gap)
            if trial is None:
                continue
            for cut in _find_cuts(lagrangian, rule, tree, trial, level, target):
                master.add(cut)
            trials = [trial, *trials[: constants.RIVALS]]
            if tree.bound < upper:
                order, upper = trial, tree.bound

    # 5. Compare with the rival at which the cuts are lowest. It may merely have been searched less, so both
    # get a like search. A rival whose own gap then exceeds the solve's is still too little known.
    if compares and (gap := upper - master.lower) > limit.task.allowed_gap(upper, items.scale):
        work = constants.COMPARISON_WORK * rule.work_share
        upper = min(upper, _search(lagrangian, master, order, np.inf, 0.5, work))
        if (rival := min([order, *trials, *starts], key=master.highest)) is not order:
            bound = _search(lagrangian, master, rival, master.highest(order), 1.0, work)
            if bound - gap <= master.highest(rival) < master.highest(order):
                order, upper = rival, bound
    return _answer(limit, order, master.lower, upper, master.proof, master.cuts)


def _search(
    lagrangian: Lagrangian, master: Master, order: Array, cutoff: float, time_share: float, work_share: float
) -> float:
    """Return an upper bound at ``order``, from a search with its own limit. The master gets its best cut."""
    if lagrangian.limit.task.out_of_time():
        return np.inf
    limit = lagrangian.limit.with_share_of_time(time_share)
    rule = StoppingRule(lagrangian.items, limit, Progress("one order"), work_share)
    cut, _, upper = _bound_order(lagrangian, rule, order, cutoff)
    master.add(cut)
    return upper


def _find_cuts(
    lagrangian: Lagrangian, rule: StoppingRule, tree: BenchmarkTree, order: Array, level: float, target: float
) -> list[Cut]:
    """Branch until ``tree.bound <= target`` at ``order``, or until some cuts are well above ``level``."""
    cuts = []
    tree.forget_bounds()
    tree.target = target
    for solution in tree.search(partial(lagrangian.dual, order), rule.box_accuracy(target - level)):
        cut = lagrangian.mean_cut(solution)
        if (value := cut.at(order)) > (level + target) / 2:
            cuts.append(cut)
        if value > target or len(cuts) == constants.CUTS_PER_ROUND:
            break
    return cuts


def _first_bounds(lagrangian: Lagrangian, order: Array) -> tuple[Cut, float]:
    """Return a cut, and an upper bound at ``order`` from the samples and a Lipschitz constant."""
    items = lagrangian.items
    masses = (items.weights * (items.demands < order[:, None])).sum(axis=1)
    if not lagrangian.has_benchmark:
        return lagrangian.cut(masses, order), items.sample_loss(order) + items.largest_change()
    # Under the samples no feasible benchmark has less loss than `best`, which may be fractional. And the
    # regret against any benchmark changes by at most total_cost for each unit that a demand moves.
    best = lagrangian.sample_order
    upper = items.sample_regret(order, best) + float(items.total_cost @ items.radii)
    return lagrangian.cut(masses, best), upper


def _bound_root(lagrangian: Lagrangian, tree: BenchmarkTree, order: Array, accuracy: float) -> list[Cut]:
    """Bound the only box of a new tree, and return cuts that are high at ``order``; none if time ends."""
    search = tree.search(partial(lagrangian.dual, order), accuracy)
    if lagrangian.limit.task.out_of_time() or (solution := next(search, None)) is None:
        return []
    # Near the best orders many items have two solutions, whose mean shows little regret.
    rounded = round_solution(lagrangian, solution, order, constants.ROOT_CUTS)
    return [lagrangian.mean_cut(solution), *(cut for _, cut in rounded)]


def _answer(
    limit: Limit, order: Array, lower: float, upper: float, proof: Mixture, others: Sequence[Cut] = ()
) -> Answer:
    """Write out the cuts behind ``lower``. The highest one at ``order`` leads and gives the value."""
    total, items = sum(share for share, _ in proof), proof[0][1].items
    # Above the box the criterion is flat, but a cut falls until the order covers its mass that runs far out.
    # A lower bound is reported only as far as the cuts prove it.
    if (items.box[1] < items.caps).any():
        lower -= max(np.subtract(*cut.terms(np.stack([items.box[1], items.caps]))).sum() for _, cut in proof)
    worst = max([*(cut for _, cut in proof), *others], key=lambda cut: cut.at(order))
    shares = {worst: 0.0} | {cut: share / total for share, cut in proof}
    limit.charge(Step.ARRAYS, worst.atoms.size, steps=len(shares))
    cases = tuple(cut_distribution(cut, share) for cut, share in shares.items())
    value = min(max(worst.at(order), lower), upper)
    # Where leftovers make a profit, benchmarks use the whole budget, however large it is. A small regret is
    # then a difference of such profits, and has their rounding error.
    if worst.benchmark is not None:
        profit = float(np.maximum(-items.overage, 0.0) @ (items.caps * (items.usage > 0)))
        error = constants.CANCELLATION * profit
        lower, upper = max(lower - error, 0.0), upper + error
    return Answer(order, value, lower, upper, cases, limit.task.out_of_time())
