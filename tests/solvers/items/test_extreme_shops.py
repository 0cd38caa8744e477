"""Prices that cancel, limits that are far away or missing, and numbers at the edge of floating point."""

import numpy as np
import pytest

import wdrro
from wdrro import WassersteinBall as Ball
from wdrro import multi_item_newsvendor as shop

pytestmark = pytest.mark.filterwarnings("error")

DEMAND = np.array([[18.0, 30], [22, 24], [25, 33]])
FAR = [1e9, 1e12, 1e15, 1e18]


def assert_is(problem, ball, result, value):
    wdrro.verify(problem, ball, result)
    assert result.status == "optimal"
    slack = 1e-7 * abs(value)
    assert result.lower_bound - slack <= value <= result.upper_bound + slack


@pytest.mark.parametrize(("criterion", "sign"), [("best_case", -1), ("worst_case", 1)])
@pytest.mark.parametrize("p", [1, 2])
def test_the_radius_counts_where_the_order_does_not(criterion, sign, p):
    # With salvage == price + penalty, the loss of no order is the total demand.
    problem, ball = shop([3, 3], [1, 1], salvage=2, shortage_penalty=1), Ball([[100, 100]], 1, p, p)
    value = 200 + sign * 2 ** (1 - 1 / p)
    assert_is(problem, ball, wdrro.evaluate(problem, ball, [0, 0], criterion=criterion), value)
    assert_is(problem, ball, wdrro.solve(problem, ball, criterion=criterion), value)


def test_without_any_demand_the_tolerance_still_follows_the_units():
    problem = shop([1e-11, 2e-11], [4e-11, 3e-11], salvage=[1e-11, 2e-11], max_demand=0)
    assert 0 < problem.loss_scale(Ball([[0, 0]], 1), np.zeros(2)) < 1e-11


@pytest.mark.parametrize("cap", [*FAR, np.inf])
@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize(("p", "rate"), [(1, 6), (2, np.hypot(6, 3))])
def test_a_far_benchmark_with_free_leftovers(cap, integer, p, rate):
    # Item 0 gains 6 for each unit that its demand rises, and item 1 gains 3 for each that it falls.
    problem = shop([4, 3], [10, 9], salvage=[4, 0], max_order=[cap, 20], integer=integer)
    ball = Ball([[20, 20]], 0.3, p, p)
    result = wdrro.evaluate(problem, ball, [20, 20])
    if integer and p == 2:  # A whole benchmark gains less from item 1.
        near = shop([4, 3], [10, 9], salvage=[4, 0], max_order=[100, 20], integer=True)
        rate = wdrro.evaluate(near, ball, [20, 20], tol=1e-8).value / 0.3
    assert_is(problem, ball, result, 0.3 * rate)


@pytest.mark.parametrize("cap", FAR)
@pytest.mark.parametrize("radius", [2, [2, 2]])
def test_a_far_cap_on_profitable_leftovers_adds_no_regret(cap, radius):
    problem, ball = shop([4, 3], [10, 9], salvage=[4.7, 0], max_order=[cap, np.inf]), Ball(DEMAND, radius)
    alone = wdrro.solve(problem.items[1], Ball(DEMAND[:, 1], 2))
    result = wdrro.solve(problem, ball)
    assert (result.status, result.decision[0]) == ("optimal", cap)
    assert (result.lower_bound, result.upper_bound) == pytest.approx((alone.value, alone.value), rel=2e-4)


@pytest.mark.parametrize("budget", FAR)
@pytest.mark.parametrize("p", [1, 2])
def test_free_leftovers_that_share_a_far_budget(budget, p):
    problem = shop([4, 3, 3], [10, 9, 13], salvage=[4, 3, 1], budget=budget)
    samples, order = np.column_stack([DEMAND, [5, 9, 14]]), [25, 33, 14]
    unlimited = wdrro.evaluate(shop([4, 3, 3], [10, 9, 13], salvage=[4, 3, 1]), Ball(samples, 1, p, p), order)
    result = wdrro.evaluate(problem, Ball(samples, 1, p, p), order)
    assert (result.lower_bound, result.upper_bound) == pytest.approx((unlimited.value,) * 2, rel=2e-4)


