import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigh
from scipy.optimize import minimize

from wdrro import InputError, WassersteinBall
from wdrro.theory import second_order


def instance(seed, structure, n_outcomes=3, n_decisions=2):
    random = np.random.RandomState(seed)
    root = random.normal(size=(n_decisions, n_decisions))
    mixed = random.normal(size=(4, n_outcomes, n_decisions))
    if structure == "multiples":
        mixed = random.normal(size=(4, 1, 1)) * mixed[0]
    if structure == "rank one":
        mixed = mixed[:, :, :1] * random.normal(size=n_decisions)
    return root @ root.T + np.eye(n_decisions), mixed, random.uniform(size=4), random.normal(size=n_decisions)


def objective(directions, hessian, mixed, ball, offset):
    """The function that rho(a) maximizes, straight from its definition."""
    q = ball.p / (ball.p - 1)
    sizes = np.linalg.norm(np.einsum("ijk,mk->mij", mixed, directions), ball.dual_norm, axis=2)
    curvature = np.sum(directions @ hessian * directions, axis=1)
    return directions @ hessian @ offset - curvature / 2 + (sizes**q @ ball.weights) ** (1 / q)


def brute_force(*arguments):
    axis = np.linspace(-6, 6, 121)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    start = grid[objective(grid, *arguments).argmax()]
    options = {"xatol": 1e-8, "fatol": 1e-12}
    return -minimize(
        lambda w: -objective(w[None], *arguments)[0], start, method="Nelder-Mead", options=options
    ).fun


@pytest.mark.parametrize(
    ("structure", "p", "norm", "exact"),
    [
        ("none", 2, 2, True),
        ("multiples", 3, 2, True),
        ("multiples", 1.5, 1, True),
        ("multiples", 2, np.inf, True),
        ("rank one", 3, 4, True),
        ("multiples", 2, 3, False),
        ("none", 3, 2, False),
        ("none", 2, 1, False),
        ("none", 1.5, np.inf, False),
    ],
)
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("size", [0, 1])
def test_rho_equals_brute_force_and_the_directions_attain_it(structure, p, norm, exact, seed, size):
    hessian, mixed, weights, offset = instance(seed, structure)
    ball = WassersteinBall(np.zeros((4, 3)), 0, p, norm, weights)
    found = second_order(hessian, mixed, ball, size * offset)
    assert found.exact == exact
    assert found.coefficient == pytest.approx(brute_force(hessian, mixed, ball, size * offset), rel=1e-7)
    assert_allclose(objective(found.directions, hessian, mixed, ball, size * offset), found.coefficient)
    assert len(found.directions) == (1 if size else 2)


def test_remark_1_gives_kappa_and_both_directions():
    hessian, mixed, _, _ = instance(0, "none", n_decisions=5)
    values, vectors = eigh(np.mean([B.T @ B for B in mixed], axis=0), hessian)
    found = second_order(hessian, mixed, WassersteinBall(np.zeros((4, 3)), 0))
    assert found.coefficient == pytest.approx(values[-1] / 2)
    assert_allclose(found.directions[0], -found.directions[1])
    assert_allclose(np.abs(found.directions[0]), np.sqrt(values[-1]) * np.abs(vectors[:, -1]))


@pytest.mark.parametrize("lean", [0, 1e-15, 1e-11, 1e-7])
def test_an_offset_orthogonal_to_the_top_eigenvector(lean):
    # The point of the ellipse with semi-axes 2 and 1 that is farthest from (0, -1) is (+-sqrt(32)/3, 1/3).
    found = second_order(np.eye(2), np.diag([2.0, 1.0]), WassersteinBall(np.zeros((1, 2)), 0), [lean, 1])
    assert found.coefficient == pytest.approx(8 / 3)
    assert_allclose(np.abs(found.directions[0]), [np.sqrt(32) / 3, 4 / 3], rtol=1e-6)


def test_a_repeated_eigenvalue_gives_a_basis_with_both_signs():
    found = second_order(np.eye(3), np.diag([2.0, 2.0, 1.0]), WassersteinBall(np.zeros((1, 3)), 0))
    assert found.directions.shape == (4, 3) and np.linalg.matrix_rank(found.directions) == 2


def test_without_a_mixed_derivative_only_the_nominal_regret_is_left():
    ball = WassersteinBall([0.0, 1.0], 0, p=3)
    assert second_order(2, [[0]], ball).directions.tolist() == [[0]]
    assert second_order(2, [[0]], ball, 3).coefficient == pytest.approx(9)


@pytest.mark.parametrize(
    ("hessian", "mixed", "message"),
    [
        ([[1, 1], [1, 1]], np.ones((1, 2)), "positive definite"),
        ([[1, 0], [0, -1]], np.ones((1, 2)), "positive definite"),
        ([[2, 1], [0, 2]], np.ones((1, 2)), "symmetric"),
        ([1, 2], np.ones((1, 2)), "square"),
        (np.eye(2), np.ones((2, 2)), "mixed_derivatives must have shape"),
    ],
)
def test_bad_input_is_named(hessian, mixed, message):
    with pytest.raises(InputError, match=message):
        second_order(hessian, mixed, WassersteinBall([0.0, 1.0], 0))
