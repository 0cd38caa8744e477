"""The local-cover relaxation of the regret for losses with bilinear terms (Lemma 4)."""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from wdrro.model.arrays import Array, as_number, as_rows
from wdrro.model.errors import InputError, NumericalError, UnboundedError
from wdrro.model.problem import Problem
from wdrro.model.result import Distribution
from wdrro.model.sets import Polyhedron
from wdrro.model.task import Answer, OutOfTime, Task
from wdrro.solvers.convex.adversary import worst_distribution
from wdrro.solvers.convex.best_case import best_distribution
from wdrro.solvers.convex.limits import Method, within_limits
from wdrro.solvers.convex.witnesses import regret_witnesses
from wdrro.solvers.core.best_decision import INFINITE_REGRET, best_decision
from wdrro.solvers.core.boxing import regret_domain
from wdrro.solvers.core.geometry import extent, intersect_box, project
from wdrro.solvers.core.progress import Progress
from wdrro.solvers.core.repair import sample_distribution
from wdrro.solvers.core.sample_bounds import sample_regret
from wdrro.solvers.core.scaling import NoCertifiedBox, Scaling, solve_scaled
from wdrro.solvers.relaxation.cover_program import CoverProgram
from wdrro.solvers.relaxation.covering import covering_bound

log = logging.getLogger("wdrro")

# A decision set that is wider than this many scaled units is replaced by a box that loses nothing. Finding
# the box takes linear programs, but the covering radius of so wide a set would swamp the bound.
_FAR_WIDTH = 1e4
# A given covering radius that is short of the proven one by this share, which is rounding, still covers.
_RADIUS_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class CoverStep:
    """One program of Lemma 4 with its solution, in the original units."""

    centers: Array
    covering_radius: float
    decision: Array
    value: float
    upper_bound: float


class _FarBounds(Exception):
    """The decision set is too wide to cover. The two arguments are the corners of a box to use instead."""


def local_cover(
    task: Task,
    *,
    centers: ArrayLike | None = None,
    refinements: int = 0,
    covering_radius: float | None = None,
    witnesses: bool = True,
) -> Answer:
    """Minimize or evaluate Lemma 4's program, which lets the benchmark vary only near each of ``centers``.

    The default centers are the ERM decision and the best decisions under its worst and best case. Each of
    the ``refinements`` adds the same three for the latest decision. ``covering_radius`` is the paper's rho;
    by default it is a radius that provably covers the decision set. The upper bound adds the error term
    ``L_D * rho * delta``, and is infinite for a radius that is not proved to cover. ``witnesses=False``
    skips the search for worst cases, which leaves the lower bound at 0.
    """
    if isinstance(refinements, bool) or not isinstance(refinements, Integral) or refinements < 0:
        raise InputError(f"refinements must be a whole number of at least 0, got {refinements!r}")
    centers = None if centers is None else _checked_centers(task, centers)
    if covering_radius is not None:
        covering_radius = as_number(covering_radius, "covering_radius", minimum=0)
    cover = partial(_cover, centers, covering_radius, refinements, witnesses)
    method = within_limits(cover, sample_regret, benchmarks=True, instead="method='auto'")
    boxed = with_boxed_threshold(task)
    if boxed is task:
        # Whether a bound is far shows only in scaled units, and a box in its place calls for other units.
        try:
            return solve_scaled(task, partial(_unless_far, method), regret=True)
        except _FarBounds as far:
            boxed = _in_box(task, *far.args)
    return solve_scaled(boxed, method, regret=True)


def _cover(
    centers: Array | None, covering_radius: float | None, refinements: int, witnesses: bool, scaling: Scaling
) -> Answer:
    """Return the last refinement's decision and upper bound, with a lower bound, in scaled units."""
    task, cover = scaling.task, LocalCover(scaling, centers, covering_radius)
    steps = cover.refine(refinements)
    if not steps:
        return sample_regret(task)
    decision = scaling.to_scaled(steps[-1].decision)
    hints = cover.extreme_cases + cover.program.distributions
    lower, cases = regret_witnesses(task, decision, hints) if witnesses else (0.0, ())
    value, upper = steps[-1].value / scaling.loss_unit, steps[-1].upper_bound / scaling.loss_unit
    return Answer(decision, value, lower, upper, cases, task.out_of_time())


