import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space

from wdrro import InputError, WassersteinBall
from wdrro.theory import first_order, least_squares

RANDOM = np.random.RandomState(0)
FEATURES = RANDOM.normal(size=(12, 2)) @ RANDOM.normal(size=(2, 3))
LABELS = FEATURES @ [1.0, -1.0, 0.5] + RANDOM.normal(size=12)
SHORTEST = np.linalg.lstsq(FEATURES, LABELS)[0]
FREE = null_space(FEATURES)[:, 0]


def test_without_a_bound_a_tiny_move_of_the_features_costs_the_whole_residual():
    found = least_squares(FEATURES, LABELS)
    moved = FEATURES + 1e-6 * np.outer(LABELS - FEATURES @ SHORTEST, FREE)
    own, best = (np.mean((LABELS - moved @ x) ** 2) for x in (SHORTEST, np.linalg.lstsq(moved, LABELS)[0]))
    assert (found.case, found.coefficient) == ("unbounded", np.inf)
    assert found.jump == pytest.approx(own - best)


@pytest.mark.parametrize("p", [2, 4])
def test_inside_a_ball_the_closed_form_is_the_general_selection(p):
    def gradient(theta, features):
        return -2 * np.outer(LABELS - features @ theta, theta)

    reach = np.sqrt(25 - SHORTEST @ SHORTEST) * FREE
    general = first_order(gradient, WassersteinBall(FEATURES, 0, p), [SHORTEST - reach, SHORTEST + reach])
    found = least_squares(FEATURES, LABELS, max_norm=5, p=p)
    assert (found.case, found.jump, general.exact) == ("ball", 0, True)
    assert found.coefficient == pytest.approx(general.coefficient)
    assert_allclose(found.decision, general.decision, atol=1e-6)


def test_a_binding_bound_gives_the_trust_region_solution_not_the_projection():
    theta = cp.Variable(3)
    cp.Problem(cp.Minimize(cp.sum_squares(LABELS - FEATURES @ theta)), [cp.norm(theta) <= 0.3]).solve()
    found = least_squares(FEATURES, LABELS, max_norm=0.3)
    assert (found.case, found.coefficient, found.jump) == ("unique", 0, 0)
    assert_allclose(found.decision, theta.value, atol=1e-4)
    assert np.linalg.norm(found.decision - 0.3 * SHORTEST / np.linalg.norm(SHORTEST)) > 0.01


def test_full_rank_a_perfect_fit_and_a_zero_bound_have_no_first_order_regret():
    for found in (
        least_squares(FEATURES[:, :2], LABELS),
        least_squares(FEATURES, FEATURES @ SHORTEST),
        least_squares(FEATURES, LABELS, max_norm=0),
    ):
        assert (found.coefficient, found.jump) == (0, 0)


def test_an_order_below_two_is_refused():
    with pytest.raises(InputError, match="p must be at least 2"):
        least_squares(FEATURES, LABELS, p=1.5)
