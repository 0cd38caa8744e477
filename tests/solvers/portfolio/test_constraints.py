"""Shorts, floors and limits, against models that know nothing of the solvers' shortcuts."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import wdrro

ALPHA, AVERSION = 0.5, 0.5
SECTOR = wdrro.Polyhedron([[1, 1, 0]], [0.4])
PAIR = wdrro.Polyhedron([[1, -2, 0], [-1, 2, 0]], [0, 0])
RETURNS = np.random.default_rng(0).normal([0.05, 0.02, -0.03], 0.03, (12, 3))


def portfolio(assets, **options):
    return wdrro.mean_cvar(assets, alpha=ALPHA, risk_aversion=AVERSION, **options)


def plain(problem):
    return wdrro.Problem(
        problem.A, problem.B, problem.c, problem.D, decisions=problem.decisions, support=problem.support
    )


def dro_by_cvxpy(radius, riskless_return, min_weight=0, max_weight=10, limits=None):
    """The dual program of DRO for p = 1 and the l1 norm, with a multiplier for each sample's support."""
    weights, tau, lam, levels = cp.Variable(3), cp.Variable(), cp.Variable(), cp.Variable(len(RETURNS))
    cash = 1 - cp.sum(weights)
    constraints = [weights >= min_weight, weights <= max_weight]
    constraints += [cash == 0 if riskless_return is None else cash >= 0]
    constraints += [] if limits is None else [limits.M @ weights <= limits.w]
    for excess in 0, AVERSION / (1 - ALPHA):
        for returns, level in zip(RETURNS, levels, strict=False):
            zeta, loss = cp.Variable(3, nonneg=True), -returns @ weights - (riskless_return or 0) * cash
            constraints += [loss + AVERSION * tau + excess * (loss - tau) + zeta @ (1 + returns) <= level]
            constraints += [cp.abs(zeta - (1 + excess) * weights) <= lam]
    return cp.Problem(cp.Minimize(lam * radius + cp.mean(levels)), constraints).solve(solver="HIGHS")


@pytest.mark.parametrize(("radius", "riskless_return"), [(0.003, 0.01), (0.02, None), (1.5, 0.0)])
@pytest.mark.parametrize(
    "options",
    [
        {"min_weight": [0, 0.1, 0.2], "max_weight": 0.6},
        {"min_weight": 0.05, "limits": SECTOR},
        {"limits": PAIR},
        {"min_weight": -0.4},
        {"min_weight": -0.4, "max_weight": 1.2, "limits": SECTOR},
    ],
)
def test_dro_equals_the_general_program_and_a_model_of_its_own(options, radius, riskless_return):
    problem = portfolio(3, riskless_return=riskless_return, **options)
    ball = wdrro.WassersteinBall(RETURNS, radius, p=1, norm=1)
    result = wdrro.solve(problem, ball, criterion="worst_case")
    expected = dro_by_cvxpy(radius, riskless_return, **options)
    assert (result.lower_bound, result.upper_bound) == pytest.approx((expected, expected), abs=1e-7)
    assert wdrro.solve(plain(problem), ball, criterion="worst_case").value == pytest.approx(
        expected, abs=1e-6
    )
    again = wdrro.evaluate(problem, ball, result.decision, criterion="worst_case")
    assert again.value == pytest.approx(expected, abs=1e-6)
    wdrro.verify(problem, ball, result)


def test_the_robust_portfolio_holds_no_short_and_the_best_case_gains_from_one():
    ball, problem = wdrro.WassersteinBall(RETURNS, 0.01, p=1, norm=1), portfolio(3, min_weight=-0.4)
    assert wdrro.solve(problem, ball, criterion="robust").decision[:-1].min() > -1e-7
    with pytest.raises(wdrro.UnboundedError):
        wdrro.solve(portfolio(3, min_weight=-0.4, max_weight=[1, 1, -0.1]), ball, criterion="robust")
    decision = [
        0,
        0,
        -0.4,
        1,
    ]  # No loss reaches this threshold, so a fall of the return gains at the rate 0.4.
    best = wdrro.evaluate(problem, ball, decision, criterion="best_case")
    assert best.value == pytest.approx(problem.loss(decision, RETURNS).mean() - 0.4 * 0.01, abs=1e-7)


def feasible_grid(assets, riskless_return=0.0, min_weight=0, max_weight=10, limits=None):
    grid = np.array(list(itertools.product(np.arange(-10, 21) / 10, repeat=assets)))
    spare = 1 - grid.sum(axis=1)
    inside = (np.abs(spare) < 1e-9) if riskless_return is None else spare > -1e-9
    inside &= ((grid >= min_weight) & (grid <= max_weight)).all(axis=1)
    return grid[inside if limits is None else inside & (grid @ limits.M.T <= limits.w + 1e-9).all(axis=1)]


