from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import wdrro
from wdrro.experiments.samplers import factor_model_returns

PROBLEM = wdrro.newsvendor(1, 3, max_order=40, max_demand=40)
BALL = wdrro.WassersteinBall([3.0, 7, 8, 12, 15, 21, 30], 2)
CRITERIA = ["expected", "worst_case", "regret", "ex_post_regret", "robust", "robust_regret"]


def raised(result, amount):
    return replace(result, lower_bound=result.lower_bound + amount, upper_bound=np.inf)


def rejected(result, message, problem=PROBLEM, ball=BALL):
    with pytest.raises(wdrro.VerificationError, match=message):
        wdrro.verify(problem, ball, result)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_true_bounds_pass_and_false_ones_fail(criterion):
    best = wdrro.solve(PROBLEM, BALL, criterion=criterion)
    other = wdrro.evaluate(PROBLEM, BALL, 5, criterion=criterion)
    for result in best, other:
        wdrro.verify(PROBLEM, BALL, result)
        rejected(raised(result, 1e-3), "lower bound")
        rejected(replace(result, worst_cases=()), "lower bound")
        rejected(replace(result, lower_bound=-np.inf, upper_bound=result.lower_bound - 1e-3), "upper bound")
    rejected(replace(other, minimized=True), "at the decision")


def test_a_best_case_proves_the_upper_bound():
    result = wdrro.evaluate(PROBLEM, BALL, 12, criterion="best_case")
    wdrro.verify(PROBLEM, BALL, result)
    rejected(replace(result, lower_bound=-np.inf, upper_bound=result.value - 1e-3), "best case attains")
    rejected(raised(result, 1e-3), "best case attains")


@pytest.mark.parametrize(
    ("field", "change", "message"),
    [
        ("atoms", lambda atoms: atoms * 0.999, "outside the ball"),
        ("atoms", lambda atoms: atoms - 10, "outside the support"),
        ("atoms", lambda atoms: atoms * np.nan, "NaN"),
        ("atoms", lambda atoms: atoms[1:], "shape"),
        ("weights", lambda weights: weights * 1.001, "not probabilities"),
        ("origins", np.zeros_like, "takes mass"),
        ("origins", lambda origins: origins - 1, "sample index"),
        ("benchmark", lambda benchmark: benchmark + 40, "outside the decision set"),
        ("benchmark", lambda benchmark: None, "no benchmark"),
        ("benchmark", lambda benchmark: np.tile(benchmark, (7, 1)), "does not allow"),
    ],
)
def test_a_tampered_worst_case_is_named(field, change, message):
    result = wdrro.solve(PROBLEM, BALL)
    too_much, too_little = result.worst_cases
    tampered = replace(too_much, **{field: change(getattr(too_much, field))})
    rejected(replace(result, worst_cases=(too_little, tampered)), f"worst case 1 .*{message}")


def test_other_tampering():
    result = wdrro.solve(PROBLEM, BALL)
    rejected(replace(result, worst_cases=result.worst_cases[:1]), "at the decision")
    rejected(replace(result, decision=np.array([41.0])), "decision lies outside")
    rejected(replace(result, lower_bound=np.nan), "not below")
    rejected(result, "outside the ball", ball=BALL.with_radius(1.999))
    rejected(replace(wdrro.solve(PROBLEM, BALL, criterion="worst_case"), criterion="expected"), "outside the")
    with pytest.raises(wdrro.InputError, match="needs a Result"):
        wdrro.verify(PROBLEM, BALL, result.value)


@pytest.mark.parametrize(("unit", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e7)])
def test_checks_are_as_sharp_in_other_units(unit, shift):
    problem, ball = wdrro.newsvendor(1, 3), wdrro.WassersteinBall(BALL.samples * unit + shift, 2 * unit)
    result = wdrro.solve(problem, ball)
    wdrro.verify(problem, ball, result)
    rejected(raised(result, 1e-3 * unit), "lower bound", problem, ball)
    rejected(replace(result, worst_cases=result.worst_cases[1:]), "at the decision", problem, ball)


