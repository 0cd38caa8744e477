"""Distributions that bound the true regret from below, for the methods that relax it (option ``witnesses``).

A multistart local search (``core/local_search.py``) looks for distributions and benchmarks with a large
regret. At a given decision, the best of them is a lower bound. For the least regret over all decisions, each
gives a cut, and the master minimizes their maximum (``core/master.py``). The search is a heuristic, but all
that it finds is feasible, so the bounds are true however poor the search is.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.errors import NumericalError, UnboundedError
from wdrro.model.result import Distribution
from wdrro.model.task import OutOfTime, Task
from wdrro.solvers.convex.adversary import worst_distribution
from wdrro.solvers.core.best_decision import INFINITE_REGRET, best_decision
from wdrro.solvers.core.cuts import Cut, cut_value
from wdrro.solvers.core.domain import Domain
from wdrro.solvers.core.limit import Limit
from wdrro.solvers.core.local_search import climb, shifted_benchmarks, with_best_benchmark
from wdrro.solvers.core.master import Master
from wdrro.solvers.core.repair import sample_distribution

# These trade time against the height of the lower bound.
# The work of finding starts, which limits them where there are many outcomes.
_START_WORK = 0.3
# The most rounds and work of one ``climb``, and how many get a second one at a given decision.
_CLIMB_ROUNDS, _CLIMB_WORK, _FINALISTS = 6, 0.025, 3
# The accuracy of each solve of the master, as a share of the largest cut. Only the last gives the bound.
_MASTER_ACCURACIES = (3e-3, 3e-3, 5e-4)
# Two benchmarks count as one start if their directions from the decision have at least this cosine.
_SAME_DIRECTION = 0.98


def regret_witnesses(
    task: Task, decision: Array, hints: Sequence[Distribution]
) -> tuple[float, tuple[Distribution, ...]]:
    """Return a lower bound for a scaled task, and the distributions that prove it.

    ``decision`` is the task's, or else a good guess. ``hints`` are recovered from a relaxation's solution.
    """
    problem, sample = task.problem, sample_distribution(task.ball)

    # 1. Climb from the best benchmarks for the hints, and for the samples shifted along each axis.
    domain, limit = Domain.of(problem.decisions), Limit(task, _START_WORK)
    recovered = [
        with_best_benchmark(limit, domain, replace(hint, benchmark=decision)) for hint in hints or [sample]
    ]
    starts = [replace(sample, benchmark=each) for each in shifted_benchmarks(limit, domain, decision)]
    cases = recovered + _climb_from_best(task, decision, recovered + starts, None)

    # 2. At a given decision, refine the best few, and finish the best one with exact steps.
    if task.decision is not None:
        cases += _climb_from_best(task, decision, cases, _FINALISTS)
        best = max(cases, key=lambda case: cut_value(problem, decision, case))
        best = _alternate_exactly(task, decision, _alternate_exactly(task, decision, best))
        return cut_value(problem, decision, best), (best,)

    # 3. Otherwise minimize over the decisions. If that proves nothing, the samples prove the bound 0.
    with suppress(UnboundedError, NumericalError):
        bound, cases = _least_regret(task, decision, cases)
        if bound > 0:
            return bound, tuple(cases)
    return 0.0, (replace(sample, benchmark=best_decision(problem, sample, unbounded=INFINITE_REGRET)[0]),)


def _least_regret(task: Task, decision: Array, fresh: list[Distribution]) -> tuple[float, list[Distribution]]:
    """Minimize the largest cut, and search for more cuts at the minimizer, a few times.

    One cut alone would prove nothing, since it is zero at its own benchmark.
    """
    master: Master[Cut] = Master(Domain.of(task.problem.decisions))
    for solves, relative_accuracy in enumerate(_MASTER_ACCURACIES, 1):
        for case in fresh:
            master.add(Cut(task.problem, case), decision)
        size = max(abs(cut(decision)) for cut in master.cuts)
        minimum = master.minimize(size * relative_accuracy, deadline=task.deadline)
        decision, cases = minimum.decision, [cut.distribution for cut in master.cuts]
        if solves == len(_MASTER_ACCURACIES) or task.out_of_time():
            break
        # A minimum rests on up to d + 1 cuts. Climb from one more than that.
        fresh = _climb_from_best(task, decision, cases, len(decision) + 2)
    return minimum.lower_bound, cases


def _climb_from_best(
    task: Task, decision: Array, cases: list[Distribution], count: int | None
) -> list[Distribution]:
    """Climb from the benchmarks of up to ``count`` of the largest cuts, one for each direction."""
    starts, directions = [], np.zeros((0, len(decision)))
    for case in sorted(cases, key=lambda case: -cut_value(task.problem, decision, case)):
        step = np.asarray(case.benchmark) - decision
        step = step / (np.linalg.norm(step) or 1.0)
        if np.all(directions @ step < _SAME_DIRECTION):
            starts.append(case)
            directions = np.vstack([directions, step])
    domain = Domain.of(task.problem.decisions)
    in_time = (case for case in starts[:count] if not task.out_of_time())
    return [climb(Limit(task, _CLIMB_WORK), domain, decision, case, _CLIMB_ROUNDS) for case in in_time]


def _alternate_exactly(task: Task, decision: Array, case: Distribution) -> Distribution:
    """Optimize the distribution, then the benchmark. If the solver fails, ``case`` still holds."""
    if not task.out_of_time():
        with suppress(NumericalError, OutOfTime):
            found = worst_distribution(task, decision, case.benchmark)
            found = replace(found, benchmark=best_decision(task.problem, found, unbounded=INFINITE_REGRET)[0])
            return max(case, found, key=lambda other: cut_value(task.problem, decision, other))
    return case
