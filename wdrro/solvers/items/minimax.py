"""Bound the regret or the worst expected loss from both sides, and choose the orders."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.errors import NumericalError
from wdrro.model.task import Answer, OutOfTime
from wdrro.solvers.core.linear import NoOptimum
from wdrro.solvers.items.adversary import Adversary
from wdrro.solvers.items.branching import BenchmarkTree
from wdrro.solvers.items.orders import best_orders, feasible
from wdrro.solvers.items.prices import TRANSPORT, Mixture, Prices
from wdrro.solvers.items.rounding import balanced_scenarios
from wdrro.solvers.items.scenarios import Scenario, distribution, pooled_minimum
from wdrro.solvers.items.trials import Trials

_MAX_ATOMS = 6e7  # numbers in all the worst cases of one answer
_MAX_STALLS = 8


@dataclass
class _Bounds:
    """The best order so far, and the scenarios with the shares that prove the lower bound."""

    order: Array
    lower: float
    upper: float
    proof: list[tuple[float, Scenario]]


def evaluate(adversary: Adversary, order: Array) -> Answer:
    """Bound the criterion at one order, by branching until the bounds meet."""
    allowance = adversary.allowance
    bounds = _first_bounds(adversary, order)
    bounds.lower = max(bounds.proof[0][1].at(order), _floor(adversary))
    tree = _tree(adversary, (adversary.typical[TRANSPORT], 0.0))

    def offer(mixture: Mixture) -> bool:
        for found in _candidates(adversary, mixture, thorough=tree.is_single):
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
    return _answer(adversary, bounds, bounds.proof)


def minimize(adversary: Adversary) -> Answer:
    """Solve the priced relaxation, round its adversary, and close what gap is left by cutting planes."""
    shop, allowance = adversary.shop, adversary.allowance
    task = allowance.task
    bounds = _first_bounds(adversary, feasible(shop, best_orders(shop, shop.demands, shop.weights)[0]))
    try:
        allowance.task = task.with_share_of_time(0.6)
        mixture = adversary.relax()
    except OutOfTime:
        return _answer(adversary, bounds, bounds.proof)
    finally:
        allowance.task = task
    tree = _tree(adversary, mixture.best.prices)
    order, upper = _relaxed_order(adversary, mixture, tree)
    if upper < bounds.upper:
        bounds.order, bounds.upper = order, upper
    first = _rounded(adversary, mixture)
    shares = np.array([share for share, _ in first])
    if (lower := pooled_minimum(shop, [found for _, found in first], shares / shares.sum())) > bounds.lower:
        bounds.lower, bounds.proof = lower, first
    known = [found for _, found in first]
    allowance.start_counting()
    # A linear program that fails leaves the bounds as they are.
    with suppress(OutOfTime, NumericalError, NoOptimum):
        _cut(adversary, bounds, tree, known)
    return _answer(adversary, bounds, [(0.0, found) for found in known])


def _cut(adversary: Adversary, bounds: _Bounds, tree: BenchmarkTree, known: list[Scenario]) -> None:
    """A level method: each trial order is either cut off by a scenario, or halves the gap."""
    allowance, trials = adversary.allowance, None
    for stalls in _until_met(adversary, bounds, known):
        gap, allowed = bounds.upper - bounds.lower, allowance.gap(min(abs(bounds.lower), abs(bounds.upper)))
        if trials is None:
            trials = Trials(adversary.shop, allowance, bounds.order, bounds.upper, gap)
        for found in known[len(trials.scenarios) :]:
            trials.add(found)
        goal = bounds.lower + max(0.6 * gap, allowed)
        level = bounds.lower + 0.45 * gap if adversary.shop.whole else bounds.lower + 0.2 * gap
        order = trials.propose(bounds.order, level)
        if trials.lower > bounds.lower:
            bounds.lower = trials.lower
            bounds.proof = [(share, known[number]) for number, share in trials.proof.items()]
        if order is None:
            continue
        tree.forget_bounds()
        wanted = len(known) + 1 + min(adversary.shop.size // 2, 4)

        def offer(
            mixture: Mixture,
            order: Array = order,
            level: float = level,
            goal: float = goal,
            wanted: int = wanted,
        ) -> bool:
            for found in _candidates(adversary, mixture, thorough=False):
                if found.at(order) > (level + goal) / 2:
                    known.append(found)
                    return len(known) >= wanted or found.at(order) > goal
            return False

        accuracy = 0.1 ** (stalls + 1) * (goal - level)
        tree.lower_to(lambda goal=goal: goal, accuracy, adversary.against(order), offer)  # type: ignore[misc]
        if tree.bound < bounds.upper:
            bounds.order, bounds.upper = order, tree.bound


def _until_met(adversary: Adversary, bounds: _Bounds, known: list[Scenario] | None = None):  # type: ignore[no-untyped-def]
    """Yield while there is a gap and work is left: the number of rounds in a row that changed nothing."""
    allowance, stalls, before = adversary.allowance, 0, None
    while bounds.upper - bounds.lower > allowance.gap(bounds.upper) and not allowance.is_spent():
        allowance.report(bounds.lower, bounds.upper)
        state = bounds.lower, bounds.upper, len(known or ())
        stalls, before = (stalls + 1 if state == before else 0), state
        if stalls == _MAX_STALLS:  # floating point has nothing more to give
            return
        yield stalls


def _first_bounds(adversary: Adversary, order: Array) -> _Bounds:
    """Return what the samples and the loss's steepest slope show, without any search."""
    shop = adversary.shop
    best = best_orders(shop, shop.demands, shop.weights)[0] if adversary.has_benchmark else order
    found = adversary.scenario((shop.weights * (shop.demands < order[:, None])).sum(axis=1), best)
    if adversary.has_benchmark:
        upper = shop.sample_regret(order, best) + float(shop.total_cost @ shop.radii)
    else:
        upper = shop.sample_loss(order) + shop.steepest_change()
    return _Bounds(order, _floor(adversary), upper, [(1.0, found)])


