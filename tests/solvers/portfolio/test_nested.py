import cvxpy as cp
import numpy as np
import pytest

import wdrro
from wdrro.experiments.samplers import one_asset_returns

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


@pytest.mark.parametrize("problem", [wdrro.newsvendor(1, 2), wdrro.mean_cvar(2, alpha=0.8, risk_aversion=1)])
def test_other_problems_are_refused(problem):
    ball = wdrro.WassersteinBall(np.ones((3, problem.n_outcomes)), 0.1)
    with pytest.raises(wdrro.InputError, match="one risky asset"):
        wdrro.solve(problem, ball, criterion="nested_regret")
