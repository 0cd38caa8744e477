"""Whole orders. Every criterion is convex in the order, so the best whole order is next to the best order.

Equal values at two neighbours prove nothing, since rounding hides the slope of a large value. So no lower
bound here rests on a comparison of values. Those only choose among the orders that were tried.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import cast

import numpy as np

from wdrro.model.task import Answer, Task
from wdrro.problems.newsvendor import Newsvendor
from wdrro.solvers.core.tangents import ConcaveCurve, CurvePoint
from wdrro.solvers.newsvendor.demand import TIE

Solver = Callable[[Task], Answer]


def with_whole_orders(solver: Solver) -> Solver:
    """Extend a solver of a criterion without a benchmark: the best whole order is next to the best order."""

    @wraps(solver)
    def extended(task: Task) -> Answer:
        best = solver(task)
        order = float(best.decision[0])
        if not task.problem.integer or task.decision is not None or order.is_integer():
            return best
        down, up = (solver(replace(task, decision=rounded(best.decision))) for rounded in (np.floor, np.ceil))
        # By convexity, an order beyond these two can be better only by as much as `best` may be off.
        lower = min(down.lower_bound, up.lower_bound) - (best.upper_bound - best.lower_bound)
        return _smallest_best([down, up], max(lower, best.lower_bound), [down, up, best])

    return extended


def best_whole_order(task: Task, evaluate: Callable[[float], tuple[Answer, float]], guess: float) -> Answer:
    """Minimize a convex criterion over the whole orders, by tangents from near ``guess``.

    ``evaluate`` returns the answer at an order, and the slope of the cut that proves its lower bound.
    """
    tried = []

    def tangent(order: float) -> CurvePoint:
        answer, slope = evaluate(order)
        tried.append(answer)
        return CurvePoint(order, -answer.lower_bound, -slope)

    curve = ConcaveCurve(tangent, whole=True, guess=guess, step=1.0, relative_accuracy=0.0, accuracy=0.0)
    _, bound = curve.best(0.0, 0.0, cast(Newsvendor, task.problem).max_order)
    return _smallest_best(tried, max(0.0, -bound), tried)


def _smallest_best(answers: list[Answer], lower: float, proofs: list[Answer]) -> Answer:
    """Return the smallest order of least value, with the bound ``lower`` and the cases of ``proofs``."""
    least = min(answer.value for answer in answers)
    tied = (answer for answer in answers if answer.value <= least + TIE * abs(least))
    best = min(tied, key=lambda answer: answer.decision[0])
    cases = {id(case): case for answer in (best, *proofs) for case in answer.worst_cases}
    return replace(best, lower_bound=lower, worst_cases=tuple(cases.values()))
