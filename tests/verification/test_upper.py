"""``verify(upper=True)`` proves true upper bounds, refutes false ones, and says when it can do neither."""

from dataclasses import replace

import numpy as np
import pytest

import wdrro
from wdrro import NormBall, Polyhedron, Problem
from wdrro import WassersteinBall as Ball
from wdrro.experiments.samplers import factor_model_returns, normal_demand, one_asset_returns, two_item_demand
from wdrro.verification import upper
from wdrro.verification.upper.conic import ConicProgram

DEMAND, WEIGHTS = [18, 22, 22, 25, 31, 40], [1, 0, 2, 1, 4, 3]
SHOP_DEMAND = np.random.default_rng(0).gamma(4, 5, (4, 12))
POINTS = [[0.1, -0.1], [0.6, 0.1], [-0.5, 0.4]]
A, B = [[1.3, 0.9], [-0.7, -1.3], [-0.6, 0.1], [-2.3, -0.2]], [[1, 0.2], [-1, 0.3], [0.1, 1], [0, -1]]
D = [[-0.2, -0.1], [-0.1, 0.1], [0.1, 0.2], [0.0, 0.3]]
SLOTS = np.array([[0, 0], [0, 2], [1, 0], [3, 2]])  # two appointments: a longer slot never adds loss


def shop(items, **options):
    return wdrro.multi_item_newsvendor(np.linspace(2, 4, items), 9, budget=45 * items, **options)


def claiming(result, bound):
    """Return the result with another upper bound, and with no worst case that could give it away."""
    return replace(result, lower_bound=-np.inf, upper_bound=bound, worst_cases=())


def assert_decided(problem, ball, result, tol=1e-3):
    wdrro.verify(problem, ball, result, upper=True, tol=tol)
    lowered = claiming(result, result.lower_bound - max(0.01, 2 * tol) * abs(result.lower_bound))
    with pytest.raises(wdrro.VerificationError, match=r"upper bound \S+ is false"):
        wdrro.verify(problem, ball, lowered, upper=True, tol=tol)


def test_the_drro_row_of_table_one():
    problem, ball = wdrro.newsvendor(0.1, 2), Ball(normal_demand(1000, 100, 10), 10)
    result = wdrro.solve(problem, ball)
    assert (round(result.decision[0], 2), round(result.upper_bound, 2)) == (125.48, 3.07)
    assert_decided(problem, ball, result)


def test_a_point_of_figure_ten():
    problem, ball = wdrro.two_item_newsvendor([6, 6], [20, 7], 0.1), Ball(two_item_demand(100), 5)
    assert_decided(problem, ball, wdrro.solve(problem, ball))


@pytest.mark.parametrize("criterion", ["regret", "nested_regret"])
def test_a_point_of_figure_eleven(criterion):
    problem, ball = wdrro.mean_cvar(1, alpha=0.8, risk_aversion=5), Ball(one_asset_returns(10), 0.05)
    assert_decided(problem, ball, wdrro.solve(problem, ball, criterion=criterion))


@pytest.mark.parametrize("p", [1, 1.01, 2, 4])
@pytest.mark.parametrize("integer", [False, True])
def test_one_item_with_weights(p, integer):
    problem = wdrro.newsvendor(4, 10, shortage_penalty=3, integer=integer)
    ball = Ball(DEMAND, 2, p, weights=WEIGHTS)
    assert_decided(problem, ball, wdrro.solve(problem, ball))


@pytest.mark.parametrize("criterion", ["regret", "worst_case", "ex_post_regret"])
@pytest.mark.parametrize("radius", [0, 2])
def test_an_order_that_costs_nothing_to_raise_without_end(criterion, radius):
    problem, ball = wdrro.newsvendor(4, 10, salvage=4), Ball(DEMAND, radius)
    assert_decided(problem, ball, wdrro.evaluate(problem, ball, 27, criterion=criterion))


def test_whole_benchmarks_only():
    """Against fractional orders the regret is higher, so the proof must use that orders are whole."""
    ball = Ball([1.5, 2.5], 0.1)
    result = wdrro.evaluate(wdrro.newsvendor(4, 10, integer=True), ball, 2)
    wdrro.verify(wdrro.newsvendor(4, 10, integer=True), ball, result, upper=True)
    with pytest.raises(wdrro.VerificationError, match="is false"):
        wdrro.verify(wdrro.newsvendor(4, 10), ball, claiming(result, result.upper_bound), upper=True)


@pytest.mark.parametrize(
    "criterion", ["expected", "worst_case", "ex_post_regret", "robust", "robust_regret", "regret"]
)
@pytest.mark.parametrize("norm", [1, 2, 3, np.inf])
def test_norm_balls_as_sets(criterion, norm):
    sets = {"decisions": NormBall([0.2, 0], 0.5, norm), "support": NormBall([0, 0], 2, norm)}
    problem, ball = Problem(A, B, np.zeros(4), **sets), Ball(POINTS, 0.4, 2, norm)
    result = wdrro.evaluate(problem, ball, [0.3, 0.3], criterion=criterion, tol=1e-3)
    assert_decided(problem, ball, result, tol=3e-3)


