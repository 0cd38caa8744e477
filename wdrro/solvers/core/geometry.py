"""Extents of convex sets and projections onto them. NumPy and SciPy only."""

from contextlib import suppress
from functools import lru_cache

import numpy as np
from scipy.optimize import nnls

from wdrro.model import clock
from wdrro.model.arrays import Array, conjugate, row_norms
from wdrro.model.errors import NumericalError
from wdrro.model.problem import Problem
from wdrro.model.scale import positive_median
from wdrro.model.sets import ConvexSet, NormBall, Polyhedron
from wdrro.solvers.core.linear import LinearProgram, NoOptimum

# A constraint this many scaled units from the center stands in for infinity.
FAR = 1e8


def linear_minimum(cost: Array, matrix: Array, limits: Array) -> Array | None:
    """Return a minimizer of ``cost . x`` over ``matrix x <= limits``, or ``None`` if there is none."""
    program, units = _balanced_program(matrix, limits)
    program.set_cost(cost * units / (np.abs(cost * units).max() or 1.0))
    with suppress(NoOptimum):
        return program.solve().point * units
    return None


def _balanced_program(matrix: Array, limits: Array) -> tuple[LinearProgram, Array]:
    """Return the rows in units that bring their entries near one, since HiGHS ignores tiny ones."""
    units = _axis_units(matrix)
    sizes = _nonzero(np.abs(matrix * units).max(axis=1))
    program = LinearProgram(np.zeros(len(units)))
    program.add_rows(matrix * units / sizes[:, None], limits / sizes)
    return program, units


def _axis_units(matrix: Array) -> Array:
    """Return the units in which the entries of each row are most alike. They follow any change of units."""
    rows = matrix[np.count_nonzero(matrix, axis=1) > 1]
    present = (rows != 0).astype(float)
    logs, shares = np.log(_nonzero(np.abs(rows))), present / present.sum(axis=1, keepdims=True)
    # Least squares on the logarithms, with each row's own factor eliminated.
    system = np.diag(present.sum(axis=0)) - present.T @ shares
    return np.exp(np.linalg.lstsq(system, shares.T @ logs.sum(axis=1) - logs.sum(axis=0), rcond=1e-10)[0])


def extent(region: ConvexSet) -> tuple[Array, Array]:
    """Return the smallest box around a non-empty set, or a wider one where that cannot be computed."""
    if isinstance(region, NormBall) or region.is_box:
        return region.outer_box()
    lower, upper = _polyhedron_extent(region)
    return lower.copy(), upper.copy()


@lru_cache(maxsize=16)
def _polyhedron_extent(region: Polyhedron) -> tuple[Array, Array]:
    lower, upper = region.outer_box()
    origin = project(region, np.zeros((1, region.dimension)), _axis_units(region.M))[0]
    gaps = np.maximum(region.w - region.M @ origin, 0.0)
    distances = gaps / _nonzero(np.abs(region.M * _axis_units(region.M)).max(axis=1))
    is_apart = gaps > 1e-9 * (np.abs(region.M) @ np.abs(origin))
    unit = distances[is_apart].min() if is_apart.any() else 1.0
    program, units = _balanced_program(region.M, gaps / unit)
    for axis in np.flatnonzero(region.M[np.count_nonzero(region.M, axis=1) > 1].any(axis=0)):
        for sign, bounds in ((1, lower), (-1, upper)):
            program.set_cost(sign * (np.arange(region.dimension) == axis))
            with suppress(NoOptimum, NumericalError):
                least = origin[axis] * sign + unit * units[axis] * program.proven_bound(program.solve())
                bounds[axis] = sign * max(least, sign * bounds[axis])
    return lower, np.maximum(lower, upper)


def diameter(region: ConvexSet, norm: float) -> float:
    """Return an upper bound on the distance between two points of the set."""
    lower, upper = extent(region)
    return float(row_norms(upper - lower, norm)) if np.isfinite(upper - lower).all() else np.inf


def usable_moves(support: ConvexSet, radius: float) -> Array:
    """Return for each axis how far the ball can move mass along it, on average."""
    lower, upper = extent(support)
    return np.minimum(upper - lower, radius)


