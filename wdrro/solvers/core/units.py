"""Choose the units to solve in: first those of the typical data, then those of whatever lies far from it.

Whether a far bound, an outlier or a huge radius matters is known only after solving. So each gets a frame
of its own, to be tried if the earlier ones fall short.
"""

from collections.abc import Iterator

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import InfeasibleError, NumericalError, UnboundedError
from wdrro.model.problem import Problem
from wdrro.model.scale import positive_median, step_units, typical_samples, typical_steps
from wdrro.model.sets import NormBall
from wdrro.model.task import Task
from wdrro.solvers.core.best_decision import best_decision
from wdrro.solvers.core.frame import Frame
from wdrro.solvers.core.geometry import extent, project
from wdrro.solvers.core.repair import sample_distribution

# Sizes within this factor of each other can share a unit.
_ALIKE = 100.0
# A piece this many times steeper than the usual ones does not set a unit.
_STEEP = 1e3


def frames(task: Task, *, regret: bool, in_ball: bool) -> Iterator[Frame]:
    """Yield frames that differ from each other, the most promising first."""
    seen: list[Frame] = []
    for frame in _Sizes(task, in_ball).frames(regret):
        if not any(_are_alike(frame, other) for other in seen):
            seen.append(frame)
            yield frame


def without_idle_pieces(problem: Problem, ball: WassersteinBall) -> Problem:
    """Leave out the pieces that lie far below another one everywhere, and would spoil the conditioning."""
    points, n = typical_samples(ball), problem.n_outcomes
    decisions, outcomes = (
        np.clip(region.outer_box(), -1e100, 1e100) for region in (problem.decisions, problem.support)
    )
    somewhere, ends = np.clip(0.0, *decisions), decisions[:, :n] if problem.is_bilinear else [0.0]
    pieces = problem.pieces(somewhere, points)
    depths = (pieces.max(axis=1, keepdims=True) - pieces).min(axis=0)
    kept = np.ones(problem.n_pieces, dtype=bool)
    for piece in np.flatnonzero(depths > _STEEP * problem.loss_scale(ball, somewhere)):
        A, B, c, D = (array[piece] - array for array in (problem.A, problem.B, problem.c, problem.D))
        excess = c + np.maximum(B * decisions[0], B * decisions[1]).sum(axis=1)
        excess += np.max([(A + D * end) * side for end in ends for side in outcomes], axis=0).sum(axis=1)
        kept[piece] = excess.min() >= 0
    if kept.all():
        return problem
    arrays = (array[kept] for array in (problem.A, problem.B, problem.c, problem.D))
    return Problem(*arrays, decisions=problem.decisions, support=problem.support)