def _floor(adversary: Adversary) -> float:
    return 0.0 if adversary.has_benchmark else -np.inf


def _tree(adversary: Adversary, start: Prices) -> BenchmarkTree:
    return BenchmarkTree(adversary.shop, adversary.allowance, adversary.box, start, adversary.typical)


def _relaxed_order(adversary: Adversary, mixture: Mixture, tree: BenchmarkTree) -> tuple[Array, float]:
    """Return the relaxation's order, rounded if it must be whole, and a bound there."""
    shop, best = adversary.shop, mixture.best
    assert best.order is not None
    if not shop.whole:
        return best.order, best.bound
    falling, rising = shop.slopes(best.masses)
    fractions = best.order % 1
    order = feasible(shop, best.order, gains=-(falling * fractions + rising * (1 - fractions)))
    accuracy = 0.1 * adversary.allowance.gap(best.bound)
    tree.price_root(accuracy, adversary.against(order), lambda _: True)
    return order, tree.bound


def _rounded(adversary: Adversary, mixture: Mixture) -> list[tuple[float, Scenario]]:
    """Return the balanced scenarios that time and memory allow. Later steps take as long again, twice."""
    shop, task = adversary.shop, adversary.allowance.task.with_share_of_time(0.3)
    most = max(_MAX_ATOMS // (shop.size * (len(shop.kept) + shop.size * (not shop.shares_ball))), 2)
    found = []
    for pair in balanced_scenarios(adversary, mixture):
        found.append(pair)
        if len(found) >= most or task.out_of_time():
            break
    return found


def _candidates(adversary: Adversary, mixture: Mixture, thorough: bool) -> list[Scenario]:
    """Return the scenario of the mean reply and, if ``thorough``, those of the replies themselves."""
    replies = [(mixture.mean("masses"), mixture.mean("benchmarks"))]
    if thorough and adversary.has_benchmark:
        replies += [(part.masses, part.benchmarks) for _, part in mixture.parts]
    return [adversary.scenario(*reply) for reply in replies]


def _answer(adversary: Adversary, bounds: _Bounds, others: list[tuple[float, Scenario]]) -> Answer:
    """The value is what the worst scenario that is known attains at the order; it is listed first."""
    total = sum(share for share, _ in bounds.proof)
    worst = max((found for _, found in bounds.proof + others), key=lambda found: found.at(bounds.order))
    shares = {id(worst): (0.0, worst)} | {id(found): (share / total, found) for share, found in bounds.proof}
    cases = tuple(distribution(adversary.shop, found, share) for share, found in shares.values())
    value = max(worst.at(bounds.order), bounds.lower)
    answer = Answer(bounds.order, min(value, bounds.upper), bounds.lower, bounds.upper, cases)
    return replace(answer, timed_out=adversary.allowance.task.out_of_time())
