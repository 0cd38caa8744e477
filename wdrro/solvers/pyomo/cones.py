"""The cost of transport as linear and quadratic rows of a Pyomo model with ``rows`` and ``helper`` lists."""

from fractions import Fraction
from typing import Any

import numpy as np
import pyomo.environ as pyo

from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import InputError


def as_fraction(order: float) -> Fraction:
    """Return an order or a norm as the fraction that a chain of quadratic constraints can express."""
    fraction = Fraction(order).limit_denominator(100)
    if abs(fraction - order) > 1e-12 * order or fraction.numerator > 2**14:
        raise InputError(
            f"method 'global_solver' needs p and norm to be simple fractions such as 1.5, got {order:.12g}; "
            "use method='exact'"
        )
    return fraction


def charge_transport(
    model: pyo.ConcreteModel, ball: WassersteinBall, share: Any, step: list[Any], cost: Any
) -> None:
    """Require ``cost >= share * |step / share|^p``."""
    if not step:
        return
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
