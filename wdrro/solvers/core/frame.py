"""An affine change of variables, and a task restated by it."""

from dataclasses import dataclass, replace

import numpy as np

from wdrro.model.arrays import Array, row_norms
from wdrro.model.ball import WassersteinBall
from wdrro.model.problem import Problem
from wdrro.model.sets import ConvexSet, NormBall, Polyhedron, whole_space
from wdrro.model.task import Task
from wdrro.solvers.core.geometry import FAR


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

    def restate(self, task: Task) -> Task:
        """Return the task in scaled units, without the constraints that are more than ``FAR`` units away."""
        problem, ball, n = task.problem, task.ball, task.problem.n_outcomes
        center, units, middle = self.decision_center, self.decision_units, self.outcome_center
        ratio = self.outcome_unit / self.loss_unit
        scaled = Problem(
            problem.outcome_slopes(center) * ratio,
            problem.decision_slopes(middle[None])[0] * (units / self.loss_unit),
            (problem.pieces(center, middle[None])[0] - self.loss_offset) / self.loss_unit,
            problem.D * units[:n] * ratio if problem.is_bilinear else None,
            decisions=_scaled_set(problem.decisions, center[None], center, units),
            support=_scaled_set(problem.support, ball.samples, middle, np.full(n, self.outcome_unit)),
        )
        samples = (ball.samples - middle) / self.outcome_unit
        return replace(
            task,
            problem=scaled,
            ball=WassersteinBall(samples, ball.radius / self.outcome_unit, ball.p, ball.norm, ball.weights),
            decision=None if task.decision is None else self.to_scaled(task.decision),
        )


def _scaled_set(region: ConvexSet, members: Array, center: Array, units: Array) -> ConvexSet:
    """Return the set in scaled units, widened by the rounding that could leave out one of ``members``."""
    points = (members - center) / units
    if isinstance(region, NormBall):
        middle = (region.center - center) / units
        needed = float(row_norms(points - middle, region.norm).max())
        radius = max(region.radius / units[0], needed)
        return NormBall(middle, radius, region.norm) if radius - needed < FAR else whole_space(len(center))
    sizes = np.abs(region.M * units).max(axis=1)
    rows = (region.M * units)[sizes > 0] / sizes[sizes > 0, None]
    limits, needed = (
        (region.w - region.M @ center)[sizes > 0] / sizes[sizes > 0],
        (points @ rows.T).max(axis=0),
    )
    near = limits - needed < FAR
    return Polyhedron(rows[near], np.maximum(limits, needed)[near])
