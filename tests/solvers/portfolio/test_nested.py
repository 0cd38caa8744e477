import itertools
import logging

import cvxpy as cp
import numpy as np
import pytest

import wdrro
from wdrro.experiments.samplers import factor_model_returns, one_asset_returns
from wdrro.solvers.exact import tuning

RETURNS = one_asset_returns(10)


def extreme_coefficients(problem, ball):
    """Return inf c and sup c from convex programs over the returns; the tail is two whole samples."""
    moved = cp.Variable(10)
    constraints = [
        moved >= -1,
        cp.pnorm(moved - np.sort(RETURNS), ball.p) <= ball.radius * 10 ** (1 / ball.p),
    ]
    losses = problem.cash_return - moved
    mean, aversion = cp.sum(losses) / 10, problem.risk_aversion
    lowest = cp.Problem(cp.Minimize(mean + aversion * cp.sum_largest(losses, 2) / 2), constraints)
    highest = cp.Problem(cp.Maximize(mean + aversion * cp.sum(losses[:2]) / 2), constraints)
    return lowest.solve(solver="CLARABEL"), highest.solve(solver="CLARABEL")


@pytest.mark.parametrize("p", [1, 1.5, 2])
@pytest.mark.parametrize("radius", [0.001, 0.05, 0.5, 5])
@pytest.mark.parametrize("riskless_return", [0.0, 0.03])
def test_formula_with_extremes_from_convex_programs(riskless_return, radius, p):
    problem = wdrro.mean_cvar(1, alpha=0.8, risk_aversion=5, riskless_return=riskless_return)
    ball = wdrro.WassersteinBall(RETURNS, radius, p)
    lowest, highest = extreme_coefficients(problem, ball)
    best = wdrro.solve(problem, ball, criterion="nested_regret")
    assert best.decision[0] == pytest.approx(np.clip(-lowest / (highest - lowest), 0, 1), abs=1e-5)
    for weight in best.decision[0], 0.0, 0.4, 1.0:
        result = wdrro.evaluate(problem, ball, [weight, 7.0], criterion="nested_regret")
        assert result.value == pytest.approx(max(weight * highest, (weight - 1) * lowest, 0), abs=2e-6)
        wdrro.verify(problem, ball, result)
    wdrro.verify(problem, ball, best)


def test_nested_regret_is_below_the_reference_regret():
    problem = wdrro.mean_cvar(1, alpha=0.8, risk_aversion=5)
    for radius, regret in (0.05, 0.4327), (0.5, 2.9301), (5, 24.516):
        ball = wdrro.WassersteinBall(RETURNS, radius)
        assert 0 < wdrro.solve(problem, ball, criterion="nested_regret").value < regret


@pytest.mark.parametrize(("radius", "riskless_return"), [(0, 0.0), (1, None)])
def test_no_doubt_or_no_choice_means_no_regret(radius, riskless_return):
    problem = wdrro.mean_cvar(1, alpha=0.8, risk_aversion=5, riskless_return=riskless_return)
    ball = wdrro.WassersteinBall(RETURNS, radius)
    result = wdrro.solve(problem, ball, criterion="nested_regret")
    assert (result.decision[0], result.value) == (1, 0)
    wdrro.verify(problem, ball, result)


def test_other_problems_are_refused():
    with pytest.raises(wdrro.InputError, match="mean_cvar"):
        wdrro.solve(wdrro.newsvendor(1, 2), wdrro.WassersteinBall([1, 2], 0.1), criterion="nested_regret")


@pytest.mark.parametrize("cap", [1, 0.6])
@pytest.mark.parametrize(("p", "radius"), [(1, 0.02), (1, 2), (1.5, 0.05), (2, 0.5)])
def test_search_finds_the_closed_form_when_a_second_asset_is_barred(p, radius, cap):
    settings = {"alpha": 0.75, "risk_aversion": 2, "riskless_return": 0.01}
    one, two = (
        wdrro.mean_cvar(1, **settings, max_weight=cap),
        wdrro.mean_cvar(2, **settings, max_weight=[cap, 0]),
    )
    closed = wdrro.solve(one, wdrro.WassersteinBall(RETURNS, radius, p), criterion="nested_regret")
    ball = wdrro.WassersteinBall(np.column_stack([RETURNS, RETURNS[::-1]]), radius, p, p)
    found = wdrro.solve(two, ball, criterion="nested_regret")
    wdrro.verify(two, ball, found)
    assert found.status == "optimal"
    assert found.lower_bound - 1e-9 <= closed.value <= found.upper_bound + 1e-9
    assert found.decision[[0, 2]] == pytest.approx(closed.decision, abs=1e-3)


