"""The regret of an order, and the order of least regret: step 3 of the package's algorithm."""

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
from wdrro.solvers.newsvendor.side import Plan, Side, best_plan, both_sides
from wdrro.solvers.newsvendor.whole import best_whole_order

# The searches converge so quickly that they aim at this, unless `tol` asks for still more.
RELATIVE_ACCURACY = 1e-10
# The relative accuracy of the benchmarks at the first order. A loose one saves steps far from the optimum.
_FIRST_ACCURACY = 1e-2
# The bounds on the least regret meet at this many times the accuracy, since both sides' errors enter them.
_GAP_FACTOR = 4
# This only guards against a search that rounding keeps from ending. The bounds are valid after any round.
_MAX_ROUNDS = 200
# A side's worst case is returned as attaining the regret if it is within this share of it.
_ATTAINS = 1e-6


def regret(task: Task) -> Answer:
    """Return the regret of the given order, or the smallest order of least regret.

    At an optimal order the worst cases are those of ordering too much and too little, in that order.
    Evaluating returns whichever of the two attain the regret.
    """
    return _whole_regret(task) if task.problem.integer else _fractional_regret(task)


def _fractional_regret(task: Task) -> Answer:
    problem, ball = cast(Newsvendor, task.problem), task.ball
    given = None if task.decision is None else float(task.decision[0])
    settled = _regret_free_order(problem, ball)
    if settled is not None and (given in (None, settled) or ball.radius == 0):
        return _sample_answer(problem, ball, settled if given is None else given, settled)

    # No variable holds the sides, so that their memory is free before the worst cases are built.
    relative_accuracy = min(RELATIVE_ACCURACY, task.tol / 10)
    if given is not None:
        plans, upper = _best_plans(both_sides(problem, ball), given, relative_accuracy, whole=False)
        return _evaluation(ball, given, plans, upper)
    if problem.overage == 0:
        if ball.p > 1:
            raise unbounded_order(problem)
        # Past the largest demand the regret stays at radius * underage. No finite set of worst cases
        # shows that, since a large enough order covers them all.
        order = erm_orders(problem, ball)[0]
        (_, too_little), upper = _best_plans(both_sides(problem, ball), order, relative_accuracy, whole=False)
        return Answer(np.array([order]), upper, 0.0, upper, (too_little.distribution(ball),))
    order, plans, lower, upper = minimize_regret(*both_sides(problem, ball), relative_accuracy)
    return _answer(ball, order, plans, lower, upper)


def minimize_regret(over: Side, under: Side, relative_accuracy: float) -> tuple:
    """Return the best order, the two sides' plans there, and a lower and an upper bound on the least regret.

    The best order is where the rising regret of ordering too much meets the falling regret of ordering too
    little. This is Newton's method on their difference, guarded by a bracket. ``batch.py`` compiles it.
    """
    low, high = 0.0, -max(under.lowest_order, under.lowest_demand)
    order, inner_accuracy = min(-under.quantile, high), _FIRST_ACCURACY
    over_guess, under_guess, stride = math.inf, math.inf, 0.0
    for _ in range(_MAX_ROUNDS):
        # 1. Bound the regret of this order from above.
        too_much, over_bound = best_plan(over, order, inner_accuracy, False, over_guess, stride)
        too_little, under_bound = best_plan(under, order, inner_accuracy, False, under_guess, stride)
        upper = max(over_bound, under_bound)

        # 2. Each worst case gives a cut: a line below the regret of every order. If one rises and the other
        #    falls, their crossing bounds the least regret from below.
        lower, step = 0.0, math.nan
        if too_much.order_slope > too_little.order_slope:
            step = (too_little.value - too_much.value) / (too_much.order_slope - too_little.order_slope)
            if too_much.order_slope >= 0 >= too_little.order_slope:
                lower = too_much.value + step * too_much.order_slope
        result = order, (too_much, too_little), lower, upper
        if upper - lower <= _GAP_FACTOR * relative_accuracy * upper:
            break

        # 3. Narrow the bracket if one side's regret is surely the larger.
        is_finest = inner_accuracy <= relative_accuracy
        if too_much.value > under_bound:
            high = order
        elif too_little.value > over_bound:
            low = order
        elif is_finest:
            break

        # 4. Go to the crossing. If that leaves the bracket, bisect it, or double while it has no end.
        trial = order + step
        if trial != order and not low < trial < high:
            trial = (low + high) / 2 if high < math.inf else 2 * order + over.sums.radius
        if is_finest and (trial == order or not low < trial < high):
            break  # floating point has no better order

        # 5. Newton's step about squares the mismatch of the sides, and the next round's error must be less.
        mismatch = abs(too_much.value - too_little.value) / upper if trial != order else 0.0
        inner_accuracy = max(relative_accuracy, min(inner_accuracy / 2, _FIRST_ACCURACY * mismatch**3))
        # The best benchmarks move about as the order does. Those of `under` are negated.
        change = trial - order
        over_guess, under_guess, stride = (
            too_much.position + change,
            too_little.position - change,
            abs(change),
        )
        order = trial
    return result


