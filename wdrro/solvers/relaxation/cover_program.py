"""The program of Lemma 4 for given centers, solved with only the centers that bind."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from wdrro.model.arrays import Array, IndexArray, row_norms
from wdrro.model.result import Distribution
from wdrro.model.sets import ConvexSet, NormBall, Polyhedron
from wdrro.model.task import Task
from wdrro.solvers.convex.adversary import Game
from wdrro.solvers.convex.blocks import Constraints, Values
from wdrro.solvers.convex.plan import Plan
from wdrro.solvers.core.geometry import intersect_box, without_redundant_rows
from wdrro.solvers.core.scaling import Scaling

# A center whose term exceeds the optimum by less than this share does not count as violated.
VIOLATION = 1e-6


@dataclass(frozen=True, eq=False)
class _Term:
    """An upper bound on one center's term at ``decision``, for a covering radius of at most ``radius``."""

    decision: Array
    radius: float
    value: float


class CoverProgram:
    """Lemma 4 for a scaled task. Centers may be added and the radius lowered from one solve to the next.

    Distances count the bilinear ``axes`` only, in the original ``units``.
    """

    def __init__(self, scaling: Scaling, axes: IndexArray) -> None:
        self._scaling, self.task, self.axes, self.units = (
            scaling,
            scaling.task,
            axes,
            scaling.decision_units[axes],
        )
        self.centers: list[Array] = []
        self.recovered: list[Distribution] = []  # From the primal solution of the last solve.
        self.margin = 0.0  # The most that a proven bound has exceeded a solver's value so far.
        self._terms: dict[int, _Term] = {}
        self._binding: list[int] = []
        self._regions: dict[tuple[int, float], tuple[ConvexSet, ConvexSet]] = {}

    def add(self, center: Array) -> None:
        """Add a center, unless one with the same bilinear coordinates is there."""
        if all(np.abs(center - other)[self.axes].max() > 1e-6 for other in self.centers):
            self.centers.append(center)

    def solve(self, radius: float) -> tuple[Array, float]:
        """Return the decision and the largest of all centers' terms at it."""
        active = self._binding or [len(self.centers) - 1]
        known = [self._terms.get(index) for index in active]
        if known[0] is not None and all(term is not None and term.radius == radius for term in known):
            decision, value = known[0].decision, known[0].value
        else:
            decision, value = self._solve_with(active, radius)
        while True:
            limit = value + VIOLATION * max(abs(value), 1e-2)
            values = {
                index: self._term(index, decision, radius, limit)
                for index in range(len(self.centers))
                if index not in active
            }
            largest = max(values.values(), default=value)
            if largest <= limit:
                return decision, max(largest, value)
            worst = max(values, key=values.__getitem__)
            if self.task.decision is not None:
                self._binding = [worst]
                return decision, largest
            active = [*active, worst]
            decision, value = self._solve_with(active, radius)

    def _solve_with(self, active: list[int], radius: float) -> tuple[Array, float]:
        """Solve with some of the centers. In the primal, the adversary mixes one plan for each."""
        masses = cp.Variable(len(active))
        single = len(active) == 1
        plans = [
            self._plan(self.task, index, radius, 1.0 if single else masses[k])
            for k, index in enumerate(active)
        ]
        decision, value = self._play(self.task, plans, [] if single else [cp.sum(masses) == 1])
        shares = np.ones(1) if single else np.asarray(masses.value)
        self._terms |= dict.fromkeys(active, _Term(decision, radius, value))
        self._binding = [index for index, share in zip(active, shares, strict=True) if share > 1e-5]
        self.recovered = [
            plan.distribution() for plan, share in zip(plans, shares, strict=True) if share > 1e-2
        ]
        return decision, value

    def _term(self, index: int, decision: Array, radius: float, limit: float) -> float:
        """Return a center's term at ``decision``, or any bound on it that is at most ``limit``."""
        known = self._terms.get(index)
        if known is not None:
            bound = known.value + self._largest_rise(known.decision, decision)
            if bound <= limit:
                return bound
        task = replace(self.task, decision=decision)
        value = self._play(task, [self._plan(task, index, radius, 1.0)], [])[1]
        self._terms[index] = _Term(decision, radius, value)
        return value

    def _play(self, task: Task, plans: list[Plan], extra: Constraints) -> tuple[Array, float]:
        answer = Game(task, plans, extra).relaxed_answer(self._scaling)
        self.margin = max(self.margin, answer.upper_bound - answer.value)
        return answer.decision, answer.value

    def _largest_rise(self, old: Array, new: Array) -> float:
        """Bound how much any plan's payoff grows from one decision to another."""
        problem, ball = self.task.problem, self.task.ball
        rises = (problem.pieces(new, ball.samples) - problem.pieces(old, ball.samples)).max(axis=1)
        slopes = problem.outcome_slopes(new) - problem.outcome_slopes(old)
        return float(ball.weights @ rises + ball.radius * row_norms(slopes, ball.dual_norm).max())

    def _plan(self, task: Task, index: int, radius: float, mass: Values) -> Plan:
        center, norm = self.centers[index], task.ball.dual_norm
        if (index, radius) not in self._regions:
            offsets = self._offsets(center, radius)
            self._regions[index, radius] = offsets, without_redundant_rows(offsets, task.deadline)
        offsets, pruned = self._regions[index, radius]
        plan = Plan(task, mass)
        plan.subtract_relaxed_benchmark(center, pruned)
        farthest = np.abs(offsets.outer_box()).max(axis=0)[self.axes] * self.units
        if np.isinf(farthest).any() or row_norms(farthest, norm) > radius * (1 + 1e-12):
            unit = self.units.max()
            metric = np.eye(len(center))[:, self.axes] * (self.units / unit)
            plan.keep_benchmarks_near(metric, NormBall(np.zeros(len(self.axes)), radius / unit, norm))
        return plan

    def _offsets(self, center: Array, radius: float) -> ConvexSet:
        """Return the decision set as seen from ``center``, cut to the radius if that takes only a box."""
        region = self.task.problem.decisions
        if isinstance(region, NormBall):
            return NormBall(region.center - center, region.radius, region.norm)
        offsets = Polyhedron(region.M, np.maximum(region.w - region.M @ center, 0.0))
        if len(self.axes) == 1 or np.isinf(self.task.ball.dual_norm):
            reach = np.full(len(center), np.inf)
            reach[self.axes] = radius / self.units
            offsets = intersect_box(offsets, -reach, reach)
        return offsets
