"""What ``method="auto"`` runs, for how long, and what it keeps when a part fails."""

import subprocess
import sys

import numpy as np
import pytest

import wdrro
from wdrro.experiments.samplers import factor_model_returns, two_item_demand
from wdrro.solvers.exact import branching, tuning

SIX_ASSETS = wdrro.mean_cvar(6, alpha=0.8, risk_aversion=10)
RETURNS = wdrro.WassersteinBall(factor_model_returns(40, 6), 0.1, 1, 1)
TWO_ITEMS = wdrro.two_item_newsvendor([6, 6], [20, 7], 0.1)
DEMAND = wdrro.WassersteinBall(two_item_demand(10), 5)


@pytest.fixture(autouse=True)
def little_work(monkeypatch):
    monkeypatch.setattr(tuning, "MAX_WORK", 1.0)
    monkeypatch.setattr(tuning, "MAX_MULTISTART_WORK", 0.1)


@pytest.fixture
def default_work(monkeypatch, little_work):
    monkeypatch.undo()


def failing(error):
    def fail(*args, **keywords):
        raise error

    return fail


def test_the_default_effort_closes_the_gap_for_two_items(default_work):
    ball = wdrro.WassersteinBall(two_item_demand(1000), 5, p=1, norm=1)
    result = wdrro.solve(TWO_ITEMS, ball)
    wdrro.verify(TWO_ITEMS, ball, result)
    assert (result.method, result.status) == ("exact", "optimal")


def test_the_default_effort_ends_a_search_of_ten_assets_with_a_narrow_gap(default_work, caplog):
    problem = wdrro.mean_cvar(10, alpha=0.8, risk_aversion=10)
    ball = wdrro.WassersteinBall(factor_model_returns(300, 10), 0.01, 1, 1)
    with caplog.at_level("INFO", "wdrro"):
        result = wdrro.solve(problem, ball)
    wdrro.verify(problem, ball, result)
    assert "stopped because it reached its limit on work" in caplog.text
    assert result.lower_bound < result.upper_bound < 1.1 * result.lower_bound


def test_many_assets_get_bounds_below_those_of_erm_and_dro():
    equal_weights = np.append(np.full(6, 1 / 6), 0.0)
    result = wdrro.solve(SIX_ASSETS, RETURNS, candidates=[equal_weights])
    wdrro.verify(SIX_ASSETS, RETURNS, result)
    assert (result.method, result.status) == ("multistart", "bounded")
    assert 0 < result.lower_bound <= result.value < result.upper_bound < 1.5 * result.lower_bound
    rivals = [
        wdrro.solve(SIX_ASSETS, RETURNS, criterion=name).decision for name in ("expected", "worst_case")
    ]
    for rival in *rivals, equal_weights:
        assert wdrro.evaluate(SIX_ASSETS, RETURNS, rival).lower_bound > result.value


@pytest.mark.parametrize("work", [0.001, 0.01, 0.03])
def test_the_upper_bound_is_never_above_the_first_one(work, monkeypatch):
    monkeypatch.setattr(tuning, "MAX_MULTISTART_WORK", work)
    ball = RETURNS.with_radius(0.001)
    first = wdrro.solve(SIX_ASSETS, ball, time_limit=0)
    assert wdrro.solve(SIX_ASSETS, ball, choose="upper_bound").upper_bound <= first.upper_bound


@pytest.mark.parametrize("work", [0.04, 0.05, 0.1])
def test_a_search_that_is_cut_short_ends_no_worse_than_it_began(work, monkeypatch):
    """Regression on six features, where the first steps reach up to twice ERM's regret."""
    random, signs, response = np.random.default_rng(0), np.array([[-1], [1]]), np.eye(7)[-1]
    features = random.normal(size=(30, 6))
    ball = wdrro.WassersteinBall(
        np.c_[features, features @ random.normal(size=6) + random.normal(size=30)], 0.3
    )
    coefficients = signs * response, np.zeros((2, 6)), [0, 0], signs * (response - 1)
    problem = wdrro.Problem(*coefficients, decisions=wdrro.Polyhedron.box([-5] * 6, 5))
    erm = wdrro.evaluate(problem, ball, wdrro.solve(problem, ball, criterion="expected").decision)
    monkeypatch.setattr(tuning, "MAX_MULTISTART_WORK", work)
    assert wdrro.solve(problem, ball).value <= 1.05 * erm.value


def test_a_time_limit_replaces_the_fixed_work_unless_it_is_only_a_cap():
    fixed, endless, capped, timed = (
        wdrro.solve(SIX_ASSETS, RETURNS, tol=0.05, **keywords)
        for keywords in (
            {},
            {"time_limit": np.inf},
            {"time_limit": 1e4, "use_all_time": False},
            {"time_limit": 1e4},
        )
    )
    assert fixed.upper_bound == endless.upper_bound == capped.upper_bound > timed.upper_bound
    assert (fixed.status, timed.status) == ("bounded", "optimal")


def test_threads_change_no_digit(monkeypatch):
    monkeypatch.setattr(tuning, "THREAD_WORK", 0.0)
    results = []
    for count in 1, 3:
        monkeypatch.setattr("wdrro.solvers.exact.instance.thread_count", lambda count=count: count)
        found = [wdrro.solve(SIX_ASSETS, RETURNS), wdrro.solve(TWO_ITEMS, DEMAND)]
        results.append([(*each.decision, each.lower_bound, each.upper_bound) for each in found])
    assert results[0] == results[1]


