"""Restate a task in units where outcomes, decisions and the loss are centered and of order one."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wdrro.model.arrays import Array, IndexArray, row_norms
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import InfeasibleError
from wdrro.model.problem import Problem
from wdrro.model.result import Distribution
from wdrro.model.scale import allowed_gap
from wdrro.model.sets import ConvexSet, NormBall, Polyhedron, whole_space
from wdrro.model.task import Answer, Task, outcome_scale
from wdrro.solvers.core.geometry import FAR, diameter, extent, linear_minimum, outer_polyhedron, project
from wdrro.solvers.core.repair import pull_inside

# The scaled regret of a decision to evaluate stays below about this size.
LARGEST_REGRET = 1e4


@dataclass(frozen=True, eq=False)
class Scaling:
    """An affine change of variables, and the ``task`` that it turns ``original`` into::

        outcome  = outcome_center  + outcome_unit   * scaled outcome
        decision = decision_center + decision_units * scaled decision
        loss     = loss_offset     + loss_unit      * scaled loss

    The scaled decision 0 is feasible. The scaled ball has no samples of weight zero (``kept`` lists the
    others), and its radius is at most the diameter of the support.
    """

    original: Task
    task: Task
    kept: IndexArray
    outcome_center: Array
    outcome_unit: float
    decision_center: Array
    decision_units: Array
    loss_offset: float
    loss_unit: float

    @classmethod
    def of(cls, task: Task) -> "Scaling":
        problem, ball = task.problem, task.ball
        kept = np.flatnonzero(ball.weights > 0)
        radius = min(ball.radius, diameter(problem.support, ball.norm)) if ball.radius else 0.0
        ball = WassersteinBall(ball.samples[kept], radius, ball.p, ball.norm, ball.weights[kept])
        mean, spread = ball.weights @ ball.samples, outcome_scale(problem, ball)
        is_certain = radius == 0 and not np.ptp(ball.samples, axis=0).any()
        center, units, loss_unit = _decision_frame(
            problem, mean, 0.0 if is_certain else spread, task.decision
        )
        excess = _distance_from_optimal(problem, mean, center, units, loss_unit) / LARGEST_REGRET
        if excess > 1 and not is_certain:  # A decision that is far off needs coarser units.
            spread *= excess
            center, units, loss_unit = _decision_frame(problem, mean, spread, task.decision)
        if is_certain:  # Nothing varies but the decision, so it sets the unit of the outcomes too.
            spread = loss_unit / (float(np.abs(problem.outcome_slopes(center)).max()) or 1.0)

        n = problem.n_outcomes
        at_center = problem.pieces(center, mean[None])[0]
        scaled_problem = Problem(
            problem.outcome_slopes(center) * (spread / loss_unit),
            problem.decision_slopes(mean[None])[0] * (units / loss_unit),
            (at_center - at_center.max()) / loss_unit,
            problem.D * units[:n] * (spread / loss_unit) if problem.is_bilinear else None,
            decisions=_scaled_set(problem.decisions, center[None], center, units),
            support=_scaled_set(problem.support, ball.samples, mean, np.full(n, spread)),
        )
        samples = (ball.samples - mean) / spread
        scaled = replace(
            task,
            problem=scaled_problem,
            ball=WassersteinBall(samples, radius / spread, ball.p, ball.norm, ball.weights),
            decision=None if task.decision is None else (task.decision - center) / units,
        )
        return cls(task, scaled, kept, mean, spread, center, units, float(at_center.max()), loss_unit)

    def to_scaled(self, decisions: Array) -> Array:
        return (decisions - self.decision_center) / self.decision_units

    def to_original(self, decisions: Array) -> Array:
        return self.decision_center + self.decision_units * decisions

    def allowed_gap(self, decision: Array, value: float) -> float:
        """Return the scaled gap that counts as closed near a scaled regret, with room for restoring."""
        original = self.original
        scale = original.problem.loss_scale(original.ball, self.to_original(decision))
        return allowed_gap(value, 0.95 * original.tol, scale / self.loss_unit)

    def restore(self, answer: Answer, regret: bool, *, in_ball: bool = True) -> Answer:
        """Return the answer in the original units, with every point inside its set despite rounding.

        A ``regret`` is a difference of losses and gets no offset. ``in_ball=False`` is for distributions
        that need only lie in the support.
        """
        offset = 0.0 if regret else self.loss_offset
        given = self.original.decision
        return replace(
            answer,
            decision=self._feasible(answer.decision) if given is None else given,
            value=offset + self.loss_unit * answer.value,
            lower_bound=offset + self.loss_unit * answer.lower_bound,
            upper_bound=offset + self.loss_unit * answer.upper_bound,
            worst_cases=tuple(self._distribution(case, in_ball) for case in answer.worst_cases),
        )

    def _feasible(self, decisions: Array) -> Array:
        rows = self.to_original(project(self.task.problem.decisions, np.atleast_2d(decisions)))
        return project(self.original.problem.decisions, rows).reshape(np.shape(decisions))

    def _distribution(self, case: Distribution, in_ball: bool) -> Distribution:
        ball, support = self.original.ball, self.original.problem.support
        origins = self.kept[case.origins]
        # Going by the moves leaves an atom that did not move exactly on its sample.
        moves = self.outcome_unit * (case.atoms - self.task.ball.samples[case.origins])
        atoms = ball.samples[origins] + moves
        atoms = (
            pull_inside(ball, support, atoms, case.weights, origins) if in_ball else project(support, atoms)
        )
        benchmark = None if case.benchmark is None else self._feasible(case.benchmark)
        return Distribution(atoms, case.weights, origins, benchmark)


def solve_scaled(
    task: Task, method: Callable[[Scaling], Answer], *, regret: bool, in_ball: bool = True
) -> Answer:
    """Run ``method`` in scaled units, and return its answer in the original ones."""
    scaling = Scaling.of(task)
    return scaling.restore(method(scaling), regret, in_ball=in_ball)


def _decision_frame(
    problem: Problem, mean: Array, spread: float, decision: Array | None
) -> tuple[Array, Array, float]:
    """Return a feasible center, units that each move the loss about as outcomes do, and the loss's unit."""
    region, n = problem.decisions, problem.n_outcomes
    start = _flattest_decision(problem) if decision is None else decision
    anchor = project(region, start[None])[0]
    if not region.contains(anchor[None], slack=1e-9 * np.abs([start, anchor]).max())[0]:
        raise InfeasibleError("the decision set is empty; relax its constraints")
    lower, upper = extent(region)
    widths = upper - lower

    slopes = problem.decision_slopes(mean[None])[0]
    rates, coupling = np.abs(slopes).max(axis=0), np.zeros(problem.n_decisions)
    if problem.is_bilinear:
        coupling[:n] = np.abs(problem.D).max(axis=0) * spread
    rates = np.maximum(rates, coupling)
    loss_unit = float(row_norms(problem.outcome_slopes(anchor), 2).max()) * spread
    # With bilinear terms, other decisions feel the outcomes more than the anchor may.
    reaches = coupling[coupling > 0] * widths[coupling > 0]
    levels = problem.pieces(anchor, mean[None])[0]
    # Slopes that cancel at the anchor leave only rounding noise, against which any bound would look far.
    uncancelled = float(np.abs(problem.A).max()) * spread
    loss_unit = loss_unit if loss_unit > 1e-12 * uncancelled else 0.0
    own_size = max(loss_unit, float(np.ptp(levels)), float(coupling.max()), 1e-4 * uncancelled)
    loss_unit = float(reaches[reaches < FAR * own_size].max(initial=loss_unit))
    if loss_unit == 0:
        spans = rates[rates > 0] * widths[rates > 0]
        loss_unit = min(own_size or np.inf, spans[spans > 0].min(initial=np.inf))
        loss_unit = loss_unit if np.isfinite(loss_unit) else float(rates.max()) or 1.0

    natural = np.divide(loss_unit, rates, out=np.full_like(rates, np.inf), where=rates > 0)
    units = np.minimum(natural, np.where(widths > 1e-12 * np.abs(anchor), widths, np.inf))
    fallback = units[np.isfinite(units)].max(initial=0.0) or 1.0
    units = np.where(np.isfinite(natural) | (units < FAR * natural.min()), units, np.inf)
    units = np.where(np.isfinite(units), units, min(fallback, natural.min()))
    if isinstance(region, NormBall):
        units = np.full_like(units, units.min())  # A norm ball stays one only under a common unit.
    if decision is None:
        free = (coupling == 0) & (widths > 100 * units)
        anchor = _toward_optimum(region, anchor, units * free, slopes / loss_unit, levels / loss_unit)
    return anchor, units, loss_unit