def move_units(problem: Problem, radius: float) -> Array:
    """Return for each axis of a scaled problem the length of a move that matters."""
    usable = usable_moves(problem.support, radius)
    slopes = positive_median(np.abs(problem.A) + np.abs(problem.D))
    return np.where(slopes * usable > 100, 1 / _nonzero(slopes), usable)


def outer_polyhedron(region: ConvexSet) -> Polyhedron:
    """Return a polyhedron itself, and the box around a norm ball."""
    return region if isinstance(region, Polyhedron) else Polyhedron.box(*region.outer_box())


def intersect_box(region: Polyhedron, lower: Array, upper: Array) -> Polyhedron:
    """Return the part of a polyhedron inside a box, with one row per finite side."""
    low, high = region.outer_box()
    low, high = np.maximum(low, lower), np.minimum(high, upper)
    box = Polyhedron.box(np.minimum(low, high), high)
    general = np.count_nonzero(region.M, axis=1) > 1
    return Polyhedron(np.vstack([box.M, region.M[general]]), np.append(box.w, region.w[general]))


def without_redundant_rows(region: ConvexSet, deadline: float) -> ConvexSet:
    """Return the same set with no row that the others imply. The set must contain 0."""
    if isinstance(region, NormBall) or region.is_box:
        return region
    keep = np.ones(len(region.w), dtype=bool)
    for index, (row, limit) in enumerate(zip(region.M, region.w, strict=True)):
        if clock.now() >= deadline:
            break
        keep[index] = False
        farthest = linear_minimum(-row, region.M[keep], region.w[keep])
        keep[index] = farthest is None or row @ farthest > limit + 1e-10 * np.abs(row).max()
    return Polyhedron(region.M[keep], region.w[keep])


def steepest_directions(slopes: Array, norm: float) -> Array:
    """Return for each non-zero row the vector of unit ``norm`` along which it grows fastest."""
    sizes = np.abs(slopes) / np.abs(slopes).max(axis=1, keepdims=True)
    if norm == 1:
        return np.sign(slopes) * np.eye(slopes.shape[1])[sizes.argmax(axis=1)]
    directions = np.sign(slopes) * sizes ** (conjugate(norm) - 1)
    return directions / row_norms(directions, norm)[:, None]


def project(region: ConvexSet, points: Array, units: Array | float = 1.0) -> Array:
    """Return points of the set that are nearby in the given ``units``. An empty set leaves them outside."""
    if isinstance(region, NormBall):
        offsets = points - region.center
        lengths = row_norms(offsets, region.norm)[:, None]
        return np.where(
            lengths > region.radius, region.center + offsets * (region.radius / _nonzero(lengths)), points
        )
    lower, upper = region.outer_box()
    points = np.clip(points, lower, upper)
    if region.is_box:
        return points
    # Later passes remove the rounding of a long first step. Rows that look parallel in the given units may
    # defeat them all, and then the set's own units take over.
    for attempt in range(9):
        outside = np.flatnonzero(~region.contains(points))
        if not len(outside):
            break
        units = _axis_units(region.M) if attempt == 3 else units
        walls = Polyhedron(region.M * units, region.w)
        for index in outside:
            step = units * _shortest_step(walls, points[index] / units)
            points[index] = np.clip(points[index] + step, lower, upper)
    return points


def _shortest_step(region: Polyhedron, point: Array) -> Array:
    """Solve the least-distance program by non-negative least squares (Lawson and Hanson, chapter 23)."""
    sizes = _nonzero(np.linalg.norm(region.M, axis=1))
    # The allowance keeps the two rows of an equality consistent under rounding.
    allowance = 1e-14 * (np.abs(region.w) + np.abs(region.M) @ np.abs(point))
    excess = (region.M @ point - region.w - allowance) / sizes
    worst = excess.max()
    if worst <= 0:
        return np.zeros_like(point)
    near = excess > -1e9 * worst
    system = np.vstack([-(region.M / sizes[:, None])[near].T, excess[near] / worst])
    target = np.append(np.zeros_like(point), 1.0)
    try:
        residual = system @ nnls(system, target, maxiter=30 * system.shape[1])[0] - target
    except (RuntimeError, np.linalg.LinAlgError):
        return np.zeros_like(point)
    return np.zeros_like(point) if residual[-1] > -1e-12 else -worst * residual[:-1] / residual[-1]


def _nonzero(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, 1.0)