@pytest.mark.parametrize(
    "problem",
    [
        Problem(A, B, np.zeros(4)),
        Problem(A, B, np.zeros(4), D),
        Problem(
            A, B, np.zeros(4), decisions=Polyhedron([[1, 1]], [-0.2]), support=Polyhedron([[1, -1]], [1])
        ),
        Problem(A, B, np.zeros(4), decisions=Polyhedron([[1, 1], [-1, -1]], [0.3, -0.3])),
        Problem(A, np.multiply(B, [1, 0]), np.zeros(4)),
        Problem(A, np.multiply(B, [1, 0]), np.zeros(4), decisions=Polyhedron([[1, -1], [0, 1]], [0, 0.1])),
        Problem(SLOTS, -SLOTS, np.zeros(4), decisions=Polyhedron([[-1, 0], [0, -1], [1, 1]], [0, 0, 0.3])),
    ],
    ids=["free", "free and bilinear", "half-planes", "a line", "an idle variable", "a slack", "a triangle"],
)
def test_unbounded_sets(problem):
    ball = Ball(POINTS, 0.2, 1.5, 2)
    assert_decided(problem, ball, wdrro.solve(problem, ball, tol=1e-3), tol=0.01)


@pytest.mark.parametrize(
    ("problem", "ball", "criterion"),
    [
        (shop(4), Ball(SHOP_DEMAND[:, :4], 3), "regret"),
        (shop(3, integer=True), Ball(SHOP_DEMAND[:, :3], [2, 0, 1], 1.5), "regret"),
        (shop(2), Ball(SHOP_DEMAND[:, :2], 3, 2, np.inf), "regret"),
        (shop(12), Ball(SHOP_DEMAND, 3, 1, 1), "worst_case"),
        (shop(12), Ball(SHOP_DEMAND, np.arange(12) / 4), "worst_case"),
        (shop(12), Ball(SHOP_DEMAND, 3), "expected"),
    ],
)
def test_several_items(problem, ball, criterion):
    assert_decided(problem, ball, wdrro.solve(problem, ball, criterion=criterion, tol=1e-3), tol=0.01)


def test_a_benchmark_that_meets_the_budget_only_up_to_rounding():
    problem = wdrro.multi_item_newsvendor([4, 4], 10, usage=0.1, budget=0.3, integer=True)
    ball = Ball([[5, 0]], 0)
    result = wdrro.evaluate(problem, ball, [0, 0])
    assert result.upper_bound == pytest.approx(18)
    assert_decided(problem, ball, result)


def test_a_regret_of_zero_with_no_worst_cases():
    problem, ball = wdrro.newsvendor(4, 10), Ball(DEMAND, 2)
    forged = replace(wdrro.solve(problem, ball), lower_bound=0.0, upper_bound=0.0, worst_cases=())
    wdrro.verify(problem, ball, forged)
    with pytest.raises(wdrro.VerificationError, match="is false: a distribution attains"):
        wdrro.verify(problem, ball, forged, upper=True)
    exact = ball.with_radius(0)
    wdrro.verify(problem, exact, claiming(wdrro.solve(problem, exact), 0.0), upper=True)


def test_tol_is_what_a_bound_may_be_short_by():
    problem, ball = wdrro.newsvendor(4, 10), Ball(DEMAND, 2)
    result = wdrro.solve(problem, ball)
    for share, tol in (0.98, 0.021), (0.9998, 0.00021):
        wdrro.verify(problem, ball, claiming(result, share * result.value), upper=True, tol=tol)
        with pytest.raises(wdrro.VerificationError, match="is false"):
            wdrro.verify(problem, ball, claiming(result, share * result.value), upper=True, tol=0.9 * tol)


def test_a_best_case_is_its_own_proof():
    problem, ball = wdrro.newsvendor(4, 10), Ball(DEMAND, 2)
    result = wdrro.solve(problem, ball, criterion="best_case")
    wdrro.verify(problem, ball, result, upper=True)
    with pytest.raises(wdrro.VerificationError, match="is unproved"):
        wdrro.verify(problem, ball, replace(result, worst_cases=()), upper=True)


def test_what_is_beyond_reach_takes_no_program_and_never_passes(monkeypatch):
    monkeypatch.setattr(ConicProgram, "minimize", None)
    portfolio = wdrro.mean_cvar(4, alpha=0.8, risk_aversion=1), Ball(factor_model_returns(5, 4), 0.01)
    result = wdrro.Result(np.zeros(5), 0, 0, np.inf, "bounded", (), "exact", 0, "regret", False)
    with pytest.raises(wdrro.VerificationError, match=r"unproved: 5 decision variables are beyond"):
        wdrro.verify(*portfolio, result, upper=True)
    problem, ball = wdrro.newsvendor(4, 10), Ball(normal_demand(100_000, 100, 10), 2)
    with pytest.raises(wdrro.VerificationError, match=r"unproved: so many samples and pieces are beyond"):
        wdrro.verify(problem, ball, wdrro.solve(problem, ball), upper=True)


