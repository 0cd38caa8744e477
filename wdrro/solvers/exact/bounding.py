"""Close in on the regret from both sides: cuts from below, branch and bound from above."""

from dataclasses import dataclass

import numpy as np

from wdrro.model import clock
from wdrro.model.arrays import Array
from wdrro.model.task import Answer
from wdrro.solvers.core.cuts import Cut
from wdrro.solvers.core.master import Master
from wdrro.solvers.core.progress import Progress
from wdrro.solvers.exact.ascent import Ascent, benchmarks_of
from wdrro.solvers.exact.instance import Instance
from wdrro.solvers.exact.oracle import Probe
from wdrro.solvers.exact.search import Search

_MAX_SEARCHES = 100
_MAX_LOCAL_ROUNDS = 60
_MAX_RESTARTS = 6
_SPARE_CUTS_PER_VARIABLE = 12
# A search is broken off for a new decision once its worst case spans this share of the gap.
_DECISIVE, _DECISIVE_IF_WIDE = 0.3, 0.1


@dataclass(frozen=True)
class Effort:
    """``work`` limits the branching, in the units of ``Oracle.work``, so that results repeat."""

    method: str
    work: float
    multistart: bool = False


def evaluate(instance: Instance, decision: Array, effort: Effort, progress: Progress) -> Answer:
    """Bound the regret of one decision."""
    tolerance, ceiling = instance.tolerance(decision), instance.lipschitz_bound(decision)
    cuts = [instance.sample_cut]
    if instance.task.ball.radius == 0:
        return instance.answer(decision, cuts[0](decision), ceiling, cuts, effort.method)
    ascent = Ascent(instance, decision, 0.25 * tolerance(cuts[0](decision)), rough=True)
    if effort.multistart:
        cuts += ascent.spread()
    search = _new_search(instance, decision, cuts, effort.work)
    while search.can_step and not instance.task.out_of_time():
        lower = search.incumbent.value
        if min(search.upper_bound, ceiling) - lower <= tolerance(lower):
            break
        search.step(0.25 * tolerance(lower))
        progress.report(search.incumbent.value, min(search.upper_bound, ceiling))
    cuts = [Cut(instance.task.problem, search.incumbent.distribution())]
    if effort.multistart:
        cuts += ascent.cuts([search.incumbent.benchmark], 4)
    worst = max(cuts, key=lambda cut: cut(decision))
    return instance.answer(
        decision, worst(decision), min(search.upper_bound, ceiling), [worst], effort.method
    )


def minimize(instance: Instance, candidates: list[Array], effort: Effort, progress: Progress) -> Answer:
    """Alternate between minimizing over the worst cases found so far and searching that decision's own."""
    task, model, work = instance.task, _LowerModel(instance, effort), effort.work
    decisive = _DECISIVE_IF_WIDE if effort.multistart else _DECISIVE
    best, upper = instance.erm, instance.lipschitz_bound(instance.erm)
    if effort.multistart and task.ball.radius > 0:
        model.explore([instance.erm, *candidates])
    for _ in range(_MAX_SEARCHES):
        if upper - model.lower <= instance.tolerance(best)(upper) or task.out_of_time():
            break
        model.refine()
        decision, lower, gap = model.decision, model.lower, model.gap()
        search = _new_search(instance, decision, model.cuts, work)
        halfway = _halfway(instance)
        while search.can_step and search.upper_bound > lower + gap and not task.out_of_time():
            is_decisive = search.incumbent.value - lower > decisive * (search.upper_bound - lower)
            is_early = search.work_left >= work / 2 and clock.now() < halfway
            if is_decisive and search.incumbent.value > lower + 0.5 * gap and is_early:
                break
            search.step(0.25 * gap)
            progress.report(lower, min(upper, search.upper_bound))

        bound = min(search.upper_bound, instance.lipschitz_bound(decision))
        # Where the bounds stay apart, a lower upper bound says less than the cuts do about which is better.
        if bound < upper or effort.multistart:
            best, upper = decision, bound
        work = search.work_left
        if upper - lower <= gap or search.incumbent.value <= lower + 0.25 * gap:
            model.keep(search.incumbent)
            break
        model.add([model.keep(search.incumbent)])
        progress.report(model.lower, upper)
        if search.is_out_of_work:
            model.refine()
            break
    worst = max(model.cuts, key=lambda cut: cut(best))
    return instance.answer(best, model.lower, upper, [worst, *model.proving], effort.method)


