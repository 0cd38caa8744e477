"""Check a result's worst cases and lower bound, with arithmetic that shares nothing with the solvers."""

import numpy as np

from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import InputError, VerificationError
from wdrro.model.problem import Problem
from wdrro.model.result import Result
from wdrro.verification import items
from wdrro.verification.cuts import CheckedCut
from wdrro.verification.distributions import BENCHMARK_DIMENSIONS, find_fault
from wdrro.verification.minimum import ACCURACY, check_minimum


def verify(problem: Problem, ball: WassersteinBall, result: Result) -> None:
    """Raise ``VerificationError`` unless the result's worst cases prove its lower bound.

    No solver is called. Each worst case P must lie in the support and in the ball, and its benchmark in the
    decision set. It then gives a cut below the criterion::

        theta -> E_P loss(theta) - E_P loss(benchmark)

    The lower bound may not exceed the largest cut at the decision (``evaluate``) or at any decision
    (``solve``), and no cut may exceed the upper bound, by more than 1e-6 of the loss's typical change. The
    upper bound is not proved. For ``"best_case"`` the roles swap.

    Parameters
    ----------
    problem : Problem
    ball : WassersteinBall
    result : Result
        What ``solve`` or ``evaluate`` returned for these two.

    Raises
    ------
    VerificationError
        With the first fault found.

    Examples
    --------
    >>> import wdrro
    >>> problem, ball = wdrro.newsvendor(4, 10), wdrro.WassersteinBall([18, 22, 31], radius=2)
    >>> wdrro.verify(problem, ball, wdrro.solve(problem, ball))
    """
    _check_arguments(problem, ball, result)
    if items.covers(problem, ball, result):
        return items.check(problem, ball, result)
    _check_result(problem, ball, result)
    problem = problem.as_seen_by(result.criterion)
    for number, case in enumerate(result.worst_cases):
        if fault := find_fault(problem, ball, result.criterion, case):
            raise VerificationError(f"worst case {number} {fault}")
    cuts = [CheckedCut.of(problem, case, result) for case in result.worst_cases]
    # No regret is negative, so 0 needs no proof.
    floor = 0.0 if BENCHMARK_DIMENSIONS[result.criterion] else -np.inf
    values = [cut.tangent(np.zeros(problem.n_decisions))[0] for cut in cuts]
    attained = max([floor, *values])
    allowed = ACCURACY * problem.loss_scale(ball, result.decision)
    allowed += max((cut.rounding for cut in cuts), default=0.0)
    allowed += 1e-9 * abs(attained) if values else 0.0
    lower, upper = result.lower_bound, result.upper_bound

    if result.criterion == "best_case":
        attained = min(values, default=np.inf)
        if not lower - allowed <= attained <= upper + allowed:
            raise VerificationError(
                f"the best case attains {attained:.9g}, outside the bounds [{lower:.9g}, {upper:.9g}]"
            )
    elif attained > upper + allowed:
        raise VerificationError(f"a worst case attains {attained:.9g}, above the upper bound {upper:.9g}")
    elif lower > attained + allowed:
        raise VerificationError(f"the lower bound is {lower:.9g}, but the worst cases attain {attained:.9g}")
    elif result.minimized and lower > floor + allowed:
        check_minimum(problem, result, cuts, allowed)


def _check_arguments(problem: Problem, ball: WassersteinBall, result: Result) -> None:
    for value, kind in (problem, Problem), (ball, WassersteinBall), (result, Result):
        if not isinstance(value, kind):
            raise InputError(f"verify needs a {kind.__name__}, got {type(value).__name__}")
    if ball.samples.shape[1] != problem.n_outcomes:
        raise InputError(
            f"the samples have {ball.samples.shape[1]} column(s), but the problem needs {problem.n_outcomes}"
        )


def _check_result(problem: Problem, ball: WassersteinBall, result: Result) -> None:
    if ball.per_column:
        raise InputError("a radius for each column needs a problem from multi_item_newsvendor")
    if result.criterion not in BENCHMARK_DIMENSIONS:
        raise VerificationError(f"the criterion {result.criterion!r} is unknown")
    if result.criterion == "nested_regret" and problem.threshold_axis is None:
        raise VerificationError("the nested regret belongs to a mean-CVaR problem")
    if np.shape(result.decision) != (problem.n_decisions,) or not np.isfinite(result.decision).all():
        raise VerificationError(f"the decision is not {problem.n_decisions} finite number(s)")
    if not problem.admits(ball, result.decision[None])[0]:
        raise VerificationError("the decision lies outside the decision set")
    if not result.lower_bound <= result.upper_bound:
        raise VerificationError(
            f"the lower bound {result.lower_bound:.9g} is not below the upper bound {result.upper_bound:.9g}"
        )
