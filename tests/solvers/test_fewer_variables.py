"""A bilinear loss with more outcomes than variables, against the same loss with idle variables fixed at 0."""

import numpy as np
import pytest

import wdrro
from wdrro import NormBall, Polyhedron, Problem, WassersteinBall


def problems(seed, d, n, pieces, bound=2.0):
    random = np.random.default_rng(seed)
    A, B, D = (
        random.normal(size=(pieces, n)),
        random.normal(size=(pieces, d)),
        random.normal(size=(pieces, n)),
    )
    D[:, d:] = 0
    if pieces == 2:  # An absolute value, as in a regression, needs no bounds.
        A[1], B[1], D[1] = -A[0], -B[0], -D[0]
    c, limits, support = random.normal(size=pieces), np.full(d, bound), Polyhedron.box(np.full(n, -5), 5)
    plain = Problem(A, B, c, D, decisions=Polyhedron.box(-limits, limits), support=support)
    B, limits = np.pad(B, [(0, 0), (0, n - d)]), np.pad(limits, (0, n - d))
    padded = Problem(A, B, c, D, decisions=Polyhedron.box(-limits, limits), support=support)
    return plain, padded, random.normal(size=(6, n))


def overlap(one, other):
    return max(one.lower_bound, other.lower_bound) <= min(one.upper_bound, other.upper_bound) + 1e-6


@pytest.mark.parametrize("criterion", ["expected", "worst_case", "robust", "regret"])
@pytest.mark.parametrize(
    ("d", "n", "pieces", "bound", "p", "norm"),
    [(1, 2, 2, np.inf, 2, 2), (2, 3, 2, 2, 1, 1), (2, 4, 3, 2, 2, np.inf), (2, 3, 2, np.inf, 1, 2)],
)
def test_each_criterion_has_the_same_optimum(criterion, d, n, pieces, bound, p, norm):
    plain, padded, samples = problems(d + n, d, n, pieces, bound)
    ball = WassersteinBall(samples, 0.2, p, norm)
    result, other = (wdrro.solve(each, ball, criterion=criterion, tol=1e-3) for each in (plain, padded))
    assert result.decision.shape == (d,)
    assert result.status == other.status == "optimal" and overlap(result, other)
    wdrro.verify(plain, ball, result, upper=True, tol=1e-2)


@pytest.mark.parametrize(
    "keywords",
    [
        {"criterion": "best_case"},
        {"method": "relaxation"},
        {"method": "global_solver", "solver": "scip", "tol": 1e-2},
        {"time_limit": 0},
    ],
)
def test_the_other_methods_bound_the_same_value(keywords):
    plain, padded, samples = problems(0, 2, 3, 2)
    ball = WassersteinBall(samples[:2], 0.2, 1, 1)
    result = wdrro.evaluate(plain, ball, [0.5, -1], **keywords)
    exact = wdrro.evaluate(padded, ball, [0.5, -1, 0], criterion=result.criterion)
    assert overlap(result, exact) and result.upper_bound < np.inf
    wdrro.verify(plain, ball, result)


def test_a_regression_too_large_to_branch_on(monkeypatch):
    monkeypatch.setattr("wdrro.solvers.exact.tuning.MAX_MULTISTART_WORK", 1.0)
    random = np.random.default_rng(0)
    features, response = random.normal(size=(12, 14)), np.eye(15)[-1]
    signs, ball = np.array([[1], [-1]]), WassersteinBall(np.c_[features, features[:, 0]], 0.05, 1, 1)
    problem = Problem(
        signs * response,
        np.zeros((2, 14)),
        [0, 0],
        signs * (response - 1),
        decisions=NormBall(np.zeros(14), 2, np.inf),
    )
    result = wdrro.solve(problem, ball)
    assert result.method == "multistart" and 0 < result.lower_bound < result.upper_bound < np.inf
    wdrro.verify(problem, ball, result)