def test_a_proof_that_is_cut_short_is_no_proof(monkeypatch):
    problem, ball = wdrro.newsvendor(4, 10), Ball(DEMAND, 2)
    result = wdrro.solve(problem, ball)
    with pytest.raises(wdrro.VerificationError, match="upper bound is unproved: time ran out"):
        wdrro.verify(problem, ball, result, upper=True, time_limit=0)
    with pytest.raises(wdrro.VerificationError, match="lower bound is unproved: time ran out"):
        wdrro.verify(problem, ball, result, time_limit=0)
    monkeypatch.setattr(upper, "_MAX_BOXES", 2)
    with pytest.raises(wdrro.VerificationError, match="upper bound is unproved: no proof within"):
        wdrro.verify(problem, ball, result, upper=True)


@pytest.mark.parametrize("p", [1, 2, 3])
@pytest.mark.parametrize("noise", [1e-3, 1, np.nan])
def test_a_wrong_conic_solver_proves_nothing_false_and_refutes_nothing_true(monkeypatch, p, noise):
    problem = Problem(A, B, np.zeros(4), D, decisions=Polyhedron([[1, 1], [-1, 0], [0, -1]], [1, 1, 1]))
    ball, random, minimize = Ball(POINTS, 0.2, p), np.random.default_rng(0), ConicProgram.minimize
    result = wdrro.evaluate(problem, ball, [0.4, 0.4])

    def garbled(*arguments):
        return [each * (1 + noise * random.normal(size=len(each))) for each in minimize(*arguments)]

    monkeypatch.setattr(ConicProgram, "minimize", garbled)
    monkeypatch.setattr(upper, "_MAX_BOXES", 40)
    with pytest.raises(wdrro.VerificationError):
        wdrro.verify(problem, ball, claiming(result, 0.998 * result.lower_bound), upper=True)
    try:
        wdrro.verify(problem, ball, result, upper=True)
    except wdrro.VerificationError as error:
        assert "is unproved" in str(error)


@pytest.mark.parametrize(
    "options", [{"tol": 0}, {"tol": "0.1"}, {"tol": np.inf}, {"time_limit": -1}, {"upper": "no"}]
)
def test_bad_options_are_named(options):
    problem, ball = wdrro.newsvendor(4, 10), Ball(DEMAND, 2)
    with pytest.raises(wdrro.InputError, match=next(iter(options))):
        wdrro.verify(problem, ball, wdrro.solve(problem, ball), **options)


CHAIN = Polyhedron([[1, -1, 0], [0, 1, -1], *-np.eye(3), *np.eye(3)], [0, 0, 0, 0, 0, 5, 5, 5])


@pytest.mark.parametrize(
    ("problem", "samples", "decision"),
    [
        (wdrro.mean_cvar(1, alpha=0.5, risk_aversion=1), [0], [0, 0]),
        (wdrro.mean_cvar(1, alpha=0.5, risk_aversion=1), [0.5] + [0] * 999, [0, 0]),
        (Problem([1, -1], [[-1, 0], [1, 0]], [0, 0], decisions=NormBall([0, 0], 1)), [2, 3], [0.6, 0.8]),
        (Problem([1, -1], [[-1, 0, 0], [1, 0, 0]], [0, 0], decisions=CHAIN), [2, 3], [0, 0, 0]),
    ],
    ids=["returns of zero", "a rare return", "idle in a ball", "a chain of constraints"],
)
def test_a_variable_that_the_typical_loss_does_not_feel_still_varies(problem, samples, decision):
    ball = Ball(samples, 0.1)
    assert_decided(problem, ball, wdrro.evaluate(problem, ball, decision), tol=0.01)


@pytest.mark.parametrize(("costs", "budget"), [([4], 11.999999), ([3.3333334] * 2, 10)])
def test_whole_orders_just_over_the_budget_are_no_counterexample(costs, budget):
    problem = wdrro.multi_item_newsvendor(costs, 10, budget=budget, integer=True)
    ball = Ball([[18] * len(costs), [22] * len(costs)], 1)
    wdrro.verify(problem, ball, wdrro.solve(problem, ball), upper=True)


def test_no_proof_is_claimed_for_a_criterion_that_bilinear_terms_defeat():
    problem, ball = Problem([0], [0], [0], [-1], decisions=Polyhedron.box(0, 1)), Ball([1, 2], 0.1)
    result = wdrro.Result(np.zeros(1), 0, 0, 0, "optimal", (), "exact", 0, "ex_post_regret", False)
    with pytest.raises(wdrro.VerificationError, match="does not serve bilinear"):
        wdrro.verify(problem, ball, result, upper=True)
