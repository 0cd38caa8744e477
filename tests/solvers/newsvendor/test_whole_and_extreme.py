"""Whole orders against enumeration, exact ties in the sweep, and numbers far from the rest."""

import numpy as np
import pytest

import wdrro
from tests.solvers.items.brute_force import criterion_values, random_shop, whole_orders
from wdrro.solvers.newsvendor import both_sides

CRITERIA = ["regret", "worst_case", "best_case", "expected"]
STEAK = [18, 22, 22, 25, 31, 40]


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("seed", range(8))
def test_whole_orders_agree_with_brute_force(seed, criterion):
    shop, ball = random_shop(seed, integer=True, size=1, budgeted=False)
    orders, (problem,) = whole_orders(shop), shop.items
    values = criterion_values(shop, ball, criterion, orders, orders)
    result = wdrro.solve(problem, ball, criterion=criterion)
    wdrro.verify(problem, ball, result)
    assert result.status == "optimal"
    assert result.value == pytest.approx(values.min(), abs=1e-5)
    assert result.decision == orders[np.argmax(values < values.min() + 1e-7)]
    assert wdrro.evaluate(problem, ball, orders[-1], criterion=criterion).value == pytest.approx(
        values[-1], abs=1e-5
    )


@pytest.mark.parametrize("p", [1, 2])
def test_slopes_are_supergradients_where_the_transport_just_suffices(p):
    demand = [0, 2, 2, 3, 3, 4, 4, 4, 4, 4, 5, 5, 5, 6, 7, 8, 9, 11, 12, 13]
    for side in both_sides(wdrro.newsvendor(4, 11), wdrro.WassersteinBall(demand, 0.5, p)):
        order = 10.0 if side.sign > 0 else -1.0
        positions = order - np.arange(0, 10, 0.25)
        values, slopes = np.array([side.plan(position, order)[1:3] for position in positions]).T
        assert (values <= values[:, None] + slopes[:, None] * (positions - positions[:, None]) + 1e-9).all()


def test_a_search_that_lands_on_such_a_kink():
    problem = wdrro.newsvendor(9.99, 10, shortage_penalty=3)
    ball = wdrro.WassersteinBall([4.3288583, 21.3608413, 22.95721255], 1.1478606275697831, p=1)
    result = wdrro.solve(problem, ball)
    assert result.value == pytest.approx(wdrro.evaluate(problem, ball, result.decision).value)
    assert result.value == pytest.approx(6.35696, abs=1e-5)


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("p", [1, 2, 3])
def test_far_caps_and_an_outlier_change_nothing(criterion, p):
    plain = wdrro.solve(
        wdrro.newsvendor(4, 10), wdrro.WassersteinBall([*STEAK, 100], 2, p), criterion=criterion
    )
    problem = wdrro.newsvendor(4, 10, max_order=1e20, max_demand=1e20)
    far = wdrro.solve(problem, wdrro.WassersteinBall([*STEAK, 1e14], 2, p), criterion=criterion)
    assert far.status == "optimal"
    assert (far.lower_bound, far.upper_bound) == pytest.approx((plain.value, plain.value), rel=1e-8)


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize(("criterion", "radius"), [("expected", 0), ("best_case", 1), ("worst_case", 1)])
def test_a_near_tie_beside_an_outlier_keeps_the_lower_bound_true(criterion, radius, integer):
    problem, ball = wdrro.newsvendor(1, 2 + 1e-12, integer=integer), wdrro.WassersteinBall([1, 1e15], radius)
    far = wdrro.evaluate(problem, ball, 1e15, criterion=criterion)
    # Values at the outlier are rounded to 1/8.
    assert wdrro.solve(problem, ball, criterion=criterion).lower_bound <= far.value + 0.125 < -400


