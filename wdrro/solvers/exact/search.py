"""The two main loops: evaluate the regret of one decision, or minimize it. See the package's docstring."""

import logging
from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.errors import NumericalError
from wdrro.model.task import AIM, Answer, OutOfTime
from wdrro.solvers.core.geometry import project
from wdrro.solvers.core.limit import Limit
from wdrro.solvers.core.progress import Progress
from wdrro.solvers.exact import tuning
from wdrro.solvers.exact.branching import BranchAndBound
from wdrro.solvers.exact.cuts import RegretCut
from wdrro.solvers.exact.cutting_planes import CuttingPlaneModel
from wdrro.solvers.exact.instance import Instance
from wdrro.solvers.exact.local_search import LocalSearch
from wdrro.solvers.exact.oracle import Candidate

log = logging.getLogger("wdrro")


def solve(
    instance: Instance,
    *,
    limits_work: bool,
    progress: bool | None,
    starts: Sequence[Array] = (),
    known_upper: float = np.inf,
) -> Answer:
    """Evaluate the task's decision, or minimize if it has none. The answer is in scaled units.

    The search ends when the bounds meet, at the deadline or, if it ``limits_work``, after a fixed amount of
    work. ``starts`` are decisions whose worst cases a multistart collects first. ``known_upper`` is an upper
    bound from another method, which ends the search if the lower bound reaches it. Both are in the user's
    units.
    """
    scaling, decision = instance.scaling, instance.task.decision
    if instance.task.ball.radius == 0 or not instance.fits_memory:
        cause = "the radius is 0" if instance.fits_memory else "a search would not fit in memory"
        log.info("bounds from the samples alone, because %s", cause)
        point = instance.with_sample_threshold(instance.erm) if decision is None else decision
        lower = 0.0 if decision is None else instance.sample_cut(decision)
        return _answer(instance, point, lower, instance.lipschitz_bound(point), [instance.sample_cut], False)

    log.info(
        "%s; the benchmark has %d dimension(s), and %s give the bounds",
        "multistart, as branching alone would be too slow" if instance.is_multistart else "branch and bound",
        instance.region.dimension,
        "compiled kernels" if instance.is_compiled else "conic programs",
    )
    with (
        ThreadPoolExecutor(instance.threads, "wdrro") as pool,
        Progress("regret", progress, scaling.loss_unit) as line,
    ):
        known_upper /= scaling.loss_unit
        search = _Search(instance, limits_work, pool if instance.threads > 1 else None, line, known_upper)
        if decision is not None:
            return search.evaluate(decision)
        return search.minimize(
            [project(instance.region.decisions, scaling.to_scaled(x)[None])[0] for x in starts]
        )