def regret_by_brute_force(decision, benchmarks, ball, cash_return, nested):
    """For two samples at p = 1 and the l1 norm: each moves along one axis, and they share the transport."""
    axes = np.vstack([np.eye(len(decision) - 1), -np.eye(len(decision) - 1)]) * 2 * ball.radius
    moves = [(s * a, (1 - s) * b) for a in axes for b in axes for s in np.linspace(0, 1, 11)]
    losses = -(ball.samples + np.array(moves) - cash_return) @ np.vstack([decision[:-1], benchmarks]).T
    losses -= cash_return
    values = losses.mean(axis=1) + AVERSION * losses.max(axis=1)  # The tail is one of the two samples.
    own, tau = losses[:, :, 0], decision[-1]
    with_threshold = (own + AVERSION * (tau + np.maximum(own - tau, 0) / (1 - ALPHA))).mean(axis=1)
    return ((values[:, 0] if nested else with_threshold) - values[:, 1:].min(axis=1)).max()


@pytest.mark.parametrize("criterion", ["regret", "nested_regret"])
@pytest.mark.parametrize(
    ("assets", "options"),
    [
        (1, {"min_weight": -0.5}),
        (2, {"min_weight": -0.5, "riskless_return": 0.01}),
        (2, {"min_weight": -1, "max_weight": 1.5, "riskless_return": None}),
        (2, {"min_weight": [0.2, 0.1]}),
        (2, {"limits": wdrro.Polyhedron([[1, 1]], [0.5])}),
        (3, {"min_weight": -0.3, "limits": SECTOR, "riskless_return": None}),
        (3, {"min_weight": [-0.2, -0.2, 0.1], "limits": PAIR}),
    ],
)
def test_regrets_against_brute_force(assets, options, criterion):
    problem = portfolio(assets, **options)
    ball = wdrro.WassersteinBall(RETURNS[:2, :assets], 0.05, p=1, norm=1)
    result = wdrro.solve(problem, ball, criterion=criterion, method="exact", tol=1e-3)
    benchmarks, nested = feasible_grid(assets, **options), criterion == "nested_regret"
    attained = regret_by_brute_force(result.decision, benchmarks, ball, problem.cash_return, nested)
    assert result.status == "optimal"
    # The brute force splits no sample, so it may fall a little short.
    assert 0.9 * result.upper_bound <= attained <= result.upper_bound + 1e-9
    wdrro.verify(problem, ball, result)


@pytest.mark.parametrize(
    ("assets", "options", "criterion", "method"),
    [
        (1, {"min_weight": -2}, "regret", "auto"),
        (1, {"min_weight": -2}, "nested_regret", "auto"),
        (1, {"min_weight": -2, "max_weight": -0.5}, "nested_regret", "exact"),
        (1, {"min_weight": -2}, "regret", "relaxation"),
        (1, {"min_weight": -2, "max_weight": -0.5}, "regret", "exact"),
        (1, {"min_weight": 0.2, "limits": wdrro.Polyhedron([[2]], [1.4])}, "nested_regret", "auto"),
        (1, {"min_weight": -1, "limits": wdrro.Polyhedron.box(0.3, 0.9)}, "nested_regret", "auto"),
        (2, {"min_weight": -1, "riskless_return": None}, "regret", "auto"),
        (2, {"min_weight": -1, "riskless_return": None}, "nested_regret", "auto"),
    ],
)
def test_upper_bounds_are_proved_where_a_short_may_lose_more_than_all(assets, options, criterion, method):
    problem, ball = portfolio(assets, **options), wdrro.WassersteinBall(RETURNS[:3, :assets], 0.6)
    result = wdrro.solve(problem, ball, criterion=criterion, method=method, tol=1e-3)
    assert result.status == "optimal" or method == "relaxation"
    wdrro.verify(problem, ball, result, upper=True, tol=0.01)


def test_the_global_solver_agrees_with_the_search():
    pytest.importorskip("pyscipopt")
    problem, ball = portfolio(1, min_weight=-2), wdrro.WassersteinBall(RETURNS[:2, 0], 0.6, p=1)
    found = wdrro.evaluate(problem, ball, [0.5, 0], method="global_solver", solver="scip", tol=1e-2)
    exact = wdrro.evaluate(problem, ball, [0.5, 0])
    assert found.status == "optimal"
    assert found.lower_bound <= exact.upper_bound + 1e-7
    assert exact.lower_bound <= found.upper_bound


@pytest.mark.parametrize("riskless_return", [None, 0.0])
def test_floors_that_use_all_the_wealth_leave_no_nested_regret(riskless_return):
    problem = portfolio(3, min_weight=1 / 3, riskless_return=riskless_return)
    result = wdrro.solve(problem, wdrro.WassersteinBall(RETURNS, 0.01, 1, 1), criterion="nested_regret")
    assert result.decision[:-1] == pytest.approx([1 / 3] * 3)
    assert result.upper_bound < 1e-9
