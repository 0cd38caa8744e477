"""Our solvers beside direct programs, other libraries, and themselves on another problem."""

from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

import wdrro
from wdrro.experiments.benchmark.baselines import Solution, global_solvers, libraries, programs
from wdrro.experiments.benchmark.instances import Workload
from wdrro.experiments.benchmark.matches import Match, at_most, close
from wdrro.experiments.benchmark.sides import Contender
from wdrro.model.task import Task
from wdrro.solvers.core.cuts import cut_value
from wdrro.solvers.core.repair import pull_inside
from wdrro.solvers.core.scaling import Scaling
from wdrro.solvers.core.worker import Worker
from wdrro.solvers.relaxation.local_cover import LocalCover, with_boxed_threshold

REFINEMENTS = 5
_GLOBAL_SOLVERS = Worker()  # SCIP can ignore its own time limit


def exact_beside_relaxation(workload: Workload, tol: float) -> Match:
    """The relaxation is another objective: the regret of its order must lie between the two optima."""

    def agree(result: wdrro.Result, relaxed: Solution) -> bool:
        assert relaxed.decision is not None
        order = np.clip(relaxed.decision, *workload.problem.decisions.outer_box())
        regret = wdrro.evaluate(workload.problem, workload.ball(), order, method="exact")
        between = at_most(result.lower_bound, regret.upper_bound) and at_most(
            regret.lower_bound, relaxed.value
        )
        return result.status == "optimal" and between

    return Match(_exact(workload, tol), _relaxation(workload), agree, (workload,))


def relaxation_beside_plain(workload: Workload) -> Match:
    ours = Contender(partial(workload.solve, method="relaxation"))
    return Match(ours, _relaxation(workload), lambda one, other: close(one.value, other.value), (workload,))


def exact_beside_sort(workload: Workload) -> Match:
    def sort() -> Solution:
        np.sort(workload.samples)
        return Solution(np.nan)

    return Match(
        Contender(workload.solve),
        Contender(sort),
        lambda result, _: result.status == "optimal",
        (workload,),
        reference_bytes=workload.samples.nbytes,
    )


def exact_beside_fewer_samples(workload: Workload, smaller: Workload, tol: float) -> Match:
    def agree(result: wdrro.Result, other: wdrro.Result) -> bool:
        return result.status == other.status == "optimal"

    return Match(_exact(workload, tol), _exact(smaller, tol), agree, (workload,))


def exact_beside_other_ball(workload: Workload, other: Workload, tol: float, time_limit: float) -> Match:
    """The other side's worst cases, drawn into our ball, must stay below our upper bound."""

    def agree(result: wdrro.Result, rival: wdrro.Result) -> bool:
        problem, ball, regrets = workload.problem, workload.ball(), []
        for case in rival.worst_cases:
            atoms = pull_inside(ball, problem.support, case.atoms, case.weights, case.origins)
            regrets.append(cut_value(problem, result.decision, replace(case, atoms=atoms)))
        return rival.status == "optimal" and at_most(max(regrets), result.upper_bound)

    ours = Contender(partial(workload.solve, method="exact", tol=tol, time_limit=time_limit))
    return Match(ours, _exact(other, tol), agree, (workload,))


def items_beside_relaxation(workload: Workload, two_items: Workload, tol: float) -> Match:
    """The baseline is another problem, and only a yardstick of time."""
    return _items(workload, _relaxation(two_items), tol)


def items_beside_fewer(workload: Workload, smaller: Workload, tol: float) -> Match:
    return _items(workload, _default(smaller, tol), tol)


def dro_beside_library(workload: Workload, library: str) -> Match:
    peer: Any = {"rsome": libraries.rsome_newsvendor, "skfolio": libraries.skfolio_portfolio}[library]
    return Match(
        Contender(partial(workload.solve, criterion="worst_case")),
        Contender(lambda: peer(workload.problem, workload.ball())),
        lambda result, other: result.status == "optimal" and close(result.value, other.value),
        (workload,),
    )


