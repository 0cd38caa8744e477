"""Corollary 1 as a Pyomo model: the regret of one decision as a nonconvex maximization."""

from fractions import Fraction
from typing import Any

import numpy as np
import pyomo.environ as pyo

from wdrro.model.arrays import Array
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import InputError
from wdrro.model.problem import Problem
from wdrro.solvers.core.geometry import extent
from wdrro.solvers.pyomo.backend import add_benchmark, coupling_rows, dot


def regret_model(
    problem: Problem, ball: WassersteinBall, decision: Array, box: tuple[Array, Array]
) -> pyo.ConcreteModel:
    """Return the model for a scaled task, with the benchmark in a finite ``box``.

    ``share`` is the paper's gamma, ``benchmark_loss`` its t and ``radius * step`` its q. Steps in units of
    the radius keep the solver's tolerance small beside the transport budget.
    """
    indices, pieces, axes = range(len(ball.weights)), range(problem.n_pieces), range(problem.n_outcomes)
    lower, upper = extent(problem.support)
    # One sample can use the whole budget at most. A global solver needs such bounds to relax the products.
    longest = ball.weights ** (-1 / ball.p)
    lowest = np.maximum(np.minimum(lower - ball.samples, 0.0) / ball.radius, -longest[:, None])
    highest = np.minimum(np.maximum(upper - ball.samples, 0.0) / ball.radius, longest[:, None])

    model = pyo.ConcreteModel()
    model.rows = pyo.ConstraintList()
    benchmark = add_benchmark(model, problem.decisions, box)
    model.share = pyo.Var(indices, pieces, bounds=(0, 1))
    model.step = pyo.Var(indices, pieces, axes, bounds=lambda _, i, k, j: (lowest[i, j], highest[i, j]))
    model.cost = pyo.Var(indices, pieces, bounds=lambda _, i, k: (0, 1 / ball.weights[i]))
    model.benchmark_loss = pyo.Var(indices, pieces)
    model.helper = pyo.VarList(bounds=(0, 1 / ball.weights.min()))

    own_pieces, own_slopes = problem.pieces(decision, ball.samples), problem.outcome_slopes(decision)
    levels, slopes = ball.samples @ problem.A.T + problem.c, problem.decision_slopes(ball.samples)
    walls = _walls(problem, lower, upper)
    gains = []
    for i in indices:
        model.rows.add(sum(model.share[i, k] for k in pieces) == 1)
        for k in pieces:
            share, step = model.share[i, k], [model.step[i, k, j] for j in axes]
            _charge_transport(model, ball, share, step, model.cost[i, k])
            for row, bound in walls:
                model.rows.add(
                    dot(ball.radius * row, step) <= max(bound - row @ ball.samples[i], 0.0) * share
                )
            for m in pieces:
                loss = levels[i, m] * share + dot(slopes[i, m], [share * entry for entry in benchmark])
                loss += dot(ball.radius * problem.A[m], step)
                if problem.is_bilinear:
                    loss += dot(ball.radius * problem.D[m], [benchmark[j] * step[j] for j in axes])
                model.rows.add(model.benchmark_loss[i, k] >= loss)
            own_loss = own_pieces[i, k] * share + dot(ball.radius * own_slopes[k], step)
            gains.append(own_loss - model.benchmark_loss[i, k])
        # Redundant, but it ties the solver's relaxed products together as the paper's relaxation does.
        for entry in benchmark:
            model.rows.add(sum(model.share[i, k] * entry for k in pieces) == entry)
    weights = np.repeat(ball.weights, len(pieces))
    model.rows.add(dot(weights, model.cost.values()) <= 1)
    model.regret = pyo.Objective(expr=dot(weights, gains), sense=pyo.maximize)
    return model


def as_fraction(order: float) -> Fraction:
    """Return an order or a norm as the fraction that a chain of quadratic constraints can express."""
    fraction = Fraction(order).limit_denominator(100)
    if abs(fraction - order) > 1e-12 * order or fraction.numerator > 2**14:
        raise InputError(
            f"method 'global_solver' needs p and norm to be simple fractions such as 1.5, got {order:.12g}; "
            "use method='exact'"
        )
    return fraction


def _walls(problem: Problem, lower: Array, upper: Array) -> list[tuple[Array, float]]:
    identity = np.eye(len(lower))
    sides = zip(np.vstack([-identity, identity]), np.append(-lower, upper), strict=True)
    return [side for side in sides if np.isfinite(side[1])] + coupling_rows(problem.support)


def _charge_transport(
    model: pyo.ConcreteModel, ball: WassersteinBall, share: Any, step: list[Any], cost: Any
) -> None:
    """Require ``cost >= share * |step / share|^p``."""
    if ball.p == 2 and (ball.norm == 2 or len(step) == 1):
        model.rows.add(sum(entry * entry for entry in step) <= cost * share)
        return
    length = cost if ball.p == 1 else model.helper.add()
    _bound_norm(model, ball.norm, step, length)
    if ball.p > 1:
        _bound_by_mean(model, length, cost, share, ball.p)


def _bound_norm(model: pyo.ConcreteModel, norm: float, vector: list[Any], length: Any) -> None:
    if norm == 2 and len(vector) > 1:
        model.rows.add(sum(entry * entry for entry in vector) <= length * length)
        return
    largest_only = np.isinf(norm) or len(vector) == 1
    sizes = [length if largest_only else model.helper.add() for _ in vector]
    for entry, size in zip(vector, sizes, strict=True):
        model.rows.add(entry <= size)
        model.rows.add(-entry <= size)
    if largest_only:
        return
    parts = sizes
    if norm > 1:
        parts = [model.helper.add() for _ in vector]
        for size, part in zip(sizes, parts, strict=True):
            _bound_by_mean(model, size, part, length, norm)
    model.rows.add(sum(parts) <= length)


def _bound_by_mean(model: pyo.ConcreteModel, value: Any, first: Any, second: Any, order: float) -> None:
    """Require ``value^order <= first * second^(order - 1)``, for terms that are not negative."""
    fraction = as_fraction(order)
    # With order = a / b, value is at most the geometric mean of b firsts and a - b seconds. Copies of value
    # pad the terms to a power of two, which then pair off into quadratic cones.
    a, b = fraction.numerator, fraction.denominator
    terms = [first] * b + [second] * (a - b) + [value] * (2 ** (a - 1).bit_length() - a)
    means: dict[tuple[int, int], Any] = {}
    while len(terms) > 2:
        for left, right in zip(terms[::2], terms[1::2], strict=True):
            if (id(left), id(right)) not in means:
                mean = left if left is right else model.helper.add()
                if left is not right:
                    model.rows.add(mean * mean <= left * right)
                means[id(left), id(right)] = mean
        terms = [means[id(left), id(right)] for left, right in zip(terms[::2], terms[1::2], strict=True)]
    model.rows.add(value * value <= terms[0] * terms[1])
