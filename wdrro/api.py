"""``solve`` and ``evaluate``: check the input, choose a solver and report what it found."""

import inspect
import logging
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
from wdrro.model.task import Answer, Task

log = logging.getLogger("wdrro")

# By how much rounding may put a lower bound above the upper one: shares of the loss scale and of the bound.
_CROSSING_OF_SCALE, _CROSSING_OF_BOUND = 1e-6, 1e-9
_ENDINGS = {
    "optimal": "the bounds meet",
    "time_limit": "time ran out before the bounds met",
    "bounded": "the method ended before the bounds met",
}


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
    """Return the decision that minimizes a criterion over a Wasserstein ball, with bounds on that minimum.

    By default the criterion is the regret of Fiechtner and Blanchet (arXiv:2504.10796)::

        R(theta) = sup over P in ball of  E_P loss(theta, X) - min over beta of E_P loss(beta, X)

    Parameters
    ----------
    problem : Problem
        The loss, the decisions and the support: from ``newsvendor``, ``multi_item_newsvendor``,
        ``two_item_newsvendor`` or ``mean_cvar``, or your own from ``from_cvxpy`` or ``Problem``.
    ball : WassersteinBall
        ``WassersteinBall(samples, radius)``. The radius is in the samples' units; ``choose_radius``
        picks one from the data.
    criterion : str
        Each is a loss, so lower is better.

        - ``"regret"``: R above (DRRO).
        - ``"expected"``: the mean loss on the samples (ERM).
        - ``"worst_case"``, ``"best_case"``: the largest (DRO) or least expected loss over the ball.
        - ``"nested_regret"``: for ``mean_cvar``, the regret in mean-CVaR itself.
        - ``"ex_post_regret"``: the regret against a benchmark that sees each outcome.
        - ``"robust"``, ``"robust_regret"``: the largest loss or regret over the support.
    method : str
        - ``"auto"``: exact where that is quick, and otherwise the best decision that a fixed amount of work
          finds, with bounds that may lie far apart.
        - ``"exact"``: go on until the bounds meet or time runs out.
        - ``"relaxation"``, ``"global_solver"``, ``"cho_yang"``: the paper's methods, for ``"regret"``.
    tol : float
        The bounds count as meeting once their gap is within ``tol * abs(upper_bound)``, or within
        ``tol / 1000`` of what a typical step of a sample changes in the loss.
    time_limit : float, optional
        Seconds, kept to within 20% plus one; compiling and the first linear program do not count.
        ``"auto"`` uses all of it unless the bounds meet. Without a limit, results repeat.
    solver : str, optional
        A back end in place of the default: ``"clarabel"``, ``"highs"``, ``"scs"`` or ``"gurobi"`` for convex
        programs, and ``"scip"`` or ``"gurobi"`` for ``"global_solver"``.
    **options
        For the method. ``"auto"`` and ``"exact"`` take ``progress``, to show or hide the closing gap.
        ``"auto"`` also takes ``candidates``, decisions to start from; ``use_all_time=False``, which makes
        ``time_limit`` a mere cap; and ``choose``. Where the bounds stay apart, ``choose="regret_found"`` (the
        default) returns the decision with the least regret found, and ``"upper_bound"`` the one with the
        least upper bound, which is often ERM's. The newsvendors' own solvers take these for every criterion.
        For one item, which is solved exactly in one step, they change nothing, and ``"exact"`` takes none.
        ``"relaxation"`` takes ``witnesses`` and, with bilinear terms, ``centers``, ``refinements`` and
        ``covering_radius``. ``"cho_yang"`` takes ``subproblem`` and ``witnesses``.

    Returns
    -------
    Result
        Its ``decision`` is a 1-D array, and ``lower_bound <= min R <= R(decision) <= upper_bound``.
        ``status`` is ``"optimal"`` if the bounds meet, and otherwise ``"bounded"`` or ``"time_limit"``. The
        bounds are proved; ``value`` is only the largest regret that was found for the decision.

    Raises
    ------
    InputError
        If an argument or a combination cannot work. The message names what would.
    InfeasibleError, UnboundedError
        If there is no decision, or no finite minimum.
    NumericalError, SolverUnavailableError
        If a back end fails, or is not installed.

    See Also
    --------
    evaluate : The criterion at a decision of your own.
    verify : Prove the bounds again, with separate code.

    Examples
    --------
    >>> import wdrro
    >>> problem = wdrro.newsvendor(cost=4, price=10)
    >>> ball = wdrro.WassersteinBall([18, 22, 22, 25, 31, 40], radius=2)
    >>> best = wdrro.solve(problem, ball)
    >>> print(f"order {best.decision[0]:.1f}, regret {best.upper_bound:.2f}, {best.status}")
    order 26.0, regret 3.92, optimal
    >>> wdrro.solve(problem, ball, criterion="expected").decision
    array([25.])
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
    """Return a criterion at a given decision, with bounds: by default its regret ``R(decision)``.

    Parameters
    ----------
    problem : Problem
    ball : WassersteinBall
    decision : array_like, shape (d,)
        A point of the decision set. One variable may be a plain number.
    criterion, method, tol, time_limit, solver, **options
        As for ``solve``, which defines each criterion.

    Returns
    -------
    Result
        With ``lower_bound <= R(decision) <= upper_bound``.

    Raises
    ------
    InputError
        If the decision lies outside the decision set. The other errors are those of ``solve``.

    Examples
    --------
    >>> import wdrro
    >>> ball = wdrro.WassersteinBall([18, 22, 22, 25, 31, 40], radius=2)
    >>> round(wdrro.evaluate(wdrro.newsvendor(cost=4, price=10), ball, 30).upper_bound, 2)
    10.46
    """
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
    method, run_solver, reason = find_solver(problem, ball, criterion, method)
    if decision is not None:
        _check_decision(problem, ball, decision)
    _check_options(run_solver, method, options)

    start = time.perf_counter()
    task = Task(problem.as_seen_by(criterion), ball, decision, float(tol), clock.now() + limit, solver)
    action = "minimize" if decision is None else "evaluate"
    log.info("%s criterion %r of %r on %r", action, criterion, problem, ball)
    log.info("method %r: %s", method, reason)
    answer = run_solver(task, **options)
    result = Result(
        decision=np.array(answer.decision if decision is None else decision, dtype=float, ndmin=1),
        value=float(answer.value),
        lower_bound=float(min(answer.lower_bound, answer.upper_bound)),
        upper_bound=float(answer.upper_bound),
        status=_status(task, answer),
        worst_cases=tuple(answer.worst_cases),
        method=answer.method or method,
        seconds=time.perf_counter() - start,
        criterion=criterion,
        minimized=decision is None,
    )
    log.info("%s after %.2g s: %r", _ENDINGS[result.status], result.seconds, result)
    return result


def _status(task: Task, answer: Answer) -> Status:
    lower, upper = answer.lower_bound, answer.upper_bound
    if not lower <= upper:  # They cross, or one is NaN.
        scale = task.problem.loss_scale(task.ball, answer.decision)
        if not lower <= upper + _CROSSING_OF_SCALE * scale + _CROSSING_OF_BOUND * abs(upper):
            raise NumericalError(
                f"the solver's bounds contradict each other ({lower:.9g} against {upper:.9g}); "
                "try another solver= or method="
            )
    if task.bounds_meet(answer.decision, lower, upper):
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
