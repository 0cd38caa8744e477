"""Extents of convex sets and projections onto them. NumPy and SciPy only."""

import numpy as np
from scipy.optimize import nnls

from wdrro.model.arrays import Array, conjugate, row_norms
from wdrro.model.sets import ConvexSet, NormBall, Polyhedron
from wdrro.solvers.core.linear import LinearProgram, NoOptimum

# A constraint this many scaled units from the center stands in for infinity.
FAR = 1e8


def linear_minimum(cost: Array, matrix: Array, limits: Array) -> Array | None:
    """Return a minimizer of ``cost . x`` over ``matrix x <= limits``, or ``None`` if there is none."""
    # HiGHS ignores tiny coefficients, so columns and then rows are brought to size one.
    units = 1 / _nonzero(np.abs(matrix).max(axis=0, initial=0.0))
    sizes = _nonzero(np.abs(matrix * units).max(axis=1))
    cost = cost * units
    program = LinearProgram(cost / (np.abs(cost).max() or 1.0))
    program.add_rows(matrix * units / sizes[:, None], limits / sizes)
    try:
        return program.solve().point * units
    except NoOptimum:
        return None


def extent(region: ConvexSet) -> tuple[Array, Array]:
    """Return the smallest box around a non-empty set."""
    lower, upper = region.outer_box()
    if isinstance(region, NormBall) or region.is_box:
        return lower, upper
    origin = project(region, np.zeros((1, region.dimension)))[0]
    gaps = np.maximum(region.w - region.M @ origin, 0.0)
    unit = gaps[gaps > 1e-9 * (np.abs(region.M) @ np.abs(origin))].min(initial=1.0)
    for axis, direction in enumerate(np.eye(region.dimension)):
        for sign, bounds in ((1, lower), (-1, upper)):
            step = linear_minimum(sign * direction, region.M, gaps / unit)
            if step is not None:
                bounds[axis] = origin[axis] + unit * step[axis]
    return lower, np.maximum(lower, upper)


def diameter(region: ConvexSet, norm: float) -> float:
    """Return an upper bound on the distance between two points of the set."""
    lower, upper = extent(region)
    return float(row_norms(upper - lower, norm)) if np.isfinite(upper - lower).all() else np.inf


def usable_moves(support: ConvexSet, radius: float) -> Array:
    """Return for each axis how far the ball can move mass along it, on average."""
    lower, upper = extent(support)
    return np.minimum(upper - lower, radius)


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


def without_redundant_rows(region: ConvexSet) -> ConvexSet:
    """Return the same set with no row that the others imply. The set must contain 0."""
    if isinstance(region, NormBall) or region.is_box:
        return region
    keep = np.ones(len(region.w), dtype=bool)
    for index, (row, limit) in enumerate(zip(region.M, region.w, strict=True)):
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


def project(region: ConvexSet, points: Array) -> Array:
    """Return nearby points of the set. For an empty polyhedron they stay outside."""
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
    for _ in range(4):  # Later passes remove the rounding of a long first step.
        outside = np.flatnonzero(~region.contains(points))
        if not len(outside):
            break
        for index in outside:
            points[index] = np.clip(points[index] + _shortest_step(region, points[index]), lower, upper)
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
    residual = system @ nnls(system, target, maxiter=30 * system.shape[1])[0] - target
    return np.zeros_like(point) if residual[-1] > -1e-15 else -worst * residual[:-1] / residual[-1]


def _nonzero(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, 1.0)
