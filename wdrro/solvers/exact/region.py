"""Where the decisions and benchmarks of a scaled task can lie, and the cells that a search starts from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.task import Task
from wdrro.solvers.core.domain import Domain
from wdrro.solvers.exact.cells import Cell

# A cell with more vertices than this is too costly to bound or to split.
MAX_VERTICES = 2048


@dataclass(frozen=True, eq=False)
class Region(Domain):
    """The finite domain of a scaled task. ``candidates``, if given, hold a best benchmark."""

    task: Task
    candidates: tuple[Cell, ...] = ()

    @cached_property
    def cells(self) -> tuple[Cell, ...]:
        """Cells that hold a best benchmark for every distribution; none if they have too many vertices."""
        if self.candidates:
            return self.candidates
        if 2 ** int(np.count_nonzero(self.upper > self.lower)) > MAX_VERTICES:
            return ()
        cell = Cell.box(self.lower, self.upper)
        for row, bound in zip(*self.walls, strict=True):
            cell = cell.cut(row, bound)[0]
            if not 0 < len(cell.vertices) <= 4 * MAX_VERTICES:
                return ()
        return (cell,)

    @cached_property
    def dimension(self) -> int:
        """How many directions a search has to branch in."""
        ranks = (np.linalg.matrix_rank(cell.vertices - cell.vertices[0], rtol=1e-10) for cell in self.cells)
        return int(max(ranks, default=len(self.lower)))

    @cached_property
    def sensitivities(self) -> Array:
        """How much a cell's width along each axis can loosen its bound."""
        problem, ball = self.task.problem, self.task.ball
        spreads = ball.weights @ np.ptp(problem.decision_slopes(ball.samples), axis=1)
        if problem.is_bilinear:
            spreads[: problem.n_outcomes] += ball.radius * np.abs(problem.D).max(axis=0)
        return spreads
