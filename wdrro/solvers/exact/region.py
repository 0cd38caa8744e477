"""Where the decisions and benchmarks of a scaled task can lie, and the cells that a search starts from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wdrro.model.arrays import Array, conjugate, row_norms
from wdrro.model.errors import InputError
from wdrro.model.sets import ConvexSet, NormBall, Polyhedron
from wdrro.model.task import Task
from wdrro.solvers.convex.geometry import project, steepest_directions
from wdrro.solvers.exact.cells import Cell

# A cell with more vertices than this is too costly to bound or to split.
MAX_VERTICES = 2048


class NoHarmlessBox(InputError):
    """The decision set is unbounded, and no box around it can be proved to lose nothing."""


@dataclass(frozen=True, eq=False)
class Region:
    """The task's decision set within a finite box. ``candidates``, if given, hold a best benchmark."""

    task: Task
    lower: Array
    upper: Array
    candidates: tuple[Cell, ...] = ()

    @property
    def decisions(self) -> ConvexSet:
        return self.task.problem.decisions

    @cached_property
    def cells(self) -> tuple[Cell, ...]:
        """Cells that hold a best benchmark for every distribution; none if they have too many vertices."""
        if self.candidates:
            return self.candidates
        if 2 ** int(np.count_nonzero(self.upper > self.lower)) > MAX_VERTICES:
            return ()
        cell = Cell.box(self.lower, self.upper)
        if isinstance(self.decisions, Polyhedron):
            for row, bound in zip(self.decisions.M, self.decisions.w, strict=True):
                if np.count_nonzero(row) > 1:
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

    def pull_inside(self, point: Array) -> Array:
        """Return a decision near ``point``, which is outside only by rounding unless the set is a ball."""
        point = np.clip(point, self.lower, self.upper)
        return project(self.decisions, point[None])[0] if isinstance(self.decisions, NormBall) else point

    def separating_plane(self, point: Array) -> tuple[Array, float] | None:
        """Return a tangent plane of a ball of decisions that cuts ``point`` off, if there is one."""
        ball = self.decisions
        if not isinstance(ball, NormBall) or ball.contains(point[None], slack=1e-10)[0]:
            return None
        normal = steepest_directions((point - ball.center)[None], conjugate(ball.norm))[0]
        return normal, float(normal @ ball.center) + ball.radius


def steepest_difference(task: Task, decision: Array, lower: Array, upper: Array) -> float:
    """Return a Lipschitz constant of ``loss(decision, .) - loss(beta, .)`` for every beta in a box."""
    problem = task.problem
    own = problem.outcome_slopes(decision)[:, None, :]
    sizes = np.abs(own - problem.A)
    if problem.is_bilinear:
        # An axis with no bilinear term may be unbounded without harm.
        ends = [np.where(problem.D.any(axis=0), end[: problem.n_outcomes], 0.0) for end in (lower, upper)]
        if not np.isfinite(ends).all():
            return np.inf
        sizes = np.maximum(*(np.abs(own - problem.A - problem.D * end) for end in ends))
    return float(row_norms(sizes, task.ball.dual_norm).max())
