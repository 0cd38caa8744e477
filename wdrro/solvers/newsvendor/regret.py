"""The regret of an order, and the order of least regret (Theorem 1)."""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from wdrro.model.ball import WassersteinBall
from wdrro.model.result import Distribution
from wdrro.model.task import Answer, Task
from wdrro.problems.newsvendor import Newsvendor
from wdrro.solvers.newsvendor.demand import moved_distribution
from wdrro.solvers.newsvendor.expected import erm_orders, expected, forced_orders, unbounded_order
from wdrro.solvers.newsvendor.side import Reply, Side, both_sides
from wdrro.solvers.newsvendor.whole import best_whole_order

_PRECISION = 1e-10
_MAX_ROUNDS = 200


def regret(task: Task) -> Answer:
    """Return the regret of the given order, or the smallest order of least regret.

    At an optimal order the worst cases are those of ordering too much and too little, in that order.
    Evaluating returns whichever of the two attain the regret.
    """
    return _whole_regret(task) if task.problem.integer else _regret(task)


def _regret(task: Task) -> Answer:
    problem, ball = cast(Newsvendor, task.problem), task.ball
    given = None if task.decision is None else float(task.decision[0])
    settled = _regret_free_order(problem, ball)
    if settled is not None and (given in (None, settled) or ball.radius == 0):
        order = settled if given is None else given
        value, sample = _regret_under_samples(problem, ball, order, settled)
        value = max(value, 0.0)
        return Answer(np.array([order]), value, value, value, (sample,))

    precision = min(_PRECISION, task.tol / 10)
    # The sorted tables live only for the search, which keeps them out of the peak of memory.
    if given is not None:
        order = given
        plans, upper = _evaluate(both_sides(problem, ball), order, precision)
        lower = max(plans[0].value, plans[1].value)
        plans = [plan for plan in plans if plan.value >= lower - 1e-6 * abs(lower)]
    elif problem.overage == 0:
        if ball.p > 1:
            raise unbounded_order(problem)
        # Past the largest demand the regret stays at radius * underage. No finite set of worst cases
        # shows that, since a large enough order covers them all.
        order = erm_orders(problem, ball)[0]
        plans, upper = _evaluate(both_sides(problem, ball), order, precision)
        return Answer(np.array([order]), upper, 0.0, upper, (plans[1].distribution(ball),))
    else:
        order, plans, lower, upper = _minimize(problem, both_sides(problem, ball), precision)
    worst_cases = tuple(plan.distribution(ball) for plan in plans)
    value = max(*(plan.value for plan in plans), 0.0)
    return Answer(np.array([order]), value, max(lower, 0.0), max(upper, value), worst_cases)


def _whole_regret(task: Task) -> Answer:
    """Return the regret against whole benchmarks, which is still convex in the order."""
    problem, ball = cast(Newsvendor, task.problem), task.ball
    sides = both_sides(problem, ball) if ball.radius > 0 else ()

    def evaluate(order: float) -> Answer:
        if ball.radius == 0:
            best = float(expected(replace(task, decision=None)).decision[0])
            value, sample = _regret_under_samples(problem, ball, order, best)
            value = max(value, 0.0)
            return Answer(np.array([order]), value, value, value, (sample,))
        found = [side.maximize_whole(order, min(_PRECISION, task.tol / 10)) for side in sides]
        found.sort(key=lambda pair: -pair[0].value)
        value = max(found[0][0].value, 0.0)
        upper = max(value, *(bound for _, bound in found))
        cases = tuple(plan.distribution(ball) for plan, _ in found if plan.value >= value * (1 - 1e-6))
        return Answer(np.array([order]), value, value, upper, cases)

    if task.decision is not None:
        _regret_free_order(problem, ball)  # raises if the benchmark is unbounded
        return evaluate(float(task.decision[0]))
    relaxed = _regret(task)
    guess = float(relaxed.decision[0])
    if problem.overage == 0 and relaxed.upper_bound > 0:  # the regret is flat past the largest demand
        return replace(evaluate(math.ceil(guess)), lower_bound=0.0)
    return best_whole_order(task, evaluate, guess)


def regret_against(
    problem: Newsvendor, ball: WassersteinBall, order: float, benchmark: float
) -> tuple[float, Distribution]:
    """Return the paper's h(benchmark; order), the regret against one benchmark, and its worst case."""
    if ball.radius == 0:
        return _regret_under_samples(problem, ball, order, benchmark)
    side = both_sides(problem, ball)[int(benchmark > order)]
    plan = side.plan(side.sign * float(benchmark), side.sign * float(order))
    return plan.value, plan.distribution(ball)


def _regret_free_order(problem: Newsvendor, ball: WassersteinBall) -> float | None:
    """Return the smallest order that is optimal all over the ball, where the prices or radius 0 give one."""
    if ball.radius == 0 or forced_orders(problem) or problem.underage == 0:
        return erm_orders(problem, ball)[0]
    cap = min(problem.max_order, problem.max_demand)
    return cap if problem.overage == 0 and cap < math.inf else None


def _regret_under_samples(
    problem: Newsvendor, ball: WassersteinBall, order: float, benchmark: float
) -> tuple[float, Distribution]:
    samples = ball.samples[:, 0]
    extra_sales = float(ball.weights @ (np.minimum(samples, order) - np.minimum(samples, benchmark)))
    value = problem.overage * (order - benchmark) - (problem.underage + problem.overage) * extra_sales
    return value, moved_distribution(ball, samples, benchmark)


def _evaluate(sides: tuple[Side, Side], order: float, precision: float) -> tuple[list[Reply], float]:
    found = [side.maximize(order, precision) for side in sides]
    return [plan for plan, _ in found], max(bound for _, bound in found)


def _minimize(
    problem: Newsvendor, sides: tuple[Side, Side], precision: float
) -> tuple[float, list[Reply], float, float]:
    """Find where the rising regret of ordering too much meets the falling regret of ordering too little.

    Each side's worst case gives a line below the regret. The two lines cross at a lower bound and at the
    next order to try, which is Newton's method; a bracket guards it. Early rounds are solved loosely.
    """
    cap = min(problem.max_order, problem.max_demand)
    low, high = 0.0, cap
    order, accuracy = min(sides[0].quantile, cap), 1e-2
    for _ in range(_MAX_ROUNDS):
        (over, over_bound), (under, under_bound) = (side.maximize(order, accuracy) for side in sides)
        upper, lower, step = max(over_bound, under_bound), 0.0, math.nan
        if over.order_slope > under.order_slope:
            step = (under.value - over.value) / (over.order_slope - under.order_slope)
            if over.order_slope >= 0 >= under.order_slope:
                lower = over.value + step * over.order_slope
        result = order, [over, under], lower, upper
        if upper - lower <= 4 * precision * upper:
            break
        if over.value > under_bound:
            high = order
        elif under.value > over_bound:
            low = order
        elif accuracy <= precision:
            break
        trial = order + step
        if trial != order and not low < trial < high:
            trial = (low + high) / 2 if high < math.inf else 2 * order + sides[0].sums.radius
        if accuracy <= precision and (trial == order or not low < trial < high):
            break  # floating point has no better order
        mismatch = abs(over.value - under.value) / upper if trial != order else 0.0
        order, accuracy = trial, max(precision, min(accuracy / 2, 1e-2 * mismatch**3))
    return result