def test_a_near_tie_beside_an_outlier_keeps_the_regrets_upper_bound_true():
    problem, ball = wdrro.newsvendor(1, 2 + 1e-12), wdrro.WassersteinBall([1, 1e15], 1, p=1)
    assert wdrro.evaluate(problem, ball.with_radius(0), 1).upper_bound > 500
    # The upper demand can fall by 2, and a benchmark that follows it saves two leftovers.
    assert wdrro.evaluate(problem, ball, 1e15).upper_bound == pytest.approx(2)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_a_tie_between_near_demands_is_not_widened_by_an_outlier(criterion):
    ball = wdrro.WassersteinBall([*range(1, 10), 1e15], 0.01)
    for cost in np.arange(2, 9) / 10:
        assert wdrro.solve(wdrro.newsvendor(cost, 1), ball, criterion=criterion).status == "optimal"


def test_a_critical_quantile_far_above_the_cap():
    problem = wdrro.newsvendor(1, 10, max_order=45)
    near, far = (wdrro.evaluate(problem, wdrro.WassersteinBall([*STEAK, top], 2), 39) for top in (200, 1e14))
    assert (far.lower_bound, far.upper_bound) == pytest.approx((near.value, near.value), rel=1e-8)


@pytest.mark.parametrize("p", [1, 2, 3])
@pytest.mark.parametrize("radius", [1e3, 1e100])
def test_a_huge_radius_leaves_the_regret_of_the_support(p, radius):
    result = wdrro.solve(wdrro.newsvendor(4, 10, max_demand=50), wdrro.WassersteinBall(STEAK, radius, p))
    assert (result.decision[0], result.lower_bound, result.upper_bound) == pytest.approx((30, 120, 120))


@pytest.mark.parametrize("unit", [1e9, 1e13, 2.0**53, 1e20, 1e40])
@pytest.mark.parametrize(("salvage", "radius", "p"), [(0, 1, 2), (3.999, 10, 1.05), (0, 0.1, 1)])
def test_large_whole_orders_have_the_regret_of_fractional_ones(unit, salvage, radius, p):
    small = wdrro.solve(wdrro.newsvendor(4, 10, salvage=salvage), wdrro.WassersteinBall([1], radius, p))
    problem = wdrro.newsvendor(4, 10, salvage=salvage, integer=True)
    large = wdrro.solve(problem, wdrro.WassersteinBall([unit], radius * unit, p))
    assert large.status == "optimal"
    assert (large.lower_bound / unit, large.upper_bound / unit) == pytest.approx((small.value,) * 2, rel=1e-7)


@pytest.mark.parametrize("max_demand", [1e9, 1e15, 1e18])
def test_a_far_cap_on_demand_keeps_the_worst_case_of_vanishing_mass(max_demand):
    ball = wdrro.WassersteinBall(STEAK, 2, p=1)
    free, capped = (
        wdrro.evaluate(
            wdrro.newsvendor(4, 10, salvage=3, shortage_penalty=9, max_demand=cap),
            ball,
            40,
            criterion="worst_case",
        )
        for cap in (np.inf, max_demand)
    )
    assert (capped.lower_bound, capped.upper_bound) == pytest.approx((free.value, free.value), rel=1e-7)


def test_a_cap_on_free_leftovers_proves_the_worst_case():
    problem = wdrro.newsvendor(4, 5, salvage=4, shortage_penalty=9, max_order=60)
    ball = wdrro.WassersteinBall(STEAK, 2, p=1)
    result = wdrro.solve(problem, ball, criterion="worst_case")
    wdrro.verify(problem, ball, result)
    assert (result.lower_bound, result.upper_bound) == pytest.approx((9 * 2 - np.mean(STEAK),) * 2)


def test_an_order_beyond_the_reach_of_vanishing_mass():
    problem, ball = wdrro.newsvendor(4, 10, salvage=4, shortage_penalty=3), wdrro.WassersteinBall(STEAK, 2)
    result = wdrro.evaluate(problem, ball, 1e18, criterion="worst_case")
    assert (result.lower_bound, result.upper_bound) == pytest.approx((-6 * (np.mean(STEAK) - 2),) * 2)