def test_a_nested_regret_uses_each_distribution_s_best_threshold():
    problem = wdrro.mean_cvar(1, alpha=0.8, risk_aversion=5)
    ball = wdrro.WassersteinBall(factor_model_returns(12, 1), 0.05)
    result = wdrro.solve(problem, ball, criterion="nested_regret")
    wdrro.verify(problem, ball, replace(result, decision=np.array([result.decision[0], 9.0])))
    rejected(raised(result, 1e-4), "lower bound", problem, ball)
    other = wdrro.evaluate(problem, ball, [0.99, 0], criterion="nested_regret")
    rejected(replace(other, minimized=True), "at the decision", problem, ball)


def minimum_of_cuts(problem, cases):
    """Return a result whose bound is the least of the largest cut, by one direct program."""
    decision, n = cp.Variable(problem.n_decisions), problem.n_outcomes
    cuts = []
    for case in cases:
        pieces = [
            case.atoms @ (a + cp.multiply(d, decision[:n])) + b @ decision + c
            for a, b, c, d in zip(problem.A, problem.B, problem.c, problem.D, strict=True)
        ]
        cuts.append(case.weights @ cp.maximum(*pieces))
    region = problem.decisions
    if isinstance(region, wdrro.NormBall):
        constraints = [cp.pnorm(decision - region.center, region.norm) <= region.radius]
    else:
        constraints = [region.M @ decision <= region.w] if len(region.w) else []
    value = cp.Problem(cp.Minimize(cp.maximum(*cuts)), constraints).solve(solver="CLARABEL")
    return wdrro.Result(
        decision.value, value, value, np.inf, "bounded", cases, "exact", 0, "worst_case", True
    )


def shaken(ball, count, rng):
    moves = rng.uniform(-1, 1, (count, *ball.samples.shape)) * ball.radius / ball.samples.shape[1]
    origins = np.arange(len(ball.samples))
    return tuple(wdrro.Distribution(ball.samples + move, ball.weights, origins) for move in moves)


@pytest.mark.parametrize("norm", [None, 1, 2, 3, np.inf])
def test_the_minimum_over_a_norm_ball_or_the_whole_space(norm):
    rng = np.random.default_rng(0)
    slopes = np.vstack([np.eye(3), -np.eye(3)]) + 0.2 * rng.normal(size=(6, 3))
    region = None if norm is None else wdrro.NormBall([2, -1, 3], 1, norm)
    problem = wdrro.Problem(rng.normal(size=(6, 2)), slopes, np.zeros(6), decisions=region)
    ball = wdrro.WassersteinBall(rng.normal(size=(15, 2)), 1)
    result = minimum_of_cuts(problem, shaken(ball, 3, rng))
    wdrro.verify(problem, ball, result)
    far = replace(result, decision=np.array([2.0, -1, 3]))
    wdrro.verify(problem, ball, far)
    rejected(raised(far, 1e-4), "at the decision", problem, ball)


def test_a_slow_fall_without_end_is_found():
    problem, ball = wdrro.Problem([1, 1], [1e-3, 1], [0, -1]), wdrro.WassersteinBall([0.0, 1.0], 0)
    sample = wdrro.Distribution(ball.samples, ball.weights, np.arange(2))
    result = wdrro.Result(np.zeros(1), 0.5, -5.0, 0.5, "bounded", (sample,), "exact", 0, "expected", True)
    rejected(result, "at the decision", problem, ball)


def test_dozens_of_distributions_in_eleven_dimensions():
    problem = wdrro.mean_cvar(10, alpha=0.8, risk_aversion=10, riskless_return=None)
    ball = wdrro.WassersteinBall(factor_model_returns(50, 10), 0.3, p=1, norm=1)
    result = minimum_of_cuts(problem, shaken(ball, 24, np.random.default_rng(0)))
    wdrro.verify(problem, ball, result)
    uniform = replace(result, decision=np.append(np.full(10, 0.1), 0))
    rejected(raised(uniform, 1e-3), "at the decision", problem, ball)


