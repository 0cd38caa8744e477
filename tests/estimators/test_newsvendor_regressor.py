import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.ensemble import ExtraTreesRegressor, GradientBoostingRegressor
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.neighbors import KNeighborsRegressor, NearestNeighbors
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils import estimator_checks

import wdrro
from wdrro.data import YAZ_DEMAND, YAZ_FEATURES
from wdrro.estimators import NewsvendorRegressor, neighborhoods

PROBLEM = wdrro.newsvendor(2, 10)
RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(80, 3))
Y = np.round(np.exp(3 + 0.4 * X[:, 0] + 0.2 * RANDOM.normal(size=80)))
NEW = RANDOM.normal(size=(6, 3))


def order(weights, criterion="regret", problem=PROBLEM):
    return wdrro.solve(problem, wdrro.WassersteinBall(Y, 3, weights=weights), criterion=criterion).decision[0]


def test_it_passes_the_checks_of_scikit_learn():
    neighbors = DecisionTreeRegressor(min_samples_leaf=5)  # the default forest is too slow for the suite
    reason = "the check shuffles the rows, whose order sets the radius, and min_samples_leaf counts rows"
    expected = {f"check_sample_weight_equivalence_on_{kind}_data": reason for kind in ("dense", "sparse")}
    model = NewsvendorRegressor(2, 10, neighbors=neighbors)
    estimator_checks.check_estimator(model, expected_failed_checks=expected, on_skip=None)


def test_it_passes_the_checks_of_sample_weights_where_the_neighbors_allow():
    model = NewsvendorRegressor(2, 10, radius=1, neighbors=KNeighborsRegressor())
    estimator_checks.check_sample_weight_equivalence_on_dense_data("NewsvendorRegressor", model)
    estimator_checks.check_sample_weight_equivalence_on_sparse_data("NewsvendorRegressor", model)


@pytest.mark.parametrize(
    "neighbors",
    [
        DecisionTreeRegressor(max_depth=2, random_state=0),
        ExtraTreesRegressor(3, max_depth=2, random_state=0),
        KNeighborsRegressor(7, weights="distance"),
        NearestNeighbors(n_neighbors=99),
    ],
)
def test_whole_sample_weights_equal_repeated_rows(neighbors):
    counts = np.random.default_rng(1).integers(0, 5, len(Y))
    model = NewsvendorRegressor(2, 10, neighbors=neighbors)
    weighted = clone(model).fit(X, np.where(counts, Y, -1), sample_weight=counts)
    repeated = model.fit(X.repeat(counts, axis=0), Y.repeat(counts))
    for name in "radius", "radii", "losses", "standard_error":
        assert getattr(weighted.radius_choice_, name) == pytest.approx(getattr(repeated.radius_choice_, name))
    assert weighted.predict(NEW) == pytest.approx(repeated.predict(NEW))


@pytest.mark.parametrize("weight", [1, 0.1, 1 / 77])
def test_equal_weights_up_to_one_change_nothing(weight):
    model = NewsvendorRegressor(2, 10, random_state=0).set_params(neighbors__n_estimators=3)
    weighted = clone(model).fit(X, Y, sample_weight=np.append(np.zeros(3), np.full(77, weight)))
    assert weighted.radius_choice_.losses == pytest.approx(model.fit(X[3:], Y[3:]).radius_choice_.losses)
    assert weighted.predict(NEW) == pytest.approx(model.predict(NEW))


def test_fractional_weights_act_within_a_leaf():
    weights = 0.9 ** np.arange(80)
    model = NewsvendorRegressor(2, 10, radius=3, neighbors=DecisionTreeRegressor(min_samples_leaf=99))
    assert model.fit(X, Y, sample_weight=weights).predict(NEW) == pytest.approx([order(weights)] * 6)


@pytest.mark.parametrize(
    ("weights", "cause"), [(-Y, "negative"), (0 * Y, "all zero"), (Y[1:], "shape"), (Y * np.nan, "sample_w")]
)
def test_a_failed_fit_names_its_cause_and_leaves_nothing_of_an_earlier_one(weights, cause):
    model = NewsvendorRegressor(2, 10, neighbors=DecisionTreeRegressor()).fit(X, Y)
    with pytest.raises(wdrro.InputError, match=cause):
        model.fit(X, Y, sample_weight=weights)
    assert not {"radius_", "radius_choice_", "neighbors_"} & set(vars(model))
    with pytest.raises(NotFittedError):
        model.predict(NEW)


def test_the_default_forest_can_be_searched():
    model = NewsvendorRegressor(2, 10, radius=1, random_state=0)
    grid = {"neighbors__n_estimators": [3], "neighbors__max_depth": [1, 3]}
    best = GridSearchCV(model, grid, cv=2, error_score="raise").fit(X, Y).best_estimator_
    assert (len(best.neighbors_), best.neighbors_.min_samples_leaf, best.neighbors_.random_state) == (3, 5, 0)
    assert clone(best).get_params()["neighbors__n_estimators"] == 3
    assert clone(model).neighbors is None
    assert model.get_params()["neighbors__n_estimators"] == 100
    assert best.set_params(neighbors=None, neighbors__max_depth=2).neighbors.n_estimators == 100


