"""Evaluate and minimize the regret until the bounds meet."""

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.task import Answer
from wdrro.solvers.exact.instance import Instance
from wdrro.solvers.exact.master import Cut, Master
from wdrro.solvers.exact.progress import Progress
from wdrro.solvers.exact.search import Search

# Beyond these a search would exhaust memory or patience, so it ends with the bounds that it has.
_MAX_STEPS = 500_000
_MAX_ROUNDS = 300
# A round ends once its own gap is this share of the distance down to the lower bound.
_LOOSENESS = 0.3


def evaluate(instance: Instance, decision: Array, progress: Progress) -> Answer:
    """Bound the regret of one decision."""
    search = Search(instance.region, instance.oracle(decision), decision, instance.first_probe(decision))
    ceiling = instance.lipschitz_bound(decision)
    tolerance = instance.tolerance(decision)
    while _may_continue(instance, search):
        lower, upper = search.incumbent.value, min(search.upper_bound, ceiling)
        if upper - lower <= tolerance(lower):
            break
        search.step(0.25 * tolerance(lower))
        progress.report(search.incumbent.value, min(search.upper_bound, ceiling))
    cut = Cut(instance.task.problem, search.incumbent.distribution())
    return instance.answer(decision, cut(decision), min(search.upper_bound, ceiling), [cut])


def minimize(instance: Instance, progress: Progress) -> Answer:
    """Alternate between searching a decision's worst cases and minimizing over all that were found."""
    problem = instance.task.problem
    master = Master(instance.region)
    master.add(instance.sample_cut, instance.erm)
    decision, lower, proving = instance.erm, 0.0, (instance.sample_cut,)
    best, upper, best_cut = decision, instance.lipschitz_bound(decision), instance.sample_cut
    rivals: list[Array] = []
    for _ in range(_MAX_ROUNDS):
        gap = instance.tolerance(decision)(lower)
        if upper - lower <= instance.tolerance(best)(upper) or instance.task.out_of_time():
            break
        # Benchmarks that mattered before give a cut each, and a first incumbent, at one probe apiece.
        oracle = instance.oracle(decision)
        probes = [oracle.probe(rival, 0.1 * gap) for rival in rivals if not instance.task.out_of_time()]
        incumbent = max([instance.first_probe(decision), *probes], key=lambda probe: probe.value)
        search = Search(instance.region, oracle, decision, incumbent)
        while _may_continue(instance, search) and search.upper_bound > lower + gap:
            wanted = max(0.5 * gap, _LOOSENESS * (search.incumbent.value - lower))
            if search.upper_bound - search.incumbent.value <= wanted:
                break
            search.step(0.25 * gap)
            progress.report(lower, min(upper, search.upper_bound))

        found = [search.incumbent, *(probe for probe in probes if probe.value > lower)]
        cuts = [Cut(problem, probe.distribution()) for probe in dict.fromkeys(found)]
        if search.upper_bound < upper:
            best, upper, best_cut = decision, search.upper_bound, cuts[0]
        if search.incumbent.value <= lower + 0.25 * gap:
            break  # No cut can move the decision: the gap has closed, or the search cannot close it.
        for cut in cuts:
            master.add(cut, decision)
        minimum = master.minimize(0.1 * gap, relative=0.01)
        decision, lower, proving = minimum.decision, minimum.lower_bound, minimum.cuts
        rivals = distinct_benchmarks([*proving, cuts[0]])
        progress.report(lower, upper)
    return instance.answer(best, lower, upper, [best_cut, *proving])


def distinct_benchmarks(cuts: list[Cut]) -> list[Array]:
    benchmarks = [cut.distribution.benchmark for cut in cuts]
    return list({np.round(point, 6).tobytes(): point for point in benchmarks if point is not None}.values())


def _may_continue(instance: Instance, search: Search) -> bool:
    return not (search.is_stuck or search.steps >= _MAX_STEPS or instance.task.out_of_time())
