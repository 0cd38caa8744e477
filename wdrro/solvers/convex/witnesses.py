"""Real distributions that bound the true regret from below, for the methods that relax it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from wdrro.model.arrays import Array
from wdrro.model.errors import NumericalError, UnboundedError
from wdrro.model.result import Distribution
from wdrro.model.sets import Polyhedron
from wdrro.model.task import Task
from wdrro.solvers.convex.adversary import INFINITE_REGRET, worst_distribution
from wdrro.solvers.convex.cuts import cut_value, minimize_cuts
from wdrro.solvers.convex.expected import best_decision
from wdrro.solvers.convex.geometry import project
from wdrro.solvers.convex.rays import ray_distribution
from wdrro.solvers.convex.repair import sample_distribution

# In solve, the search ends with exact convex programs if they have at most this many moves to choose.
POLISH_LIMIT = 1000


def regret_witnesses(
    task: Task, decision: Array, hints: Sequence[Distribution]
) -> tuple[float, tuple[Distribution, ...]]:
    """Return a lower bound for a scaled task, and the distributions that prove it.

    The search alternates between a bad distribution for a benchmark and a good benchmark for that
    distribution. It starts from the ``hints``, which are recovered from a relaxation's primal solution,
    and from the sample shifted along each axis. One distribution proves nothing about the least regret,
    because its own benchmark has none, so in ``solve`` several are played against each other.
    """
    problem, ball = task.problem, task.ball
    axes = np.eye(problem.n_outcomes)[:10]
    sample = sample_distribution(ball)
    shifted = [replace(sample, atoms=ball.samples + ball.radius * axis) for axis in (*axes, *-axes)]
    starts = [_with_good_benchmark(task, case, decision) for case in (*hints, *shifted)]
    cases = (
        _distinct(task, decision, [_climb(task, decision, case, 3) for case in starts]) + starts[: len(hints)]
    )
    if task.decision is not None:
        best = max(
            (_climb(task, decision, case, 10) for case in cases),
            key=lambda c: cut_value(problem, decision, c),
        )
        best = _polish(task, decision, _polish(task, decision, best))
        return cut_value(problem, decision, best), (best,)

    small = ball.samples.size * problem.n_pieces <= POLISH_LIMIT
    try:
        point, bound, cases = _binding(task, decision, cases)
        for final in (False, True):
            if task.out_of_time():
                break
            better = [_climb(task, point, case, 3) for case in cases]
            if final and small:
                better = [_polish(task, point, case) for case in better]
            point, bound, cases = _binding(task, point, cases + better)
    except UnboundedError:
        bound = -np.inf
    if bound > 0:
        return bound, tuple(cases)
    return 0.0, (replace(sample, benchmark=best_decision(task, ball.samples, ball.weights, INFINITE_REGRET)),)


def _binding(task: Task, near: Array, cases: list[Distribution]) -> tuple[Array, float, list[Distribution]]:
    """Minimize the largest cut. Return the minimizer, the bound and the cuts that are about as large."""
    size = max(cut_value(task.problem, near, case) for case in cases)
    steps = np.vstack([length * size * np.eye(len(near)) for length in (0, 0.03, -0.03, 0.3, -0.3, 3, -3)])
    point, bound = minimize_cuts(task, cases, probes=list(near + steps), gap=1e-3 * size)
    return point, bound, cases


def _climb(task: Task, decision: Array, case: Distribution, rounds: int) -> Distribution:
    best, value = case, -np.inf
    for _ in range(rounds):
        benchmark = np.asarray(best.benchmark)
        found = _with_good_benchmark(task, ray_distribution(task, decision, benchmark), benchmark)
        previous, value = value, cut_value(task.problem, decision, found)
        best = found if value > previous else best
        if value <= previous + 1e-3 * abs(value) or task.out_of_time():
            break
    return best


def _polish(task: Task, decision: Array, case: Distribution) -> Distribution:
    """Take one round of the alternation exactly. If the solver fails, the given distribution still holds."""
    if not task.out_of_time():
        with suppress(NumericalError):
            found = worst_distribution(task, decision, case.benchmark)
            found = replace(found, benchmark=best_decision(task, found.atoms, found.weights, INFINITE_REGRET))
            return max(case, found, key=lambda other: cut_value(task.problem, decision, other))
    return case


def _distinct(task: Task, decision: Array, cases: list[Distribution]) -> list[Distribution]:
    """Keep the largest cut among those whose benchmarks lie in about the same direction."""
    kept: list[Distribution] = []
    for case in sorted(cases, key=lambda case: -cut_value(task.problem, decision, case)):
        step = case.benchmark - decision
        if all(np.abs(other.benchmark - decision - step).max() > 0.1 * np.abs(step).max() for other in kept):
            kept.append(case)
    return kept


def _with_good_benchmark(task: Task, case: Distribution, start: Array) -> Distribution:
    """Attach a feasible benchmark that is about optimal. Any feasible one keeps the bound valid."""
    problem, region = task.problem, task.problem.decisions
    walls = region if isinstance(region, Polyhedron) else Polyhedron.box(*region.outer_box())
    slopes = case.weights[:, None] * problem.decision_slopes(case.atoms).transpose(1, 0, 2)
    levels = case.weights * (case.atoms @ problem.A.T + problem.c).T
    flat, everyone = slopes.reshape(-1, len(start)), np.arange(len(case.atoms))

    def loss(benchmark: Array) -> tuple[float, Array]:
        pieces = levels + (flat @ benchmark).reshape(levels.shape)
        active = pieces.argmax(axis=0) * len(everyone) + everyone
        return float(pieces.take(active).sum()), flat.take(active, axis=0).sum(axis=0)

    inside = [{"type": "ineq", "fun": lambda x: walls.w - walls.M @ x, "jac": lambda x: -walls.M}]
    if not isinstance(region, Polyhedron):
        inside.append(
            {"type": "ineq", "fun": lambda x: region.radius - np.linalg.norm(x - region.center, region.norm)}
        )
    options = {"maxiter": 15 + 3 * len(start), "ftol": 1e-5 * min(task.ball.radius, 1.0)}
    found = minimize(loss, start, jac=True, method="SLSQP", constraints=inside, options=options).x
    found = project(region, found[None])[0] if np.abs(found).max() < 1e9 else start
    return replace(case, benchmark=found if loss(found)[0] < loss(start)[0] else start)
