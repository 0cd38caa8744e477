"""Random convex expressions: the pieces give CVXPY's own values, and a linear program finds none redundant.

For a long run: ``pytest tests/expressions/test_random_expressions.py --instances 5000``.
"""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

import wdrro


def pytest_generate_tests(metafunc):
    metafunc.parametrize("seed", range(metafunc.config.getoption("instances")))


class Grammar:
    """Draws expressions that CVXPY's rules make convex, and uses some subexpressions twice."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.variables = [cp.Variable(int(random.integers(1, 3))), cp.Variable()][: random.integers(1, 3)]
        self.outcome = cp.Parameter(int(random.integers(1, 4)))
        decision = cp.hstack(self.variables)
        paired = min(decision.size, self.outcome.size)
        products = [cp.multiply(decision[:paired], self.outcome[:paired])] * (random.random() < 0.3)
        self.symbols = cp.hstack([decision, self.outcome, *products])
        self.made = []

    def numbers(self, *shape):
        """Tenths make ties, parallel pieces and sums that cancel only up to rounding."""
        kept = self.random.random(shape) < 0.6
        return kept * self.random.integers(-3, 4, shape) * self.random.choice([1, 0.1])

    def affine(self, size):
        return self.numbers(size, self.symbols.size) @ self.symbols + self.numbers(size)

    def convex(self, depth):
        """Return a vector of two convex entries."""
        if depth == 0:
            return self.affine(2)
        if self.made and self.random.random() < 0.25:
            return self.made[self.random.integers(len(self.made))]

        def inner():
            return self.convex(int(self.random.integers(depth)))

        def matrix():
            return cp.reshape(self.affine(4), (2, 2), order="CF"[self.random.integers(2)])

        axis = int(self.random.integers(2))
        rules = [
            lambda: cp.maximum(inner(), inner(), self.numbers(1)[0]),
            lambda: -cp.minimum(-inner(), self.affine(1)),
            lambda: cp.pos(inner()),
            lambda: cp.neg(-inner()),
            lambda: cp.abs(self.affine(2)),
            lambda: cp.abs(cp.pos(inner())),
            lambda: cp.max(cp.vstack([inner(), inner()]), axis=axis),
            lambda: -cp.min(matrix(), axis=axis, keepdims=True).flatten(order="C"),
            lambda: cp.norm(matrix(), 1, axis=axis),
            lambda: cp.norm(matrix(), "inf", axis=axis),
            lambda: cp.hstack([cp.norm1(self.affine(2)), cp.norm_inf(cp.pos(inner()))]),
            lambda: np.abs(self.numbers(2, 2)) @ inner() + cp.diag(matrix().T),
            lambda: cp.multiply([0.3, 2], inner())[::-1] / 3 + cp.cumsum(inner()),
            lambda: cp.max(inner()) + cp.mean(inner()) - self.affine(2),
        ]
        self.made.append(rules[self.random.integers(len(rules))]())
        return self.made[-1]


def largest_lead(rows, index):
    """Return by how much a piece can exceed all others, up to 1. A row is the slopes, then the constant."""
    others = np.delete(rows, index, axis=0) - rows[index]
    costs, bounds = np.eye(rows.shape[1])[-1], [(None, None)] * (rows.shape[1] - 1) + [(None, 1)]
    result = linprog(
        -costs, np.column_stack([others[:, :-1], np.ones(len(others))]), -others[:, -1], bounds=bounds
    )
    assert result.status == 0
    return -result.fun


def test_the_pieces_equal_the_expression_and_none_is_redundant(seed):
    grammar = Grammar(seed)
    loss, random = cp.sum(grammar.convex(3)) + grammar.convex(2)[0], grammar.random
    try:
        problem = wdrro.from_cvxpy(loss, grammar.variables, grammar.outcome)
    except wdrro.InputError as error:
        assert "past the limit" in str(error)
        pytest.skip("too many pieces")

    for size in np.repeat([0.1, 1, 10], 5):
        for leaf in (*grammar.variables, grammar.outcome):
            leaf.value = random.normal(0, size, leaf.shape)
        decision = np.hstack([variable.value for variable in grammar.variables])
        assert problem.loss(decision, grammar.outcome.value[None]) == pytest.approx(loss.value, abs=1e-10)

    rows = np.column_stack([problem.A, problem.B, problem.D, problem.c])
    for index in random.permutation(len(rows))[:10]:
        assert largest_lead(rows, index) > 1e-9
