"""Pieces of CVXPY programs, each stated for all rows of a matrix at once."""

from typing import Any

import cvxpy as cp
import numpy as np

from wdrro.model.arrays import Array, conjugate
from wdrro.model.ball import WassersteinBall
from wdrro.model.sets import ConvexSet, NormBall, Polyhedron

Constraints = list[cp.Constraint]
Values = Any  # A CVXPY expression, an array or a number.


def column(vector: Values) -> cp.Expression:
    return cp.reshape(vector, (-1, 1), order="C")


def row(vector: Values) -> cp.Expression:
    return cp.reshape(vector, (1, -1), order="C")


def norms_at_most(vectors: cp.Expression, order: float, limits: Values) -> Constraints:
    """Bound the l-``order`` norm of each row by its entry of ``limits``, or by one common limit."""
    count, dimension = vectors.shape
    limits = _per_row(limits, count)
    tiled = column(limits) @ np.ones((1, dimension))
    if dimension == 1 or np.isinf(order):
        return [vectors <= tiled, -vectors <= tiled]
    if order == 2:
        return [cp.SOC(limits, vectors, axis=1)]
    parts = cp.Variable((count, dimension))
    if order == 1:
        return [vectors <= parts, -vectors <= parts, cp.sum(parts, axis=1) <= limits]
    flat = [cp.vec(matrix, order="C") for matrix in (parts, tiled, vectors)]
    return [cp.PowCone3D(flat[0], flat[1], flat[2], 1 / order), cp.sum(parts, axis=1) == limits]


def perspective_at_most(
    vectors: cp.Expression, order: float, power: float, scales: Values, limits: cp.Expression
) -> Constraints:
    """State ``scales * |vectors / scales| ** power <= limits`` for each row, with ``power >= 1``."""
    if power == 1:
        return norms_at_most(vectors, order, limits)
    count, dimension = vectors.shape
    scales = _per_row(scales, count)
    constraints = []
    if dimension > 1 and not power == order == 2:
        lengths = cp.Variable(count)
        constraints, vectors = norms_at_most(vectors, order, lengths), column(lengths)
    if power == 2:
        return [
            *constraints,
            cp.SOC(limits + scales, cp.hstack([column(limits - scales), 2 * vectors]), axis=1),
        ]
    return [*constraints, cp.PowCone3D(limits, scales, vectors[:, 0], 1 / power)]


def membership(
    region: ConvexSet, points: cp.Expression, shares: Values = 1.0, origins: Array | None = None
) -> Constraints:
    """State that each row of ``origins + points / shares`` is in the set; a vector counts as one row."""
    points = row(points) if points.ndim == 1 else points
    count = points.shape[0]
    origins = np.zeros(points.shape) if origins is None else origins
    shares = _per_row(shares, count)
    if isinstance(region, NormBall):
        size = max(region.radius, 1.0)
        offsets = points / size + scale_rows(shares, (origins - region.center) / size)
        return norms_at_most(offsets, region.norm, region.radius / size * shares)
    rows, limits, is_equality = _conditioned_rows(region)
    gaps = limits - origins @ rows.T
    constraints: Constraints = []
    if is_equality.any():
        constraints.append(points @ rows[is_equality].T == scale_rows(shares, gaps[:, is_equality]))
    if not is_equality.all():
        constraints.append(points @ rows[~is_equality].T <= scale_rows(shares, gaps[:, ~is_equality]))
    return constraints


def support_function(
    region: ConvexSet, directions: cp.Expression, origins: Array | None = None
) -> tuple[cp.Expression, Constraints]:
    """Return an epigraph of ``sup {u . (x - origin) : x in the set}`` for each row u, to be minimized."""
    multiplied, values, constraints = support_multipliers(region, directions.shape[0], origins)
    return values, [*constraints, directions == multiplied]


def support_multipliers(
    region: ConvexSet, count: int, origins: Array | None = None
) -> tuple[cp.Expression, cp.Expression, Constraints]:
    """Return ``count`` free directions, P'zeta, and their ``support_function``, zeta . (r - P xi)."""
    origins = np.zeros((count, region.dimension)) if origins is None else origins
    if isinstance(region, NormBall):
        size = max(region.radius, 1.0)
        directions, lengths = cp.Variable(origins.shape), cp.Variable(count)
        values = cp.sum(cp.multiply(directions, region.center - origins), axis=1) + region.radius * lengths
        return directions / size, values / size, norms_at_most(directions, conjugate(region.norm), lengths)
    rows, limits, is_equality = _conditioned_rows(region)
    if not len(rows):
        return cp.Constant(np.zeros(origins.shape)), cp.Constant(np.zeros(count)), []
    multipliers = cp.Variable((count, len(rows)))
    values = cp.sum(cp.multiply(multipliers, limits - origins @ rows.T), axis=1)
    signs = [] if is_equality.all() else [multipliers[:, np.flatnonzero(~is_equality)] >= 0]
    return multipliers @ rows, values, signs


def transport_conjugate(
    ball: WassersteinBall, slopes: cp.Expression, price: cp.Expression
) -> tuple[cp.Expression, Constraints]:
    """Return an epigraph of ``sup over x of v . x - lambda |x|^p`` for each row v of ``slopes``.

    ``price`` is ``lambda * radius ** (p - 1)``, so the objective pays ``price * radius`` for the budget.
    Unlike lambda it stays of order one, and is attained, as the radius goes to zero.
    """
    count = slopes.shape[0]
    if ball.p == 1:
        return cp.Constant(np.zeros(count)), norms_at_most(slopes, ball.dual_norm, price)
    gains, power = cp.Variable(count), conjugate(ball.p)
    # phi(q) lambda |v / lambda|^q, with phi(q) = p^(1 - q) / q moved inside the perspective.
    constraints = perspective_at_most(slopes, ball.dual_norm, power, ball.p * price, gains)
    return ball.radius / power * gains, constraints


def scale_rows(factors: cp.Expression, matrix: Array) -> cp.Expression:
    """Return ``matrix`` with each row multiplied by its factor."""
    return cp.multiply(column(factors) @ np.ones((1, matrix.shape[1])), matrix)


def _per_row(values: Values, count: int) -> cp.Expression:
    expression = values if isinstance(values, cp.Expression) else cp.Constant(values)
    return expression if expression.shape == (count,) else cp.promote(cp.sum(expression), (count,))


def _conditioned_rows(region: Polyhedron) -> tuple[Array, Array, Any]:
    """Return rows and limits of moderate size, and which rows are equalities, each of those listed once."""
    sizes = np.maximum(np.abs(region.M).max(axis=1), np.abs(region.w) / 10)
    table = np.column_stack([region.M, region.w])[sizes > 0] / sizes[sizes > 0, None]
    candidates = np.argwhere(np.triu(np.abs(table @ table.T + np.square(table).sum(axis=1)) < 1e-8, 1))
    is_equality, keep = np.zeros(len(table), dtype=bool), np.ones(len(table), dtype=bool)
    for first, second in candidates:
        if keep[first] and np.abs(table[first] + table[second]).max() < 1e-9:
            is_equality[first], keep[second] = True, False
    return table[keep, :-1], table[keep, -1], is_equality[keep]
