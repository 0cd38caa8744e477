"""Check a result's bounds with code that no solver shares.

A distribution P in the ball and a benchmark in the decision set give a *cut*, a convex function of the
decision theta that lies below the criterion R. Criteria that are no regret have no second term::

    cut(theta) = E_P loss(theta) - E_P loss(benchmark) <= R(theta)

So the largest cut at a decision is a lower bound on R there, and the least value of the largest cut is one on
``min R``. The check has four steps:

1. The decision, the distributions and the benchmarks are feasible (``feasibility.py``).
2. At the result's decision, the largest cut lies between the two bounds (this file).
3. On request, R at that decision is at most the upper bound (``upper/``).
4. For a result of ``solve``, no other decision brings all cuts below the lower bound. ``general.py`` shows
   that by cutting planes. ``items.py`` does it for many items or whole orders, by Lagrangian duality or by a
   mixed-integer program.

``value`` and ``status`` are not checked.

This package imports nothing from ``wdrro.solvers``, and repeats their arithmetic on purpose, so that one
mistake cannot be in both. It shares with them the problem's definition, in ``wdrro.model`` and
``wdrro.problems``, and two libraries. Step 3 calls Clarabel, and recomputes every bound from its answer. Step
4 calls HiGHS through SciPy, and trusts its answer.
"""

import numpy as np

from wdrro.model import clock
from wdrro.model.arrays import as_flag, as_number
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import InputError, VerificationError
from wdrro.model.problem import Problem
from wdrro.model.result import Result
from wdrro.verification.feasibility import (
    BENCHMARK_DIMENSIONS,
    check_result,
    check_worst_cases,
    with_checked_types,
)
from wdrro.verification.general import ACCURACY, GeneralCuts
from wdrro.verification.items import ItemCuts, goes_by_item

# The share of the lower bound that is put down to rounding.
_VALUE_ROUNDING = 1e-9


# Forged numbers and failed solves may overflow. No infinity or NaN proves a bound.
@np.errstate(all="ignore")
def verify(
    problem: Problem,
    ball: WassersteinBall,
    result: Result,
    *,
    upper: bool = False,
    tol: float = 1e-3,
    time_limit: float | None = None,
) -> None:
    """Prove a result's lower bound, and with ``upper=True`` its upper bound, or raise ``VerificationError``.

    Each worst case P must lie in the support and, if the criterion has one, in the ball, and its benchmark in
    the decision set. It then gives a cut below the criterion::

        theta -> E_P loss(theta) - E_P loss(benchmark)

    At the result's decision, the largest cut must lie between the bounds, up to rounding and 1e-6 of the
    loss's typical change. For a result of ``solve``, no other decision may bring it below the lower bound by
    more than twice that. For ``"best_case"`` it is the upper bound that the distribution proves, and the
    lower bound that is only tested.

    The upper bound is proved by duality, and for the regret by branch and bound over the benchmarks. That
    reaches every convex criterion, and the regret and nested regret with up to four decision variables.

    No code of wdrro's solvers runs. The lower bound of a ``solve`` rests on linear or mixed-integer programs,
    which SciPy's HiGHS is trusted with. For the upper bound, Clarabel only proposes multipliers.

    Parameters
    ----------
    problem : Problem
    ball : WassersteinBall
    result : Result
        What ``solve`` or ``evaluate`` returned for these two.
    upper : bool
        Also prove that the criterion at the decision is at most ``upper_bound``. This takes from a fraction
        of a second to minutes. Without it, that bound is only tested against the result's worst cases.
    tol : float
        By how much the criterion may exceed ``upper_bound``, as a share of it. As in ``solve``, a bound near
        zero counts as 1/1000 of the loss's typical change.
    time_limit : float, optional
        Seconds, after which a bound that is still open counts as unproved.

    Raises
    ------
    VerificationError
        With the first fault found. Of an upper bound it says whether it is false, or only unproved.
    InputError
        If an argument is of the wrong kind or out of range.

    Examples
    --------
    >>> import wdrro
    >>> problem, ball = wdrro.newsvendor(4, 10), wdrro.WassersteinBall([18, 22, 31], radius=2)
    >>> wdrro.verify(problem, ball, wdrro.solve(problem, ball), upper=True)
    """
    _check_arguments(problem, ball, result)
    upper, limit = as_flag(upper, "upper"), np.inf if time_limit is None else time_limit
    deadline = clock.now() + as_number(limit, "time_limit", minimum=0, allow_infinite=True)
    if as_number(tol, "tol") <= 0:
        raise InputError(f"tol must be positive, got {tol:g}")

    # 1. Everything that the cuts are made of is feasible.
    result = with_checked_types(result)
    by_item = goes_by_item(problem, ball, result)
    check_result(problem, ball, result, by_item)
    problem = problem.as_seen_by(result.criterion)
    check_worst_cases(problem, ball, result)

    # 2. The cuts lie between the bounds at the result's decision. No regret is negative, so 0 needs no proof.
    cuts = ItemCuts(problem, ball, result) if by_item else GeneralCuts(problem, ball, result)
    if not np.isfinite(cuts.values).all():
        raise VerificationError("a worst case has numbers too large to compute its loss")
    floor = 0.0 if BENCHMARK_DIMENSIONS[result.criterion] else -np.inf
    is_best_case = result.criterion == "best_case"
    attained = min(cuts.values, default=np.inf) if is_best_case else max([floor, *cuts.values])
    low, high = result.lower_bound, result.upper_bound
    accuracy = ACCURACY * problem.loss_scale(ball, result.decision) + cuts.rounding
    margin = accuracy + (_VALUE_ROUNDING * abs(attained) if cuts.values else 0.0)
    if is_best_case and attained > high + margin:
        raise VerificationError(
            f"the upper bound {high:.9g} is unproved: the best case attains {attained:.9g}"
        )
    if attained > high + margin:
        raise VerificationError(
            f"a worst case attains {attained:.9g}, above the upper bound {high:.9g}, so that bound is false"
        )
    if low > attained + margin:
        cases = "the best case attains" if is_best_case else "the worst cases attain"
        raise VerificationError(f"the lower bound is {low:.9g}, but {cases} {attained:.9g}")
    if is_best_case:
        return

    # 3. The upper bound holds for every distribution in the ball.
    if upper:
        from wdrro.verification.upper import prove_upper_bound  # Its libraries are slow to import.

        prove_upper_bound(problem, ball, result, tol, margin, deadline)

    # 4. No other decision brings all cuts below the lower bound.
    if result.minimized and low > floor + accuracy:
        cuts.check_minimum(accuracy + _VALUE_ROUNDING * abs(low), deadline)


def _check_arguments(problem: Problem, ball: WassersteinBall, result: Result) -> None:
    for value, kind in (problem, Problem), (ball, WassersteinBall), (result, Result):
        if not isinstance(value, kind):
            raise InputError(f"verify needs a {kind.__name__}, got {type(value).__name__}")
    if ball.samples.shape[1] != problem.n_outcomes:
        raise InputError(
            f"the samples have {ball.samples.shape[1]} column(s), but the problem needs {problem.n_outcomes}"
        )