class LocalCover:
    """The sequence of programs that ``local_cover`` solves, for a task with any CVaR threshold boxed.

    The dropped product involves only the ``axes`` of the decision that multiply the outcome, so only they
    need covering. Distances are in the original units, and in the dual of the ground norm.
    """

    def __init__(
        self, scaling: Scaling, centers: Array | None = None, covering_radius: float | None = None
    ) -> None:
        self.scaling, self.problem = scaling, scaling.original.problem
        self.axes = np.flatnonzero(self.problem.D.any(axis=0))
        self.program = CoverProgram(scaling, self.axes)
        self.extreme_cases: list[Distribution] = []  # The worst and best case behind the latest centers.
        self._given_radius, self._proven_radius = covering_radius, np.inf
        if centers is not None:
            for center in project(scaling.task.problem.decisions, scaling.to_scaled(centers)):
                self.program.add(center)

    def refine(self, refinements: int) -> list[CoverStep]:
        """Solve, then add centers and solve again, ``refinements`` times at most.

        Return the programs that were solved in time. At radius 0 there is none to solve.
        """
        task, program = self.scaling.task, self.program
        steps: list[CoverStep] = []
        if task.ball.radius == 0:
            return steps
        lower, upper = extent(self.problem.decisions)
        if self._given_radius is None and not np.isfinite(upper - lower)[self.axes].all():
            raise InputError(
                "the local cover needs bounds on the decision variables that multiply the outcome; "
                "bound them, or pass covering_radius= for a value that is no upper bound"
            )
        source, reason = np.empty(0), "time ran out"  # The source is the decision behind the latest centers.
        with suppress(OutOfTime), Progress("regret") as progress:
            # 1. Unless centers were given, start with those of the ERM decision.
            if not program.centers:
                sample = sample_distribution(task.ball)
                source, _ = best_decision(task.problem, sample, unbounded=INFINITE_REGRET)
                self._add_centers(source)
            while True:
                # 2. Solve Lemma 4. No regret is negative, and a better lower bound is sought only afterwards.
                decision, step = self._solve()
                steps.append(step)
                progress.report(0.0, step.upper_bound)
                if len(steps) > refinements:
                    reason = "no more refinements were asked for"
                    break
                # 3. Add the centers of the new decision.
                if not np.array_equal(source, decision):
                    source = decision
                    self._add_centers(source)
                if len(program.centers) == len(step.centers):
                    reason = "no center was new"
                    break
        log.info("stopped because %s (%d programs of the local cover)", reason, len(steps))
        return steps

    def _add_centers(self, decision: Array) -> None:
        """Add a decision, and the best decisions under the distributions of its largest and least loss."""
        task = self.scaling.task
        if task.out_of_time():
            raise OutOfTime
        best_case = best_distribution(replace(task, decision=decision)).worst_cases[0]
        self.extreme_cases = [worst_distribution(task, decision, None), best_case]
        self.program.add(project(task.problem.decisions, decision[None])[0])
        for case in self.extreme_cases:
            self.program.add(best_decision(task.problem, case, unbounded=INFINITE_REGRET)[0])

    def _solve(self) -> tuple[Array, CoverStep]:
        """Solve Lemma 4 for the centers so far. Return the scaled decision, and the step."""
        scaling, task, program = self.scaling, self.scaling.task, self.program
        centers = scaling.to_original(np.array(program.centers))
        bound = covering_bound(self.problem.decisions, centers, self.axes, task.ball.dual_norm, task.deadline)
        self._proven_radius = min(self._proven_radius, bound)  # No center is ever removed.
        radius = self._proven_radius if self._given_radius is None else self._given_radius
        decision, value = program.solve(radius)
        value *= scaling.loss_unit
        log.info("local cover: %d centers, covering radius %.3g, value %.6g", len(centers), radius, value)
        upper = np.inf
        if radius >= self._proven_radius * (1 - _RADIUS_ROUNDING):
            dropped_product = np.abs(self.problem.D).max() * radius * task.ball.radius * scaling.outcome_unit
            upper = value + dropped_product + scaling.loss_unit * program.duality_gap
        return decision, CoverStep(centers, radius, scaling.to_original(decision), value, upper)


def with_boxed_threshold(task: Task) -> Task:
    """Confine the decisions to the box that the problem knows to lose nothing, as for a CVaR threshold.

    Without such a box, the task itself is returned.
    """
    box = task.problem.decision_box(task.ball)
    return task if box is None else _in_box(task, *box)


def _in_box(task: Task, lower: Array, upper: Array) -> Task:
    problem = task.problem
    if not isinstance(problem.decisions, Polyhedron):
        return task
    decisions = intersect_box(problem.decisions, lower, upper)
    boxed = Problem(problem.A, problem.B, problem.c, problem.D, decisions=decisions, support=problem.support)
    return replace(task, problem=boxed)


def _unless_far(method: Method, scaling: Scaling) -> Answer:
    """Run ``method``, or raise ``_FarBounds`` if a box that loses nothing can replace far bounds."""
    lower, upper = extent(scaling.original.problem.decisions)
    width = ((upper - lower) / scaling.decision_units).max()
    if _FAR_WIDTH < width < np.inf and isinstance(scaling.original.problem.decisions, Polyhedron):
        with suppress(NoCertifiedBox, UnboundedError, NumericalError):
            domain = regret_domain(scaling)
            raise _FarBounds(scaling.to_original(domain.lower), scaling.to_original(domain.upper))
    return method(scaling)


def _checked_centers(task: Task, centers: ArrayLike) -> Array:
    problem, rows = task.problem, as_rows(centers, "centers")
    if rows.shape[1] == problem.threshold_axis:
        rows = np.column_stack([rows, np.zeros(len(rows))])  # A center's threshold plays no part.
    if rows.shape[1] != problem.n_decisions:
        raise InputError(
            f"centers must have one row per center and {problem.n_decisions} column(s), "
            f"got shape {np.shape(centers)}"
        )
    inside = problem.admits(task.ball, rows)
    if not inside.all():
        raise InputError(f"center {int(inside.argmin())} lies outside the decision set")
    return rows
