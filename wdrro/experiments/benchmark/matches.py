"""The two sides of each kind of comparison, and what it means for their answers to agree."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

import wdrro
from wdrro.experiments.benchmark.baselines import Solution, global_solvers, libraries, programs
from wdrro.experiments.benchmark.instances import Instance
from wdrro.model.task import Task
from wdrro.solvers.core.scaling import Scaling
from wdrro.solvers.relaxation.local_cover import LocalCover, with_boxed_threshold

# The relative accuracy to which two solvers of the same convex program must agree.
_ACCURACY = 1e-5
REFINEMENTS = 5


@dataclass(frozen=True)
class Match:
    """Two timed calls, and an untimed check of their answers. Our result must also pass ``verify``."""

    instance: Instance
    ours: Callable[[], wdrro.Result]
    theirs: Callable[[], Solution]
    agree: Callable[[wdrro.Result, Solution], bool]
    reference_bytes: int | None = None  # replaces the baseline's peak in the ratio of memory


def exact_beside_relaxation(instance: Instance, tol: float) -> Match:
    """The relaxation is another objective: the regret of its order must lie between the two optima."""

    def agree(result: wdrro.Result, relaxed: Solution) -> bool:
        assert relaxed.decision is not None
        order = np.clip(relaxed.decision, *instance.problem.decisions.outer_box())
        regret = wdrro.evaluate(instance.problem, instance.ball(), order, method="exact")
        between = _at_most(result.lower_bound, regret.upper_bound) and _at_most(
            regret.lower_bound, relaxed.value
        )
        return result.status == "optimal" and between

    return Match(instance, lambda: instance.solve(method="exact", tol=tol), _relaxation(instance), agree)


def relaxation_beside_plain(instance: Instance) -> Match:
    return Match(instance, lambda: instance.solve(method="relaxation"), _relaxation(instance), _same_value)


def exact_beside_sort(instance: Instance) -> Match:
    def sort() -> Solution:
        np.sort(instance.samples)
        return Solution(np.nan)

    return Match(
        instance, instance.solve, sort, lambda result, _: result.status == "optimal", instance.samples.nbytes
    )


def exact_beside_fewer_samples(instance: Instance, smaller: Instance, tol: float) -> Match:
    def solve_smaller() -> Solution:
        result = smaller.solve(method="exact", tol=tol)
        return Solution(result.value if result.status == "optimal" else np.nan)

    def agree(result: wdrro.Result, other: Solution) -> bool:
        return result.status == "optimal" and not np.isnan(other.value)

    return Match(instance, lambda: instance.solve(method="exact", tol=tol), solve_smaller, agree)


def dro_beside_library(instance: Instance, library: str) -> Match:
    peer: Any = {"rsome": libraries.rsome_newsvendor, "skfolio": libraries.skfolio_portfolio}[library]
    return Match(
        instance,
        lambda: instance.solve(criterion="worst_case"),
        lambda: peer(instance.problem, instance.ball()),
        lambda result, other: result.status == "optimal" and _same_value(result, other),
    )


def regret_beside_global_solver(
    instance: Instance, solver: str, tightened: bool, tol: float, time_limit: float
) -> Match:
    """Both sides bound the regret of the ERM order, so their intervals must meet."""
    peer = {"scip": global_solvers.scip_regret, "gurobi": global_solvers.gurobi_regret}[solver]
    order = instance.solve(criterion="expected").decision

    def agree(result: wdrro.Result, other: Solution) -> bool:
        assert other.bound is not None
        # A global solver's point may break its constraints a little, and gain by it.
        meet = _at_most(result.lower_bound, other.bound) and other.value <= result.upper_bound * (1 + tol)
        return result.status == "optimal" and meet

    return Match(
        instance,
        lambda: wdrro.evaluate(instance.problem, instance.ball(), order, method="exact", tol=tol),
        lambda: peer(instance.problem, instance.ball(), order, tightened, tol, time_limit),
        agree,
    )


def local_cover_beside_direct(instance: Instance, witnesses: bool, time_limit: float) -> Match:
    """The baseline is given each refinement's centers and covering radius; our side has to find them."""
    cover = LocalCover(Scaling.of(with_boxed_threshold(Task(instance.problem, instance.ball()))))
    steps = cover.refine(REFINEMENTS)
    covers = [(step.centers, step.covering_radius) for step in steps]
    # The budget implies each weight's cap of 1, and a direct program is quicker without those rows.
    boxed: Any = cover.problem
    rows = boxed.decisions.M
    kept = (np.count_nonzero(rows, axis=1) > 1) | (rows[:, :-1] <= 0).all(axis=1)
    decisions = wdrro.Polyhedron(rows[kept], boxed.decisions.w[kept])
    problem = wdrro.Problem(boxed.A, boxed.B, boxed.c, boxed.D, decisions=decisions, support=boxed.support)
    solved: list[Solution] = []

    def solve_directly() -> Solution:
        solutions = programs.direct_refinements(problem, instance.ball(), covers, time_limit)
        solved[:] = [solution for solution in solutions if not solution.capped]
        notes = {solution.note for solution in solved} - {""}
        return replace(solutions[-1], note="; ".join([f"{len(solved)} of {len(steps)} programs", *notes]))

    def agree(result: wdrro.Result, _: Solution) -> bool:
        pairs = [(step.value, solution.value) for step, solution in zip(steps, solved, strict=False)]
        return bool(pairs) and all(_close(*pair) for pair in [*pairs, (result.value, steps[-1].value)])

    ours = partial(instance.solve, method="relaxation", refinements=REFINEMENTS, witnesses=witnesses)
    return Match(instance, ours, solve_directly, agree)


def _relaxation(instance: Instance) -> Callable[[], Solution]:
    return lambda: programs.plain_relaxation(instance.problem, instance.ball())


def _same_value(result: wdrro.Result, other: Solution) -> bool:
    return _close(result.value, other.value)


def _close(first: float, second: float) -> bool:
    return _at_most(first, second) and _at_most(second, first)


def _at_most(first: float, second: float) -> bool:
    return bool(first <= second + _ACCURACY * abs(second))
