import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from wdrro import InputError, WassersteinBall
from wdrro.theory import first_order, gradient_discrepancy

BALL = WassersteinBall(np.zeros((1, 2)), 0)


def identity(decision, samples):
    return np.broadcast_to(decision, samples.shape)


def test_discrepancy_uses_the_dual_norm_the_conjugate_order_and_the_weights():
    ball = WassersteinBall([[1.0, 2.0], [3.0, -1.0], [1e9, 0]], 5, p=3, norm=1, weights=[1, 3, 0])
    found = gradient_discrepancy(lambda theta, x: theta * x, ball, [2, 1], [1, -1])
    assert found == pytest.approx((0.25 * 4**1.5 + 0.75 * 3**1.5) ** (1 / 1.5))


def test_an_acute_triangle_selects_its_circumcenter():
    found = first_order(identity, BALL, [[0, 0], [4, 0], [1, 3]])
    assert found.exact and len(found.benchmarks) == 3
    assert_allclose(found.decision, [2, 1], atol=1e-6)
    assert found.coefficient == pytest.approx(np.sqrt(5))


def test_an_obtuse_triangle_selects_the_middle_of_its_longest_side():
    found = first_order(identity, BALL, [[0, 0], [4, 0], [1, 1]])
    assert_allclose(found.decision, [2, 0], atol=1e-6)
    assert_allclose(found.benchmarks, [[0, 0], [4, 0]])


def test_a_finite_set_selects_one_of_its_rows():
    found = first_order(identity, BALL, [[0, 0], [4, 0], [1, 1]], convex_hull=False)
    assert found.exact and found.decision.tolist() == [1, 1]
    assert found.coefficient == pytest.approx(np.sqrt(10))
    assert_allclose(found.benchmarks, [[4, 0]])


def test_a_unique_optimum_has_no_first_order_regret():
    found = first_order(identity, BALL, [[1, 2]])
    assert (found.coefficient, found.exact) == (0, True)


@pytest.mark.parametrize(("p", "norm", "dual"), [(2, 2, 2), (3, 1, np.inf), (1.5, np.inf, 1), (2, 3, 1.5)])
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_selection_agrees_with_a_conic_program(p, norm, dual, unit):
    random = np.random.RandomState(1)
    samples, optima = random.normal(size=(5, 4)), random.normal(size=(6, 4))
    mixture = cp.Variable(6, nonneg=True)

    def distance(optimum):
        sizes = cp.hstack([cp.norm(cp.multiply(x, mixture @ optima - optimum), dual) for x in samples])
        return cp.norm(sizes, p / (p - 1)) / 5 ** (1 - 1 / p)

    program = cp.Problem(cp.Minimize(cp.maximum(*map(distance, optima))), [cp.sum(mixture) == 1])
    found = first_order(lambda theta, x: unit * theta * x, WassersteinBall(samples, 0, p, norm), optima)
    assert found.exact
    assert found.coefficient == pytest.approx(unit * program.solve(solver="CLARABEL"), rel=1e-5)


def test_a_curved_gradient_gives_a_marked_lower_bound():
    def on_circle(angle, samples):
        return np.array([[np.cos(angle[0]), np.sin(angle[0])]])

    found = first_order(on_circle, BALL, [0, 3])
    assert not found.exact
    assert 0 < found.coefficient < 2 * np.sin(3 / 4)  # the chord from the arc's middle to its end


@pytest.mark.parametrize(
    ("gradient", "ball", "message"),
    [
        (identity, WassersteinBall(np.zeros((1, 2)), 0, p=1), "p > 1"),
        (lambda theta, x: np.zeros((3, 2)), BALL, "shape"),
        (lambda theta, x: x + np.nan, BALL, "NaN"),
        (np.zeros(2), BALL, "function"),
        (identity, np.zeros((1, 2)), "WassersteinBall"),
    ],
)
def test_bad_input_is_named(gradient, ball, message):
    with pytest.raises(InputError, match=message):
        first_order(gradient, ball, [[0, 0], [1, 1]])