def test_cells_that_memory_cannot_hold_are_rebuilt_from_their_boxes(monkeypatch):
    decision, rebuilt, within = wdrro.solve(SIX_ASSETS, RETURNS).decision, [], branching.Polytope.within
    roomy = wdrro.evaluate(SIX_ASSETS, RETURNS, decision, method="exact", tol=0.02)
    monkeypatch.setattr(tuning, "MAX_TREE_BYTES", 4e5)
    monkeypatch.setattr(branching.Polytope, "within", lambda *args: rebuilt.append(1) or within(*args))
    cramped = wdrro.evaluate(SIX_ASSETS, RETURNS, decision, method="exact", tol=0.02)
    assert len(rebuilt) > 10
    assert roomy.lower_bound <= cramped.upper_bound <= 1.05 * roomy.upper_bound


@pytest.mark.parametrize("error", [wdrro.NumericalError("failed"), wdrro.InputError("too large")])
def test_the_search_answers_alone_if_the_relaxation_does_not(error, monkeypatch):
    monkeypatch.setattr(tuning, "MAX_WORK", 0.01)
    monkeypatch.setattr("wdrro.solvers.relaxation.affine.relaxation", failing(error))
    result = wdrro.solve(TWO_ITEMS, DEMAND)
    wdrro.verify(TWO_ITEMS, DEMAND, result)
    assert (result.method, result.status) == ("exact", "bounded")


def test_the_relaxation_or_the_samples_answer_if_the_search_fails(monkeypatch):
    monkeypatch.setattr("wdrro.solvers.exact.solve", failing(wdrro.NumericalError("failed")))
    result = wdrro.solve(TWO_ITEMS, DEMAND)
    assert result.method == "relaxation"
    assert result.upper_bound == wdrro.solve(TWO_ITEMS, DEMAND, method="relaxation").upper_bound
    for criterion in "regret", "nested_regret":
        result = wdrro.solve(SIX_ASSETS, RETURNS, criterion=criterion)
        wdrro.verify(SIX_ASSETS, RETURNS, result)
        assert result.upper_bound < np.inf


def test_eleven_variables_get_the_relaxations_bound():
    random, box = np.random.default_rng(1), wdrro.Polyhedron.box
    coefficients = random.normal(size=(3, 2)), random.normal(size=(3, 11)), 0.3 * random.normal(size=3)
    problem = wdrro.Problem(*coefficients, decisions=box([-2] * 11, 2), support=box([-4, -4], 4))
    ball = wdrro.WassersteinBall(random.normal(size=(10, 2)), 0.3, p=1)
    relaxed = wdrro.solve(problem, ball, method="relaxation", witnesses=False)
    assert wdrro.solve(problem, ball, choose="upper_bound").upper_bound <= relaxed.upper_bound * (1 + 1e-6)
    # By default the search keeps its own decision, and the relaxation bounds that one.
    own = wdrro.solve(problem, ball)
    at_own = wdrro.evaluate(problem, ball, own.decision, method="relaxation", witnesses=False)
    assert relaxed.upper_bound < own.upper_bound <= at_own.upper_bound * (1 + 1e-6)


def test_caps_too_tight_to_branch_on_still_give_bounds():
    problem = wdrro.mean_cvar(16, alpha=0.8, risk_aversion=1, riskless_return=None, max_weight=0.15)
    ball = wdrro.WassersteinBall(np.random.default_rng(0).normal(0.01, 0.05, (30, 16)), 0.01, 1, 1)
    result = wdrro.solve(problem, ball, choose="upper_bound")
    wdrro.verify(problem, ball, result)
    erm = wdrro.evaluate(problem, ball, wdrro.solve(problem, ball, criterion="expected").decision)
    assert 0 < result.lower_bound <= result.value <= result.upper_bound <= erm.upper_bound * (1 + 1e-9)


@pytest.mark.parametrize(
    "options",
    [{"candidates": bad} for bad in (5, None, "ab", np.array(1.0), [5], [[1, 2, 3]], [[1, np.nan]])]
    + [{"use_all_time": "no"}, {"choose": "best"}, {"choose": None}],
)
def test_bad_options_are_refused(options):
    with pytest.raises(wdrro.InputError, match=r"candidate|use_all_time|choose"):
        wdrro.solve(TWO_ITEMS, DEMAND, **options)


def test_evaluate_takes_no_candidates():
    with pytest.raises(wdrro.InputError, match="evaluate takes none"):
        wdrro.evaluate(TWO_ITEMS, DEMAND, [30, 30], candidates=[[30, 30]])


def test_the_compiled_search_does_not_load_cvxpy():
    program = """
import sys, numpy, wdrro
draws = numpy.random.default_rng(0).uniform(0, 0.1, (12, 5))
problem, ball = wdrro.mean_cvar(5, alpha=0.8, risk_aversion=1), wdrro.WassersteinBall(draws, 0.01, 1, 1)
assert wdrro.solve(problem, ball, tol=0.3).method == "multistart"
wdrro.solve(problem, ball, criterion="nested_regret", tol=0.3)
problem = wdrro.two_item_newsvendor([6, 6], [20, 7], 0.1)
wdrro.solve(problem, wdrro.WassersteinBall(500 * draws[:, :2], 5, p=1))
assert "cvxpy" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)
