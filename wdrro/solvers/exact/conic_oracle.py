"""Cell bounds from a conic program, for every order, norm and support."""

import cvxpy as cp
import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.task import Task
from wdrro.solvers.convex.adversary import worst_distribution
from wdrro.solvers.convex.backend import OutOfTime, solve_program
from wdrro.solvers.convex.blocks import support_multipliers, transport_conjugate
from wdrro.solvers.convex.cuts import cut_value
from wdrro.solvers.convex.geometry import project
from wdrro.solvers.exact.oracle import Probe


class ConicOracle:
    """Finds the mixtures (the paper's mu) that make the highest of a cell's vertex bounds least."""

    bounds_are_final = True

    def __init__(self, task: Task, decision: Array) -> None:
        self._task, self._decision = task, decision

    def work(self, vertices: int) -> float:
        problem = self._task.problem
        size = len(self._task.ball.weights) * problem.n_pieces * (problem.n_pieces + problem.n_outcomes)
        return vertices * (3e6 + size * (2e4 if problem.is_bilinear else 8e3))

    def probe(self, benchmark: Array, accuracy: float) -> Probe:
        case = worst_distribution(self._task, self._decision, benchmark)
        return Probe(benchmark, cut_value(self._task.problem, self._decision, case), lambda: case)

    def bound(
        self, vertices: Array, point: Array, accuracy: float, cutoff: float
    ) -> tuple[Array | None, Probe | None]:
        try:
            row, peak = self._vertex_bounds(vertices)
        except OutOfTime:
            return None, None
        if row.max() <= cutoff + accuracy or self._task.out_of_time():
            return row, None
        return row, self.probe(project(self._task.problem.decisions, peak[None])[0], accuracy)

    def _vertex_bounds(self, vertices: Array) -> tuple[Array, Array]:
        problem, ball = self._task.problem, self._task.ball
        count, pieces = len(ball.weights), problem.n_pieces
        owners = np.repeat(np.arange(count), pieces)
        starts = ball.samples[owners]
        own_pieces = problem.pieces(self._decision, ball.samples).ravel()
        own_slopes = np.tile(problem.outcome_slopes(self._decision), (count, 1))

        mixtures, highest = cp.Variable((count * pieces, pieces), nonneg=True), cp.Variable()
        constraints = [cp.sum(mixtures, axis=1) == 1]
        terms, peaks = [], []
        for vertex in vertices:
            # Without bilinear terms the slopes are the same at every vertex, and one set of cones serves all.
            if problem.is_bilinear or not terms:
                price = cp.Variable(nonneg=True)
                pushes, walls, in_support = support_multipliers(problem.support, len(starts), starts)
                tilts = own_slopes - mixtures @ problem.outcome_slopes(vertex) - pushes
                moves, in_budget = transport_conjugate(ball, tilts, price)
                constraints += in_support + in_budget
            rival = cp.sum(cp.multiply(mixtures, problem.pieces(vertex, starts)), axis=1)
            gains, best_gains = own_pieces - rival + walls + moves, cp.Variable(count)
            constraints.append(gains <= best_gains[owners])
            peaks.append(count * (ball.radius * price + ball.weights @ best_gains) <= highest)
            terms.append((price, gains))
        solve_program(cp.Problem(cp.Minimize(highest), constraints + peaks), self._task, interruptible=True)

        row = [
            ball.radius * price.value + ball.weights @ np.reshape(gains.value, (count, pieces)).max(axis=1)
            for price, gains in terms
        ]
        shares = np.maximum([peak.dual_value for peak in peaks], 1e-300).ravel()
        return np.array(row), shares @ vertices / shares.sum()
