"""A local search for the benchmark that makes a decision look worst."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from wdrro.model.arrays import Array
from wdrro.model.result import Distribution
from wdrro.model.sets import Polyhedron
from wdrro.model.task import Task
from wdrro.solvers.core.cuts import cut_value
from wdrro.solvers.core.geometry import outer_polyhedron, project
from wdrro.solvers.core.rays import ray_distribution


def climb(task: Task, decision: Array, benchmark: Array, stretch: float, rounds: int) -> Distribution:
    """Return a distribution and benchmark with a large regret of ``decision``, starting at ``benchmark``.

    Merely alternating between the two stalls, because a worst distribution piles mass on the benchmark's
    kinks. So the benchmark's distance from the decision is also multiplied and divided by ``stretch``.
    """

    def attempt(point: Array) -> tuple[float, Distribution]:
        point = project(task.problem.decisions, point[None])[0]
        case = with_good_benchmark(task, ray_distribution(task, decision, point), point)
        return cut_value(task.problem, decision, case), case

    value, best = attempt(benchmark)
    for _ in range(rounds):
        if task.out_of_time():
            break
        tried, case = attempt(decision + stretch * (np.asarray(best.benchmark) - decision))
        if tried > value:
            value, best = tried, case
        else:
            stretch = stretch**-0.6
    return best


def with_good_benchmark(task: Task, case: Distribution, start: Array) -> Distribution:
    """Attach a feasible benchmark that is about optimal. Any feasible one keeps a lower bound valid."""
    problem, region = task.problem, task.problem.decisions
    walls = outer_polyhedron(region)
    slopes = case.weights[:, None] * problem.decision_slopes(case.atoms).transpose(1, 0, 2)
    levels = case.weights * (case.atoms @ problem.A.T + problem.c).T
    flat, everyone = slopes.reshape(-1, len(start)), np.arange(len(case.atoms))

    def loss(benchmark: Array) -> tuple[float, Array]:
        pieces = levels + (flat @ benchmark).reshape(levels.shape)
        active = pieces.argmax(axis=0) * len(everyone) + everyone
        return float(pieces.take(active).sum()), np.ones(len(active)) @ flat.take(active, axis=0)

    inside = [{"type": "ineq", "fun": lambda x: walls.w - walls.M @ x, "jac": lambda x: -walls.M}]
    if not isinstance(region, Polyhedron):
        inside.append(
            {"type": "ineq", "fun": lambda x: region.radius - np.linalg.norm(x - region.center, region.norm)}
        )
    options = {"maxiter": 10 + 3 * len(start), "ftol": 1e-5 * min(task.ball.radius, 1.0)}
    found = minimize(loss, start, jac=True, method="SLSQP", constraints=inside, options=options).x
    found = project(region, found[None])[0] if np.abs(found).max() < 1e9 else start
    return replace(case, benchmark=found if loss(found)[0] < loss(start)[0] else start)
