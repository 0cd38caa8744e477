"""The two main loops: evaluate the regret of one decision, or minimize it. See the package's docstring."""

import itertools
import logging
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from wdrro.model.arrays import TINY, Array
from wdrro.model.errors import NumericalError
from wdrro.model.task import AIM, Answer, OutOfTime
from wdrro.solvers.core.axis_bound import AxisBound
from wdrro.solvers.core.geometry import project
from wdrro.solvers.core.limit import Limit
from wdrro.solvers.core.master import Master
from wdrro.solvers.core.options import Options
from wdrro.solvers.core.progress import Progress
from wdrro.solvers.exact import tuning
from wdrro.solvers.exact.branching import BranchAndBound
from wdrro.solvers.exact.cuts import RegretCut
from wdrro.solvers.exact.cutting_planes import CuttingPlaneModel
from wdrro.solvers.exact.instance import Instance
from wdrro.solvers.exact.local_search import LocalSearch
from wdrro.solvers.exact.oracle import Candidate

log = logging.getLogger("wdrro")


class _Trial(NamedTuple):
    """A decision, an upper bound on its regret, and its highest cut at the time."""

    decision: Array
    upper: float
    worst: RegretCut


def solve(instance: Instance, options: Options, known_upper: float = np.inf) -> Answer:
    """Evaluate the task's decision, or minimize if it has none. The answer is in scaled units.

    The search ends when the bounds meet, at the deadline or, if the options say so, after a fixed amount of
    work. A multistart first collects the worst cases of the options' ``starts``. ``known_upper`` is an upper
    bound from another method, which ends the search if the lower bound reaches it. Both are in the user's
    units.
    """
    scaling, decision = instance.scaling, instance.task.decision
    if instance.task.ball.radius == 0:
        log.info("bounds from the samples alone, because the radius is 0")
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
        Progress("regret", options.progress, scaling.loss_unit) as line,
    ):
        known_upper /= scaling.loss_unit
        search = _Search(instance, options, pool if instance.threads > 1 else None, line, known_upper)
        return search.minimize() if decision is None else search.evaluate(decision)


