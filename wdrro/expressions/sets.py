"""Turn CVXPY constraints into a ``Polyhedron`` or a ``NormBall``."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import Any

import cvxpy as cp
import numpy as np

from wdrro.expressions.reader import Reader, is_constant, leaves_first
from wdrro.expressions.refusal import refusal
from wdrro.model.arrays import Array, IndexArray, resized
from wdrro.model.errors import InputError
from wdrro.model.sets import ConvexSet, NormBall, Polyhedron

# Each kind of constraint says ``sign * expr <= 0`` for these signs.
_SIGNS: dict[type, list[int]] = {
    cp.constraints.Inequality: [1],
    cp.constraints.Equality: [1, -1],
    cp.Zero: [1, -1],
    cp.NonPos: [1],
    cp.NonNeg: [-1],
}


def convex_set(
    reader: Reader, given: Any, leaves: Sequence[Any], columns: IndexArray, name: str
) -> ConvexSet:
    """Return the set that the ``given`` constraints and the ``leaves``' own bounds allow for ``columns``."""
    constraints = list(given) if isinstance(given, Iterable) else [given]
    constraints += [constraint for leaf in leaves for constraint in leaf.domain]
    try:
        if len(constraints) == 1 and (ball := _norm_ball(reader, constraints[0], columns)):
            return ball
        rows = [row for constraint in constraints for row in _rows(reader, constraint, columns)]
    except InputError as error:
        raise InputError(f"in {name}, {error}") from None
    table = np.reshape(rows, (-1, 1 + len(columns))) + 0.0
    return Polyhedron(table[:, 1:], 0.0 - table[:, 0])


def _rows(reader: Reader, constraint: Any, columns: IndexArray) -> Iterator[Array]:
    """Yield the constant and the slopes of each function that the constraint keeps at most 0."""
    if type(constraint) not in _SIGNS:
        raise refusal(constraint, "is no CVXPY constraint of the kind <=, >= or ==")
    if any(map(_is_round, leaves_first(constraint.expr))):
        raise refusal(
            constraint,
            "makes no polyhedron. A norm ball must be the only constraint, with no bounds= or nonneg=, and "
            "have the form cp.norm(x - center, p) <= radius, where x is the whole decision in constraints, "
            "and the whole outcome in support",
        )
    entries = reader.rows(constraint.expr)
    for entry, sign in product(entries.reshape(-1, entries.shape[-1]), _SIGNS[type(constraint)]):
        for piece in reader.maxima.pieces(sign * entry):
            if np.delete(piece, [0, *columns]).any():
                raise refusal(
                    constraint,
                    "does not belong: only the decision may occur in constraints, and only the outcome in "
                    "support. For a second stage, write its dual as in examples/two_stage.py",
                )
            if not (np.isfinite(piece).all() or piece[0] == -np.inf):
                raise refusal(constraint, "holds a number that is not finite")
            if not (is_constant(piece) and piece[0] <= 0):
                yield piece[[0, *columns]]


def _is_round(node: Any) -> bool:
    """Tell whether the node is a smooth norm or a sum of squares of the decision or the outcome."""
    return isinstance(node, cp.Pnorm | cp.quad_over_lin) and bool(node.variables() or node.parameters())


def _norm_ball(reader: Reader, constraint: Any, columns: IndexArray) -> NormBall | None:
    """Return the ball if the constraint is ``norm(factor * x - offset) <= limit``, in any order of x."""
    if not isinstance(constraint, cp.constraints.Inequality):
        return None
    norm, limit = constraint.args
    if not isinstance(norm, cp.Pnorm | cp.norm1 | cp.norm_inf) or norm.size * limit.size != 1:
        return None
    inner, limit = reader.rows(norm.args[0]), reader.rows(limit)
    inner = resized(inner.reshape(-1, inner.shape[-1]), reader.maxima.width)
    slopes = inner[:, columns]
    factor = np.abs(slopes).max()
    is_permutation = all((np.count_nonzero(slopes, axis=axis) == 1).all() for axis in (0, 1))
    if not (is_permutation and is_constant(limit) and np.isin(np.abs(slopes), (0, factor)).all()):
        return None
    if np.delete(inner, [0, *columns], axis=1).any():
        return None
    order = float(norm.p) if isinstance(norm, cp.Pnorm) else 1 if isinstance(norm, cp.norm1) else np.inf
    return NormBall(0.0 - inner[:, 0] @ slopes / factor**2, limit.flat[0] / factor, order)