@pytest.mark.parametrize("far", [1e17, 1e300])
@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("salvage", [0, 4])
def test_a_far_benchmark_does_not_loosen_the_check(far, integer, salvage):
    problem = wdrro.newsvendor(4, 10, salvage=salvage, integer=integer)
    ball = wdrro.WassersteinBall([18, 22, 31], 2)
    result = wdrro.evaluate(problem, ball, 22)
    padding = replace(result.worst_cases[0], benchmark=np.array([far]))
    padded = replace(result, worst_cases=(*result.worst_cases, padding))
    wdrro.verify(problem, ball, padded)
    rejected(raised(padded, 0.01), "lower bound", problem, ball)


@pytest.mark.parametrize("criterion", ["robust", "robust_regret"])
def test_a_far_atom_does_not_loosen_the_check(criterion):
    sets = {"decisions": wdrro.Polyhedron.box(0, 5), "support": wdrro.Polyhedron.box(0, 1e20)}
    problem, ball = wdrro.Problem([-3, -1], [1, -1], [0, 0], **sets), wdrro.WassersteinBall([1, 2], 1)
    result = wdrro.evaluate(problem, ball, 2, criterion=criterion)
    benchmark = None if criterion == "robust" else result.decision
    padding = wdrro.Distribution(np.array([[1e20]]), np.ones(1), np.zeros(1, int), benchmark)
    padded = replace(result, worst_cases=(*result.worst_cases, padding))
    wdrro.verify(problem, ball, padded)
    rejected(raised(padded, 0.01), "lower bound", problem, ball)


@pytest.mark.parametrize("integer", [False, True])
def test_a_malformed_result_is_rejected_like_a_false_one(integer):
    problem = wdrro.newsvendor(4, 10, integer=integer)
    result = wdrro.solve(problem, BALL)
    arrays = [np.zeros(0), np.zeros((2, 2)), np.array(["1"]), np.array([1j]), np.array(np.nan)]
    for value in None, "1", [1.0], *arrays:
        for field in "decision", "lower_bound", "upper_bound", "criterion", "worst_cases":
            rejected(replace(result, **{field: value}), None, problem)
        for field in "atoms", "weights", "origins", "benchmark":
            case = replace(result.worst_cases[0], **{field: value})
            rejected(replace(result, worst_cases=(case, *result.worst_cases)), None, problem)


def test_a_cut_that_overflows_is_rejected():
    problem = wdrro.newsvendor(4, 10)
    result = wdrro.solve(problem, BALL)
    huge = replace(result.worst_cases[0], benchmark=np.array([1e308]))
    rejected(replace(result, worst_cases=(huge, *result.worst_cases)), "too large", problem)


def test_a_benchmark_gains_nothing_from_the_size_of_its_cap():
    problem, ball = wdrro.newsvendor(4, 10, max_order=1e6), wdrro.WassersteinBall([2e6, 2e6 + 4], 1)
    beyond = wdrro.Distribution(ball.samples, ball.weights, np.arange(2), np.array([1e6 + 0.09]))
    result = replace(wdrro.evaluate(problem, ball, 1e6), worst_cases=(beyond,))
    rejected(raised(result, 0.5), "benchmark outside", problem, ball)


def test_unsigned_numbers_do_not_wrap():
    problem, ball = wdrro.newsvendor(4, 10, integer=True), wdrro.WassersteinBall([22], 0)
    case = wdrro.Distribution(ball.samples, ball.weights, np.arange(1), np.array([23], np.uint8))
    result = wdrro.Result(
        np.array([22], np.uint8), 0, 900, np.inf, "bounded", (case,), "", 0, "regret", False
    )
    rejected(result, "lower bound", problem, ball)
