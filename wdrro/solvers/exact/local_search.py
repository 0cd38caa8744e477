"""Local maximization of h over the benchmark. It finds high cuts at a small part of the cost of branching.

Every point that it returns comes with a distribution in the ball, so it gives lower bounds only. An *ascent*
goes from one start to a local maximum:

- With the compiled oracle it is a quasi-Newton method, which also follows the ridges on which alternation
  stalls. Of many pieces, each solve takes only those near the last solve's atoms, and so time linear in the
  pieces. The first atoms come from ``core.candidates``.
- With many variables, or without the compiled oracle, it is the alternation of ``core.local_search``.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import minimize

from wdrro.model.arrays import Array
from wdrro.model.errors import NumericalError
from wdrro.model.task import OutOfTime
from wdrro.solvers.core.candidates import good_distribution
from wdrro.solvers.core.limit import Limit, Step
from wdrro.solvers.core.local_search import climb
from wdrro.solvers.core.repair import sample_distribution
from wdrro.solvers.exact import tuning
from wdrro.solvers.exact.instance import Instance
from wdrro.solvers.exact.oracle import Candidate, WorstCase, run_jobs
from wdrro.solvers.exact.region import Region

# Where one ascent ended, if anywhere, and its work. Ascents may run in threads, so each counts its own.
_End = tuple[WorstCase | None, Limit]


class LocalSearch:
    """Ascents of h for one decision, each solve within ``accuracy``, until ``share`` of the limit is used."""

    def __init__(
        self,
        instance: Instance,
        limit: Limit,
        pool: Executor | None,
        decision: Array,
        accuracy: float,
        share: float,
    ) -> None:
        self._instance, self._limit, self._pool, self._share = instance, limit, pool, share
        self._decision, self._accuracy = decision, accuracy
        self._oracle = instance.oracles.oracle(decision)
        self._max_solves = tuning.ASCENT_SOLVES + tuning.ASCENT_SOLVES_PER_VARIABLE * len(decision)
        self._has_kernels = instance.is_compiled and instance.fits_memory
        self._has_many_pieces = instance.is_multistart and instance.task.problem.n_pieces > tuning.MANY_PIECES
        self.is_complete = True  # until the limit keeps an ascent from starting

    def ascend(self, starts: Sequence[Candidate], *, must_improve: bool = False) -> list[WorstCase]:
        """Return where the ascent from each start ends, the highest first.

        If an ascent ``must_improve`` on its start, its first solve is exact however slow that is.
        """
        return self._ascend(starts, self._max_solves, must_improve)

    def multistart(self, seed: int) -> list[WorstCase]:
        """Solve h at many benchmarks, and ascend from the best of them and from as many others.

        They are the instance's ``first_benchmarks``, and points between the decision and some corners.
        """
        instance, decision, random = self._instance, self._decision, np.random.default_rng(seed)
        count = int(np.clip(len(decision) + 2, tuning.MIN_ASCENTS, tuning.MAX_ASCENTS))
        corners = instance.region.random_corners(seed)
        between = [decision + share * (x - decision) for x in corners for share in tuning.START_FRACTIONS]
        if self._has_many_pieces or not self._has_kernels:  # Even one solve is slow.
            between = list(random.permutation(between)[:count])
        starts = [Candidate(0.0, start) for start in (*instance.first_benchmarks, *between)]
        solved = self._ascend(starts, 1, must_improve=False)
        # The value at a start says little about where its ascent ends, so half are drawn at random.
        best = distinct([case.candidate for case in solved], decision, tuning.START_SEPARATION)
        best, others = best[: count // 2], best[count // 2 :]
        best += [others[index] for index in random.permutation(len(others))[: count - len(best)]]
        return highest_first(self.ascend(best) + solved[: len(decision)])

    def _ascend(self, starts: Sequence[Candidate], max_solves: int, must_improve: bool) -> list[WorstCase]:
        is_small = max_solves == 1 or len(self._decision) <= tuning.MAX_GRADIENT_VARIABLES
        by_gradients = self._has_kernels and is_small
        job = partial(self._by_gradients if by_gradients else self._by_alternation, max_solves, must_improve)
        pool = self._pool if by_gradients and self._oracle.work() >= tuning.THREAD_WORK else None
        found: list[WorstCase] = []
        for first in range(0, len(starts), tuning.ASCENT_BATCH):
            if self._limit.used() >= self._share:
                self.is_complete = False
                break
            for case, spent in run_jobs(job, starts[first : first + tuning.ASCENT_BATCH], pool):
                self._limit.absorb(spent)
                found += [] if case is None else [case]
            found = highest_first(found)[: self._instance.max_cases]
        return found

    def _by_gradients(self, max_solves: int, must_improve: bool, start: Candidate) -> _End:
        region, spent = self._instance.region, Limit(self._instance.task)
        objective = _Objective(self._solver(start, must_improve, spent), region, max_solves)
        with suppress(_Stop, OutOfTime):
            if max_solves == 1:
                objective(start.benchmark)
            else:
                minimize(
                    objective,
                    region.pull_inside(start.benchmark),
                    jac=True,
                    method="SLSQP",
                    constraints=region.constraints,
                    options={"maxiter": max_solves, "ftol": self._accuracy},
                )
        # SLSQP's dense algebra.
        spent.charge(Step.COMPILED, len(self._decision) ** 3, objective.solves * (max_solves > 1))
        return objective.best, spent

    def _by_alternation(self, max_solves: int, must_improve: bool, start: Candidate) -> _End:
        """A conic program is slow, so it gets one round, and in a multistart only if it ``must_improve``."""
        instance, decision, spent = self._instance, self._decision, Limit(self._instance.task)
        is_conic = instance.fits_memory and not instance.is_compiled
        is_conic &= must_improve or not instance.is_multistart
        solve, rounds = self._solver(start, must_improve, spent), min(max_solves, tuning.CLIMB_ROUNDS)
        worst_case = (lambda point: solve(point).distribution()) if is_conic or self._has_kernels else None
        first = start.near or sample_distribution(instance.task.ball, start.benchmark)
        with suppress(NumericalError, OutOfTime):
            case = climb(
                spent, instance.region, decision, first, 1 if is_conic else rounds, self._accuracy, worst_case
            )
            candidate = Candidate(instance.cut(case)(decision), np.asarray(case.benchmark), start.lam, case)
            return WorstCase(candidate, lambda: case), spent
        return None, spent

    def _solver(self, start: Candidate, must_improve: bool, spent: Limit) -> Callable[[Array], WorstCase]:
        """Return h as a function of the benchmark, with each solve started from the last."""
        task, lam = self._instance.task, start.lam
        near = start.near if self._has_many_pieces and not must_improve else None

        def solve(benchmark: Array) -> WorstCase:
            nonlocal lam, near
            if near is None and self._has_many_pieces and not must_improve:
                near = good_distribution(spent, self._decision, sample_distribution(task.ball, benchmark))
            # A sample has about two atoms.
            self._oracle.charge(spent, 1 if near is None else 2 * tuning.NEAR_PIECES / task.problem.n_pieces)
            case = self._oracle.worst_case(benchmark, lam, self._accuracy, near)
            lam, near = case.candidate.lam, case.distribution() if self._has_many_pieces else None
            return replace(case, candidate=case.candidate._replace(near=near))

        return solve


class _Objective:
    """``-h`` and its gradient. It keeps the best feasible point, as SLSQP may end on a worse or outer one."""

    def __init__(self, solve: Callable[[Array], WorstCase], region: Region, max_solves: int) -> None:
        self.best: WorstCase | None = None
        self.solves = 0
        self._solve, self._region, self._max_solves = solve, region, max_solves

    def __call__(self, point: Array) -> tuple[float, Array]:
        if self.solves == self._max_solves or self._region.task.out_of_time() or not np.isfinite(point).all():
            raise _Stop
        point = self._region.pull_inside(point)
        case = self._solve(point)
        self.solves += 1
        if case.value > (self.best.value if self.best else -np.inf) and self._region.contains(point):
            self.best = case
        return -case.value, -np.asarray(case.gradient)


class _Stop(Exception):
    """Ends SLSQP, which has no limit on evaluations of its own."""


def highest_first(cases: list[WorstCase]) -> list[WorstCase]:
    return sorted(cases, key=lambda case: -case.value)


def distinct(candidates: Sequence[Candidate], decision: Array, separation: float) -> list[Candidate]:
    """Keep each benchmark that lies apart from those kept by ``separation`` times its way to ``decision``."""
    kept: list[Candidate] = []
    points = np.zeros((0, len(decision)))
    for candidate in candidates:
        least = separation**2 * np.square(candidate.benchmark - decision).sum()
        if (np.square(points - candidate.benchmark).sum(axis=1) > least).all():
            kept.append(candidate)
            points = np.vstack([points, candidate.benchmark])
    return kept
