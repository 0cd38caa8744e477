import numpy as np
import pytest

import wdrro
from wdrro.experiments.samplers import factor_model_returns

RETURNS = factor_model_returns(40, 4)


def dro(problem, ball, decision=None, **options):
    if decision is None:
        return wdrro.solve(problem, ball, criterion="worst_case", **options)
    return wdrro.evaluate(problem, ball, decision, criterion="worst_case", **options)


@pytest.mark.parametrize("radius", [0.002, 0.05])
def test_same_optimum_as_skfolio(radius):
    optimization = pytest.importorskip("skfolio.optimization")
    peer = optimization.DistributionallyRobustCVaR(
        risk_aversion=2.0, cvar_beta=0.8, wasserstein_ball_radius=radius
    ).fit(RETURNS)
    problem = wdrro.mean_cvar(4, alpha=0.8, risk_aversion=2.0, riskless_return=None)
    result = dro(problem, wdrro.WassersteinBall(RETURNS, radius, p=1, norm=1))
    assert result.value == pytest.approx(peer.problem_values_["objective"], abs=1e-7)
    assert result.decision[:-1] == pytest.approx(peer.weights_, abs=1e-4)


@pytest.mark.parametrize("riskless_return", [None, 0.01])
@pytest.mark.parametrize("radius", [0, 0.003, 0.3, 1.5, 50])
def test_small_program_equals_the_general_one(radius, riskless_return):
    problem = wdrro.mean_cvar(4, alpha=0.8, risk_aversion=1.0, riskless_return=riskless_return)
    ball = wdrro.WassersteinBall(RETURNS, radius, p=1, norm=1, weights=np.arange(40) % 4)
    for decision in None, [0.1, 0.5, 0.0, 0.4, 0.3]:
        small = dro(problem, ball, decision)
        assert small.value == pytest.approx(dro(problem, ball, decision, solver="clarabel").value, abs=2e-6)
        assert small.upper_bound - small.lower_bound < 1e-10
        wdrro.verify(problem, ball, small)


@pytest.mark.parametrize("unit", [1e-2, 1e-5])
def test_small_returns_solve_as_accurately(unit):
    # At this radius no return is pushed to -1, so the answer is proportional to the unit.
    problem = wdrro.mean_cvar(4, alpha=0.8, risk_aversion=2.0, riskless_return=None)
    plain = dro(problem, wdrro.WassersteinBall(RETURNS, 0.005, p=1, norm=1))
    ball = wdrro.WassersteinBall(RETURNS * unit, 0.005 * unit, p=1, norm=1)
    small = dro(problem, ball)
    assert small.value / unit == pytest.approx(plain.value, rel=1e-9)
    assert small.decision[:-1] == pytest.approx(plain.decision[:-1], abs=1e-8)
    wdrro.verify(problem, ball, small)


def test_other_distances_use_the_general_program():
    problem = wdrro.mean_cvar(4, alpha=0.8, risk_aversion=2.0, riskless_return=None)
    ball = wdrro.WassersteinBall(RETURNS, 0.01, p=2, norm=2)
    result = dro(problem, ball)
    weights, erm = result.decision[:-1], problem.with_best_threshold
    nominal = ball.weights @ problem.loss(erm(weights, ball.samples, ball.weights), ball.samples)
    premium = 0.01 * np.linalg.norm(weights) * np.sqrt(0.8 + 0.2 * (1 + problem.tail_weight) ** 2)
    assert result.value == pytest.approx(nominal + premium, abs=1e-6)


@pytest.mark.parametrize("riskless_return", [None, 0.01])
@pytest.mark.parametrize("caps", [0.25, 0.3, [0.1, 1, 0, 0.35]])
def test_caps_bind_in_the_small_program_as_in_the_general_one(caps, riskless_return):
    problem = wdrro.mean_cvar(4, alpha=0.8, risk_aversion=1, riskless_return=riskless_return, max_weight=caps)
    ball = wdrro.WassersteinBall(RETURNS, 0.003, p=1, norm=1)
    small = dro(problem, ball)
    assert (small.decision[:-1] - caps).max() == pytest.approx(0, abs=1e-12)
    assert small.value == pytest.approx(dro(problem, ball, solver="clarabel").value, abs=2e-6)
    assert small.upper_bound - small.lower_bound < 1e-10
    wdrro.verify(problem, ball, small)


@pytest.mark.parametrize("caps", [-0.1, [0.5, 0.5], 0.2, "half", np.nan])
def test_caps_that_cannot_work_are_refused(caps):
    with pytest.raises(wdrro.InputError, match="max_weight"):
        wdrro.mean_cvar(4, alpha=0.8, risk_aversion=1, riskless_return=None, max_weight=caps)
