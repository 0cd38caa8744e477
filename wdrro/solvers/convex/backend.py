"""The one place that calls CVXPY's solve."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from itertools import islice
from typing import Any

import cvxpy as cp
import numpy as np

from wdrro.model.errors import InputError, NumericalError, SolverUnavailableError, UnboundedError
from wdrro.model.task import Answer, OutOfTime, Task
from wdrro.solvers.core.threads import thread_count

Attempts = list[tuple[str, dict[str, Any]]]

# The simplex method gives exact vertices, but above this many variables an interior point is quicker.
SIMPLEX_LIMIT = 1200
_MOST_SOLUTIONS = 3
_TIME_OPTIONS = {
    "CLARABEL": "time_limit",
    "HIGHS": "time_limit",
    "SCS": "time_limit_secs",
    "GUROBI": "TimeLimit",
}
_NO_OPTIMUM = (cp.INFEASIBLE, cp.UNBOUNDED, cp.settings.INFEASIBLE_OR_UNBOUNDED)
_PROBABLY_NO_OPTIMUM = (cp.INFEASIBLE_INACCURATE, cp.UNBOUNDED_INACCURATE)


def solve_program(
    program: cp.Problem,
    task: Task,
    *,
    unbounded: str = "the criterion has no finite optimum; bound the decisions or the support",
    interruptible: bool = False,
) -> float:
    """Solve a scaled program, and return the value that the solver claims, which is no bound.

    The sets of a scaled task are not empty, so a program without an optimum means an infinite criterion,
    and raises ``UnboundedError(unbounded)``. An ``interruptible`` solve raises ``OutOfTime`` at the deadline.
    """
    next(_solutions(program, task if interruptible else replace(task, deadline=np.inf), unbounded))
    return float(program.value)


def best_answer(
    program: cp.Problem,
    task: Task,
    certify: Callable[[], Answer],
    is_enough: Callable[[Answer], bool],
    unbounded: str,
) -> Answer:
    """Solve, and let ``certify`` compute bounds from the solution. If they fall short, try other settings.

    A named solver may find the optimum and yet give poor multipliers, as Gurobi often does on cones. The
    default solvers then supply better ones.
    """
    best: Answer | None = None
    is_solved, failure = False, Exception()
    for solver in dict.fromkeys([task.solver, None]):
        try:
            for _ in islice(_solutions(program, replace(task, solver=solver), unbounded), _MOST_SOLUTIONS):
                is_solved, failure = True, NumericalError("the convex solver gave no multipliers")
                if all(constraint.dual_value is not None for constraint in program.constraints):
                    best, solution = certify().merged(best), program.solution
                    if is_enough(best):
                        return best
        except (OutOfTime, NumericalError, UnboundedError) as error:
            failure = error
        if not is_solved:
            break
    if best is None:
        raise failure
    program.unpack(solution)  # A later attempt that failed has erased it.
    return replace(best, timed_out=task.out_of_time())


def _solutions(program: cp.Problem, task: Task, unbounded: str) -> Iterator[None]:
    """Yield each time that an attempt has left a solution in the program. The end is always an error."""
    attempts, outcomes, statuses = _attempts(program, task.solver), [], []
    for solver, options in attempts:
        if task.out_of_time():
            raise OutOfTime
        if task.seconds_left() < 1e8 and solver in _TIME_OPTIONS:
            options = {**options, _TIME_OPTIONS[solver]: max(task.seconds_left(), 1e-3)}
        status = _run(program, solver, options)
        # These two call a solve inaccurate when it is nearly done. No bound rests on their word.
        if status == cp.OPTIMAL or (status == cp.OPTIMAL_INACCURATE and solver in (cp.CLARABEL, cp.GUROBI)):
            yield
        statuses.append(status)
        # One such verdict may come from bad conditioning, so a second attempt has to lean the same way.
        agreeing = sum(status in _NO_OPTIMUM + _PROBABLY_NO_OPTIMUM for status in statuses)
        if agreeing >= min(len(attempts), 2) and set(statuses) & set(_NO_OPTIMUM):
            raise UnboundedError(unbounded)
        outcomes.append(f"{solver}: {status}")
    if task.out_of_time():
        raise OutOfTime
    raise NumericalError(
        f"the convex solver did not reach its accuracy ({', '.join(dict.fromkeys(outcomes))}); "
        "try another solver=, or p and norm nearer to 1 or 2"
    )


def _run(program: cp.Problem, solver: str, options: dict[str, Any]) -> str:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", message=r"\s*(Solution may be inaccurate|The problem is either)"
            )
            program.solve(solver=solver, warm_start=False, **options)
    except cp.SolverError as error:
        if "cannot solve" in str(error) or "do not support" in str(error):
            raise InputError(
                f"solver {solver.lower()!r} cannot take the cones that this p, norm or norm ball needs; "
                "use solver='clarabel'"
            ) from None
        if solver == cp.GUROBI:
            _check_gurobi_licence()
        return "failed"
    except Exception:  # CVXPY raises a ValueError for a status that it does not know.
        if solver == cp.GUROBI:  # Without any licence, the error comes while the model is built.
            _check_gurobi_licence()
        return "failed"
    return str(program.status)


def _check_gurobi_licence() -> None:
    """CVXPY hides why Gurobi failed, so find out whether its licence takes a large model at all."""
    import gurobipy

    try:
        with gurobipy.Env(params={"OutputFlag": 0}) as environment, gurobipy.Model(env=environment) as model:
            model.addVars(2001)
            model.optimize()
    except gurobipy.GurobiError:
        raise SolverUnavailableError(
            "Gurobi's licence is missing, or too small for this program; use solver='clarabel' or 'highs'"
        ) from None


def _attempts(program: cp.Problem, requested: str | None) -> Attempts:
    clarabel = [
        (cp.CLARABEL, _clarabel(iterative_refinement_enable=False)),
        (cp.CLARABEL, _clarabel(tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)),
        (cp.CLARABEL, _clarabel(max_step_fraction=0.9, equilibrate_enable=False)),
        (cp.CLARABEL, _clarabel(max_step_fraction=0.7, min_switch_step_length=1e-3)),
        (cp.CLARABEL, _clarabel(max_step_fraction=0.8, static_regularization_constant=1e-10)),
    ]
    strict = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
    highs: Attempts = [
        (cp.HIGHS, {**strict, "threads": int(thread_count() == 1)}),
        (cp.HIGHS, {**strict, "presolve": "off"}),
    ]
    if requested is None:
        if not program.is_lp():
            return clarabel
        small = sum(variable.size for variable in program.variables()) <= SIMPLEX_LIMIT
        return highs + clarabel if small else clarabel[:3] + highs + clarabel[3:]
    name = requested.upper()
    if name not in _installed():
        raise SolverUnavailableError(
            f"solver {requested!r} is not installed for CVXPY; choose from {', '.join(_installed()).lower()}"
        )
    first_order = {"eps_abs": 1e-8, "eps_rel": 1e-8}
    known: dict[str, Attempts] = {
        cp.CLARABEL: clarabel,
        cp.HIGHS: highs,
        cp.SCS: [(name, first_order)],
        cp.OSQP: [(name, {**first_order, "max_iter": 200_000})],
        cp.GUROBI: [(name, {"QCPDual": 1, "BarQCPConvTol": 1e-8}), (name, {"QCPDual": 1})],
    }
    return known.get(name, [(name, {})])


def _clarabel(**options: Any) -> dict[str, Any]:
    # A solve that stalls this near the optimum still gives multipliers, and they decide what it proves.
    reduced = {f"reduced_tol_{name}": 1e-3 for name in ("gap_abs", "gap_rel", "feas")}
    return {**reduced, "max_threads": 1, "max_iter": 300, **options}


@cache
def _installed() -> list[str]:
    return cp.installed_solvers()
