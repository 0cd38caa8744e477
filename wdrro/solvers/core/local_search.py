"""A local search for the benchmark that makes a decision look worst.

The regret of a decision is the maximum of ``E_P loss(decision) - E_P loss(benchmark)`` over distributions P
in the ball and feasible benchmarks. That is concave in each of the two alone, so the search alternates
between them. The best benchmark for P is an ERM problem. P comes from ``candidates.py``, in time linear in
the pieces, or from an exact solver where the caller has a quick one. Every pair that the search visits is
feasible, and so gives a lower bound. Tasks are scaled, and their radius is positive.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.errors import NumericalError, UnboundedError
from wdrro.model.result import Distribution
from wdrro.solvers.core.best_decision import best_decision, charge_best_decision
from wdrro.solvers.core.candidates import good_distribution
from wdrro.solvers.core.cuts import cut_value
from wdrro.solvers.core.domain import Domain
from wdrro.solvers.core.geometry import move_units, project
from wdrro.solvers.core.limit import Limit
from wdrro.solvers.core.repair import sample_distribution

# The first stretch and the largest. One that gains is raised to the first power. One that fails is raised to
# the second, so the next goes the other way and is shorter.
_FIRST_STRETCH, _MAX_STRETCH, _GROWTH, _REVERSAL = 1.13, 2.5, 1.5, -0.6
# A climb ends once this many rounds in a row have each gained less than its accuracy, if it has one. A limit
# on work ends it no sooner than after the second number of rounds.
_PATIENCE, _MIN_ROUNDS = 2, 3


def climb(
    limit: Limit,
    domain: Domain,
    decision: Array,
    start: Distribution,
    max_rounds: int,
    accuracy: float = 0.0,
    worst_case: Callable[[Array], Distribution] | None = None,
) -> Distribution:
    """Return a distribution and a benchmark with a large regret of ``decision``, starting from those given.

    ``worst_case`` gives the worst distribution against a benchmark, in place of ``good_distribution``.

    Merely alternating stalls, because a worst distribution piles mass on the benchmark's kinks. So each round
    after the first stretches the benchmark's distance from the decision.
    """
    best, best_value, stretch, failures = start, -np.inf, _FIRST_STRETCH, 0
    for rounds in range(1, max_rounds + 1):
        case = (
            worst_case(np.asarray(start.benchmark))
            if worst_case
            else good_distribution(limit, decision, start)
        )
        case = with_best_benchmark(limit, domain, case)
        value = cut_value(limit.task.problem, decision, case)
        failures = 0 if value > best_value + accuracy else failures + 1
        stretch = min(stretch ** (_REVERSAL if failures else _GROWTH), _MAX_STRETCH)
        best, best_value = (case, value) if value > best_value else (best, best_value)
        is_spent = limit.is_reached() if rounds >= _MIN_ROUNDS else limit.task.out_of_time()
        if is_spent or (accuracy and failures == _PATIENCE):
            break
        point = domain.pull_inside(decision + stretch * (np.asarray(best.benchmark) - decision))
        start = replace(best, benchmark=project(domain.decisions, point[None])[0])
    return best


def shifted_benchmarks(limit: Limit, domain: Domain, start: Array) -> list[Array]:
    """Return the best benchmarks for when all samples are shifted either way along one axis."""
    task, benchmarks = limit.task, []
    for shift in np.kron(np.diag(move_units(task.problem, task.ball.radius)), [[1], [-1]]):
        if not limit.is_reached():
            shifted = replace(sample_distribution(task.ball, start), atoms=task.ball.samples + shift)
            benchmarks.append(np.asarray(with_best_benchmark(limit, domain, shifted).benchmark))
    return benchmarks


def with_best_benchmark(limit: Limit, domain: Domain, case: Distribution) -> Distribution:
    """Replace the benchmark by the best one. If that fails, the old one keeps a lower bound valid."""
    charge_best_decision(limit)
    with suppress(NumericalError, UnboundedError):
        return replace(case, benchmark=best_decision(limit.task.problem, case, domain, case.benchmark)[0])
    return case
