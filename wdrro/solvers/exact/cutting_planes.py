"""The lower side of a minimization: Kelley's cutting-plane method, with cuts from local search.

The model is ``theta -> max of the cuts``. It lies below R, so its minimum is a lower bound on ``min R``.
``core.master`` finds that minimum by a linear program, and proves the bound from its multipliers.
"""

import itertools
from collections.abc import Sequence
from concurrent.futures import Executor

from wdrro.model.arrays import Array
from wdrro.solvers.core.limit import Limit, Step
from wdrro.solvers.core.master import Master
from wdrro.solvers.exact import tuning
from wdrro.solvers.exact.cuts import RegretCut
from wdrro.solvers.exact.instance import Instance
from wdrro.solvers.exact.local_search import LocalSearch, distinct, highest_first
from wdrro.solvers.exact.oracle import Candidate, WorstCase


class CuttingPlaneModel:
    """``lower`` is a bound on the least regret, and ``decision`` about minimizes the largest cut.

    ``active_cuts`` are those that prove the bound, and ``allowed_gap`` is the gap that would end the search.
    """

    def __init__(self, instance: Instance, limit: Limit, pool: Executor | None) -> None:
        self._instance, self._limit, self._pool = instance, limit, pool
        self._master: Master[RegretCut] = Master(instance.region)
        self._master.add(instance.sample_cut, instance.erm)
        self._starts: list[Candidate] = []  # the benchmarks of the latest and of the active cuts
        self._violation = 0.0  # by how much the latest benchmark found exceeded the lower bound
        self._seeds = itertools.count(1)
        self._found: list[RegretCut] = []  # the highest cut of each search, which the master may have dropped
        self.decision, self.lower = instance.with_sample_threshold(instance.erm), 0.0
        self.active_cuts: tuple[RegretCut, ...] = ()
        self.allowed_gap = instance.scaling.allowed_gap(self.decision, 0.0)

    def largest_cut(self, decision: Array) -> RegretCut:
        return max([*self._master.cuts, *self._found], key=lambda cut: cut(decision))

    def add_multistart(self, decision: Array, share: float, upper: float) -> None:
        """Add the worst cases of ``decision`` that rough ascents from many starts find."""
        self._violation = upper - self.lower
        self.add(self._local_search(decision, share, upper).multistart(next(self._seeds)), upper)

    def improve_locally(self, share: float, upper: float) -> None:
        """Alternate ascents and the master until the ascents find nothing, or ``share`` of the limit is used.

        ``upper`` is the best known upper bound. It tells how accurate the model needs to be. A multistart
        ends at the decision with the least regret found, among those that it has searched.
        """
        is_multistart, failures = self._instance.is_multistart, 0
        most_failures = tuning.FRUITLESS_MULTISTARTS if is_multistart else 1
        searched: list[Array] = []
        for _ in range(tuning.MAX_LOCAL_ROUNDS):
            if self._limit.used() >= share or failures == most_failures:
                break
            # Ascend from the known benchmarks. Once they have little more to give, look for new ones too.
            search = self._local_search(self.decision, share, upper)
            cases = [] if failures else search.ascend(self._starts)
            is_complete, found = search.is_complete, cases[0].value if cases else 0.0
            may_explore = is_multistart and self._limit.used() < tuning.LAST_EXPLORATION * share
            if may_explore and found <= (1 + tuning.EXPLORATION_GAP) * self.lower:
                cases = highest_first(cases + search.multistart(next(self._seeds)))
            if is_multistart and is_complete and cases:
                searched.append(self.decision)
                self._found.append(self._instance.cut(cases[0].distribution(), cases[0].candidate.lam))
            failures = 0 if self.add(cases, upper) else failures + 1
        if searched:
            self.decision = min(searched, key=lambda decision: self.largest_cut(decision)(decision))

    def ascend_from(self, candidates: Sequence[Candidate], upper: float) -> list[WorstCase]:
        """Return the worst cases that ascents find from the first d distinct ``candidates``, best first."""
        self._violation = candidates[0].value - self.lower
        starts = distinct(candidates, self.decision, tuning.CANDIDATE_SEPARATION)[: len(self.decision)]
        return self._local_search(self.decision, 1.0, upper).ascend(starts, must_improve=True)

    def add(self, cases: Sequence[WorstCase], upper: float, min_violation: float | None = None) -> bool:
        """Add the cuts of ``cases``, best first, and move to the new minimum. Tell whether that was done.

        It is not done if even the first exceeds the lower bound by no more than ``min_violation``.
        """
        instance, master, rise = self._instance, self._master, self._worthwhile_rise(upper)
        min_violation = tuning.MIN_VIOLATION * rise if min_violation is None else min_violation
        self._violation = cases[0].value - self.lower if cases else 0.0
        if self._violation <= min_violation:
            return False
        for case in cases:
            if case.value > self.lower:
                master.add(instance.cut(case.distribution(), case.candidate.lam), self.decision)
        accuracy, deadline = tuning.MODEL_ERROR * rise, instance.task.deadline
        minimum = master.minimize(accuracy, relative_accuracy=tuning.EARLY_ERROR, deadline=deadline)
        # Each round solves a linear program, and evaluates every cut at two points.
        self._limit.charge(Step.LINEAR_PROGRAM, len(master.cuts) * len(self.decision), minimum.rounds)
        self._limit.charge(Step.PYTHON, len(master.cuts), 2 * minimum.rounds)
        self._limit.charge(Step.COMPILED, instance.case_entries, 2 * len(master.cuts) * minimum.rounds)

        self.decision = instance.with_sample_threshold(minimum.decision)
        if minimum.lower_bound >= self.lower:
            self.lower, self.active_cuts = minimum.lower_bound, minimum.cuts
        self.allowed_gap = instance.scaling.allowed_gap(self.decision, self.lower)
        starts = [case.candidate for case in cases]
        starts += [
            Candidate(0.0, cut.benchmark, cut.lam, cut.distribution)
            for cut in minimum.cuts
            if cut is not instance.sample_cut
        ]
        # At most d + 1 cuts are active at a minimum, and as many again are about to be.
        self._starts = distinct(starts, self.decision, tuning.CUT_SEPARATION)[: 2 * (len(self.decision) + 1)]
        self._drop_lowest_cuts(minimum.cuts)
        return True

    def _worthwhile_rise(self, upper: float) -> float:
        """Return the least rise of the lower bound that is worth its time."""
        if not self._instance.is_multistart:
            return self.allowed_gap
        rough = min(tuning.RISE_OF_GAP * (upper - self.lower), tuning.RISE_OF_BOUND * self.lower)
        return max(self.allowed_gap, rough)

    def _local_search(self, decision: Array, share: float, upper: float) -> LocalSearch:
        accuracy = max(
            tuning.MODEL_ERROR * self._worthwhile_rise(upper), tuning.EARLY_ERROR * self._violation
        )
        return LocalSearch(self._instance, self._limit, self._pool, decision, accuracy, share)

    def _drop_lowest_cuts(self, active: Sequence[RegretCut]) -> None:
        """Each cut holds a whole distribution, so only the active ones and the next highest stay."""
        inactive = [cut for cut in self._master.cuts if cut not in (*active, self._instance.sample_cut)]
        count = int(min(tuning.INACTIVE_CUTS_PER_VARIABLE * len(self.decision), self._instance.max_cases))
        if len(inactive) > count:
            self._master.remove(sorted(inactive, key=lambda cut: -cut(self.decision))[count:])