def _distance_from_optimal(
    problem: Problem, mean: Array, center: Array, units: Array, loss_unit: float
) -> float:
    """Return the scaled regret of ``center`` at the mean outcome, as far as its pieces lie apart too."""
    levels = problem.pieces(center, mean[None])[0] / loss_unit
    if np.ptp(levels) <= LARGEST_REGRET:
        return 0.0
    slopes = problem.decision_slopes(mean[None])[0] / loss_unit
    best = _toward_optimum(problem.decisions, center, units, slopes, levels)
    return float(min(np.ptp(levels), levels.max() - (levels + slopes @ (best - center)).max()))


def _flattest_decision(problem: Problem) -> Array:
    """Return the decision whose bilinear coordinates make the loss least sensitive to the outcome."""
    decision = np.zeros(problem.n_decisions)
    if problem.is_bilinear:
        squares = np.square(problem.D).sum(axis=0)
        decision[: problem.n_outcomes] = -(problem.A * problem.D).sum(axis=0) / np.where(squares, squares, 1)
    return decision


def _toward_optimum(region: ConvexSet, start: Array, units: Array, slopes: Array, levels: Array) -> Array:
    """Return the decision nearest to ``start`` that is about optimal if the outcome is its mean.

    Only coordinates with a positive unit move. Taking the nearest keeps a tie from sending the center to a
    far bound.
    """
    if not units.any():
        return start
    d = len(start)
    polyhedron = outer_polyhedron(region)
    rows = np.vstack([slopes, polyhedron.M]) * units
    limits = np.append(levels.max() - levels, np.maximum(polyhedron.w - polyhedron.M @ start, 0.0))
    is_piece = np.arange(len(rows)) < len(levels)
    best = linear_minimum(np.append(np.zeros(d), 1.0), np.column_stack([rows, -1.0 * is_piece]), limits)
    if best is None or best[-1] > -10:
        return start
    limits = limits + is_piece * (best[-1] + 1)
    nearest = linear_minimum(
        np.ones(2 * d),
        np.vstack([np.hstack([rows, -rows]), -np.eye(2 * d)]),
        np.append(limits, np.zeros(2 * d)),
    )
    step = best[:d] if nearest is None else nearest[:d] - nearest[d:]
    return project(region, (start + units * step)[None])[0]


def _scaled_set(region: ConvexSet, members: Array, center: Array, units: Array) -> ConvexSet:
    """Return the set in scaled units, widened by the rounding that could leave out one of ``members``."""
    points = (members - center) / units
    if isinstance(region, NormBall):
        middle = (region.center - center) / units
        needed = float(row_norms(points - middle, region.norm).max())
        radius = max(region.radius / units[0], needed)
        return NormBall(middle, radius, region.norm) if radius - needed < FAR else whole_space(len(center))
    rows, limits = region.M * units, region.w - region.M @ center
    sizes = np.abs(rows).max(axis=1)
    near = (sizes > 0) & (limits < FAR * sizes)
    rows = rows[near] / sizes[near, None]
    return Polyhedron(rows, np.maximum(limits[near] / sizes[near], (points @ rows.T).max(axis=0)))
