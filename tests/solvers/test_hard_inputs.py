"""Small inputs on which a solver can go wrong unnoticed, each with its right answer."""

import itertools
import re
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import wdrro
from tests.solvers.brute_force import Instance
from tests.solvers.test_true_bounds import check, run
from wdrro import Polyhedron, Problem, WassersteinBall, evaluate, solve, verify

box = Polyhedron.box
GUROBI = pytest.param("gurobi", marks=pytest.mark.gurobi)
# Two independent newsvendors: costs 6 and 6, prices 20 and 7.
A = np.array([[0, 0], [0, -7], [-20, 0], [-20, -7.0]])
B = np.array([[-14, -1], [-14, 6], [6, -1], [6, 6.0]])
DEMAND = np.array([[30, 40], [25, 45], [40, 35], [33, 38.0]])
STEAK = [18, 22, 22, 25, 31, 40]


def optimum(problem, ball, **keywords):
    result = solve(problem, ball, **keywords)
    verify(problem, ball, result)
    assert result.status == "optimal"
    assert result.upper_bound - result.lower_bound <= 1e-4 * abs(result.upper_bound)
    return result


@pytest.mark.parametrize("side", [10, 1e5, 1e8, 1e20, np.inf])
def test_far_bounds_on_a_bilinear_decision_change_nothing(side):
    problem = Problem([0, 0], [0, 0], [-1, 1], D=[1, -1], decisions=Polyhedron([[1], [-1]], [side, side]))
    result = optimum(problem, WassersteinBall([0.8, 1.0, 1.1, 1.5], 0.1))
    assert result.value == pytest.approx(0.051877, rel=2e-4)


def test_far_bounds_leave_the_local_cover_narrow():
    problem = Problem([0, 0], [0, 0], [-1, 1], D=[1, -1], decisions=box(-1e12, 1e12))
    result = solve(problem, WassersteinBall([0.8, 1.0, 1.1, 1.5], 0.1), method="relaxation")
    assert result.lower_bound <= 0.051878 <= result.upper_bound < 0.2


@pytest.mark.parametrize("top", [1e8, np.inf])
def test_a_far_bound_does_not_lower_the_worst_case(top):
    problem = Problem(
        [[-0.33, 0.19], [2.45, 0.49], [-0.9, 2.94]],
        [[0.64, 1.07], [-0.64, -0.21], [0.004, -0.87]],
        [0.31, 0.18, 0.36],
        [[0.003, 0.04], [0.014, -0.2], [0.27, -0.19]],
        decisions=box([-1.7, -2], top),
        support=box([-1e8, -1e8], 1e8),
    )
    ball = WassersteinBall([[0.006, -1.4], [-0.52, -0.65]], 0.2)
    result = evaluate(problem, ball, [-0.78, 0.46], criterion="worst_case")
    assert (result.lower_bound, result.upper_bound) == pytest.approx((0.544071, 0.544071), abs=1e-6)


def test_a_far_bound_that_binds_is_found():
    problem = Problem([1], [-1], [0], decisions=box(0, 1e15), support=box(0, 100))
    for criterion in ("expected", "worst_case"):
        assert optimum(problem, WassersteinBall(STEAK, 2), criterion=criterion).decision == pytest.approx(
            1e15
        )


@pytest.mark.parametrize("power", [0, 4.5, 6])
def test_outcomes_in_two_units(power):
    unit = 10.0 ** np.array([-power, power])
    problem = Problem(A / unit, B, [0] * 4, decisions=box(0, [100, 100]), support=box(0, 100 * unit))
    result = optimum(problem, WassersteinBall(DEMAND * unit, 3 * unit[0]), criterion="expected")
    assert (result.value, *result.decision) == pytest.approx((-442, 33, 35))


@pytest.mark.parametrize("power", [0, 4, 6])
def test_decisions_in_two_units(power):
    unit = 10.0 ** np.array([power, -power])
    decisions = Polyhedron(np.array([[-1, -1], [-1, 0], [0, -1], [1, 0], [0, 1]]) / unit, [-90, 0, 0, 60, 60])
    problem = Problem(A, B / unit, [0] * 4, decisions=decisions, support=box(0, [100, 100]))
    assert optimum(problem, WassersteinBall(DEMAND, 3)).value == pytest.approx(9.053, abs=1e-3)


