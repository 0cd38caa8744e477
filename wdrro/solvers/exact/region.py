"""The bounded set in which the decisions and the benchmarks lie, and the cells that a search starts from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from wdrro.model.arrays import Array, resized, row_norms
from wdrro.model.sets import NormBall
from wdrro.model.task import Task
from wdrro.solvers.core.domain import Domain
from wdrro.solvers.core.geometry import project, usable_moves
from wdrro.solvers.exact import tuning
from wdrro.solvers.exact.cells import GIVEN_PLANE_ROUNDING, Polytope


@dataclass(frozen=True, eq=False)
class Region(Domain):
    """The decision set within a finite box.

    ``hulls`` are the vertices of smaller polytopes that hold a best benchmark for every distribution, where
    the problem knows some (``Problem.benchmark_hulls``). For a portfolio that is a simplex, not a cube.
    """

    task: Task
    hulls: tuple[Array, ...] = ()

    @cached_property
    def cells(self) -> tuple[Polytope, ...]:
        """Cells that hold a best benchmark for every distribution; none if one is too large, or empty."""
        if self.hulls:
            outer = [Polytope.hull(vertices, *self.coupling_rows) for vertices in self.hulls]
        elif np.count_nonzero(self.upper > self.lower) > tuning.MAX_BOX_DIMENSION:
            return ()
        else:
            outer = [Polytope.box(self.lower, self.upper)]
        cells = tuple(map(self._intersect, outer))
        return cells if all(0 < len(cell.vertices) <= tuning.MAX_FIRST_VERTICES for cell in cells) else ()

    @cached_property
    def dimension(self) -> int:
        """How many directions a search has to branch in."""
        return max((cell.dimension for cell in self.cells), default=len(self.lower))

    def branching_weights(self, vertices: Array) -> Array:
        """Return for each axis how much a unit of a cell's width can loosen its bound.

        H errs where it stands in for a maximum of pieces by one convex combination. Along an axis, that
        error grows at the rate by which the pieces' slopes differ.
        """
        usual, outliers, of_outliers = self._slope_ranges
        if not len(outliers):
            return usual
        # An outlier counts only on the few cells that its loss has a kink in.
        pieces = np.array([self.task.problem.pieces(vertex, outliers).argmax(axis=1) for vertex in vertices])
        return usual + (pieces != pieces[0]).any(axis=0) @ of_outliers

    @cached_property
    def _slope_ranges(self) -> tuple[Array, Array, Array]:
        """The mean range (d,) of the pieces' slopes; the outliers (M, n) left out; their terms (M, d)."""
        problem, ball, n = self.task.problem, self.task.ball, self.task.problem.n_outcomes
        if not problem.is_bilinear:
            return np.ptp(problem.B, axis=0), np.zeros((0, n)), np.zeros(0)
        ranges = np.tile(np.ptp(problem.B, axis=0), (len(ball.weights), 1))
        for axis, column in enumerate(ball.samples.T[: problem.n_decisions]):
            ranges[:, axis] = np.ptp(problem.B[:, axis, None] + problem.D[:, axis, None] * column, axis=0)
        rates = np.abs(problem.D).max(axis=0)
        ranges += resized(usable_moves(problem.support, ball.radius) * rates, problem.n_decisions)
        typical = np.quantile(ranges, tuning.TYPICAL_QUANTILE, axis=0, method="lower")
        is_outlier = (ranges > tuning.OUTLIER_FACTOR * typical).any(axis=1)
        is_outlier &= not self.hulls and is_outlier.sum() <= tuning.MAX_OUTLIERS and not is_outlier.all()
        usual = (ball.weights * ~is_outlier) @ ranges
        if self.hulls and rates.all():
            sizes = usual[:n] / rates  # of each asset's returns
            usual[:n] = rates * sizes ** (1 - tuning.ASSET_POOLING) * sizes.mean() ** tuning.ASSET_POOLING
        return usual, ball.samples[is_outlier], (ball.weights[:, None] * ranges)[is_outlier]

    @cached_property
    def constraints(self) -> list[dict[str, Any]]:
        """The region as SciPy's SLSQP takes it. The box goes in as rows, since bounds warn of rounding."""
        (rows, limits), axes = self.coupling_rows, np.eye(len(self.lower))
        rows, limits = np.vstack([rows, axes, -axes]), np.concatenate([limits, self.upper, -self.lower])
        table = np.column_stack([rows, limits])
        are_opposite = np.array([np.abs(table + line).max(axis=1) < GIVEN_PLANE_ROUNDING for line in table])
        kinds = {"eq": np.triu(are_opposite).any(axis=1), "ineq": ~are_opposite.any(axis=1)}
        linear: dict[str, Any] = {"fun": lambda x, M, w: w - M @ x, "jac": lambda x, M, w: -M}
        constraints = [
            linear | {"type": kind, "args": (rows[chosen], limits[chosen])}
            for kind, chosen in kinds.items()
            if chosen.any()
        ]
        if isinstance(ball := self.decisions, NormBall):
            constraints.append(
                {"type": "ineq", "fun": lambda x: ball.radius - row_norms(x - ball.center, ball.norm)}
            )
        return constraints

    def contains(self, point: Array) -> bool:
        """Tell whether a point from ``pull_inside``, which is within the box, meets the other rows too."""
        rows, limits = self.coupling_rows
        return bool((rows @ point <= limits + GIVEN_PLANE_ROUNDING).all())

    def random_corners(self, seed: int) -> Array:
        """Return some extreme decisions."""
        random, count = np.random.default_rng(seed), max(tuning.MIN_CORNERS, 2 * len(self.lower))
        if known := [cell.vertices for cell in self.cells] or self.hulls:
            corners = random.permutation(np.vstack(known))[:count]
        else:
            corners = np.where(random.random((count, len(self.lower))) < 0.5, self.lower, self.upper)
        return project(self.decisions, corners)

    def _intersect(self, cell: Polytope) -> Polytope:
        """Return the part of a cell within the region, or stop once it has too many vertices."""
        rows, limits = self.coupling_rows
        # Judged on the whole cell: what the box leaves of it may be so small that rounding would cut it off.
        rounding = GIVEN_PLANE_ROUNDING * (np.abs(rows) @ np.abs(cell.vertices).max(axis=0))
        crosses = (cell.vertices @ rows.T - limits > rounding).any(axis=0)
        cell = cell.within(self.lower, self.upper, tuning.MAX_FIRST_VERTICES)
        for row, limit in zip(rows[crosses], limits[crosses], strict=True):
            if 0 < len(cell.vertices) <= tuning.MAX_FIRST_VERTICES:
                cell = cell.below(row, limit)
        return cell
