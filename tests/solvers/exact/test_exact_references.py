"""Branch and bound against values that other code computed."""

import numpy as np
import pytest

import wdrro
from wdrro.experiments.samplers import factor_model_returns, one_asset_returns, two_item_demand
from wdrro.solvers.core.geometry import intersect_box

TWO_ITEMS = wdrro.two_item_newsvendor([6, 6], [20, 7], 0.1)
ONE_ASSET = wdrro.mean_cvar(1, alpha=0.8, risk_aversion=5)


def solved(problem, ball, **options):
    result = wdrro.solve(problem, ball, **{"method": "exact", **options})
    wdrro.verify(problem, ball, result)
    return result


def plain(problem, decisions=None):
    """The same loss without the shortcuts that its own class gets."""
    return wdrro.Problem(
        problem.A,
        problem.B,
        problem.c,
        problem.D,
        decisions=decisions or problem.decisions,
        support=problem.support,
    )


@pytest.mark.parametrize(
    ("radius", "regret", "solver"),
    [(1, 5.0076, None), (5, 38.280, None), (10, 91.785, None), (5, 38.280, "clarabel")],
)
def test_regret_of_the_two_item_erm_order(radius, regret, solver):
    ball = wdrro.WassersteinBall(two_item_demand(100), radius)
    tol = 1e-2 if solver else 1e-5
    result = wdrro.evaluate(TWO_ITEMS, ball, [36.54934, 37.78932], method="exact", tol=tol, solver=solver)
    wdrro.verify(TWO_ITEMS, ball, result)
    assert result.status == "optimal"
    assert result.lower_bound <= regret * (1 + 2e-5)
    assert result.upper_bound >= regret * (1 - 2e-5)


@pytest.mark.parametrize(
    ("radius", "low", "high"), [(1, 3.4641, 3.4658), (5, 29.919, 29.938), (10, 72.989, 73.025)]
)
def test_optimal_two_item_regret(radius, low, high):
    result = solved(TWO_ITEMS, wdrro.WassersteinBall(two_item_demand(100), radius), tol=1e-5)
    assert result.status == "optimal"
    assert low * (1 - 3e-5) <= result.lower_bound <= result.upper_bound <= high * (1 + 3e-5)


@pytest.mark.parametrize("radius", [0, 2, 4, 7, 9])
def test_two_item_order_closes_at_every_radius(radius):
    result = solved(TWO_ITEMS, wdrro.WassersteinBall(two_item_demand(100), radius), tol=1e-3)
    assert result.upper_bound - result.lower_bound <= 1e-3 * result.upper_bound + 1e-7


@pytest.mark.parametrize(
    ("radius", "low", "high", "weight"),
    [(0.05, 0.4327, 0.4332, 0.64), (0.5, 2.9301, 2.9315, 0.13), (5, 24.516, 24.525, 0.19)],
)
def test_one_asset(radius, low, high, weight):
    result = solved(ONE_ASSET, wdrro.WassersteinBall(one_asset_returns(10), radius), tol=1e-6)
    assert low <= result.lower_bound <= result.upper_bound <= high
    assert result.decision[0] == pytest.approx(weight, abs=0.02)


@pytest.mark.parametrize("p", [1, 1.5, 2])
@pytest.mark.parametrize("cost", [0.1, 1.5])
def test_agrees_with_the_newsvendor_solver_on_an_unbounded_order(cost, p):
    problem = wdrro.newsvendor(cost, 2, salvage=0.05, shortage_penalty=0.3)
    random = np.random.default_rng(0)
    ball = wdrro.WassersteinBall(random.normal(100, 10, 15), 4, p, weights=random.random(15))
    general, special = solved(plain(problem), ball), wdrro.solve(problem, ball)
    assert general.status == "optimal"
    assert general.lower_bound - 1e-6 <= special.value <= general.upper_bound + 1e-6
    assert wdrro.evaluate(problem, ball, general.decision).value <= general.upper_bound + 1e-6


