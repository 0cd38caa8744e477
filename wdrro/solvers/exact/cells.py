"""Polytopes of benchmarks, kept as vertices with upper bounds at each."""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wdrro.model.arrays import Array, IndexArray
from wdrro.solvers.core.compiled import compiled

Bits = NDArray[np.uint64]
# The rows of a ``survey``.
LOWER, UPPER, MEAN, PEAK, SPREAD = range(5)


class Polytope(NamedTuple):
    """A cell of benchmarks.

    ``tight[v]`` has a bit for each constraint that vertex ``v`` lies on, which is enough to find the edges:
    two for the sides along each axis, and then one for each other plane.
    Each row of ``bounds`` holds, at the vertices, a convex function that lies above the regret against
    every benchmark. Interpolating a row along an edge therefore gives a valid bound there.
    """

    vertices: Array
    tight: Bits
    bounds: Array
    dimension: int
    bits: int

    @classmethod
    def hull(cls, vertices: Array, rows: Array, limits: Array) -> "Polytope":
        """Return the cell of ``vertices``, whose facets lie on their box or on ``rows . x = limits``."""
        lower, upper = vertices.min(axis=0), vertices.max(axis=0)
        sides = np.stack([vertices == upper, vertices == lower], axis=2).reshape(len(vertices), -1)
        rounding = 1e-10 * (np.abs(rows) @ np.maximum(-lower, upper) + np.abs(limits))
        tight = np.hstack([sides, np.abs(vertices @ rows.T - limits) <= rounding])
        padded = np.pad(tight & ~tight.all(axis=0), ((0, 0), (0, -tight.shape[1] % 64)))
        words = np.ascontiguousarray(np.packbits(padded, axis=1, bitorder="little")).view("<u8")
        spans = (vertices - vertices[0]) / np.where(upper > lower, upper - lower, 1.0)
        dimension = int(np.linalg.matrix_rank(spans, rtol=1e-10))
        return cls(
            np.array(vertices, order="C"), words, np.empty((0, len(vertices))), dimension, tight.shape[1]
        )

    @classmethod
    def box(cls, lower: Array, upper: Array) -> "Polytope":
        sides = [sorted({low, high}) for low, high in zip(lower, upper, strict=True)]
        return cls.hull(np.array(list(itertools.product(*sides))), np.zeros((0, len(lower))), np.zeros(0))

    @property
    def size(self) -> int:
        """The bytes that it takes, about."""
        return self.vertices.nbytes + self.tight.nbytes + self.bounds.nbytes + 1000

    def with_bounds(self, bounds: Array) -> "Polytope":
        return Polytope(self.vertices, self.tight, bounds, self.dimension, self.bits)

    def halves(self, axis: int, level: float, sides: tuple[int, ...] = (0, 1)) -> list["Polytope"]:
        """Return the parts below (side 0) and above (side 1) a ``level`` that crosses the cell."""
        column = self.vertices[:, axis]
        heights = _snapped(column - level, 1e-12 * abs(level))
        edges = _crossing_edges(heights, self.tight, self.dimension)
        parts = []
        for side in sides:
            arrays = _part(*self[:3], heights, edges, 1.0 - 2 * side, 2 * axis + side, axis, level)
            parts.append(Polytope(*arrays, self.dimension, self.bits))
        return parts

    def within(self, lower: Array, upper: Array, limit: float = np.inf) -> "Polytope":
        """Return the part inside a box, or a larger one as soon as that has over ``limit`` vertices."""
        cell = self
        for axis in np.argsort(upper - lower, kind="stable"):
            for side, level in ((1, lower[axis]), (0, upper[axis])):
                beyond = (1 - 2 * side) * (cell.vertices[:, axis] - level)
                if 0 < len(beyond) <= limit and beyond.max() > 0:
                    # A box that only touches the cell must not lose it to rounding.
                    is_touching = 0 < beyond.min() <= 1e-10 * np.ptp(self.vertices[:, axis])
                    level = cell.vertices[beyond.argmin(), axis] if is_touching else level
                    cell = cell.halves(int(axis), level, (side,))[0]
        return cell

    def below(self, normal: Array, level: float) -> "Polytope":
        """Return the part with ``normal . x <= level``, which may have no vertices."""
        rounding = 1e-12 * (float(np.abs(self.vertices).max(axis=0) @ np.abs(normal)) + abs(level))
        heights = _snapped(self.vertices @ normal - level, rounding)
        if heights.max() <= 0:
            return self
        tight = self.tight if self.bits % 64 else np.pad(self.tight, ((0, 0), (0, 1)))
        edges = _crossing_edges(heights, tight, self.dimension)
        arrays = _part(self.vertices, tight, self.bounds, heights, edges, 1.0, self.bits, -1, level)
        return Polytope(*arrays, self.dimension, self.bits + 1)


@compiled
def _snapped(heights: Array, rounding: float) -> Array:
    for v in range(len(heights)):
        heights[v] = heights[v] if abs(heights[v]) > rounding else 0.0
    return heights