class _Sizes:
    """How large the data of one task are, and the frames that follow from that."""

    def __init__(self, task: Task, in_ball: bool) -> None:
        self.task, self.problem, self.in_ball = task, task.problem, in_ball
        problem, ball = task.problem, task.ball
        self.points = typical_samples(ball)
        self.middle = np.median(self.points, axis=0)
        sides = np.abs(np.array(extent(problem.support)) - self.middle)
        self.usable = np.minimum(sides.sum(axis=0), ball.radius)
        if not in_ball:
            self.usable = sides.max(axis=0, where=np.isfinite(sides), initial=0.0)
        self.deviations = np.abs(ball.samples - self.middle).max(axis=0)
        self.spreads = typical_steps(problem.support, self.points, self.usable)
        self.spreads = np.where(self.spreads > 0, self.spreads, self.deviations)
        self.known_box = problem.decision_box(ball) if in_ball else None
        self.box = problem.decisions.outer_box()  # tightened once the set is known not to be empty

    def frames(self, regret: bool) -> Iterator[Frame]:
        problem, given = self.problem, self.task.decision
        full = self.spreads + self.usable
        moderate = np.where(self.usable <= 1e4 * self.spreads, full, self.spreads)
        steps, other_steps = (full, moderate) if self.in_ball else (moderate, full)
        anchor = self._anchor(steps)
        self.box = self.known_box or extent(problem.decisions)
        if given is not None and not regret:
            centers = [given]
        else:
            centers = [self._near_optimum(anchor, moderate), anchor]
            # With bilinear terms ERM may run to a far bound that a cautious criterion keeps away from.
            centers = centers[::-1] if problem.is_bilinear and not regret else centers
        first = self._frame(centers[0], steps)
        yield first
        yield self._frame(centers[0], other_steps)
        yield self._frame(centers[-1], steps)

        center, (rises, rates, _) = centers[0], self._slopes(centers[0], steps)
        reaches: list[Array] = [
            (np.abs(np.array(self.box) - center)[:, rates > 0] * rates[rates > 0]).ravel(),
            rises[None] @ self.deviations,
        ]
        if given is not None:
            reaches.append(np.abs(given - center)[None] @ rates)
        for size in np.unique(np.concatenate(reaches)):
            if first.loss_unit * _ALIKE < size < np.inf:
                yield self._frame(center, full, size / 10)

    def _anchor(self, steps: Array) -> Array:
        """Return a feasible decision whose loss depends little on the outcome."""
        problem, start = self.problem, np.zeros(self.problem.n_decisions)
        if problem.is_bilinear:
            squares = np.square(problem.D).sum(axis=0)
            start[: problem.n_outcomes] = -(problem.A * problem.D).sum(axis=0) / np.where(squares, squares, 1)
        units = self._frame(np.clip(start, *self.box), steps).decision_units
        anchor = project(problem.decisions, start[None], units)[0]
        if not problem.decisions.contains(anchor[None], slack=1e-9 * np.abs(anchor))[0]:
            raise InfeasibleError("the decision set is empty; relax its constraints")
        return anchor

    def _near_optimum(self, center: Array, steps: Array) -> Array:
        """Return the ERM decision, unless all decisions are near the given one."""
        ball = self.task.ball
        ball = ball if len(ball.weights) <= 2000 else WassersteinBall(self.points, ball.radius)
        rises, rates, _ = self._slopes(center, steps)
        spans = rates[rates > 0] * (self.box[1] - self.box[0])[rates > 0]
        if self.known_box or spans.max(initial=0.0) <= _ALIKE * (rises * steps).max():
            return center
        for _ in range(3):  # A long step is followed by one in finer units.
            frame = self._frame(center, steps, 1e-4 * self._level_gap(center))
            scaled = frame.restate(Task(self.problem, ball))
            try:
                step = best_decision(scaled.problem, sample_distribution(scaled.ball))[0]
            except (UnboundedError, NumericalError):
                break
            center = project(self.problem.decisions, frame.to_original(step)[None], frame.decision_units)[0]
            if frame.loss_unit <= _ALIKE * self._frame(center, steps).loss_unit:
                break
        return center

    def _frame(self, center: Array, steps: Array, least_unit: float = 0.0) -> Frame:
        problem, widths = self.problem, self.box[1] - self.box[0]
        rises, rates, couplings = self._slopes(center, steps)
        loss_unit = float((rises * steps).max())
        # With bilinear terms, other decisions may feel the outcomes more than the center does.
        reaches = couplings[couplings > 0] * widths[couplings > 0]
        if self.known_box or loss_unit > 0:
            loss_unit = reaches[bool(self.known_box) | (reaches <= _ALIKE * loss_unit)].max(initial=loss_unit)
        else:
            loss_unit = float((couplings * np.where(widths < 1e5, widths, 1.0)).max())
        if loss_unit == 0:
            sizes = np.append(rates[rates > 0] * widths[rates > 0], self._level_gap(center))
            sizes = sizes[(sizes > 0) & (sizes < np.inf)]
            loss_unit = float(sizes.min()) if len(sizes) else float(rates.max()) or 1.0
        loss_unit = float(max(loss_unit, least_unit))

        # The outcomes take the unit of the axis on which the radius does the most.
        effects = (
            (rises + np.abs(problem.D).max(axis=0) * np.minimum(widths, 1.0)[: len(rises)])
            if problem.is_bilinear
            else rises
        )
        is_open = self.usable >= self.usable.max() / _ALIKE
        axis = int(np.argmax(np.where(is_open, effects, -1.0)))
        usable = self.usable.max() if self.in_ball else steps.max()
        outcome_unit = float(max(steps[axis], usable)) or loss_unit / (float(rises.max()) or 1.0)
        offset = float(problem.pieces(center, self.middle[None]).max())
        units = self._decision_units(center, rates, loss_unit)
        return Frame(self.middle, outcome_unit, center, units, offset, loss_unit)

    def _decision_units(self, center: Array, rates: Array, loss_unit: float) -> Array:
        """Return steps that each move the loss by about its unit, or cross the decision set."""
        region, widths = self.problem.decisions, self.box[1] - self.box[0]
        widths = np.where(widths > 1e-12 * np.abs(center), widths, np.inf)
        units = np.minimum(step_units(region, rates, loss_unit), widths)
        # A norm ball stays one only under a common unit.
        units = np.full_like(units, units.min()) if isinstance(region, NormBall) else units
        return np.where(np.isfinite(units), units, 1.0)

    def _slopes(self, center: Array, steps: Array) -> tuple[Array, Array, Array]:
        """Return the loss's usual slopes in the outcomes and the decisions, and their bilinear part."""
        problem = self.problem
        active = np.bincount(problem.pieces(center, self.points).argmax(axis=1), minlength=problem.n_pieces)
        is_common = active >= min(0.1 * len(self.points), active.max())

        def usual(sizes: Array) -> Array:
            common = sizes[is_common].max(axis=0)
            common = np.where(common > 0, common, positive_median(sizes))
            return sizes.max(axis=0, where=sizes <= _STEEP * common, initial=0.0)

        rises = np.abs(problem.outcome_slopes(center))
        rises[rises < 1e-9 * np.abs(problem.A)] = 0.0  # Slopes that cancel leave only rounding.
        couplings = np.zeros(problem.n_decisions)
        if problem.is_bilinear:
            couplings[: problem.n_outcomes] = usual(np.abs(problem.D)) * steps
        rates = usual(np.abs(problem.decision_slopes(self.middle[None])[0]))
        return usual(rises), np.maximum(rates, couplings), couplings

    def _level_gap(self, center: Array) -> float:
        """Return how far the two highest pieces lie apart at the typical outcome."""
        levels = np.sort(self.problem.pieces(center, self.middle[None])[0])[-2:]
        return float(levels[-1] - levels[0])


def _are_alike(first: Frame, second: Frame) -> bool:
    ratio = first.loss_unit / second.loss_unit
    distance = np.abs(first.to_scaled(second.decision_center)).max()
    return bool(1 / _ALIKE < ratio < _ALIKE and distance < _ALIKE)
