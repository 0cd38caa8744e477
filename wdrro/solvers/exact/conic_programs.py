"""The two conic programs of a search. Decisions enter as parameters, so CVXPY compiles each only once."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.result import Distribution
from wdrro.model.task import Task
from wdrro.solvers.convex.plan import Plan
from wdrro.solvers.convex.backend import allowance, solve_program
from wdrro.solvers.convex.blocks import column, row, scale_rows, support_multipliers, transport_conjugate
from wdrro.solvers.core.best_decision import INFINITE_REGRET


class WorstCaseProgram:
    """Corollary 1 with the benchmark fixed."""

    def __init__(self, task: Task) -> None:
        problem = task.problem
        self._task, self._plan = task, Plan(replace(task, decision=np.zeros(problem.n_decisions)))
        self._decision = cp.Parameter(problem.n_decisions)
        self._offsets, self._slopes = cp.Parameter(problem.n_pieces), cp.Parameter(problem.A.shape)
        plan = self._plan
        moments = scale_rows(plan.shares, plan.starts) + plan.moves
        plan.subtract_largest(column(plan.shares) @ row(self._offsets) + moments @ self._slopes.T)
        payoff = plan.constant + plan.gradient @ self._decision
        self._program = cp.Problem(cp.Maximize(payoff), plan.constraints)

    def solve(self, decision: Array, benchmark: Array) -> Distribution:
        problem = self._task.problem
        self._decision.value = decision
        self._offsets.value = problem.B @ benchmark + problem.c
        self._slopes.value = problem.outcome_slopes(benchmark)
        solve_program(self._program, self._task, unbounded=INFINITE_REGRET)
        return replace(self._plan.distribution(), benchmark=benchmark)


class CellProgram:
    """The mixtures (the paper's mu) that make the highest of a cell's vertex bounds least."""

    def __init__(self, task: Task, vertices: int) -> None:
        problem, ball = task.problem, task.ball
        count, pieces, n = len(ball.weights), problem.n_pieces, problem.n_outcomes
        owners = np.repeat(np.arange(count), pieces)
        starts = ball.samples[owners]
        self._task = task
        # Each row holds one piece's slopes and then its offset, for the decision and for each vertex.
        self._own = cp.Parameter((pieces, n + 1))
        self._rivals = cp.Parameter((pieces, vertices * (n + 1)))

        mixtures = cp.Variable((count * pieces, pieces), nonneg=True)
        own = self._own[np.tile(np.arange(pieces), count)] @ np.tile(np.eye(n + 1), vertices)
        # One row for each sample, piece and vertex, in that order.
        differences = cp.reshape(own - mixtures @ self._rivals, (-1, n + 1), order="C")
        points = np.repeat(starts, vertices, axis=0)
        levels = cp.sum(cp.multiply(differences[:, :n], points), axis=1) + differences[:, n]

        # Without bilinear terms the slopes are the same at every vertex, and one set of cones serves all.
        copies = vertices if problem.is_bilinear else 1
        distinct = slice(None, None, vertices // copies)
        prices = cp.Variable(copies, nonneg=True)
        pushes, walls, in_support = support_multipliers(
            problem.support, len(starts) * copies, points[distinct]
        )
        tilts = differences[distinct, :n] - pushes
        moves, in_budget = transport_conjugate(ball, tilts, prices[np.tile(np.arange(copies), len(starts))])
        spread = np.eye(copies).repeat(vertices // copies, axis=1)
        self._fees = ball.radius * prices @ spread
        self._gains = cp.reshape(levels, (-1, vertices), order="C")
        self._gains += cp.reshape(walls + moves, (-1, copies), order="C") @ spread

        best_gains, highest = cp.Variable((count, vertices)), cp.Variable()
        self._peaks = count * (self._fees + ball.weights @ best_gains) <= highest
        constraints = [cp.sum(mixtures, axis=1) == 1, self._gains <= best_gains[owners], self._peaks]
        self._program = cp.Problem(cp.Minimize(highest), constraints + in_support + in_budget)

    def solve(self, decision: Array, vertices: Array) -> tuple[Array, Array]:
        """Return the bound at each vertex, and the point of the cell where the bound peaks."""
        task = self._task
        self._own.value = self._coefficients(decision)
        self._rivals.value = np.hstack([self._coefficients(vertex) for vertex in vertices])
        highest = solve_program(self._program, task, interruptible=True) / len(task.ball.weights)
        gains = np.asarray(self._gains.value).reshape(len(task.ball.weights), -1, len(vertices))
        shares = np.maximum(np.asarray(self._peaks.dual_value), 1e-300)
        bounds = self._fees.value + task.ball.weights @ gains.max(axis=1)
        return bounds + allowance(self._program, highest), shares @ vertices / shares.sum()

    def _coefficients(self, decision: Array) -> Array:
        problem = self._task.problem
        return np.column_stack([problem.outcome_slopes(decision), problem.B @ decision + problem.c])
