"""What branch and bound asks about a fixed decision, and the compiled way to answer."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from wdrro.model.arrays import Array, IndexArray, row_norms
from wdrro.model.ball import WassersteinBall
from wdrro.model.result import Distribution
from wdrro.model.sets import Polyhedron
from wdrro.model.task import Task
from wdrro.solvers.exact import kernels

# At p = 1 mass may want to run to infinity. Stopping it this far out loses about 1 / _FAR of the scale.
_FAR = 1e7


@dataclass(frozen=True, eq=False)
class Probe:
    """A distribution in the ball, built on demand, with a regret of ``value`` or more."""

    benchmark: Array
    value: float
    distribution: Callable[[], Distribution]


class Oracle(Protocol):
    """Lower and upper bounds on the regret of one decision."""

    # Whether ``bound`` is the best that its cell allows, so that asking again is useless.
    bounds_are_final: bool
    # How far above the regret its bounds stay, however small the cell.
    resolution: float

    def work(self, vertices: int) -> float:
        """Return about how many multiply-adds it takes to bound a cell, overhead included."""

    def probe(self, benchmark: Array, accuracy: float) -> Probe:
        """Return the worst distribution against one benchmark."""

    def bound(
        self, vertices: Array, point: Array, accuracy: float, cutoff: float
    ) -> tuple[Array | None, Probe | None]:
        """Return a row of bounds for the cell of ``vertices``, and a probe made on the way.

        ``point`` is a benchmark near the cell's peak. Bounds far from ``cutoff`` may be rough. There
        is no row if time ran out.
        """


def has_kernel(task: Task) -> bool:
    """Tell whether ``KernelOracle`` serves this task."""
    problem, ball = task.problem, task.ball
    return (
        task.solver is None
        and isinstance(problem.support, Polyhedron)
        and problem.support.is_box
        and (ball.norm == ball.p or problem.n_outcomes == 1)
        and (ball.p == 2 or (ball.p == 1 and problem.n_pieces == 2))
    )


class KernelOracle:
    """Bounds from the multipliers that are optimal at one point, in time linear in the samples."""

    bounds_are_final = False
    resolution = 1e-12

    def __init__(self, task: Task, decision: Array) -> None:
        self._problem, self._ball = problem, ball = task.problem, task.ball
        self._samples, self._weights = np.array(ball.samples), np.array(ball.weights)
        self._own_pieces = problem.pieces(decision, ball.samples)
        self._slopes = np.array(problem.outcome_slopes(decision))
        lower, upper = problem.support.outer_box()
        self._down, self._up = np.minimum(lower - ball.samples, 0.0), np.maximum(upper - ball.samples, 0.0)
        radius = min(ball.radius, 2 * float(row_norms(upper - lower, ball.norm)))
        self._budget = radius**ball.p
        far = _FAR * (1 + radius) if ball.p == 1 else np.inf
        self._near_down = np.where(np.isinf(self._down), -far, self._down)
        self._near_up = np.where(np.isinf(self._up), far, self._up)
        self._mixtures = np.tile(np.eye(problem.n_pieces), (len(ball.samples), 1, 1))
        self._first_price = self._price = radius ** (1 - ball.p) / 2

    def work(self, vertices: int) -> float:
        return 1e5 + (vertices + 8) * self._mixtures.size * (self._problem.n_outcomes + 1) + vertices**2

    def probe(self, benchmark: Array, accuracy: float) -> Probe:
        value, self._price, share, chosen, plans = kernels.worst_plan(
            self._own_pieces,
            self._slopes,
            np.array(self._problem.outcome_slopes(benchmark)),
            self._problem.pieces(benchmark, self._samples),
            self._weights,
            self._near_down,
            self._near_up,
            self._ball.p,
            self._budget,
            max(self._price, 1e-4 * self._first_price),
            accuracy,
            self._mixtures,
        )
        return Probe(benchmark, value, partial(_blend, self._ball, share, chosen, plans, benchmark))

    def bound(
        self, vertices: Array, point: Array, accuracy: float, cutoff: float
    ) -> tuple[Array, Probe | None]:
        probe, problem = self.probe(point, accuracy), self._problem
        scaled = vertices[:, None, : problem.n_outcomes] if problem.is_bilinear else vertices[:, None, :1]
        row = kernels.vertex_bounds(
            self._own_pieces,
            self._slopes,
            np.ascontiguousarray(problem.A + problem.D * scaled),
            vertices @ problem.B.T + problem.c,
            self._samples,
            self._weights,
            self._down,
            self._up,
            self._ball.p,
            self._budget,
            self._price,
            accuracy,
            max(cutoff, probe.value),
            self._mixtures,
        )
        return row, probe


def _blend(
    ball: WassersteinBall, share: float, chosen: IndexArray, plans: Array, benchmark: Array
) -> Distribution:
    # A sample that both plans keep on one piece takes the mean move, which costs no more and gains no less.
    over, under = plans[kernels.OVER], plans[kernels.UNDER]
    is_split = (chosen[kernels.OVER] != chosen[kernels.UNDER]) & (share > 0)
    split = np.flatnonzero(is_split)
    moves = np.concatenate(
        [np.where(is_split[:, None], under, share * over + (1 - share) * under), over[split]]
    )
    weights = np.concatenate([ball.weights * (1 - share * is_split), ball.weights[split] * share])
    origins = np.concatenate([np.arange(len(under)), split])
    return Distribution(ball.samples[origins] + moves, weights, origins, benchmark)