def regret_beside_global_solver(
    workload: Workload, solver: str, tightened: bool, tol: float, time_limit: float
) -> Match:
    """Both sides bound the regret of the ERM order, so their intervals must meet."""
    peer = {"scip": global_solvers.scip_regret, "gurobi": global_solvers.gurobi_regret}[solver]
    problem, order = workload.problem, workload.solve(criterion="expected").decision

    def agree(result: wdrro.Result, other: Solution) -> bool:
        assert other.bound is not None
        # A global solver's point may break its constraints a little, and gain by it.
        meet = at_most(result.lower_bound, other.bound) and other.value <= result.upper_bound * (1 + tol)
        return result.status == "optimal" and meet

    theirs = partial(peer, problem, workload.ball(), order, tightened, tol, time_limit)
    return Match(
        Contender(lambda: wdrro.evaluate(problem, workload.ball(), order, method="exact", tol=tol)),
        Contender(theirs, worker=_GLOBAL_SOLVERS, time_limit=time_limit),
        agree,
        (workload,),
    )


def local_cover_beside_direct(workload: Workload, witnesses: bool, time_limit: float) -> Match:
    values, theirs = _direct_covers(workload, time_limit)

    def agree(result: wdrro.Result, direct: Solution) -> bool:
        pairs = [*zip(values, direct.steps, strict=False), (result.value, values[-1])]
        return bool(direct.steps) and all(close(*pair) for pair in pairs)

    ours = partial(workload.solve, method="relaxation", refinements=REFINEMENTS, witnesses=witnesses)
    return Match(Contender(ours), theirs, agree, (workload,))


@cache
def _direct_covers(workload: Workload, time_limit: float) -> tuple[list[float], Contender]:
    """Return each refinement's value, and a baseline that is given its centers and covering radius."""
    cover = LocalCover(Scaling.of(with_boxed_threshold(Task(workload.problem, workload.ball()))))
    steps = cover.refine(REFINEMENTS)
    covers = [(step.centers, step.covering_radius) for step in steps]
    # The budget implies each weight's cap of 1, and a direct program is quicker without those rows.
    boxed: Any = cover.problem
    rows = boxed.decisions.M
    kept = (np.count_nonzero(rows, axis=1) > 1) | (rows[:, :-1] <= 0).all(axis=1)
    decisions = wdrro.Polyhedron(rows[kept], boxed.decisions.w[kept])
    problem = wdrro.Problem(boxed.A, boxed.B, boxed.c, boxed.D, decisions=decisions, support=boxed.support)
    theirs = partial(programs.direct_refinements, problem, workload.ball(), covers, time_limit)
    return [step.value for step in steps], Contender(theirs, ("direct covers", workload))


def _items(workload: Workload, theirs: Contender, tol: float) -> Match:
    """The budget must bind, and the regret with all demands shifted alike stay below our upper bound."""

    def agree(result: wdrro.Result, _: object) -> bool:
        problem, regrets = workload.problem, []
        for sign in (-1, 1):
            demands = (workload.samples + sign * workload.radius / problem.n_outcomes**0.5).clip(0)
            best = replace(workload, samples=demands).solve(criterion="expected")
            regrets.append(problem.loss(result.decision, demands).mean() - best.upper_bound)
        binds = problem.usage @ result.decision >= 0.99 * problem.budget
        return binds and at_most(max(regrets), result.upper_bound)

    return Match(_default(workload, tol), theirs, agree, (workload,))


def _default(workload: Workload, tol: float) -> Contender:
    return Contender(partial(workload.solve, tol=tol), ("auto", workload, tol))


def _exact(workload: Workload, tol: float) -> Contender:
    return Contender(partial(workload.solve, method="exact", tol=tol), ("exact", workload, tol))


def _relaxation(workload: Workload) -> Contender:
    return Contender(
        lambda: programs.plain_relaxation(workload.problem, workload.ball()), ("plain", workload)
    )