def mean_cvar_of(weights, returns, alpha, aversion):
    """For equally likely returns ``(..., N, n)`` whose tail is a whole number of them."""
    losses = np.sort(-returns @ weights, axis=-1)
    return losses.mean(axis=-1) + aversion * losses[..., round(alpha * losses.shape[-1]) :].mean(axis=-1)


@pytest.mark.parametrize("solver", [None, "clarabel"])
def test_two_assets_against_brute_force(solver):
    """Every way to spend the budget on a grid of moves of two samples, against a grid of benchmarks."""
    returns, weights = np.array([[0.05, -0.02], [-0.03, 0.06]]), np.array([0.3, 0.7])
    problem = wdrro.mean_cvar(2, alpha=0.5, risk_aversion=1, riskless_return=None)
    ball = wdrro.WassersteinBall(returns, 0.02)
    result = wdrro.evaluate(problem, ball, [*weights, 9], criterion="nested_regret", tol=1e-3, solver=solver)
    wdrro.verify(problem, ball, result)
    moves = np.array(list(itertools.product(np.linspace(-1, 1, 12), repeat=4)))
    moved = returns + (0.02 * np.sqrt(2) * moves / np.linalg.norm(moves, axis=1)[:, None]).reshape(-1, 2, 2)
    best = np.min([mean_cvar_of(np.array([x, 1 - x]), moved, 0.5, 1) for x in np.linspace(0, 1, 101)], axis=0)
    attained = (mean_cvar_of(weights, moved, 0.5, 1) - best).max()
    assert result.status == "optimal"
    assert 0.98 * result.upper_bound <= attained <= result.upper_bound


@pytest.mark.parametrize(("p", "norm", "cap"), [(1, 1, None), (2, 2, 0.5), (1, 2, None)])
def test_three_assets_close_below_the_regret(p, norm, cap):
    problem = wdrro.mean_cvar(3, alpha=0.8, risk_aversion=2, max_weight=cap)
    ball = wdrro.WassersteinBall(factor_model_returns(12, 3), 0.02, p, norm, weights=1 + np.arange(12) % 3)
    nested = wdrro.solve(problem, ball, criterion="nested_regret", method="exact", tol=1e-2)
    wdrro.verify(problem, ball, nested)
    assert nested.status == "optimal"
    assert 0 < nested.lower_bound < wdrro.evaluate(problem, ball, nested.decision, tol=1e-2).upper_bound


def test_the_log_shows_the_closed_form(caplog):
    problem = wdrro.mean_cvar(1, alpha=0.8, risk_aversion=5)
    with caplog.at_level(logging.INFO, "wdrro"):
        result = wdrro.solve(problem, wdrro.WassersteinBall([0.02, 0.05], 0.05), criterion="nested_regret")
    assert f"nested regret in [{result.value:.6g}, {result.value:.6g}]" in caplog.text
    assert "stopped because one asset has a closed form" in caplog.text


@pytest.mark.parametrize(
    ("assets", "lead", "radius", "p", "is_zero"),
    [
        (2, 0.1, 0.005, 2, True),
        (8, 0.1, 0.005, 1, True),
        (2, 0.03, 0.0016, 2, True),  # Here asset 1 may win in a bad case, but not in the tail of asset 0.
        (2, 0.03, 0.0028, 2, False),
    ],
)
def test_a_regret_at_or_near_zero_takes_few_steps(monkeypatch, assets, lead, radius, p, is_zero):
    monkeypatch.setattr(tuning, "MAX_STEPS", 2000)
    monkeypatch.setattr(tuning, "MAX_MULTISTART_WORK", 0.5)
    returns = np.random.default_rng(3).normal(0, 0.02, (60, assets))
    returns[:, 0] = 0.4 * returns[:, 0] + lead
    problem = wdrro.mean_cvar(assets, alpha=0.8, risk_aversion=5, riskless_return=None)
    ball = wdrro.WassersteinBall(returns, radius, p, p)
    result = wdrro.solve(problem, ball, criterion="nested_regret")
    wdrro.verify(problem, ball, result)
    assert result.status == "optimal"
    assert result.upper_bound < 1e-9 if is_zero else 0 < result.lower_bound < 1e-4
