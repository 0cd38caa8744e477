"""ERM, DRO, the best case and the criteria over the support alone."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

import wdrro
from tests.solvers.convex import paper_programs
from tests.solvers.convex.instances import ORDERS_AND_NORMS, SET_KINDS, as_general, random_instance
from wdrro import Polyhedron, Problem, WassersteinBall

DEMAND = np.random.RandomState(0).normal(100, 10, 1000)


def checked(problem, ball, decision=None, **keywords):
    if decision is None:
        result = wdrro.solve(problem, ball, **keywords)
    else:
        result = wdrro.evaluate(problem, ball, decision, **keywords)
    wdrro.verify(problem, ball, result)
    assert result.status == "optimal"
    return result


@pytest.mark.parametrize("count", [7, 600])
@pytest.mark.parametrize("bilinear", [False, True])
def test_erm_equals_one_linear_program(count, bilinear):
    problem, ball, _ = random_instance(count, decisions="polytope", count=count, bilinear=bilinear)
    slopes = problem.decision_slopes(ball.samples).reshape(-1, 2)
    rows = np.block(
        [[slopes, -np.repeat(np.eye(count), 4, axis=0)], [problem.decisions.M, np.zeros((5, count))]]
    )
    limits = np.append(-(ball.samples @ problem.A.T + problem.c), problem.decisions.w)
    reference = linprog(np.append([0, 0], ball.weights), rows, limits, bounds=(None, None)).fun
    assert checked(problem, ball, criterion="expected").value == pytest.approx(reference, abs=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_worst_case_equals_its_dual(seed):
    kinds = {"decisions": SET_KINDS[seed - 3], "support": SET_KINDS[seed]}
    problem, ball, decision = random_instance(
        seed, *ORDERS_AND_NORMS[seed], **kinds, count=3, bilinear=seed % 2
    )
    for given in (None, decision):
        reference = paper_programs.worst_case(problem, ball, given)
        assert checked(problem, ball, given, criterion="worst_case").value == pytest.approx(
            reference, abs=2e-6
        )


@pytest.mark.parametrize("p", [1, 1.5, 2, 3])
@pytest.mark.parametrize("radius", [0, 4, 60])
def test_general_programs_equal_the_newsvendor_solver(p, radius):
    problem = wdrro.newsvendor(1.2, 3, salvage=0.2, shortage_penalty=0.5, max_demand=140)
    ball = WassersteinBall(DEMAND[:25], radius, p, weights=np.arange(25))
    for criterion, order in itertools.product(["worst_case", "best_case"], [None, 95]):
        if (criterion, order) != ("best_case", None):
            special = checked(problem, ball, order, criterion=criterion).value
            general = checked(as_general(problem), ball, order, criterion=criterion).value
            assert general == pytest.approx(special, rel=1e-6, abs=1e-5)


def test_reference_values():
    problem, ball = as_general(wdrro.newsvendor(0.1, 2)), WassersteinBall(DEMAND, 10)
    assert checked(problem, ball, 125.479, criterion="worst_case").value == pytest.approx(-166.5470, abs=1e-4)
    assert checked(problem, ball, 125.479, criterion="best_case").value == pytest.approx(-206.3868, abs=1e-4)
    capped = as_general(wdrro.newsvendor(0.4, 2, max_order=100, max_demand=100))
    demand = np.random.RandomState(0).normal(80, 10, 300).clip(0, 100)
    result = checked(capped, WassersteinBall(demand, 10, p=1), criterion="worst_case")
    assert result.value == pytest.approx(-102.6961, abs=1e-4)


def test_minimized_best_case_beats_every_decision_on_a_grid():
    problem = Problem([-2, 0], [1, -1], [0, 0], decisions=Polyhedron.box(0, 200))
    ball = WassersteinBall(DEMAND[:10], 5)
    best = checked(problem, ball, criterion="best_case").value
    grid = [checked(problem, ball, order, criterion="best_case").value for order in range(104, 122, 2)]
    assert min(grid) - 0.2 <= best <= min(grid) + 1e-6
    with pytest.raises(wdrro.InputError, match="use evaluate"):
        wdrro.solve(*random_instance(0, bilinear=True)[:2], criterion="best_case")


def test_mass_that_escapes_to_infinity_becomes_a_finite_distribution():
    # The steep piece is active only far from the samples, so no distribution attains the supremum.
    problem, ball = Problem([0, 3], [0, 0], [0, -300]), WassersteinBall([0, 1, 2], 0.5, p=1)
    for solver in ("highs", "clarabel"):
        result = checked(problem, ball, 0, criterion="worst_case", solver=solver)
        assert result.lower_bound == pytest.approx(1.5, rel=1e-4)
        assert len(result.worst_cases[0].atoms) == 4


@pytest.mark.parametrize("seed", range(3))
def test_robust_criteria_equal_a_search_over_the_corners(seed):
    problem, ball, decision = random_instance(seed)
    corners = np.array(list(itertools.product([-1, 0.8], [-0.7, 1.5])))
    largest = checked(problem, ball, decision, criterion="robust").value
    assert largest == pytest.approx(problem.loss(decision, corners).max(), abs=1e-7)

    # For each own piece, the regret is concave in the outcome and the benchmark together.
    rows, box = np.column_stack([problem.A, problem.B, -np.ones(4)]), [(-1, 0.8), (-0.7, 1.5)]
    regrets = [
        b @ decision + c - linprog([*-a, 0, 0, 1], rows, -problem.c, bounds=[*box, *box, (None, None)]).fun
        for a, b, c in zip(problem.A, problem.B, problem.c, strict=True)
    ]
    assert checked(problem, ball, decision, criterion="robust_regret").value == pytest.approx(max(regrets))


@pytest.mark.parametrize("cap", [150, 1e12])
def test_robust_newsvendor_has_its_closed_form(cap):
    problem = wdrro.newsvendor(1, 3, max_order=cap, max_demand=cap)
    ball = WassersteinBall(DEMAND[:9], 5)
    assert checked(problem, ball, criterion="robust").decision == pytest.approx(0, abs=1e-6)
    result = checked(problem, ball, criterion="robust_regret")
    assert (result.decision[0], result.value) == pytest.approx((2 * cap / 3, 2 * cap / 3))


def test_criteria_without_an_optimum_say_so():
    ball = WassersteinBall(DEMAND[:9], 5)
    with pytest.raises(wdrro.UnboundedError, match="bound the support"):
        wdrro.solve(wdrro.newsvendor(1, 3), ball, criterion="robust_regret")
    for criterion in ("expected", "worst_case", "best_case", "ex_post_regret", "robust"):
        with pytest.raises(wdrro.UnboundedError):
            wdrro.solve(as_general(wdrro.newsvendor(1, 3, salvage=2)), ball, criterion=criterion)


@pytest.mark.parametrize("criterion", ["ex_post_regret", "robust_regret"])
def test_hindsight_refuses_bilinear_terms(criterion):
    with pytest.raises(wdrro.InputError, match="without bilinear terms"):
        wdrro.solve(*random_instance(0, bilinear=True)[:2], criterion=criterion)