class _Search:
    """What the loops share: the instance, its limit, the threads, and where the bounds are reported."""

    def __init__(
        self,
        instance: Instance,
        options: Options,
        pool: Executor | None,
        progress: Progress,
        known_upper: float,
    ) -> None:
        self.instance, self.options, self.pool = instance, options, pool
        self.progress, self.known_upper, self.limit = progress, known_upper, Limit(instance.task)
        self.cells = instance.region.cells if instance.fits_memory else ()
        # Without cells there is no branching, so local search may use the whole limit.
        self.local_share = tuning.LOCAL_SHARE if self.cells else 1.0
        self.first_share = tuning.FIRST_SEARCH_SHARE if self.cells else 1.0
        self.step_work = np.inf  # of one cell, if the search may give up early
        if options.limits_work and instance.is_multistart:
            pieces, variables = instance.task.problem.B.shape
            size = max(variables / tuning.FIRST_SEARCH_VARIABLES, pieces / tuning.FIRST_SEARCH_PIECES, 1.0)
            work = size * tuning.FIRST_SEARCH_WORK * tuning.MAX_MULTISTART_WORK
            self.limit.max_work = work / self.first_share
        elif options.limits_work:
            self.limit.max_work = tuning.MAX_WORK
            self.step_work = instance.oracles.oracle(instance.erm).work(2**instance.region.dimension)
        if instance.is_multistart:
            instance.prepare_multistart(self.limit.with_share_of_time(tuning.LOCAL_SHARE))

    def _end_first_search(self) -> None:
        """Set the limit on work for the rest of a multistart."""
        if self.options.limits_work:
            least = tuning.LEAST_BRANCHING_SHARE * tuning.MAX_MULTISTART_WORK
            rest = max(tuning.MAX_MULTISTART_WORK - self.limit.work, least) if self.cells else 0.0
            self.limit.max_work = max(self.limit.work + rest, TINY)

    def evaluate(self, decision: Array) -> Answer:
        """Bound ``R(decision)``: from below by the best cut found, and from above by branch and bound."""
        instance, limit = self.instance, self.limit
        cut, lipschitz = instance.sample_cut, instance.lipschitz_bound(decision)
        # 1. The first incumbent.
        if instance.is_multistart:
            cut = self._best_local_cut(decision, lipschitz)
            self._end_first_search()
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

    def _best_local_cut(self, decision: Array, upper: float) -> RegretCut:
        """Return the highest cut of some multistarts. The size of the regret is taken from ``upper``."""
        instance, cut = self.instance, self.instance.sample_cut
        accuracy = tuning.BRANCHING_ERROR * instance.scaling.allowed_gap(decision, upper)
        search = LocalSearch(instance, self.limit, self.pool, decision, accuracy, self.first_share)
        # Some of the time that the user has given goes to further multistarts; without branching, all of it.
        has_time = not self.options.limits_work and instance.task.deadline < np.inf
        share, failures = has_time * (tuning.EXTRA_LOCAL_SHARE if self.cells else 1.0), 0
        for seed in itertools.count():
            is_fruitless = failures >= tuning.FRUITLESS_MULTISTARTS and self.limit.used() >= share
            if is_fruitless or not search.is_complete or upper - cut(decision) <= accuracy:
                break
            worthwhile = (1 + tuning.RISE_OF_BOUND) * cut(decision) + accuracy
            found = [instance.cut(x.distribution(), x.candidate.lam) for x in search.multistart(seed)[:1]]
            cut = max([cut, *found], key=lambda cut: cut(decision))
            failures = 0 if cut(decision) > worthwhile else failures + 1
        return cut

    def minimize(self) -> Answer:
        """Bound ``min R``, and return the best decision by the options' rule."""
        instance, limit = self.instance, self.limit
        model = CuttingPlaneModel(instance, limit, self.pool)
        erm = _Trial(model.decision, instance.lipschitz_bound(model.decision), instance.sample_cut)
        trials: list[_Trial] = []
        upper = min(erm.upper, self.known_upper)
        if instance.is_multistart:  # Up to half of the first search goes to finding benchmarks at all.
            starts = [instance.scaling.to_scaled(start) for start in self.options.starts]
            for decision in project(instance.region.decisions, np.array([erm.decision, *starts])):
                model.add_multistart(decision, self.first_share / 2, upper)
            erm = erm._replace(worst=model.largest_cut(erm.decision))
            model.improve_locally(self.first_share, upper)
            self._end_first_search()
        for _ in range(tuning.MAX_DECISIONS):
            if upper - model.lower <= model.allowed_gap:
                break
            # 1. Cuts from local search. Each round may go on a little, while a new decision is still of use.
            if trials or not instance.is_multistart:
                share = min(limit.used() + tuning.EXTRA_LOCAL_SHARE, tuning.LAST_DECISION)
                model.improve_locally(max(self.local_share, share), upper)
            # 2. Branch and bound at the model's minimizer.
            bound, candidates = self._branch(model, upper)
            trials.append(_Trial(model.decision, bound, model.largest_cut(model.decision)))
            upper = min(upper, bound)
            # 3. Cuts from the best benchmarks that it met.
            has_moved = False
            if upper - model.lower > model.allowed_gap:
                cases = model.ascend_from(candidates, upper)
                has_moved = model.add(cases, upper, tuning.MIN_VIOLATION * model.allowed_gap)
            self.progress.report(model.lower, upper)
            if not has_moved or limit.used() >= tuning.LAST_STEP:
                break
        decision, upper, worst = self._choose(model, erm, trials)
        return self._finish(decision, model.lower, upper, [worst, *model.active_cuts])

    def _choose(self, model: CuttingPlaneModel, erm: _Trial, trials: list[_Trial]) -> _Trial:
        """Return the trial with the least upper bound: of all, or of those with the least regret found."""
        instance, rivals = self.instance, [erm]
        if instance.axis_bound and not self.options.by_regret_found:
            master: Master[AxisBound] = Master(instance.region)
            master.add(instance.axis_bound, erm.decision)
            accuracy = tuning.MODEL_ERROR * tuning.RISE_OF_BOUND * erm.upper
            point = master.minimize(accuracy, deadline=instance.task.deadline).decision
            point = instance.with_sample_threshold(point)
            rivals.append(_Trial(point, instance.lipschitz_bound(point), erm.worst))

        def updated(trial: _Trial) -> _Trial:
            cuts = trial.worst, model.largest_cut(trial.decision)
            return trial._replace(worst=max(cuts, key=lambda cut: cut(trial.decision)))

        best = min([*rivals, *trials], key=lambda trial: trial.upper)
        if self.options.by_regret_found and trials and best.upper - model.lower > model.allowed_gap:
            found = [(trial.worst(trial.decision), trial) for trial in map(updated, trials)]
            least = max(min(value for value, _ in found), (1 + tuning.EQUAL_REGRETS) * model.lower)
            best = min((trial for value, trial in found if value <= least), key=lambda trial: trial.upper)
            # Kelley's first steps swing widely, so a search that is cut short may end worse than it began.
            erm, regret = updated(erm), best.worst(best.decision)
            if instance.is_multistart and regret > (1 + tuning.EQUAL_REGRETS) * erm.worst(erm.decision):
                best = erm
        return updated(best)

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
        return BranchAndBound(region, self.cells, oracle, incumbent, self.limit, self.pool, own)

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
