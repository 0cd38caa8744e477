"""Bound the regret or the worst expected loss from both sides, and choose the orders."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import cast

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.errors import NumericalError
from wdrro.model.task import Answer, OutOfTime
from wdrro.solvers.core.linear import NoOptimum
from wdrro.solvers.items.adversary import Adversary
from wdrro.solvers.items.branching import BenchmarkTree
from wdrro.solvers.items.orders import feasible, sample_orders
from wdrro.solvers.items.prices import TRANSPORT, Mixture, Prices
from wdrro.solvers.items.rounding import balanced_scenarios
from wdrro.solvers.items.scenarios import Proof, ShopScenario, distribution, pooled_minimum
from wdrro.solvers.items.trials import Trials

_MAX_ATOMS = 6e7  # numbers in all the worst cases of one answer
_MAX_STALLS = 8


@dataclass
class _Bounds:
    """The best order so far, and the scenarios with the shares that prove the lower bound."""

    order: Array
    lower: float
    upper: float
    proof: Proof
    steps: int = 0  # scenarios found and regions split


def evaluate(adversary: Adversary, order: Array) -> Answer:
    """Bound the criterion at one order, by branching until the bounds meet."""
    allowance = adversary.allowance
    bounds = _first_bounds(adversary, order)
    bounds.lower = max(bounds.proof[0][1].at(order), _floor(adversary))
    tree = _tree(adversary, (adversary.typical[TRANSPORT], 0.0))

    def offer(mixture: Mixture) -> bool:
        candidates = _at_root(adversary, mixture, order) if tree.is_single else [_mean(adversary, mixture)]
        for found in candidates:
            if found.at(order) > bounds.lower:
                bounds.lower, bounds.proof = found.at(order), [(1.0, found)]
        allowance.report(bounds.lower, bounds.upper)
        return False

    def goal() -> float:
        # Each pass halves the gap, so that a search that is cut short has narrowed it.
        return max(bounds.lower + allowance.gap(bounds.lower), (bounds.lower + bounds.upper) / 2)

    respond = adversary.against(order)
    tree.price_root(0.1 * allowance.gap(bounds.lower), respond, offer)
    bounds.upper = min(bounds.upper, tree.bound)
    allowance.start_counting()
    for stalls in _until_met(adversary, bounds):
        tree.lower_to(goal, 0.1 ** (stalls + 1) * (goal() - bounds.lower), respond, offer)
        bounds.upper = min(bounds.upper, tree.bound)
    return _answer(adversary, bounds)


def minimize(adversary: Adversary) -> Answer:
    """Solve the priced relaxation, round its adversary, and close what gap is left by cutting planes."""
    shop, allowance = adversary.shop, adversary.allowance
    task = allowance.task
    bounds = _first_bounds(adversary, feasible(shop, sample_orders(shop)[0]))
    if not adversary.has_benchmark:
        bounds.lower = pooled_minimum(shop, bounds.proof, shop.box)[0]
    try:
        allowance.task = task.with_share_of_time(0.6)
        mixture = adversary.relax()
    except OutOfTime:
        return _answer(adversary, bounds)
    finally:
        allowance.task = task
    tree = _tree(adversary, mixture.best.prices)
    order, upper, others = _relaxed_order(adversary, mixture, tree)
    if upper < bounds.upper:
        bounds.order, bounds.upper = order, upper
    first = _rounded(adversary, mixture, cast(Array, mixture.best.order), most=np.inf)
    if first and (lower := pooled_minimum(shop, first, shop.box)[0]) > bounds.lower:
        bounds.lower, bounds.proof = lower, first
    trials = Trials(shop, allowance, bounds.lower, bounds.proof)
    for found in [*(found for _, found in first), *others]:
        trials.add(found)
    allowance.start_counting()
    # A linear program that fails leaves the bounds as they are.
    with suppress(OutOfTime, NumericalError, NoOptimum):
        for stalls in _until_met(adversary, bounds):
            _try_an_order(adversary, bounds, trials, tree, 0.1 ** (stalls + 1))
    bounds.lower, bounds.proof = trials.lower, trials.proof
    return _answer(adversary, bounds, trials.scenarios)


def _try_an_order(
    adversary: Adversary, bounds: _Bounds, trials: Trials, tree: BenchmarkTree, accuracy: float
) -> None:
    """One step of a level method: the trial order is cut off by a scenario, or it narrows the gap."""
    gap = bounds.upper - bounds.lower
    goal = bounds.lower + max(0.6 * gap, adversary.allowance.gap(min(abs(bounds.lower), abs(bounds.upper))))
    level = bounds.lower + 0.3 * gap
    splits = trials.splits
    order = trials.propose(bounds.order, level, gap)
    bounds.lower, bounds.steps = trials.lower, bounds.steps + trials.splits - splits
    if order is None:
        return
    wanted = bounds.steps + 1 + min(adversary.shop.size // 2, 4)

    def offer(mixture: Mixture) -> bool:
        found = _mean(adversary, mixture)
        if (value := found.at(order)) > (level + goal) / 2:
            trials.add(found)
            bounds.steps += 1
        return bounds.steps >= wanted or value > goal

    tree.forget_bounds()
    tree.lower_to(lambda: goal, accuracy * (goal - level), adversary.against(order), offer)
    if tree.bound < bounds.upper:
        bounds.order, bounds.upper = order, tree.bound


def _until_met(adversary: Adversary, bounds: _Bounds) -> Iterator[int]:
    """Yield while there is a gap and work is left: the number of rounds in a row that changed nothing."""
    allowance, stalls, before = adversary.allowance, 0, None
    while bounds.upper - bounds.lower > allowance.gap(bounds.upper):
        allowance.report(bounds.lower, bounds.upper)
        state = bounds.lower, bounds.upper, bounds.steps
        stalls, before = (stalls + 1 if state == before else 0), state
        if allowance.is_spent() or stalls == _MAX_STALLS:  # stalls are the limit of floating point
            return
        yield stalls


def _first_bounds(adversary: Adversary, order: Array) -> _Bounds:
    """Return what the samples and the loss's steepest slope show, without any search."""
    shop = adversary.shop
    best = sample_orders(shop)[0] if adversary.has_benchmark else order
    found = adversary.scenario((shop.weights * (shop.demands < order[:, None])).sum(axis=1), best)
    if adversary.has_benchmark:
        # The joined-up loss of whole orders is no lower than the loss at the same fractions.
        upper = shop.sample_regret(order, best) + float(shop.total_cost @ shop.radii)
    else:
        upper = shop.sample_loss(order) + shop.steepest_change()
    return _Bounds(order, _floor(adversary), upper, [(1.0, found)])