class _Search:
    """What the loops share: the instance, its limit, the threads, and where the bounds are reported."""

    def __init__(
        self,
        instance: Instance,
        limits_work: bool,
        pool: Executor | None,
        progress: Progress,
        known_upper: float,
    ) -> None:
        self.instance, self.pool, self.progress, self.known_upper = instance, pool, progress, known_upper
        self.limit = Limit(instance.task)
        # Without cells there is no branching, so local search may use the whole limit.
        self.local_share = tuning.LOCAL_SHARE if instance.region.cells else 1.0
        self.step_work = np.inf  # of one cell, if the search may give up early
        if limits_work and instance.is_multistart:
            self.limit.max_work = tuning.MAX_MULTISTART_WORK
        elif limits_work:
            self.limit.max_work = tuning.MAX_WORK
            self.step_work = instance.oracles.oracle(instance.erm).work(2**instance.region.dimension)

    def evaluate(self, decision: Array) -> Answer:
        """Bound ``R(decision)``: from below by the best cut found, and from above by branch and bound."""
        instance, limit = self.instance, self.limit
        cut, lipschitz = instance.sample_cut, instance.lipschitz_bound(decision)
        # 1. The first incumbent. Until there is one, the size of the regret is taken from its upper bound.
        if instance.is_multistart:
            accuracy = tuning.BRANCHING_ERROR * instance.scaling.allowed_gap(decision, lipschitz)
            ascents = LocalSearch(instance, limit, self.pool, decision, accuracy, self.local_share)
            for case in ascents.multistart(seed=0)[:1]:
                cut = max(
                    cut, instance.cut(case.distribution(), case.candidate.lam), key=lambda cut: cut(decision)
                )
        tree = self._tree(decision, cut)
        # 2. Branch. ``cut`` is that of the incumbent ``attained``, which may lag behind the tree's.
        attained, upper = tree.incumbent, min(lipschitz, self.known_upper)
        allowed_gap = instance.scaling.allowed_gap(decision, attained.value)
        while tree.can_step() and limit.used() < 1:
            if min(tree.upper_bound, upper) <= tree.incumbent.value + tuning.EVALUATION_AIM * allowed_gap:
                break
            self._step(tree, tree.incumbent.value, upper, tuning.EVALUATION_AIM * allowed_gap)
            # A distribution costs a solve, and after the deadline it is too late for one.
            is_due = tree.incumbent.value > tuning.MAX_LAG * attained.value or limit.used() > tuning.LAST_STEP
            if is_due and tree.incumbent is not attained:
                attained = tree.incumbent
                allowed_gap = instance.scaling.allowed_gap(decision, attained.value)
                cut = self._cut_of(attained, decision, allowed_gap, cut)
        # 3. The distribution that proves the lower bound.
        if tree.incumbent is not attained:
            cut = self._cut_of(tree.incumbent, decision, allowed_gap, cut)
        return self._finish(decision, cut(decision), min(tree.upper_bound, lipschitz), [cut])

    def minimize(self, starts: Sequence[Array]) -> Answer:
        """Bound ``min R``, and return the decision with the least upper bound."""
        instance, limit = self.instance, self.limit
        model = CuttingPlaneModel(instance, limit, self.pool)
        best, upper, worst = model.decision, instance.lipschitz_bound(model.decision), instance.sample_cut
        if instance.is_multistart:  # Half of the local search goes to finding benchmarks at all.
            for decision in (best, *starts):
                model.add_multistart(decision, self.local_share / 2, upper)
            worst = model.largest_cut(best)
        for _ in range(tuning.MAX_DECISIONS):
            least_upper = min(upper, self.known_upper)
            if least_upper - model.lower <= instance.scaling.allowed_gap(best, model.lower):
                break
            # 1. Cuts from local search. Each round may go on a little, while a new decision is still of use.
            share = max(self.local_share, min(limit.used() + tuning.EXTRA_LOCAL_SHARE, tuning.LAST_DECISION))
            model.improve_locally(share, least_upper)
            # 2. Branch and bound at the model's minimizer.
            bound, candidates = self._branch(model, least_upper)
            if bound < upper:
                best, upper, worst = model.decision, bound, model.largest_cut(model.decision)
            # 3. Cuts from the best benchmarks that it met.
            least_upper = min(upper, self.known_upper)
            has_moved = False
            if least_upper - model.lower > model.allowed_gap:
                cases = model.ascend_from(candidates, least_upper)
                has_moved = model.add(cases, least_upper, tuning.MIN_VIOLATION * model.allowed_gap)
            worst = max(worst, model.largest_cut(best), key=lambda cut: cut(best))
            self.progress.report(model.lower, least_upper)
            if not has_moved or limit.used() >= tuning.LAST_STEP:
                break
        return self._finish(best, model.lower, upper, [worst, *model.active_cuts])

    def _branch(self, model: CuttingPlaneModel, upper: float) -> tuple[float, list[Candidate]]:
        """Return an upper bound for the model's decision, and the best benchmarks that turned up.

        ``upper`` is the bound of an earlier decision. The tree is abandoned once a benchmark shows that the
        model is wrong at this decision by enough to be worth a new one.
        """
        limit, decision, lower, allowed_gap = self.limit, model.decision, model.lower, model.allowed_gap
        tree = self._tree(decision, model.largest_cut(decision))
        lipschitz = self.instance.lipschitz_bound(decision)
        upper, first = min(upper, lipschitz), tree.incumbent
        work_before, used_before = limit.work, limit.used()
        pause = tuning.FIRST_PAUSE if self.instance.is_multistart and self.instance.is_compiled else np.inf
        while tree.can_step() and min(tree.upper_bound, upper) > lower + allowed_gap:
            # 1. Stop at the limit, or a little before it if the incumbent's cut still has to be added.
            violation, used = tree.incumbent.value - lower, limit.used()
            is_violated = violation > tuning.RESTART_VIOLATION * allowed_gap
            if used >= (tuning.LAST_STEP if is_violated else 1.0):
                break
            # 2. Abandon the tree for a new decision. The first incumbent is a cut of the model already.
            if is_violated and used < tuning.LAST_DECISION and tree.incumbent is not first:
                invested = (used - used_before) / (1 - used_before)
                share = tuning.RESTART_SHARE + tuning.RESTART_PENALTY * invested**2
                if violation > share * (tree.upper_bound - lower):
                    break
            # 3. Branch. In many dimensions the benchmarks that this finds are poor, so pause to ascend.
            self._step(tree, lower, upper, allowed_gap)
            if limit.work - work_before > pause and (candidates := tree.take_candidates()):
                for case in model.ascend_from(candidates, upper):
                    tree.add_candidate(case.candidate)
                pause = tuning.PAUSE_GROWTH * (limit.work - work_before)
        return min(tree.upper_bound, lipschitz), [tree.incumbent, *tree.take_candidates()]

    def _tree(self, decision: Array, cut: RegretCut) -> BranchAndBound:
        """Return a new tree for ``decision``, whose incumbent is the benchmark of ``cut``."""
        region, oracle = self.instance.region, self.instance.oracles.oracle(decision)
        incumbent = Candidate(cut(decision), cut.benchmark, cut.lam)
        own = self.instance.with_sample_threshold(decision) if self.instance.tail else None
        return BranchAndBound(region, region.cells, oracle, incumbent, self.limit, self.pool, own)

    def _step(self, tree: BranchAndBound, lower: float, upper: float, allowed_gap: float) -> None:
        """Take one step toward ``lower + allowed_gap``, and end the search if it is plain that it cannot."""
        tree.step(tuning.BRANCHING_ERROR * allowed_gap, lower + allowed_gap)
        upper = min(upper, tree.upper_bound)
        self.progress.report(lower, upper)
        steps = self.limit.work / self.step_work
        predicted = steps * (upper - lower) / allowed_gap  # if the gap falls like 1 / steps
        if steps > tuning.MAX_STEPS or (steps > tuning.MIN_STEPS and predicted > tuning.HOPELESS_STEPS):
            self.limit.max_work = min(self.limit.max_work, self.limit.work)

    def _cut_of(
        self, candidate: Candidate, decision: Array, allowed_gap: float, known: RegretCut
    ) -> RegretCut:
        """Return the cut of a candidate, or ``known`` if that is higher or the solve fails."""
        with suppress(OutOfTime, NumericalError):
            oracle, accuracy = self.instance.oracles.oracle(decision), tuning.FINAL_ERROR * allowed_gap
            case = oracle.worst_case(candidate.benchmark, candidate.lam, accuracy).distribution()
            return max(known, self.instance.cut(case), key=lambda cut: cut(decision))
        return known

    def _finish(self, decision: Array, lower: float, upper: float, cuts: list[RegretCut]) -> Answer:
        instance, limit = self.instance, self.limit
        if log.isEnabledFor(logging.INFO):
            gap = min(upper, self.known_upper) - lower
            if gap <= instance.scaling.allowed_gap(decision, lower + gap) / AIM:
                limit.log_stop("the bounds met")
            elif limit.used() >= tuning.LAST_STEP or limit.lacks_work or limit.lacks_time:
                limit.log_stop()
            else:
                limit.log_stop("rounding or a failed solve keeps the gap from narrowing")
        return _answer(instance, decision, lower, upper, cuts, limit.is_short_of_time())


def _answer(
    instance: Instance, decision: Array, lower: float, upper: float, cuts: list[RegretCut], timed_out: bool
) -> Answer:
    """Return the answer, whose value is the largest regret that one of the ``cuts`` attains."""
    # ``verify`` looks beyond the region too, where the samples' own cut is the one that rises.
    if instance.task.decision is None:
        cuts = [*cuts, instance.sample_cut]
    value = max(0.0, *(cut(decision) for cut in cuts))
    if value > upper + tuning.MAX_CROSSING * (1 + abs(upper)):
        raise NumericalError(
            "rounding has put a worst case above the search's upper bound; try another method="
        )
    cases = tuple(cut.distribution for cut in dict.fromkeys(cuts))
    method = "multistart" if instance.is_multistart else "exact"
    timed_out = timed_out or instance.task.out_of_time()
    return Answer(decision, value, max(lower, 0.0), max(upper, value), cases, timed_out, method)
