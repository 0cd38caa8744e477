"""``solve`` and ``evaluate``: check the input, choose a solver and report what it found."""

import inspect
import time
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wdrro.methods import Solver, find_solver
from wdrro.model import clock
from wdrro.model.arrays import Array, as_number, as_vector
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import InputError, NumericalError
from wdrro.model.problem import Problem
from wdrro.model.result import Result, Status
from wdrro.model.scale import allowed_gap
from wdrro.model.task import Answer, Task


def solve(
    problem: Problem,
    ball: WassersteinBall,
    *,
    criterion: str = "regret",
    method: str = "auto",
    tol: float = 1e-4,
    time_limit: float | None = None,
    solver: str | None = None,
    **options: Any,
) -> Result:
    """Return the decision theta that minimizes ``criterion``, by default the ex-ante regret::

        R(theta) = sup over P in ball of  E_P loss(theta, X) - min over beta of E_P loss(beta, X)

    The other criteria are ``"expected"`` (ERM), ``"worst_case"`` (DRO), ``"best_case"``,
    ``"ex_post_regret"``, ``"robust"``, ``"robust_regret"`` and ``"nested_regret"``. For the regret,
    ``method`` is ``"auto"``, ``"exact"``, ``"relaxation"``, ``"global_solver"`` or ``"cho_yang"``.
    ``tol`` is the relative gap at which the bounds count as meeting, ``time_limit`` is in seconds, and
    ``solver`` replaces the default back end. ``options`` go to the method.
    """
    return _run(problem, ball, None, criterion, method, tol, time_limit, solver, options)


def evaluate(
    problem: Problem,
    ball: WassersteinBall,
    decision: ArrayLike,
    *,
    criterion: str = "regret",
    method: str = "auto",
    tol: float = 1e-4,
    time_limit: float | None = None,
    solver: str | None = None,
    **options: Any,
) -> Result:
    """Return ``criterion`` at a given ``decision``, with bounds. The keywords are those of ``solve``."""
    vector = as_vector(decision, "decision")
    return _run(problem, ball, vector, criterion, method, tol, time_limit, solver, options)


def _run(
    problem: Problem,
    ball: WassersteinBall,
    decision: Array | None,
    criterion: str,
    method: str,
    tol: float,
    time_limit: float | None,
    solver: str | None,
    options: dict[str, Any],
) -> Result:
    _check_instance(problem, ball)
    if doubt := problem.doubt(ball):
        warnings.warn(doubt, stacklevel=3)
    if as_number(tol, "tol") <= 0:
        raise InputError(f"tol must be positive, got {tol:g}")
    limit = np.inf if time_limit is None else time_limit
    limit = as_number(limit, "time_limit", minimum=0, allow_infinite=True)
    if solver is not None and not isinstance(solver, str):
        raise InputError(f"solver must be a name such as 'highs', got {solver!r}")
    method, run_solver = find_solver(problem, ball, criterion, method)
    if decision is not None:
        _check_decision(problem, ball, decision)
    _check_options(run_solver, method, options)

    start = time.monotonic()
    task = Task(problem, ball, decision, float(tol), clock.now() + limit, solver)
    answer = run_solver(task, **options)
    return Result(
        decision=np.array(answer.decision if decision is None else decision, dtype=float, ndmin=1),
        value=float(answer.value),
        lower_bound=float(min(answer.lower_bound, answer.upper_bound)),
        upper_bound=float(answer.upper_bound),
        status=_status(task, answer),
        worst_cases=tuple(answer.worst_cases),
        method=answer.method or method,
        seconds=time.monotonic() - start,
        criterion=criterion,
        minimized=decision is None,
    )


def _status(task: Task, answer: Answer) -> Status:
    lower, upper = answer.lower_bound, answer.upper_bound
    scale = task.problem.loss_scale(task.ball, answer.decision)
    rounding = 1e-9 * abs(upper) if np.isfinite(upper) else 0.0
    if np.isnan(lower) or np.isnan(upper) or lower > upper + 1e-5 * scale + rounding:
        raise NumericalError(
            f"the solver's bounds contradict each other ({lower:.9g} against {upper:.9g}); "
            "try another solver= or method="
        )
    if upper - lower <= allowed_gap(upper, task.tol, scale):
        return "optimal"
    return "time_limit" if answer.timed_out else "bounded"


def _check_instance(problem: Problem, ball: WassersteinBall) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a Problem, got {type(problem).__name__}")
    if not isinstance(ball, WassersteinBall):
        raise InputError(f"ball must be a WassersteinBall, got {type(ball).__name__}")
    if ball.samples.shape[1] != problem.n_outcomes:
        raise InputError(
            f"the samples have {ball.samples.shape[1]} column(s), but the problem needs {problem.n_outcomes}"
        )
    inside = problem.support.contains(ball.samples)
    if not inside.all():
        index = int(inside.argmin())
        raise InputError(
            f"sample {index}, {ball.samples[index].tolist()}, lies outside the support; "
            "correct the sample or widen the support"
        )


def _check_decision(problem: Problem, ball: WassersteinBall, decision: Array) -> None:
    if len(decision) != problem.n_decisions:
        raise InputError(f"decision must have {problem.n_decisions} entries, got {len(decision)}")
    if problem.integer and len(broken := decision[decision != np.round(decision)]):
        raise InputError(f"orders must be whole numbers, got {broken[0]:g}; round it or drop integer=True")
    if not problem.admits(ball, decision[None])[0]:
        raise InputError(f"decision {decision.tolist()} lies outside the decision set")


def _check_options(run_solver: Solver, method: str, options: dict[str, Any]) -> None:
    if not options:
        return
    known = list(inspect.signature(run_solver).parameters)[1:]
    for name in options:
        if name not in known:
            choices = f"its options are {', '.join(known)}" if known else "it has no options"
            raise InputError(f"method {method!r} has no option {name!r} for this problem; {choices}")
