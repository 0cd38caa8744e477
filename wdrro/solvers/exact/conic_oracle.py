"""The oracle for every support and back end: h and H as conic programs in CVXPY.

``WorstCaseProgram`` is the primal of ``h(beta)``, which ``solvers.convex`` builds. ``CellProgram`` chooses
the multipliers for a whole cell at once::

    minimize over mu, zeta and lam    max over the vertices v of  H(v, lam_v)

In H, each supremum over moves is replaced by its conic dual, with the multipliers zeta of the support.
Without bilinear terms the vertices share lam and zeta too, which makes the program far smaller.

The solver only proposes mu and zeta: they are clipped and normalized, and H is evaluated for them again in
NumPy. The decision and the vertices enter as parameters, so CVXPY compiles each program only once.

This takes a program for each cell, and is far slower than the compiled oracles. The tests hold those
against it.
"""

from dataclasses import replace
from functools import cache, lru_cache, partial

import cvxpy as cp
import numpy as np

from wdrro.model.arrays import TINY, Array
from wdrro.model.problem import Problem
from wdrro.model.result import Distribution
from wdrro.model.sets import NormBall
from wdrro.model.task import Task
from wdrro.solvers.convex.backend import solve_program
from wdrro.solvers.convex.blocks import column, row, scale_rows, support_multipliers, transport_conjugate
from wdrro.solvers.convex.plan import Plan
from wdrro.solvers.core.best_decision import INFINITE_REGRET
from wdrro.solvers.core.duality import largest_gain, support_terms
from wdrro.solvers.core.geometry import project
from wdrro.solvers.core.limit import Step
from wdrro.solvers.exact import tuning
from wdrro.solvers.exact.cuts import RegretCut
from wdrro.solvers.exact.oracle import Candidate, Oracle, WorstCase


class ConicOracles:
    """The programs that all decisions of one task share, each built when it is first needed.

    For the nested regret, ``tail`` is that of ``RegretCut`` and ``threshold_axis`` the CVaR threshold's.
    """

    def __init__(self, task: Task, tail: float, threshold_axis: int | None) -> None:
        self.task, self.tail = task, tail
        self.worst_case_program = cache(partial(WorstCaseProgram, task, threshold_axis))
        self.cell_program = lru_cache(tuning.CACHED_PROGRAMS)(partial(CellProgram, task, threshold_axis))

    def oracle(self, decision: Array) -> Oracle:
        return _ConicOracle(self, decision)


class _ConicOracle(Oracle):
    bounds_are_final = True
    resolution = tuning.CONIC_RESOLUTION

    def __init__(self, shared: ConicOracles, decision: Array) -> None:
        self._shared, self._task, self._decision = shared, shared.task, decision
        problem = shared.task.problem
        # A subproblem has K of mu and n slopes; with bilinear terms, as many again in zeta and in a cone.
        each = problem.n_pieces + problem.n_outcomes * (3 if problem.is_bilinear else 1)
        self._entries = len(shared.task.ball.weights) * problem.n_pieces * each
        self.solve_step = self.vertex_step = Step.CONIC_PROGRAM, self._entries

    def work(self, vertices: int = 0) -> float:
        return super().work(vertices) if vertices * self._entries <= tuning.MAX_CONIC_ENTRIES else np.inf

    def worst_case(self, benchmark: Array, lam: float, accuracy: float, near: object = None) -> WorstCase:
        case = self._shared.worst_case_program().solve(self._decision, benchmark)
        value = RegretCut(self._task.problem, case, self._shared.tail, 0.0)(self._decision)
        return WorstCase(Candidate(value, benchmark), lambda: case)

    def bound(
        self, vertices: Array, point: Array, lam: float, accuracy: float, cutoff: float
    ) -> tuple[Array, Candidate]:
        bounds, peak = self._shared.cell_program(len(vertices)).solve(self._decision, vertices)
        if bounds.max() <= cutoff + accuracy or self._task.out_of_time():
            return bounds, Candidate(-np.inf, point)
        peak = project(self._task.problem.decisions, peak[None])[0]
        return bounds, self.worst_case(peak, lam, accuracy).candidate


class WorstCaseProgram:
    """Corollary 1 with the benchmark fixed.

    With a ``threshold_axis``, the payoff may not depend on that variable of the decision. Its value is then
    the least over that variable, by the minimax theorem, which is what the nested regret needs.
    """

    def __init__(self, task: Task, threshold_axis: int | None) -> None:
        problem = task.problem
        self._task, self._plan = task, Plan(replace(task, decision=np.zeros(problem.n_decisions)))
        self._decision = cp.Parameter(problem.n_decisions)
        self._beta_pieces = cp.Parameter((problem.n_pieces, problem.n_outcomes + 1))
        plan = self._plan
        moments = scale_rows(plan.shares, plan.starts) + plan.moves  # each atom times its share
        plan.subtract_largest(cp.hstack([moments, column(plan.shares)]) @ self._beta_pieces.T)
        stationarity = [] if threshold_axis is None else [plan.gradient[threshold_axis] == 0]
        payoff = plan.constant + plan.gradient @ self._decision
        self._program = cp.Problem(cp.Maximize(payoff), plan.constraints + stationarity)

    def solve(self, decision: Array, benchmark: Array) -> Distribution:
        self._decision.value, self._beta_pieces.value = decision, _pieces(self._task.problem, benchmark)
        solve_program(self._program, self._task, unbounded=INFINITE_REGRET, interruptible=True)
        return replace(self._plan.distribution(), benchmark=benchmark)


