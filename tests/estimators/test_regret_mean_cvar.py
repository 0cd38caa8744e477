import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError

import wdrro

pytest.importorskip("skfolio")

from skfolio import RiskMeasure
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import DistributionallyRobustCVaR, EqualWeighted, MeanRisk, ObjectiveFunction
from skfolio.portfolio import FailedPortfolio

from wdrro.estimators import RegretMeanCVaR

RETURNS = pd.DataFrame(
    np.random.default_rng(0).normal([0.02, 0.01], [0.06, 0.03], (24, 2)),
    index=pd.date_range("2020-01-31", periods=24, freq="ME"),
    columns=["stocks", "bonds"],
)


def walk(model, returns):
    folds = cross_val_predict(model, returns, cv=WalkForward(train_size=12, test_size=4))
    return np.array([portfolio.weights for portfolio in folds])


def test_each_fold_of_a_walk_holds_the_solution_for_the_rows_before_it():
    weights = walk(RegretMeanCVaR(risk_aversion=1, radius=0.005, max_weight=0.7), RETURNS)
    problem = wdrro.mean_cvar(2, alpha=0.8, risk_aversion=1, riskless_return=None, max_weight=0.7)
    balls = [wdrro.WassersteinBall(RETURNS[start : start + 12], 0.005, p=1, norm=1) for start in (0, 4, 8)]
    assert weights == pytest.approx(np.array([wdrro.solve(problem, b, tol=0.01).decision[:2] for b in balls]))
    assert weights.max() <= 0.7 + 1e-9


def test_a_chosen_radius_does_not_look_ahead():
    model = RegretMeanCVaR(criterion="worst_case", risk_aversion=1)
    changed = RETURNS.copy()
    changed.iloc[16:, 1] -= 0.2
    before, after = walk(model, RETURNS), walk(model, changed)
    assert np.array_equal(before[:2], after[:2])
    assert not np.allclose(before[2], after[2])


def test_dro_equals_that_of_skfolio():
    ours = RegretMeanCVaR(criterion="worst_case", risk_aversion=1, radius=0.002).fit(RETURNS)
    theirs = DistributionallyRobustCVaR(cvar_beta=0.8, wasserstein_ball_radius=0.002).fit(RETURNS)
    assert ours.weights_ == pytest.approx(theirs.weights_, abs=1e-4)


def test_a_time_limit_warns():
    with pytest.warns(ConvergenceWarning, match="time limit"):
        model = RegretMeanCVaR(radius=0.01, time_limit=0).fit(RETURNS)
    assert model.weights_.sum() == pytest.approx(1)


def test_bad_returns_raise_or_go_to_the_fallback():
    with pytest.raises(wdrro.InputError, match="NaN"):
        RegretMeanCVaR().fit(RETURNS.shift())
    assert RegretMeanCVaR(fallback=EqualWeighted()).fit(100 * RETURNS).weights_.tolist() == [0.5, 0.5]


@pytest.mark.filterwarnings("ignore:RegretMeanCVaR.fit failed")
@pytest.mark.parametrize(
    ("options", "weights"),
    [
        ({"fallback": EqualWeighted()}, [0.5, 0.5]),
        ({"fallback": "previous_weights", "previous_weights": [0.3, 0.7]}, [0.3, 0.7]),
        ({"raise_on_failure": False}, None),
    ],
)
@pytest.mark.parametrize("fault", [{"max_weight": 0.1}, {"time_limit": -1}])
def test_nothing_of_an_earlier_fit_outlives_a_failed_one(options, weights, fault):
    model = RegretMeanCVaR(criterion="worst_case", **options).fit(RETURNS[:8])
    model.set_params(**fault).fit(RETURNS.to_numpy())
    assert (model.result_, model.radius_, model.radius_choice_) == (None, None, None)
    assert not hasattr(model, "feature_names_in_")
    assert np.array_equal(model.weights_, weights)
    assert isinstance(model.predict(RETURNS.to_numpy()), FailedPortfolio) == (weights is None)


