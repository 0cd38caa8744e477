"""Real distributions that bound the true regret from below, for the methods that relax it."""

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
from wdrro.solvers.core.geometry import move_units
from wdrro.solvers.core.local_search import climb, with_good_benchmark
from wdrro.solvers.core.master import Master
from wdrro.solvers.core.repair import sample_distribution

# The search starts from shifts along at most this many axes.
START_AXES = 10


def regret_witnesses(
    task: Task, decision: Array, hints: Sequence[Distribution]
) -> tuple[float, tuple[Distribution, ...]]:
    """Return a lower bound for a scaled task, and the distributions that prove it.

    A local search starts from the ``hints``, which are recovered from a relaxation's primal solution, and
    from the sample shifted along each axis.
    """
    ball, sample = task.ball, sample_distribution(task.ball)
    axes = np.eye(task.problem.n_outcomes)[:START_AXES]
    recovered = [with_good_benchmark(task, hint, decision) for hint in hints or [sample]]
    shifts = axes * move_units(task.problem, ball.radius)
    shifted = [replace(sample, atoms=ball.samples + shift) for shift in (*shifts, *-shifts)]
    starts = recovered + [
        with_good_benchmark(task, case, decision) for case in shifted if not task.out_of_time()
    ]
    cases = recovered + _climb_from(task, decision, _leaders(task, decision, starts, len(starts)), 2.0, 4)
    if task.decision is not None:
        cases += _climb_from(task, decision, _leaders(task, decision, cases, 3), 1.2, 5)
        best = _polish(task, decision, _polish(task, decision, _leaders(task, decision, cases, 1)[0]))
        return cut_value(task.problem, decision, best), (best,)
    with suppress(UnboundedError, NumericalError):
        bound, cases = _least_regret(task, decision, cases)
        if bound > 0:
            return bound, tuple(cases)
    best_on_sample = best_decision(task.problem, sample_distribution(task.ball), unbounded=INFINITE_REGRET)[0]
    return 0.0, (replace(sample, benchmark=best_on_sample),)


def _least_regret(task: Task, point: Array, cases: list[Distribution]) -> tuple[float, list[Distribution]]:
    """Play distributions against each other: one alone proves nothing, as its benchmark has no regret."""
    master: Master[Cut] = Master(Domain.of(task.problem.decisions))
    fresh, cases = cases, []
    for rounds_left in (2, 1, 0):
        cases += fresh
        for case in fresh:
            master.add(Cut(task.problem, case), point)
        size = max(abs(cut(point)) for cut in master.cuts)
        # Earlier rounds only choose where to search next.
        minimum = master.minimize(size * (3e-3 if rounds_left else 5e-4), deadline=task.deadline)
        point = minimum.decision
        if not rounds_left or task.out_of_time():
            break
        fresh = _climb_from(task, point, _leaders(task, point, cases, len(point) + 2), 1.25, 3)
    return minimum.lower_bound, cases


def _climb_from(
    task: Task, decision: Array, cases: list[Distribution], stretch: float, rounds: int
) -> list[Distribution]:
    starts = (np.asarray(case.benchmark) for case in cases if not task.out_of_time())
    return [climb(task, decision, start, stretch, rounds) for start in starts]


def _leaders(task: Task, decision: Array, cases: list[Distribution], count: int) -> list[Distribution]:
    """Return the largest cuts at ``decision``, one for each direction in which the benchmarks lie."""
    kept, directions = [], np.zeros((0, len(decision)))
    for case in sorted(cases, key=lambda case: -cut_value(task.problem, decision, case)):
        step = np.asarray(case.benchmark) - decision
        step = step / (np.linalg.norm(step) or 1.0)
        if np.all(directions @ step < 0.98):
            kept.append(case)
            directions = np.vstack([directions, step])
    return kept[:count]


def _polish(task: Task, decision: Array, case: Distribution) -> Distribution:
    """Optimize the distribution, then the benchmark. If the solver fails, ``case`` still holds."""
    if not task.out_of_time():
        with suppress(NumericalError, OutOfTime):
            found = worst_distribution(task, decision, case.benchmark)
            found = replace(found, benchmark=best_decision(task.problem, found, unbounded=INFINITE_REGRET)[0])
            return max(case, found, key=lambda other: cut_value(task.problem, decision, other))
    return case