def test_an_empty_set_in_two_units():
    unit = np.array([10**4.5, 10**-4.5])
    decisions = Polyhedron(np.array([[1, 1], [-1, 0], [0, -1]]) / unit, [60, -40, -40])
    problem = Problem(A, B / unit, [0] * 4, decisions=decisions, support=box(0, [100, 100]))
    with pytest.raises(wdrro.InfeasibleError):
        solve(problem, WassersteinBall(DEMAND, 3))


def test_each_axis_of_a_decision_has_its_own_allowance():
    problem, ball = Problem(A, B, [0] * 4, decisions=box(0, [1e12, 1])), WassersteinBall(DEMAND, 3)
    with pytest.raises(wdrro.InputError, match="outside the decision set"):
        evaluate(problem, ball, [1e9, 50])
    assert evaluate(problem, ball, [-1e-8, 1 + 1e-8], criterion="expected").value == pytest.approx(
        -1, abs=1e-5
    )


def test_a_steep_idle_piece_changes_nothing():
    sets = {"decisions": box(0, 100), "support": box(0, 100)}
    problem = Problem([-10, 0, 1e6], [4, -6, 0], [0, 0, -2e8 - 1e3], **sets)
    assert optimum(problem, WassersteinBall(STEAK, 2)).value == pytest.approx(3.921, abs=1e-3)


@pytest.mark.parametrize("outlier", [1e6, 1e9])
def test_an_outlier_costs_no_accuracy(outlier):
    problem = Problem([-10, 0], [4, -6], [0, 0], decisions=box(0, np.inf), support=box(0, np.inf))
    assert optimum(problem, WassersteinBall([*STEAK, outlier], 2)).value == pytest.approx(3.502, abs=1e-3)


def test_a_radius_beyond_the_support_gives_the_robust_regret():
    problem = Problem([-10, 0], [4, -6], [0, 0], decisions=box(0, 100), support=box(0, 100))
    assert optimum(problem, WassersteinBall(STEAK, 1e15)).value == pytest.approx(240, rel=1e-4)


@pytest.mark.parametrize("criterion", ["regret", "ex_post_regret"])
def test_a_slope_that_all_pieces_share_changes_no_regret(criterion):
    ball = WassersteinBall([[18, 1e8], [22, 2e8], [25, 3e8], [31, 4e8], [40, 5e8]], 2)
    plain, shared = (Problem([[0, s], [3, s]], [1, -2], [0, 0], decisions=box(0, 100)) for s in (0, 1))
    values = [optimum(problem, ball, criterion=criterion).value for problem in (plain, shared)]
    assert values[1] == pytest.approx(values[0], rel=2e-4)