@compiled
def _ones(word: np.uint64) -> int:
    count = 0
    while word:  # The compiler turns this loop into one instruction.
        word &= word - np.uint64(1)
        count += 1
    return count


@compiled
def _crossing_edges(heights: Array, tight: Bits, dimension: int) -> IndexArray:
    """Return the edges from a positive to a negative height.

    Two vertices span an edge if no third one lies on all the constraints that they share.
    """
    count, words = tight.shape
    above, below = 0, 0
    for v in range(count):
        above, below = above + (heights[v] > 0), below + (heights[v] < 0)
    side = 1.0 if above < below else -1.0
    edges, found, near = np.empty((count + 8, 2), np.intp), 0, np.empty(count + 1, np.intp)
    shared, firsts = np.empty(count, np.intp), np.empty(count, np.uint64)
    for v in range(count):
        firsts[v] = tight[v, 0]
    for start in range(count):
        if side * heights[start] <= 0:
            continue
        neighbours, own = 0, firsts[start]
        for v in range(count):
            shared[v] = _ones(own & firsts[v])
        for word in range(1, words):
            for v in range(count):
                shared[v] += _ones(tight[start, word] & tight[v, word])
        for v in range(count):
            if shared[v] >= dimension - 1 and v != start:
                near[neighbours] = v
                neighbours += 1
        for index in range(neighbours):
            end = near[index]
            is_edge = side * heights[end] < 0
            for other in range(neighbours if is_edge else 0):
                missing = np.uint64(other == index)
                for word in range(words):
                    missing |= tight[start, word] & tight[end, word] & ~tight[near[other], word]
                if not missing:
                    is_edge = False
                    break
            if is_edge:
                if found == len(edges):
                    full, edges = edges, np.empty((2 * found, 2), np.intp)
                    for edge in range(found):
                        edges[edge, 0], edges[edge, 1] = full[edge, 0], full[edge, 1]
                edges[found, 0], edges[found, 1] = start, end
                found += 1
    return edges[:found]


@compiled
def _part(
    vertices: Array,
    tight: Bits,
    bounds: Array,
    heights: Array,
    edges: IndexArray,
    sign: float,
    bit: int,
    axis: int,
    level: float,
) -> tuple[Array, Bits, Array]:
    """Return the arrays of the part with ``sign * heights <= 0``, whose new facet takes over ``bit``."""
    ends, along, count = (
        np.empty((len(heights) + len(edges), 2), np.uintp),
        np.zeros(len(heights) + len(edges)),
        0,
    )
    for v in range(len(heights)):
        ends[count, 0], ends[count, 1] = v, v
        count += sign * heights[v] <= 0
    for edge in range(len(edges)):
        start, end = edges[edge, 0], edges[edge, 1]
        ends[count, 0], ends[count, 1] = start, end
        along[count] = heights[start] / (heights[start] - heights[end])
        count += 1
    points, incidence = np.empty((count, vertices.shape[1])), np.empty((count, tight.shape[1]), np.uint64)
    rows, mask = np.empty((len(bounds), count)), np.uint64(1) << np.uint64(bit % 64)
    for v in range(count):
        one, other = ends[v, 0], ends[v, 1]
        for j in range(vertices.shape[1]):
            points[v, j] = vertices[one, j] + along[v] * (vertices[other, j] - vertices[one, j])
        for word in range(tight.shape[1]):
            incidence[v, word] = tight[one, word] & tight[other, word]
        incidence[v, bit // 64] &= ~mask
        if one != other or heights[one] == 0:
            incidence[v, bit // 64] |= mask
            if axis >= 0:
                points[v, axis] = level
    for a in range(len(bounds)):
        for v in range(count):
            rows[a, v] = bounds[a, ends[v, 0]] + along[v] * (bounds[a, ends[v, 1]] - bounds[a, ends[v, 0]])
    return points, incidence, rows


@compiled
def survey(vertices: Array, shares: Array) -> Array:
    """Return the box and the mean of the vertices, and their mean and deviation under ``shares``."""
    count, d = vertices.shape
    table = np.zeros((5, d))
    for j in range(d):
        table[LOWER, j], table[UPPER, j] = np.inf, -np.inf
    for v in range(count):
        for j in range(d):
            table[LOWER, j], table[UPPER, j] = (
                min(table[LOWER, j], vertices[v, j]),
                max(table[UPPER, j], vertices[v, j]),
            )
            table[MEAN, j] += vertices[v, j] * (1 / count)
        for j in range(d if shares[v] > 0 else 0):
            table[PEAK, j] += shares[v] * vertices[v, j]
    for v in range(count):
        for j in range(d if shares[v] > 0 else 0):
            table[SPREAD, j] += shares[v] * (vertices[v, j] - table[PEAK, j]) ** 2
    for j in range(d):
        table[SPREAD, j] = np.sqrt(table[SPREAD, j])
    return table