@pytest.mark.parametrize("riskless_return", [0.0, 0.05, None])
@pytest.mark.parametrize(("assets", "p", "radius"), [(2, 1, 0.01), (2, 2, 0.05), (3, 2, 0.003)])
def test_fully_invested_benchmarks_lose_nothing(assets, p, radius, riskless_return):
    problem = wdrro.mean_cvar(assets, alpha=0.8, risk_aversion=2, riskless_return=riskless_return)
    ball = wdrro.WassersteinBall(factor_model_returns(12)[:, 2 : 2 + assets], radius, p, p)
    decision = wdrro.solve(problem, ball, criterion="expected").decision
    short, full = (
        wdrro.evaluate(each, ball, decision, method="exact", tol=2e-3) for each in (problem, plain(problem))
    )
    assert short.status == full.status == "optimal"
    assert short.lower_bound <= full.upper_bound + 1e-9
    assert full.lower_bound <= short.upper_bound + 1e-9


@pytest.mark.parametrize("p", [1, 2])
def test_daily_returns_solve_as_accurately(p):
    problem, returns = wdrro.mean_cvar(2, alpha=0.8, risk_aversion=5), factor_model_returns(30)[:, 2:4]
    # Far from the support's edge at -1, the regret is proportional to the size of the returns.
    monthly, daily = (
        solved(problem, wdrro.WassersteinBall(size * returns, size * 0.02, p, p)) for size in (1e-2, 1e-4)
    )
    assert monthly.status == daily.status == "optimal"
    assert 100 * daily.upper_bound == pytest.approx(monthly.upper_bound, rel=1e-2 if p == 1 else 2e-4)


def test_three_assets_close_and_no_nearby_portfolio_does_better():
    problem = wdrro.mean_cvar(3, alpha=0.8, risk_aversion=2)
    ball = wdrro.WassersteinBall(factor_model_returns(12)[:, 2:5], 0.02)
    result = solved(problem, ball, tol=2e-3)
    assert result.status == "optimal"
    for corner in np.eye(4, 3):
        nearby = 0.9 * result.decision + 0.1 * np.append(corner, result.decision[-1])
        assert wdrro.evaluate(problem, ball, nearby, tol=2e-3).upper_bound >= result.lower_bound


@pytest.mark.parametrize("riskless_return", [0.0, 0.1, None])
@pytest.mark.parametrize("criterion", ["expected", "regret"])
def test_a_cap_binds_the_benchmark_as_the_same_rows_do(criterion, riskless_return):
    problem = wdrro.mean_cvar(
        2, alpha=0.8, risk_aversion=1, riskless_return=riskless_return, max_weight=[0.7, 0.4]
    )
    ball = wdrro.WassersteinBall(factor_model_returns(10)[:, 3:5], 0.05, 1, 1)
    boxed = intersect_box(problem.decisions, np.full(3, -2), np.full(3, 2))
    capped, rows = (
        solved(each, ball, criterion=criterion, tol=1e-3) for each in (problem, plain(problem, boxed))
    )
    assert capped.status == "optimal"
    assert capped.upper_bound == pytest.approx(rows.upper_bound, rel=2e-3)
    assert (capped.decision[:2] <= [0.7, 0.4]).all()


@pytest.mark.parametrize(("cap", "riskless_return"), [(1 / 3, None), ([0.1, 0.2, 0.7], None), (0, 0.01)])
def test_caps_that_leave_one_portfolio_leave_no_nested_regret(cap, riskless_return):
    problem = wdrro.mean_cvar(3, alpha=0.8, risk_aversion=1, riskless_return=riskless_return, max_weight=cap)
    ball = wdrro.WassersteinBall(factor_model_returns(10, 3), 0.05, 1, 1)
    nested, regret = (solved(problem, ball, criterion=name) for name in ("nested_regret", "regret"))
    assert nested.status == regret.status == "optimal"
    assert nested.upper_bound == pytest.approx(0, abs=1e-7)


def test_a_single_fully_invested_asset_has_no_cash_benchmark():
    problem = wdrro.mean_cvar(1, alpha=0.8, risk_aversion=5, riskless_return=None)
    ball = wdrro.WassersteinBall(factor_model_returns(10, 1), 0.05)
    assert solved(problem, ball).value == pytest.approx(solved(plain(problem), ball).value, rel=1e-3)
