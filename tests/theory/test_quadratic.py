import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from wdrro import InputError, WassersteinBall
from wdrro.theory import QuadraticLoss

RANDOM = np.random.RandomState(0)
Q = np.array([[2.0, 0.5, 0.0], [0.5, 1.0, 0.2], [0.0, 0.2, 3.0]])
S, U = RANDOM.normal(size=(2, 3)), RANDOM.normal(size=3)
SAMPLES, WEIGHTS = RANDOM.normal(1, 2, size=(6, 2)), RANDOM.uniform(size=6)
LOSS = QuadraticLoss(Q, S, U)


def expected_loss(decision, atoms, weights):
    return decision @ Q @ decision + 2 * weights @ atoms @ S @ decision + 2 * U @ decision


def regret_by_scan(ball, decision):
    angles = np.linspace(0, 2 * np.pi, 40_001)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    means = ball.weights @ SAMPLES + ball.radius * circle / np.linalg.norm(circle, ball.norm, axis=1)[:, None]
    linear = means @ S + U
    least = -np.sum(linear * np.linalg.solve(Q, linear.T).T, axis=1)
    return np.max(decision @ Q @ decision + 2 * linear @ decision - least)


@pytest.mark.parametrize("norm", [1, 2, 3, np.inf])
@pytest.mark.parametrize("radius", [0, 0.01, 3, 1e4])
def test_the_regret_of_any_decision_and_its_worst_cases(norm, radius):
    ball, decision = WassersteinBall(SAMPLES, radius, 3, norm, WEIGHTS), np.array([0.3, -1.0, 2.0])
    found = LOSS.evaluate(ball, decision)
    assert found.value == pytest.approx(regret_by_scan(ball, decision), rel=1e-7)
    exact = norm != 3 or radius == 0
    assert (found.status, found.upper_bound) == (("optimal", found.value) if exact else ("bounded", np.inf))
    assert found.worst_cases
    for case in found.worst_cases:
        assert np.linalg.norm(case.atoms - SAMPLES[case.origins], norm, axis=1).max() <= radius + 1e-9
        own, best = (expected_loss(x, case.atoms, case.weights) for x in (decision, case.benchmark))
        assert own - best == pytest.approx(found.value)


@pytest.mark.parametrize("norm", [1, 2, np.inf])
def test_theorem_4_erm_minimizes_the_regret(norm):
    ball = WassersteinBall(SAMPLES, 2, norm=norm, weights=WEIGHTS)
    found = LOSS.solve(ball)
    assert_allclose(
        found.decision, minimize(expected_loss, np.zeros(3), (SAMPLES, ball.weights)).x, atol=1e-5
    )
    assert found.minimized and len(found.worst_cases) == 2
    assert found.value == pytest.approx(regret_by_scan(ball, found.decision))
    for step in np.random.RandomState(1).normal(0, 0.01, (10, 3)):
        assert regret_by_scan(ball, found.decision + step) > found.value


def test_the_euclidean_regret_is_the_top_eigenvalue():
    top = np.linalg.eigvalsh(S @ np.linalg.solve(Q, S.T))[-1]
    assert LOSS.solve(WassersteinBall(SAMPLES, 3)).value == pytest.approx(9 * top)


def test_estimating_a_mean_from_plain_numbers():
    found = QuadraticLoss(1, -1).solve(WassersteinBall([1, 2, 6], 0.5))
    assert (found.decision[0], found.value) == pytest.approx((3, 0.25))


def test_shapes_that_do_not_fit_are_named():
    with pytest.raises(InputError, match="one column per row of Q"):
        QuadraticLoss(Q, S.T)
    with pytest.raises(InputError, match="column"):
        LOSS.solve(WassersteinBall([1.0], 1))
    with pytest.raises(InputError, match="decision"):
        LOSS.evaluate(WassersteinBall(SAMPLES, 1), [0.0])
