"""A box around the decisions that matter, when the decision set is unbounded or very wide.

Let L be the loss on the samples and theta its minimizer. No distribution in the ball changes
``L(beta) - L(theta)`` by more than the radius times the steepest slope of that difference. A decision whose
L is higher than this allows loses to theta everywhere in the ball, both as a benchmark and as a policy.
"""

import cvxpy as cp
import numpy as np

from wdrro.model.arrays import Array, row_norms
from wdrro.model.errors import UnboundedError
from wdrro.model.task import Task
from wdrro.solvers.convex.adversary import INFINITE_REGRET
from wdrro.solvers.convex.backend import solve_program
from wdrro.solvers.convex.blocks import membership
from wdrro.solvers.convex.expected import best_decision
from wdrro.solvers.exact.region import NoHarmlessBox, steepest_difference

# Covers the solver's error in the level and in the box.
_MARGIN = 1e-3


def harmless_box(task: Task, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return a finite part of the given box that holds every optimal decision and benchmark."""
    problem, ball, n = task.problem, task.ball, task.problem.n_outcomes
    center = best_decision(task, ball.samples, ball.weights, unbounded=INFINITE_REGRET)
    benchmark, losses, level = cp.Variable(problem.n_decisions), cp.Variable(len(ball.weights)), cp.Variable()
    slopes = problem.decision_slopes(ball.samples).reshape(-1, problem.n_decisions)
    pieces = slopes @ benchmark + (ball.samples @ problem.A.T + problem.c).ravel()
    best_loss = ball.weights @ problem.loss(center, ball.samples)
    constraints = [
        pieces <= losses[np.repeat(np.arange(len(ball.weights)), problem.n_pieces)],
        ball.weights @ losses <= best_loss + _MARGIN + ball.radius * level,
        *membership(problem.decisions, benchmark),
    ]

    def reach(axis: int, sign: float, steepness: float, growth: float = 0.0) -> float:
        distance = sign * (benchmark[axis] - center[axis])
        program = cp.Problem(cp.Maximize(distance), [*constraints, level == steepness + growth * distance])
        try:
            return solve_program(program, task) * (1 + _MARGIN) + _MARGIN
        except UnboundedError:
            return np.inf

    if problem.is_bilinear:
        # The slope grows with the benchmark, but no faster than its farthest bilinear coordinate.
        steepness = steepest_difference(task, center, center, center)
        growth = float(row_norms(problem.D, ball.dual_norm).max())
        farthest = max(reach(axis, sign, steepness, growth) for axis in range(n) for sign in (-1, 1))
        limits = np.where(np.arange(len(center)) < n, farthest, np.inf)
        lower, upper = np.maximum(lower, center - limits), np.minimum(upper, center + limits)
    steepness = steepest_difference(task, center, lower, upper)
    if np.isfinite(steepness):
        axes = range(len(center))
        lower = np.maximum(lower, center - [reach(axis, -1, steepness) for axis in axes])
        upper = np.minimum(upper, center + [reach(axis, 1, steepness) for axis in axes])
    if not np.isfinite(upper - lower).all():
        loose = np.flatnonzero(~np.isfinite(upper - lower)).tolist()
        raise NoHarmlessBox(
            f"no bound on decision variable(s) {loose} can be proved harmless; "
            "give them bounds, for example with decisions=Polyhedron.box(lower, upper)"
        )
    return lower, upper
