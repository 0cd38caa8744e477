import numpy as np
import pytest

import wdrro

RETURNS = np.random.default_rng(0).normal(0.01, 0.03, (40, 2))


@pytest.mark.parametrize("start", [0.5, 100])
def test_prices_are_doubted_and_returns_are_not(start):
    problem, prices = wdrro.mean_cvar(2, alpha=0.8, risk_aversion=1), start * np.cumprod(1 + RETURNS, axis=0)
    with pytest.warns(Warning, match="column 0 of the samples looks like prices"):
        wdrro.solve(problem, wdrro.WassersteinBall(prices, 0.01), criterion="expected")
    for returns in RETURNS, np.abs(RETURNS), np.full((40, 2), 0.004):
        assert problem.doubt(wdrro.WassersteinBall(returns, 0.01)) is None


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"min_weight": [0, 0.4], "max_weight": 0.3}, "leave asset 1 no weight"),
        ({"min_weight": [np.inf, -np.inf]}, "leave asset 0 no weight"),
        ({"min_weight": 0.6}, "min_weight sums to 1.2"),
        ({"min_weight": [0, 0, 0]}, "min_weight must be one number or one per asset"),
        ({"min_weight": np.nan}, "min_weight contains NaN"),
        ({"min_weight": -np.inf}, "nothing limits the short position in asset 0"),
        ({"min_weight": [0, -np.inf], "max_weight": 1}, "nothing limits the short position in asset 1"),
        ({"limits": wdrro.Polyhedron([[1, 1, 0]], [1])}, "on the 2 weight.*got dimension 3"),
        ({"limits": wdrro.NormBall([0, 0], 1)}, "must be a Polyhedron.*got NormBall"),
        ({"limits": wdrro.Polyhedron([[-1, -1]], [-1 - 1e-8])}, "no portfolio meets"),
        ({"limits": wdrro.Polyhedron([[1e-12, 1e-12]], [1e-13]), "min_weight": 0.1}, "no portfolio meets"),
        ({"limits": wdrro.Polyhedron([[0, 0]], [-1])}, "no portfolio meets"),
    ],
)
def test_constraints_that_cannot_work_are_refused(options, cause):
    with pytest.raises(wdrro.InputError, match=cause):
        wdrro.mean_cvar(2, alpha=0.8, risk_aversion=1, **options)


@pytest.mark.parametrize(
    ("options", "weights"),
    [
        ({"min_weight": -0.5}, [1.5, -0.5]),
        ({"min_weight": -0.5, "max_weight": 1.2}, [1.2, -0.5]),
        ({"min_weight": -0.5, "max_weight": [np.inf, -0.1]}, [1.5, -0.5]),
        ({"min_weight": -np.inf, "max_weight": 2, "riskless_return": None}, [2, -1]),
        (
            {"min_weight": None, "limits": wdrro.Polyhedron([[-1, -1], [1, -1], [-1, 1]], [0, 2, 2])},
            [1.5, -0.5],
        ),
        ({"min_weight": 0.5}, [0.5, 0.5]),
    ],
)
def test_only_the_stated_constraints_limit_a_sure_gain(options, weights):
    problem = wdrro.mean_cvar(2, alpha=0.8, risk_aversion=1, **options)
    result = wdrro.solve(problem, wdrro.WassersteinBall([[0.05, -0.01]], 0), criterion="expected")
    assert result.decision[:-1] == pytest.approx(weights)


@pytest.mark.parametrize(("p", "norm"), [(1, 1), (2, 2), (1, np.inf)])
@pytest.mark.parametrize(("sign", "mass"), [(1, 0.2), (-1, 0.8)])
def test_the_threshold_range_holds_the_value_at_risk_of_a_levered_portfolio(p, norm, sign, mass):
    """Just enough mass moves as far as it can, along the direction that changes the loss most."""
    problem, weights = wdrro.mean_cvar(2, alpha=0.8, risk_aversion=1, min_weight=-2), np.array([3.0, -2.0])
    direction = {1: np.array([1.0, 0.0]), 2: weights / np.linalg.norm(weights), np.inf: np.sign(weights)}[
        norm
    ]
    mass, radius = mass + 1e-6, 0.15
    atoms = np.array([[0, 0], -sign * direction * radius / mass ** (1 / p)])
    at_risk = problem.with_best_threshold(weights, atoms, np.array([1 - mass, mass]))[-1]
    lowest, highest = problem.threshold_range(wdrro.WassersteinBall([[0, 0]], radius, p, norm))
    assert lowest <= at_risk <= highest
    assert at_risk == pytest.approx(highest if sign > 0 else lowest, rel=1e-4)