@pytest.mark.parametrize("budget", FAR)
@pytest.mark.parametrize("radius", [2, [2, 2]])
def test_the_bounds_allow_for_rounding_where_a_far_budget_binds(budget, radius):
    ball, keywords = Ball(DEMAND, radius), {"salvage": [4.7, 0], "usage": [1.3, 0.7]}
    near, far = (
        wdrro.solve(shop([4, 3], [10, 9], budget=size, **keywords), ball, tol=1e-3) for size in (1e4, budget)
    )
    assert far.lower_bound <= near.upper_bound and near.lower_bound <= far.upper_bound


def test_whole_orders_do_not_exceed_a_far_budget():
    problem = shop([1, 1], [3, 4], budget=1e15, integer=True)
    assert wdrro.solve(problem, Ball([[9e14, 9e14]], 0), criterion="expected").decision.sum() == 1e15


@pytest.mark.parametrize(("p", "penalty"), [(1, 2), (1, 20), (2, 2), (2, 20)])
@pytest.mark.parametrize("radius", [2, [2, 2]])
@pytest.mark.parametrize("criterion", ["worst_case", "regret"])
def test_free_leftovers_need_no_cap_if_some_order_is_best(p, penalty, radius, criterion):
    keywords = {"salvage": [4, 0], "shortage_penalty": [penalty, 0], "usage": [0, 1], "budget": 20}
    problem, ball = shop([4, 3], [10, 9], **keywords), Ball(DEMAND, radius, p, p)
    if criterion == "regret" and p > 1:
        with pytest.raises(wdrro.UnboundedError, match="item 0"):
            wdrro.solve(problem, ball)
        return
    result = wdrro.solve(problem, ball, criterion=criterion, method="exact")
    wdrro.verify(problem, ball, result)
    # Ordering far more than any demand gains nothing.
    more = wdrro.evaluate(problem, ball, [1000, result.decision[1]], criterion=criterion)
    assert result.lower_bound <= more.upper_bound
    assert result.upper_bound == pytest.approx(more.value, rel=2e-4)
    # The lower bound is open only if vanishing mass is the worst case.
    assert result.status == "optimal" or (p == 1 and (criterion == "regret" or penalty > 6))


def test_benchmarks_whose_mean_rounds_to_above_a_tiny_budget():
    problem = shop(
        [4.74, 7.33, 3.61, 5.22],
        [12.443718295817838, 16.84010437516528, 8.937925779784894, 15.797958809648135],
        salvage=[1.5506364029035702, 0.37617778017422326, 3.61, 5.22],
        usage=[0.1 * 3] * 3 + [0.4],
        budget=0.0025,
    )
    demand = np.array([[19, 17, 10, 11], [15, 16, 13, 17], [25, 20, 11, 15]]) * 1e-4
    ball = Ball(demand, [0.0, 1.7018332238371287e-06, 2.589457151912063e-06, 1.1666960142540298e-06])
    result = wdrro.solve(problem, ball)
    wdrro.verify(problem, ball, result)
    assert result.status == "optimal"


def test_a_tiny_weight_and_large_prices_raise_no_warning():
    unit = 2.0**20
    keywords = {
        "salvage": [3 * unit, 1285736.29397417],
        "max_demand": [np.inf, 6],
        "budget": 6,
        "usage": [3, 2],
    }
    problem = shop(
        [3 * unit, 2 * unit],
        [1000 * unit, 700 * unit],
        shortage_penalty=[unit, 3 * unit],
        integer=True,
        **keywords,
    )
    weights = [0.005044738365131827, 2.9138318419819664e-12, 1.0990681062082284]
    assert wdrro.solve(problem, Ball([[0, 0], [0, 3], [0, 1]], 0.3 * 3, weights=weights)).status == "optimal"


def test_a_near_tie_beside_an_outlier_keeps_the_lower_bound_true():
    problem = wdrro.multi_item_newsvendor([1, 1], [2 + 1e-12, 3], budget=1e16)
    ball = wdrro.WassersteinBall([[1, 2], [1e15, 3]], 0)
    far = wdrro.evaluate(problem, ball, [1e15, 3], criterion="expected")
    # Values at the outlier are rounded to 1/8.
    assert wdrro.solve(problem, ball, criterion="expected").lower_bound <= far.upper_bound + 0.25 < -400