@pytest.mark.parametrize("criterion", ["regret", "worst_case", "expected"])
def test_uniform_weights_give_the_plain_order(criterion):
    model = NewsvendorRegressor(
        2, 10, criterion=criterion, radius=3, neighbors=NearestNeighbors(n_neighbors=99)
    )
    assert model.fit(X, Y).predict(NEW) == pytest.approx([order(None, criterion)] * 6)


def test_uniform_weights_give_the_plain_choice_of_radius():
    model = NewsvendorRegressor(2, 10, neighbors=DecisionTreeRegressor()).fit(np.zeros((80, 1)), Y)
    plain = wdrro.choose_radius(PROBLEM, Y)
    assert model.radius_choice_.losses == pytest.approx(plain.losses)
    assert model.radius_ == plain.radius


@pytest.mark.parametrize(
    "neighbors",
    [
        None,
        DecisionTreeRegressor(max_depth=2),
        ExtraTreesRegressor(5, min_samples_leaf=3),
        GradientBoostingRegressor(n_estimators=3),
    ],
)
def test_trees_weight_the_rows_that_share_a_leaf(neighbors, monkeypatch):
    monkeypatch.setattr(neighborhoods, "_MOST_WEIGHTS", 1)
    model = NewsvendorRegressor(2, 10, radius=3, neighbors=neighbors, random_state=0).fit(X, Y)
    old, new = (model.neighbors_.apply(rows).reshape(len(rows), -1) for rows in (X, NEW))
    expected = [order(((old == leaves) / (old == leaves).sum(axis=0)).sum(axis=1)) for leaves in new]
    assert model.predict(np.tile(NEW, (12, 1))) == pytest.approx(expected * 12)


@pytest.mark.parametrize(
    ("rule", "weigh"), [("uniform", np.ones_like), ("distance", np.reciprocal), (np.exp, np.exp)]
)
def test_nearest_neighbours_keep_their_own_weighting(rule, weigh):
    options = {"salvage": 1, "shortage_penalty": 2, "max_order": 30, "integer": rule == "uniform"}
    model = NewsvendorRegressor(2, 10, radius=3, neighbors=KNeighborsRegressor(7, weights=rule), **options)
    distances = np.linalg.norm(NEW[:, None] - X, axis=2)
    weights = weigh(distances) * (distances <= np.sort(distances)[:, 6:7])
    expected = [order(row, problem=wdrro.newsvendor(2, 10, **options)) for row in weights]
    assert model.fit(X, Y).predict(NEW) == pytest.approx(expected)


def test_the_radius_is_scored_on_rows_that_the_weights_have_not_seen():
    # A full tree recalls every training row, so on those rows radius 0 would lose nothing.
    model = NewsvendorRegressor(2, 10, neighbors=DecisionTreeRegressor(random_state=0))
    choice = model.fit(X, Y).radius_choice_
    assert choice.radius > 0
    model.set_params(radius=choice.radius)
    profits = [model.fit(X[:i], Y[:i]).score(X[i : i + 8], Y[i : i + 8]) for i in range(40, 80, 8)]
    assert choice.losses.min() == pytest.approx(-np.mean(profits))


def test_the_score_is_the_mean_profit():
    model = NewsvendorRegressor(2, 10, radius=3, neighbors=KNeighborsRegressor()).fit(X, Y)
    profits = 10 * np.minimum(model.predict(X), Y) - 2 * model.predict(X)
    assert model.score(X, Y) == pytest.approx(profits.mean())
    assert model.score(X, Y, sample_weight=Y) == pytest.approx(np.average(profits, weights=Y))


def test_a_grid_search_over_a_pipeline_finds_the_weekdays():
    features, steak = pd.read_csv(YAZ_FEATURES)[:280], pd.read_csv(YAZ_DEMAND).steak[:280]
    model = make_pipeline(
        make_column_transformer((OneHotEncoder(), ["weekday"])),
        NewsvendorRegressor(4, 10, neighbors=DecisionTreeRegressor()),
    )
    grid = {
        "newsvendorregressor__neighbors__min_samples_leaf": [999, 5],
        "newsvendorregressor__radius": [0, 2],
    }
    search = GridSearchCV(model, grid, cv=TimeSeriesSplit(2), error_score="raise").fit(features, steak)
    saturday, sunday = search.predict(features[1:3])
    assert saturday > 1.5 * sunday


@pytest.mark.parametrize(
    ("options", "demand", "cause"),
    [
        ({"criterion": "robust"}, Y, "criterion must be one of"),
        ({"radius": "best"}, Y, "a number or 'auto'"),
        ({"radius": -1}, Y, "radius must be at least 0"),
        ({"p": 0.5}, Y, "p must be at least 1"),
        ({"neighbors": LinearRegression()}, Y, "tree, forest or k-nearest"),
        ({"neighbors": DecisionTreeRegressor}, Y, "tree, forest or k-nearest"),
        ({"max_demand": 5}, Y, "outside the support"),
        ({}, -Y, "outside the support"),
        ({}, Y * np.nan, "NaN"),
        ({}, Y[:7], "at least 8 rows"),
    ],
)
def test_bad_input_names_its_cause(options, demand, cause):
    with pytest.raises(wdrro.InputError, match=cause):
        NewsvendorRegressor(2, 10, **options).fit(X[: len(demand)], demand)