class CellProgram:
    """The program for cells with a given number of ``vertices``. A subproblem is a sample and a piece.

    With a ``threshold_axis``, each vertex may shift that variable of the decision. Any shift gives a bound on
    the nested regret, which takes the best one.
    """

    def __init__(self, task: Task, threshold_axis: int | None, vertices: int) -> None:
        problem, ball = task.problem, task.ball
        count, pieces, n = len(ball.weights), problem.n_pieces, problem.n_outcomes
        origins = np.repeat(np.arange(count), pieces)  # the sample of each subproblem
        self._task, self._starts = task, ball.samples[origins]
        self._theta_pieces = cp.Parameter((pieces, n + 1))
        self._beta_pieces = cp.Parameter((pieces, vertices * (n + 1)))
        self._mu = cp.Variable((count * pieces, pieces), nonneg=True)

        # 1. The coefficients of ``f_k(theta) - mu . f(vertex)``: a row for each subproblem and vertex.
        theta_pieces = self._theta_pieces[np.tile(np.arange(pieces), count)] @ np.tile(
            np.eye(n + 1), vertices
        )
        differences = cp.reshape(theta_pieces - self._mu @ self._beta_pieces, (-1, n + 1), order="C")
        points = np.repeat(self._starts, vertices, axis=0)
        levels = cp.sum(cp.multiply(differences[:, :n], points), axis=1) + differences[:, n]

        # 2. What moves can add. Here lam is the multiplier of ``E |x|^p / radius^(p - 1) <= radius``.
        copies = vertices if problem.is_bilinear else 1
        distinct = slice(None, None, vertices // copies)
        to_vertices = np.eye(copies).repeat(vertices // copies, axis=1)
        lam = cp.Variable(copies, nonneg=True)
        self._zeta, support_slopes, support_values, signs = support_multipliers(
            problem.support, points[distinct]
        )
        slopes = differences[distinct, :n] - support_slopes
        gains, cones = transport_conjugate(ball, slopes, lam[np.tile(np.arange(copies), len(origins))])
        values = cp.reshape(levels, (-1, vertices), order="C")
        values += cp.reshape(support_values + gains, (-1, copies), order="C") @ to_vertices
        self._shifts: cp.Expression = cp.Constant(np.zeros((len(origins), vertices)))
        if threshold_axis is not None:
            self._shifts = np.tile(problem.B[:, [threshold_axis]], (count, 1)) @ row(cp.Variable(vertices))

        # 3. The maxima over the pieces and over the vertices. The factor N keeps the multipliers near one.
        best_values, highest = cp.Variable((count, vertices)), cp.Variable()
        self._at_vertices = count * (ball.radius * lam @ to_vertices + ball.weights @ best_values) <= highest
        maxima = [values + self._shifts <= best_values[origins], self._at_vertices]
        self._program = cp.Problem(
            cp.Minimize(highest), [cp.sum(self._mu, axis=1) == 1, *maxima, *signs, *cones]
        )

    def solve(self, decision: Array, vertices: Array) -> tuple[Array, Array]:
        """Return the bound that the solved multipliers prove at each vertex, and the cell's peak."""
        problem, ball, starts = self._task.problem, self._task.ball, self._starts
        theta_pieces, beta_pieces = (
            _pieces(problem, decision),
            [_pieces(problem, vertex) for vertex in vertices],
        )
        self._theta_pieces.value, self._beta_pieces.value = theta_pieces, np.hstack(beta_pieces)
        solve_program(self._program, self._task, interruptible=True)

        mu, zeta = np.maximum(np.asarray(self._mu.value), 0.0), np.asarray(self._zeta.value)
        mu /= mu.sum(axis=1, keepdims=True)
        if not isinstance(problem.support, NormBall):  # CVXPY 1.8 needs a column even if there are no rows.
            zeta = zeta[:, : len(problem.support.w)]
        zeta = zeta.reshape(len(starts), len(zeta) // len(starts), zeta.shape[1])
        shifts, shape, bounds = np.asarray(self._shifts.value), (len(ball.weights), problem.n_pieces), []
        for v, pieces in enumerate(beta_pieces):
            u, sigma = support_terms(problem.support, starts, zeta[:, v if problem.is_bilinear else 0])
            differences = np.tile(theta_pieces, (shape[0], 1)) - mu @ pieces
            levels = np.sum(differences[:, :-1] * starts, axis=1) + differences[:, -1] + sigma + shifts[:, v]
            bounds.append(
                largest_gain(ball, levels.reshape(shape), (differences[:, :-1] - u).reshape(*shape, -1))
            )
        weights = np.maximum(np.asarray(self._at_vertices.dual_value), TINY)
        return np.array(bounds), weights @ vertices / weights.sum()


def _pieces(problem: Problem, decision: Array) -> Array:
    """Return a row for each piece: its slopes in the outcome, and then its offset."""
    return np.column_stack([problem.outcome_slopes(decision), problem.B @ decision + problem.c])
