"""Choose the units to solve in, and restate a task in them.

HiGHS and Clarabel have absolute tolerances, so they are accurate only where the numbers that matter are of
order one. A ``Frame`` is an affine change of variables that aims at this. It is built from a decision, its
*center*, and a typical *step* of the outcome along each axis:

1. The loss unit is how much the loss at the center changes when the outcome takes one step.
2. The outcome unit is the step along the axis on which a move changes the loss the most.
3. Each decision variable's unit is the change in it that moves the loss by one loss unit.

Steps and slopes are typical ones, so no outlier, far bound or steep piece sets a unit. Whether such a thing
matters is known only after solving. So ``frames`` goes on to yield frames with other centers and steps, and
last a frame for each large scale in the data. ``scaling.solve_scaled`` tries them in turn.

The choice of units is a heuristic. It decides how closely the bounds meet, since in exact arithmetic all
frames state the same problem. The one exception is that ``Frame.restate`` drops very far constraints;
``scaling.py`` says how that is accounted for.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from wdrro.model.arrays import ROUNDING, Array, resized, row_norms
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import InfeasibleError, NumericalError, UnboundedError
from wdrro.model.problem import Problem
from wdrro.model.scale import positive_median, step_units, typical_samples, typical_steps
from wdrro.model.sets import ConvexSet, NormBall, Polyhedron, whole_space
from wdrro.model.task import Task
from wdrro.solvers.core.best_decision import best_decision
from wdrro.solvers.core.geometry import FAR, extent, project
from wdrro.solvers.core.linear import CANCELLED
from wdrro.solvers.core.repair import sample_distribution

# Sizes within this factor of each other share a frame. A smaller factor gives more frames to try, and a
# larger one leaves fewer digits for the smaller size.
_ALIKE = 100.0
# A piece is common if it is the highest at this share of the samples. Common pieces set the usual slope.
_COMMON_SHARE = 0.1
# A piece that is this many times steeper than the common ones does not set a unit, and one that lies this
# many loss scales below the loss at all typical samples is tested for being redundant.
_EXTREME = 1e3
# A radius this many times larger than the samples' spread would hide the differences between them.
_HUGE_RADIUS = 1e4
# A decision variable whose range is wider than this counts as unbounded when nothing else gives a unit.
_HUGE_WIDTH = 1e5
# In the frame made for a large scale in the data, that scale is this many loss units.
_UNITS_PER_SCALE = 10
# The ERM decision only serves as a center, so with more samples than this the typical ones stand in.
_MAX_ERM_SAMPLES = 2000
# ERM is solved at most this often, each time in units that fit its last solution.
_ERM_PASSES = 3
# While ERM is solved, the nearest kink of the loss lies at most the inverse of this many loss units away.
_KINK_RESOLUTION = 1e-4
# Stands in for a missing side of a box, since a zero slope times infinity would be NaN.
_NO_SIDE = 1e100


@dataclass(frozen=True, eq=False)
class Frame:
    """The change of variables::

        outcome  = outcome_center  + outcome_unit   * scaled outcome
        decision = decision_center + decision_units * scaled decision
        loss     = loss_offset     + loss_unit      * scaled loss

    The scaled decision 0 is feasible. The outcomes share one unit, which keeps the ground norm as it is.
    """

    outcome_center: Array
    outcome_unit: float
    decision_center: Array
    decision_units: Array
    loss_offset: float
    loss_unit: float

    def to_scaled(self, decisions: Array) -> Array:
        return (decisions - self.decision_center) / self.decision_units

    def to_original(self, decisions: Array) -> Array:
        return self.decision_center + self.decision_units * decisions

    def resembles(self, other: "Frame") -> bool:
        """Tell whether the loss units and the centers are so close that only one frame is worth trying."""
        distance = np.abs(self.to_scaled(other.decision_center)).max()
        return bool(1 / _ALIKE < self.loss_unit / other.loss_unit < _ALIKE and distance < _ALIKE)

    def restate(self, task: Task) -> Task:
        """Return the task in scaled units, without the constraints that are more than ``FAR`` units away."""
        problem, ball, n = task.problem, task.ball, task.problem.n_outcomes
        center, units, middle = self.decision_center, self.decision_units, self.outcome_center
        ratio = self.outcome_unit / self.loss_unit
        # The new coefficients are the slopes and the values of the pieces at the two centers.
        scaled = Problem(
            A=problem.outcome_slopes(center) * ratio,
            B=problem.decision_slopes(middle[None])[0] * (units / self.loss_unit),
            c=(problem.pieces(center, middle[None])[0] - self.loss_offset) / self.loss_unit,
            D=problem.D * resized(units, n) * ratio if problem.is_bilinear else None,
            decisions=_scaled_set(problem.decisions, center[None], center, units),
            support=_scaled_set(problem.support, ball.samples, middle, np.full(n, self.outcome_unit)),
        )
        samples = (ball.samples - middle) / self.outcome_unit
        ball = WassersteinBall(samples, ball.radius / self.outcome_unit, ball.p, ball.norm, ball.weights)
        decision = None if task.decision is None else self.to_scaled(task.decision)
        return replace(task, problem=scaled, ball=ball, decision=decision)


def _scaled_set(region: ConvexSet, members: Array, center: Array, units: Array) -> ConvexSet:
    """Return the set in scaled units, widened by the rounding that could leave out one of ``members``.

    Each row of a polyhedron is divided by its largest entry.
    """
    points = (members - center) / units
    if isinstance(region, NormBall):
        middle = (region.center - center) / units
        needed = float(row_norms(points - middle, region.norm).max())
        radius = max(region.radius / units[0], needed)
        return NormBall(middle, radius, region.norm) if radius - needed < FAR else whole_space(len(center))
    sizes = np.abs(region.M * units).max(axis=1)
    rows = (region.M * units)[sizes > 0] / sizes[sizes > 0, None]
    limits = (region.w - region.M @ center)[sizes > 0] / sizes[sizes > 0]
    needed = (points @ rows.T).max(axis=0)
    is_near = limits - needed < FAR
    return Polyhedron(rows[is_near], np.maximum(limits, needed)[is_near])


def without_redundant_pieces(problem: Problem, ball: WassersteinBall) -> Problem:
    """Leave out the pieces that lie far below the loss at the samples, and below another piece everywhere.

    They never change the loss, but their large coefficients would spoil the conditioning.
    """
    decisions = np.clip(problem.decisions.outer_box(), -_NO_SIDE, _NO_SIDE)
    outcomes = np.clip(problem.support.outer_box(), -_NO_SIDE, _NO_SIDE)
    ends = resized(decisions, problem.n_outcomes) if problem.is_bilinear else [0.0]
    decision = np.clip(0.0, *decisions)
    pieces = problem.pieces(decision, typical_samples(ball))
    depths = (pieces.max(axis=1, keepdims=True) - pieces).min(axis=0)
    kept = np.ones(problem.n_pieces, dtype=bool)
    for piece in np.flatnonzero(depths > _EXTREME * problem.loss_scale(ball, decision)):
        # Bound by how much this piece can exceed each other one, term by term over the two boxes.
        A, B, c, D = (array[piece] - array for array in (problem.A, problem.B, problem.c, problem.D))
        excess = c + np.maximum(B * decisions[0], B * decisions[1]).sum(axis=1)
        excess += np.max([(A + D * end) * side for end in ends for side in outcomes], axis=0).sum(axis=1)
        kept[piece] = excess.min() >= 0
    if kept.all():
        return problem
    arrays = (array[kept] for array in (problem.A, problem.B, problem.c, problem.D))
    return Problem(*arrays, decisions=problem.decisions, support=problem.support)


def frames(task: Task, *, regret: bool, in_ball: bool) -> Iterator[Frame]:
    """Yield frames that differ from each other, the most promising first. ``Scaling`` explains the flags."""
    seen: list[Frame] = []
    for frame in _FrameBuilder(task, in_ball).candidates(regret):
        if not any(frame.resembles(other) for other in seen):
            seen.append(frame)
            yield frame


class _FrameBuilder:
    """The sizes of one task's data, and the frames that follow from them.

    For each axis of the outcome, with shape ``(n,)``: ``middle`` is the median of the samples, ``spreads``
    their typical and ``deviations`` their largest distance from it, and ``moves`` how far mass can move.
    ``box`` holds the decisions that matter.
    """

    def __init__(self, task: Task, in_ball: bool) -> None:
        self.task, self.problem, self.in_ball = task, task.problem, in_ball
        problem, ball = task.problem, task.ball
        self.points = typical_samples(ball)
        self.middle = np.median(self.points, axis=0)
        to_sides = np.abs(np.array(extent(problem.support)) - self.middle)
        self.moves = np.minimum(to_sides.sum(axis=0), ball.radius)
        if not in_ball:
            self.moves = to_sides.max(axis=0, where=np.isfinite(to_sides), initial=0.0)
        self.deviations = np.abs(ball.samples - self.middle).max(axis=0)
        spreads = typical_steps(problem.support, self.points, self.moves)
        self.spreads = np.where(spreads > 0, spreads, self.deviations)
        self.known_box = problem.decision_box(ball) if in_ball else None
        self.box = problem.decisions.outer_box()

    def candidates(self, regret: bool) -> Iterator[Frame]:
        """Yield all frames worth considering. Each is computed only when the ones before it fell short."""
        problem, given = self.problem, self.task.decision

        # 1. A step of the outcome is the spread plus the move. The moderate steps leave out a huge move.
        full = self.spreads + self.moves
        moderate = np.where(self.moves <= _HUGE_RADIUS * self.spreads, full, self.spreads)
        steps, other_steps = (full, moderate) if self.in_ball else (moderate, full)

        # 2. Find a feasible decision. Only a set that is not empty has an extent.
        feasible = self._feasible_decision(steps)
        self.box = self.known_box or extent(problem.decisions)

        # 3. Choose the centers. Benchmarks lie near the ERM decision, so a regret is centered there.
        if regret or (given is None and not problem.is_bilinear):
            center, other_center = self._erm_decision(feasible, moderate), feasible
        elif given is None:
            # With bilinear terms, ERM may run to a far bound that a cautious decision avoids.
            center, other_center = feasible, self._erm_decision(feasible, moderate)
        else:
            center = other_center = given

        # 4. The frames of the typical data.
        first = self._frame(center, steps)
        yield first
        yield self._frame(center, other_steps)
        yield self._frame(other_center, steps)

        # 5. A frame for each large change of the loss: at a side of the box, an outlier, the given decision.
        in_outcome, in_decision, _ = self._usual_slopes(center, steps)
        to_sides = np.abs(np.array(self.box) - center)[:, in_decision > 0] * in_decision[in_decision > 0]
        changes = np.append(to_sides, in_outcome[None] @ self.deviations)
        if given is not None:
            changes = np.append(changes, np.abs(given - center)[None] @ in_decision)
        for change in np.unique(changes):
            if first.loss_unit * _ALIKE < change < np.inf:
                yield self._frame(center, full, least_unit=change / _UNITS_PER_SCALE)

    def _feasible_decision(self, steps: Array) -> Array:
        """Project onto the decision set the point whose slopes in the outcome have the least squares."""
        problem, start = self.problem, np.zeros(self.problem.n_decisions)
        if problem.is_bilinear:
            squares = np.square(problem.D).sum(axis=0)
            start = resized(-(problem.A * problem.D).sum(axis=0) / np.where(squares, squares, 1), len(start))
        units = self._frame(np.clip(start, *self.box), steps).decision_units
        decision = project(problem.decisions, start[None], units)[0]
        if not problem.decisions.contains(decision[None], slack=CANCELLED * np.abs(decision))[0]:
            raise InfeasibleError("the decision set is empty; relax its constraints")
        return decision

    def _erm_decision(self, center: Array, steps: Array) -> Array:
        """Return about the ERM decision, or ``center`` if all decisions that matter are near it."""
        in_outcome, in_decision, _ = self._usual_slopes(center, steps)
        across_box = in_decision[in_decision > 0] * (self.box[1] - self.box[0])[in_decision > 0]
        if self.known_box or across_box.max(initial=0.0) <= _ALIKE * (in_outcome * steps).max():
            return center
        ball = self.task.ball
        ball = ball if len(ball.weights) <= _MAX_ERM_SAMPLES else WassersteinBall(self.points, ball.radius)
        for _ in range(_ERM_PASSES):
            frame = self._frame(center, steps, least_unit=_KINK_RESOLUTION * self._gap_to_kink(center))
            scaled = frame.restate(Task(self.problem, ball))
            try:
                best = best_decision(scaled.problem, sample_distribution(scaled.ball))[0]
            except (UnboundedError, NumericalError):
                break
            center = project(self.problem.decisions, frame.to_original(best)[None], frame.decision_units)[0]
            # A long step was found in coarse units, so another follows in finer ones.
            if frame.loss_unit <= _ALIKE * self._frame(center, steps).loss_unit:
                break
        return center

    def _frame(self, center: Array, steps: Array, least_unit: float = 0.0) -> Frame:
        """Return the frame around ``center`` for these steps, with a loss unit of at least ``least_unit``."""
        problem, widths = self.problem, self.box[1] - self.box[0]
        in_outcome, in_decision, bilinear = self._usual_slopes(center, steps)

        # 1. The loss unit. With bilinear terms, a step may change the loss more elsewhere in the box.
        loss_unit = float((in_outcome * steps).max())
        elsewhere = bilinear[bilinear > 0] * widths[bilinear > 0]
        if self.known_box:
            loss_unit = elsewhere.max(initial=loss_unit)
        elif loss_unit > 0:
            loss_unit = elsewhere[elsewhere <= _ALIKE * loss_unit].max(initial=loss_unit)
        else:
            loss_unit = float((bilinear * np.where(widths < _HUGE_WIDTH, widths, 1.0)).max())
        if loss_unit == 0:  # The outcome changes nothing, so go by what the decision can change.
            across_box = in_decision[in_decision > 0] * widths[in_decision > 0]
            sizes = np.append(across_box, self._gap_to_kink(center))
            sizes = sizes[(sizes > 0) & (sizes < np.inf)]
            loss_unit = float(sizes.min()) if len(sizes) else float(in_decision.max()) or 1.0
        loss_unit = float(max(loss_unit, least_unit))

        # 2. The outcome unit: the step on the steepest axis that has room to move, or the longest move.
        effects = in_outcome
        if problem.is_bilinear:
            effects = effects + np.abs(problem.D).max(axis=0) * resized(np.minimum(widths, 1.0), len(steps))
        axis = np.argmax(np.where(self.moves >= self.moves.max() / _ALIKE, effects, -1.0))
        longest = self.moves.max() if self.in_ball else steps.max()
        outcome_unit = float(max(steps[axis], longest)) or loss_unit / (float(in_outcome.max()) or 1.0)

        # 3. The decision units. Each moves the loss by one unit, or crosses the box if that is shorter.
        # The width of a fixed variable is no unit.
        widths = np.where(widths > ROUNDING * np.abs(center), widths, np.inf)
        units = np.minimum(step_units(problem.decisions, in_decision, loss_unit), widths)
        if isinstance(problem.decisions, NormBall):  # It stays a norm ball only under a common unit.
            units = np.full_like(units, units.min())
        units[np.isinf(units)] = 1.0
        offset = float(problem.pieces(center, self.middle[None]).max())
        return Frame(self.middle, outcome_unit, center, units, offset, loss_unit)

    def _usual_slopes(self, center: Array, steps: Array) -> tuple[Array, Array, Array]:
        """Return the usual size of the loss's slopes near ``center``, on each axis.

        These are the slopes in the outcome ``(n,)``, those in the decision ``(d,)``, and the part of the
        latter that the bilinear terms add when the outcome takes one step ``(d,)``.
        """
        problem = self.problem
        active = np.bincount(problem.pieces(center, self.points).argmax(axis=1), minlength=problem.n_pieces)
        is_common = active >= min(_COMMON_SHARE * len(self.points), active.max())

        def usual(sizes: Array) -> Array:
            """Return the largest entry of each column, among the pieces (rows) that are not extreme."""
            common = sizes[is_common].max(axis=0)
            common = np.where(common > 0, common, positive_median(sizes))
            return sizes.max(axis=0, where=sizes <= _EXTREME * common, initial=0.0)

        in_outcome = np.abs(problem.outcome_slopes(center))
        in_outcome[in_outcome < CANCELLED * np.abs(problem.A)] = 0.0
        bilinear = np.zeros(problem.n_decisions)
        if problem.is_bilinear:
            bilinear = resized(usual(np.abs(problem.D)) * steps, problem.n_decisions)
        in_decision = usual(np.abs(problem.decision_slopes(self.middle[None])[0]))
        return usual(in_outcome), np.maximum(in_decision, bilinear), bilinear

    def _gap_to_kink(self, center: Array) -> float:
        """Return how far apart the two highest pieces lie at ``center`` and the median outcome."""
        return float(np.ptp(np.sort(self.problem.pieces(center, self.middle[None])[0])[-2:]))