@pytest.mark.filterwarnings("error")
def test_an_unused_variable_needs_no_bounds():
    problem = Problem([-10, 0], [[4, 0], [-6, 0]], [0, 0], support=box(0, 100))
    assert optimum(problem, WassersteinBall(STEAK, 2), method="exact").value == pytest.approx(3.921, abs=1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("criterion", ["worst_case", "best_case", "robust"])
def test_a_support_of_one_point(criterion):
    problem = Problem([-10, 0], [4, -6], [0, 0], support=box(20, 20))
    assert optimum(problem, WassersteinBall([20], 2), criterion=criterion).value == pytest.approx(-120)


@pytest.mark.parametrize("norm", [1, 2, 3, np.inf])
def test_a_ball_of_thirty_decisions_against_the_closed_form(norm):
    random = np.random.default_rng(0)
    slope = random.normal(size=30)
    problem = Problem([1, -1], [slope, slope], [0, 0], decisions=wdrro.NormBall(np.zeros(30), 1, norm))
    ball = WassersteinBall([-1, 3], 0.5, norm=norm)
    least = 2 - np.linalg.norm(slope, ball.dual_norm)
    assert optimum(problem, ball, criterion="expected").value == pytest.approx(least, abs=1e-7)


def test_an_unbounded_worst_case():
    problem = Problem([[10], [100]], [[0.01], [1]], [-0.1, -0.01], support=box([0], [1000]))
    with pytest.raises(wdrro.UnboundedError):
        solve(problem, WassersteinBall([2, 5, 8], 0.001, p=1), criterion="worst_case")


def written_out_items(count):
    random = np.random.default_rng(0)
    cost = random.uniform(3, 6, count)
    price = cost + random.uniform(2, 8, count)
    short = np.array(list(itertools.product([0, 1], repeat=count)))
    decisions = Polyhedron(np.vstack([-np.eye(count), cost]), np.append(np.zeros(count), 38 * cost.sum()))
    coefficients = -price * short, cost - price * (1 - short), np.zeros(len(short))
    problem = Problem(*coefficients, decisions=decisions, support=box([0] * count, 100))
    return problem, WassersteinBall(random.normal(40, 8, (30, count)).clip(0, 100), 3)


def test_six_items_get_a_decision_with_bounds():
    problem, ball = written_out_items(6)
    result = solve(problem, ball, time_limit=2)
    verify(problem, ball, result)
    assert 0 <= result.lower_bound <= result.upper_bound < np.inf


def test_a_program_too_large_for_memory_is_refused():
    with pytest.raises(wdrro.InputError, match="GB of memory; use method='auto' or fewer pieces"):
        solve(*written_out_items(9), method="relaxation")


@pytest.mark.parametrize(("criterion", "method"), [("regret", "relaxation"), ("worst_case", "exact")])
def test_the_number_of_samples_that_a_refusal_names_is_the_most_that_fit(criterion, method, monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=2e6))
    problem, ball = written_out_items(2)
    with pytest.raises(wdrro.InputError, match="GB of memory") as refusal:
        solve(problem, ball, criterion=criterion, method=method)
    assert ("method='auto'" in str(refusal.value)) == (criterion == "regret")

    most = int(re.search(r"at most (\d+) sample", str(refusal.value))[1])
    solve(problem, WassersteinBall(ball.samples[:most], 3), criterion=criterion, method=method)
    with pytest.raises(wdrro.InputError, match="GB of memory"):
        solve(problem, WassersteinBall(ball.samples[: most + 1], 3), criterion=criterion, method=method)


@pytest.mark.gurobi
def test_gurobis_decision_has_the_regret_that_it_claims():
    problem = wdrro.two_item_newsvendor([6, 7], [10, 10], 0.1)
    ball = WassersteinBall(np.random.default_rng(6).uniform(20, 80, (2, 2)), 5)
    result = optimum(problem, ball, criterion="ex_post_regret", solver="gurobi")
    again = evaluate(problem, ball, result.decision, criterion="ex_post_regret")
    assert result.lower_bound <= again.upper_bound and again.lower_bound <= result.upper_bound


@pytest.mark.gurobi
def test_gurobis_relaxation_is_the_default_solvers():
    problem = wdrro.two_item_newsvendor([4, 3], [10, 7], 0.2)
    ball = WassersteinBall([[50, 58], [56, 56], [63, 40], [45, 39]], radius=3)
    named, default = (solve(problem, ball, method="relaxation", solver=name) for name in ("gurobi", None))
    assert named.value == pytest.approx(default.value, rel=1e-4)


@pytest.mark.parametrize("solver", ["clarabel", "highs", "scs", GUROBI])
def test_every_named_solver_gives_true_bounds(solver):
    def fits(instance):
        has_cones = (instance.p, instance.norm) == ((1, 1) if solver == "highs" else (2, 2))
        return has_cones and len(instance.weights) <= 2 and instance.traits <= {"units"}

    for instance in itertools.islice(filter(fits, map(Instance, itertools.count())), 6):
        check(instance, run(instance, solver=solver))


@pytest.mark.parametrize("seed", [11, 12, 13, 14, 15, 16])
def test_a_sloppy_solver_costs_width_and_never_truth(seed, monkeypatch):
    from wdrro.solvers.convex import backend

    loose = {f"tol_{name}": 0.05 for name in ("gap_abs", "gap_rel", "feas")}
    monkeypatch.setattr(backend, "_attempts", lambda *_: [("CLARABEL", loose)])
    instance = next(
        each
        for each in map(Instance, itertools.count(100 * seed))
        if each.criterion != "regret" and not each.traits
    )
    check(instance, run(instance))


def test_the_compiled_search_does_not_load_cvxpy():
    program = """
import sys, wdrro
orders = wdrro.Problem([-10, 0], [4, -6], [0, 0], decisions=wdrro.Polyhedron.box(0, float("inf")))
assert wdrro.solve(orders, wdrro.WassersteinBall([18, 22, 31], 2)).status == "optimal"
assert "cvxpy" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)