def test_a_fit_that_raises_leaves_no_weights():
    model = RegretMeanCVaR(criterion="expected").fit(RETURNS)
    with pytest.raises(wdrro.InputError):
        model.fit(RETURNS.shift())
    with pytest.raises(NotFittedError):
        model.predict(RETURNS)


STOCKS = pd.DataFrame(np.random.default_rng(1).normal([0.03, 0.02, -0.02], 0.03, (24, 3)), columns=[*"abc"])
SECTORS = {"a": ["tech"], "b": ["tech"], "c": ["oil"]}


@pytest.mark.parametrize(
    ("floors", "caps", "options"),
    [
        ({"c": -0.5}, {"a": 1.2, "b": 2}, {}),
        (-0.2, 2, {"groups": SECTORS, "linear_constraints": ["tech <= 0.4", "b >= 0.1"]}),
        (0, 1, {"groups": [["tech", "tech", "oil"]], "linear_constraints": ["tech == 3 * oil"]}),
        ([0.1, 0.2, 0.1], 1, {"linear_constraints": ["a == 0.3"]}),
        (0, {"a": 0.6}, {"linear_constraints": []}),
    ],
)
def test_constraints_mean_what_they_do_in_skfolio(floors, caps, options):
    ours = RegretMeanCVaR(criterion="expected", min_weight=floors, max_weight=caps, **options)
    theirs = MeanRisk(
        objective_function=ObjectiveFunction.MAXIMIZE_UTILITY,
        risk_measure=RiskMeasure.CVAR,
        cvar_beta=0.8,
        risk_aversion=0.1,
        min_weights=floors,
        max_weights=caps,
        **options,
    )
    assert clone(ours).fit(STOCKS).weights_ == pytest.approx(theirs.fit(STOCKS).weights_, abs=1e-5)


def test_an_asset_that_a_dict_leaves_out_has_no_cap():
    model = RegretMeanCVaR(criterion="expected", min_weight={"c": -0.5}, max_weight={"b": 0})
    assert model.fit(STOCKS).weights_ == pytest.approx([1.5, 0, -0.5])


def test_asset_names_work_beside_an_array_of_groups():
    model = RegretMeanCVaR(
        radius=0.002, groups=[["x", "x", "y"]], linear_constraints=["x <= 0.4", "b == 0.1"]
    )
    assert model.fit(STOCKS).weights_ == pytest.approx([0.3, 0.1, 0.6], abs=1e-3)


@pytest.mark.parametrize(
    ("options", "returns", "cause"),
    [
        ({"max_weight": {"z": 0.5}}, STOCKS, "max_weight names {'z'}"),
        ({"min_weight": {"z": 0.1}}, STOCKS, "min_weight names {'z'}"),
        ({"groups": {"z": ["tech"]}, "linear_constraints": ["a <= 1"]}, STOCKS, "groups names {'z'}"),
        ({"groups": SECTORS, "linear_constraints": ["teck <= 0.4"]}, STOCKS, "teck"),
        ({"groups": [["x", "y"]], "linear_constraints": ["x <= 0.4"]}, STOCKS, "groups"),
        ({"linear_constraints": ["a 0.4"]}, STOCKS, "linear_constraints"),
        ({"linear_constraints": ["a >= 0.7", "b >= 0.7"]}, STOCKS, "no portfolio meets"),
        ({"max_weight": {"a": 0.5}}, STOCKS.to_numpy(), "DataFrame"),
        ({"linear_constraints": ["a <= 0.4"]}, STOCKS.to_numpy(), "DataFrame"),
    ],
)
def test_a_constraint_that_cannot_apply_is_refused(options, returns, cause):
    with pytest.raises(wdrro.InputError, match=cause):
        RegretMeanCVaR(criterion="expected", **options).fit(returns)