class _LowerModel:
    """All cuts so far, the decision that minimizes the largest, and the lower bound that this proves."""

    def __init__(self, instance: Instance, effort: Effort) -> None:
        self._instance, self._effort = instance, effort
        self._master: Master[Cut] = Master(instance.region)
        self._master.add(instance.sample_cut, instance.erm)
        self._rivals: list[Array] = []
        self.cuts = [instance.sample_cut]
        self.proving: tuple[Cut, ...] = ()
        self.decision, self.lower = instance.erm, 0.0

    def gap(self) -> float:
        """Return the gap that counts as closed."""
        return self._instance.tolerance(self.decision)(self.lower)

    def keep(self, probe: Probe) -> Cut:
        self.cuts.append(Cut(self._instance.task.problem, probe.distribution()))
        return self.cuts[-1]

    def add(self, cuts: list[Cut]) -> None:
        """Add cuts, the most important first, and move to the new minimum."""
        self.cuts = list(dict.fromkeys(self.cuts + cuts))
        for cut in cuts:
            self._master.add(cut, self.decision)
        minimum = self._master.minimize(0.1 * self.gap(), relative=0.01)
        self.decision, self.lower, self.proving = minimum.decision, minimum.lower_bound, minimum.cuts
        self._rivals = benchmarks_of([*cuts[:1], *minimum.cuts])
        self._drop_lowest_cuts()

    def explore(self, decisions: list[Array]) -> None:
        """Add the worst cases that a multi-start search finds for each decision."""
        self.add([cut for decision in decisions for cut in self._ascent(decision).spread()])

    def refine(self) -> None:
        """Let the benchmarks that matter follow the decision, until local search moves it no more."""
        halfway, restarts = _halfway(self._instance), _MAX_RESTARTS if self._effort.multistart else 0
        for _ in range(_MAX_LOCAL_ROUNDS):
            if clock.now() >= halfway:
                break
            ascent = self._ascent(self.decision)
            cuts = self._violated(ascent.cuts(self._rivals, 1))
            if not cuts and restarts:
                cuts, restarts = self._violated(ascent.spread()), restarts - 1
            if not cuts:
                break
            self.add(cuts)

    def _drop_lowest_cuts(self) -> None:
        """Each cut holds a whole distribution, so only those that prove the bound or come near it stay."""
        spare = [cut for cut in self.cuts if cut not in (*self.proving, self._instance.sample_cut)]
        room = _SPARE_CUTS_PER_VARIABLE * len(self.decision)
        if len(spare) > room:
            lowest = sorted(spare, key=lambda cut: -cut(self.decision))[room:]
            self._master.remove(lowest)
            self.cuts = [cut for cut in self.cuts if cut not in lowest]

    def _ascent(self, decision: Array) -> Ascent:
        return Ascent(self._instance, decision, 0.1 * self._slack(), rough=self._effort.multistart)

    def _slack(self) -> float:
        # Where branching cannot close the gap, the last digits of the lower bound are not worth their time.
        return max(self.gap(), 2e-3 * self.lower if self._effort.multistart else 0.0)

    def _violated(self, cuts: list[Cut]) -> list[Cut]:
        if not cuts or cuts[0](self.decision) <= self.lower + 0.3 * self._slack():
            return []
        return [cut for cut in cuts if cut(self.decision) > self.lower]


def _new_search(instance: Instance, decision: Array, cuts: list[Cut], work: float) -> Search:
    worst = max(cuts, key=lambda cut: cut(decision))
    incumbent = Probe(np.asarray(worst.distribution.benchmark), worst(decision), lambda: worst.distribution)
    return Search(instance.region, instance.oracle(decision), incumbent, work)


def _halfway(instance: Instance) -> float:
    return clock.now() + instance.task.seconds_left() / 2
