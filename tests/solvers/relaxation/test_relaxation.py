"""Lemma 3, ex-post regret and Theorems 6 to 8."""

import numpy as np
import pytest

import wdrro
from tests.solvers.convex import paper_programs
from tests.solvers.convex.instances import ORDERS_AND_NORMS, SET_KINDS, as_general, random_instance
from wdrro import WassersteinBall


def relaxed(problem, ball, decision=None, **keywords):
    if decision is None:
        result = wdrro.solve(problem, ball, method="relaxation", **keywords)
    else:
        result = wdrro.evaluate(problem, ball, decision, method="relaxation", **keywords)
    wdrro.verify(problem, ball, result)
    return result


@pytest.mark.parametrize("seed", range(8))
def test_primal_equals_dual(seed):
    kinds = {"decisions": SET_KINDS[seed], "support": SET_KINDS[seed - 2]}
    problem, ball, decision = random_instance(seed, *ORDERS_AND_NORMS[seed], **kinds, count=3)
    best = relaxed(problem, ball)
    assert best.value == pytest.approx(paper_programs.lemma_3(problem, ball), abs=2e-6)
    # The decision comes from multipliers, so check that it has the value reported for it.
    assert relaxed(problem, ball, best.decision, witnesses=False).value == pytest.approx(best.value, abs=2e-6)
    ex_post = wdrro.evaluate(problem, ball, decision, criterion="ex_post_regret")
    wdrro.verify(problem, ball, ex_post)
    assert ex_post.status == "optimal"
    assert ex_post.value == pytest.approx(
        paper_programs.lemma_3(problem, ball, decision, ex_post=True), abs=2e-6
    )


@pytest.mark.parametrize("seed", range(6))
def test_theorems_6_and_8_bound_the_relaxation(seed):
    problem, ball, decision = random_instance(seed, *ORDERS_AND_NORMS[seed], radius=[0.05, 0.4][seed % 2])
    exact = wdrro.evaluate(problem, ball, decision, method="exact", tol=1e-3)
    result = relaxed(problem, ball, decision)
    ex_post = wdrro.evaluate(problem, ball, decision, criterion="ex_post_regret")
    assert exact.lower_bound <= result.upper_bound <= ex_post.value + 1e-6
    assert 0.8 * exact.lower_bound <= result.lower_bound <= exact.upper_bound + 1e-7
    lipschitz = np.linalg.norm(problem.A, ball.dual_norm, axis=1).max()
    assert result.value - exact.lower_bound <= 2 * lipschitz * ball.radius


@pytest.mark.parametrize("seed", range(4))
def test_theorem_7_is_exact_at_radius_0_and_from_the_diameter_on(seed):
    problem, ball, decision = random_instance(seed, *ORDERS_AND_NORMS[2 * seed])
    erm = wdrro.solve(problem, ball, criterion="expected").value
    at_zero = ball.weights @ problem.loss(decision, ball.samples) - erm
    assert relaxed(problem, ball.with_radius(0), decision).value == pytest.approx(at_zero, abs=1e-8)
    assert relaxed(problem, ball.with_radius(1e-8), decision).value == pytest.approx(at_zero, abs=1e-6)

    robust = wdrro.evaluate(problem, ball, decision, criterion="robust_regret").value
    for radius in (np.linalg.norm([1.8, 2.2], ball.norm), 1e12):
        wide = ball.with_radius(radius)
        result = relaxed(problem, wide, decision)
        ex_post = wdrro.evaluate(problem, wide, decision, criterion="ex_post_regret").value
        assert (result.lower_bound, result.value, ex_post) == pytest.approx((robust,) * 3, rel=1e-5)


@pytest.mark.parametrize(
    ("cost", "radius", "value", "order"),
    [(0.1, 5, 1.7621, 119.37), (0.1, 10, 3.9181, 126.40), (1.5, 10, 6.7978, 91.33), (1, 10, 7.4623, 99.47)],
)
def test_newsvendor_reference_values(cost, radius, value, order):
    problem = wdrro.newsvendor(cost, 2)
    ball = WassersteinBall(np.random.RandomState(0).normal(100, 10, 1000), radius)
    result = relaxed(problem, ball)
    assert result.value == pytest.approx(value, abs=1e-4)
    assert result.decision[0] == pytest.approx(order, abs=0.02)
    least = wdrro.solve(problem, ball).upper_bound
    assert 0.95 * least <= result.lower_bound <= least


@pytest.mark.parametrize(("radius", "value"), [(10, 9.9773), (30, 18.3872)])
def test_reference_values_at_order_1(radius, value):
    problem = wdrro.newsvendor(0.4, 2, max_order=100, max_demand=100)
    ball = WassersteinBall(np.random.RandomState(0).normal(80, 10, 300).clip(0, 100), radius, p=1)
    assert relaxed(problem, ball).value == pytest.approx(value, abs=1e-4)


@pytest.mark.parametrize(("radius", "value", "least"), [(1, 3.5097, 3.4658), (5, 30.301, 29.938)])
def test_two_item_reference_values(radius, value, least):
    random = np.random.RandomState(0)
    demand = np.column_stack([random.normal(32.5, 8.75, 100), random.normal(40, 5, 100)])
    result = relaxed(wdrro.two_item_newsvendor([6, 6], [20, 7], 0.1), WassersteinBall(demand, radius))
    assert result.value == pytest.approx(value, rel=3e-5)
    assert 0.9 * least <= result.lower_bound <= least


@pytest.mark.parametrize("radius", [0, 5])
@pytest.mark.parametrize("decision", [None, 100])
def test_infinite_regret_is_reported(radius, decision):
    with pytest.raises(wdrro.UnboundedError, match="regret is infinite"):
        relaxed(as_general(wdrro.newsvendor(1, 3, salvage=2)), WassersteinBall([90, 110], radius), decision)


def test_without_witnesses_only_the_lower_bound_changes():
    problem, ball, _ = random_instance(1)
    full, bare = relaxed(problem, ball), relaxed(problem, ball, witnesses=False)
    assert bare.value == pytest.approx(full.value)
    assert (bare.lower_bound, bare.worst_cases) == (0, ()) and full.lower_bound > 0
