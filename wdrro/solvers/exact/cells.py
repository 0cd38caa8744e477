"""Polytopes of benchmarks, kept as vertices with upper bounds at each."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from wdrro.model.arrays import Array


@dataclass(frozen=True, eq=False)
class Cell:
    """A polytope of benchmarks.

    ``tight[v, c]`` tells whether vertex ``v`` lies on constraint ``c``, which is enough to find the edges.
    Each row of ``bounds`` holds, at the vertices, a convex function that lies above the regret against
    every benchmark. Interpolating a row along an edge therefore gives a valid bound there.
    """

    vertices: Array
    tight: NDArray[np.bool_]
    bounds: Array

    @classmethod
    def within_box(cls, vertices: Array) -> "Cell":
        """Return the cell of ``vertices``, whose facets must all lie on the faces of their bounding box."""
        sides = [vertices == vertices.min(axis=0), vertices == vertices.max(axis=0)]
        # Finding edges counts constraints, so the equalities of a flat cell must be listed too.
        equalities = vertices.shape[1] - np.linalg.matrix_rank(vertices - vertices[0], rtol=1e-10)
        tight = np.hstack([*sides, np.ones((len(vertices), equalities), dtype=bool)])
        return cls(vertices, tight, np.empty((0, len(vertices))))

    @classmethod
    def box(cls, lower: Array, upper: Array) -> "Cell":
        sides = [sorted({low, high}) for low, high in zip(lower, upper, strict=True)]
        return cls.within_box(np.array(list(itertools.product(*sides))))

    def with_bounds(self, bounds: Array) -> "Cell":
        return replace(self, bounds=bounds)

    def cut(self, normal: Array, level: float) -> tuple["Cell", "Cell"]:
        """Return the parts with ``normal . x <= level`` and ``>= level``. Either may have no vertices."""
        heights = self.vertices @ normal - level
        rounding = 1e-12 * (float(np.abs(self.vertices).max(axis=0) @ np.abs(normal)) + abs(level))
        below, above = heights < -rounding, heights > rounding
        starts, ends, shared = self._edges(below, above)
        along = heights[starts] / (heights[starts] - heights[ends])

        table = np.concatenate([self.vertices, self.bounds.T], axis=1)
        table = np.concatenate([table, table[starts] + along[:, None] * (table[ends] - table[starts])])
        tight = np.ones((len(table), self.tight.shape[1] + 1), dtype=bool)
        tight[:, :-1] = np.concatenate([self.tight, shared])
        tight[: len(heights), -1] = ~(below | above)

        dimension, parts = len(normal), []
        for dropped in (above, below):
            kept = np.concatenate([~dropped, np.ones(len(along), dtype=bool)])
            rows, incidence = table[kept], tight[kept]
            parts.append(
                Cell(
                    np.ascontiguousarray(rows[:, :dimension]),
                    incidence[:, incidence.any(axis=0)],
                    np.ascontiguousarray(rows[:, dimension:].T),
                )
            )
        return parts[0], parts[1]

    def _edges(self, first: NDArray[np.bool_], second: NDArray[np.bool_]) -> tuple[NDArray, NDArray, NDArray]:
        # Two vertices span an edge if no third one lies on all the constraints that they share.
        incidence = self.tight.astype(np.float32)
        share_enough = incidence @ incidence.T >= self.vertices.shape[1] - 1
        starts, ends = np.nonzero(share_enough & first[:, None] & second)
        shared = self.tight[starts] & self.tight[ends]
        is_edge = (shared.astype(np.float32) @ (1 - incidence.T) == 0).sum(axis=1) == 2
        return starts[is_edge], ends[is_edge], shared[is_edge]