def _floor(adversary: Adversary) -> float:
    return 0.0 if adversary.has_benchmark else -np.inf


def _tree(adversary: Adversary, start: Prices) -> BenchmarkTree:
    return BenchmarkTree(adversary.shop, adversary.allowance, adversary.box, start, adversary.typical)


def _relaxed_order(
    adversary: Adversary, mixture: Mixture, tree: BenchmarkTree
) -> tuple[Array, float, list[ShopScenario]]:
    """Return the relaxation's order and a bound there. A whole order comes with scenarios of its own."""
    shop, best, order = adversary.shop, mixture.best, cast(Array, mixture.best.order)
    if not shop.whole:
        return order, best.bound, []
    falling, rising = shop.slopes(best.masses)
    whole = feasible(shop, order, gains=-(falling * (order % 1) + rising * (1 - order % 1)))
    found: list[ShopScenario] = []

    def offer(replies: Mixture) -> bool:
        found.extend(_at_root(adversary, replies, whole))
        return True

    tree.price_root(0.1 * adversary.allowance.gap(best.bound), adversary.against(whole), offer)
    return whole, tree.bound, found


def _rounded(adversary: Adversary, mixture: Mixture, order: Array, most: float) -> Proof:
    """Return the balanced scenarios that time and memory allow. Later steps take as long again, twice."""
    shop, task = adversary.shop, adversary.allowance.task.with_share_of_time(0.3)
    atoms = shop.size * (len(shop.kept) + (0 if shop.shares_ball else shop.size))
    found = []
    with suppress(OutOfTime):
        for pair in balanced_scenarios(adversary, mixture, order):
            found.append(pair)
            if len(found) >= min(most, max(_MAX_ATOMS / atoms, 2)) or task.out_of_time():
                break
    return found


def _mean(adversary: Adversary, mixture: Mixture) -> ShopScenario:
    return adversary.scenario(mixture.mean("masses"), mixture.mean("benchmarks"))


def _at_root(adversary: Adversary, mixture: Mixture, order: Array) -> list[ShopScenario]:
    """Near the best order many items mix two replies, and the mean of those gains little."""
    return [_mean(adversary, mixture), *(found for _, found in _rounded(adversary, mixture, order, most=3))]


def _answer(adversary: Adversary, bounds: _Bounds, others: Sequence[ShopScenario] = ()) -> Answer:
    """The value is what the worst scenario that is known attains at the order; it is listed first."""
    total = sum(share for share, _ in bounds.proof)
    worst = max([*(found for _, found in bounds.proof), *others], key=lambda found: found.at(bounds.order))
    shares = {worst: 0.0} | {found: share / total for share, found in bounds.proof}
    cases = tuple(distribution(found, share) for found, share in shares.items())
    value = min(max(worst.at(bounds.order), bounds.lower), bounds.upper)
    timed_out = adversary.allowance.task.out_of_time()
    return Answer(bounds.order, value, bounds.lower, bounds.upper, cases, timed_out)