def _whole_regret(task: Task) -> Answer:
    """Return the regret against whole benchmarks, which is still convex in the order."""
    problem, ball = cast(Newsvendor, task.problem), task.ball
    given = None if task.decision is None else float(task.decision[0])
    if ball.radius == 0:
        best = float(expected(replace(task, decision=None)).decision[0])
        return _sample_answer(problem, ball, best if given is None else given, best)
    _regret_free_order(problem, ball)  # raises if the benchmark is unbounded
    sides = both_sides(problem, ball)

    def evaluate(order: float) -> tuple[Answer, float]:
        plans, upper = _best_plans(sides, order, 0.0, whole=True)
        return _evaluation(ball, order, plans, upper), max(plans, key=lambda plan: plan.value).order_slope

    if given is not None:
        return evaluate(given)[0]
    relaxed = _fractional_regret(task)
    guess = float(relaxed.decision[0])
    # With free leftovers the regret is flat from here on, and an order without regret needs no search.
    if problem.overage == 0 or (relaxed.upper_bound == 0 and guess.is_integer()):
        return replace(evaluate(float(math.ceil(guess)))[0], lower_bound=0.0)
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


def _sample_answer(problem: Newsvendor, ball: WassersteinBall, order: float, benchmark: float) -> Answer:
    """Return the regret of an order whose worst case is the samples, with the given best benchmark."""
    value, samples = _regret_under_samples(problem, ball, order, benchmark)
    value = max(value, 0.0)
    gap = 0.0
    if ball.radius == 0:  # The benchmark is then the ERM order, which a tie may leave short of the best.
        best = expected(Task(problem, ball, None))
        gap = best.upper_bound - best.lower_bound
    return Answer(np.array([order]), value, value, value + gap, (samples,))


def _best_plans(
    sides: tuple[Side, ...], order: float, relative_accuracy: float, whole: bool
) -> tuple[list[Plan], float]:
    """Return the best plan of each side, and an upper bound on the regret of ``order``."""
    found = [best_plan(side, order, relative_accuracy, whole, math.inf, 0.0) for side in sides]
    return [plan for plan, _ in found], max(bound for _, bound in found)


def _evaluation(ball: WassersteinBall, order: float, plans: list[Plan], upper: float) -> Answer:
    """Return the regret of one order, with those of the plans that attain it."""
    lower = max(plan.value for plan in plans)
    attaining = [plan for plan in plans if plan.value >= lower - _ATTAINS * abs(lower)]
    return _answer(ball, order, attaining, lower, upper)


def _answer(ball: WassersteinBall, order: float, plans: list[Plan], lower: float, upper: float) -> Answer:
    worst_cases = tuple(plan.distribution(ball) for plan in plans)
    value = max(*(plan.value for plan in plans), 0.0)  # the order is a benchmark too, so no regret is below 0
    return Answer(np.array([order]), value, max(lower, 0.0), max(upper, value), worst_cases)
