"""The adversary's side of the paper's programs: Corollary 1 and its relaxations.

Every method maximizes over a ``Plan``. To minimize over the decision as well, the inner minimum is
dualized and the decision is read off its multipliers, so one solve gives both the primal and the dual.
"""

from collections.abc import Sequence
from dataclasses import replace

import cvxpy as cp
import numpy as np
from scipy import sparse

from wdrro.model.arrays import Array
from wdrro.model.result import Distribution
from wdrro.model.sets import ConvexSet
from wdrro.model.task import Task
from wdrro.solvers.convex.backend import solve_program
from wdrro.solvers.convex.blocks import (
    Constraints,
    Values,
    column,
    membership,
    perspective_at_most,
    row,
    scale_rows,
    support_function,
)
from wdrro.solvers.convex.geometry import project
from wdrro.solvers.convex.repair import repaired_distribution, sample_distribution

INFINITE_REGRET = "the regret is infinite: a benchmark can lower its loss without limit; bound the decisions"


class Plan:
    """The gamma (``shares``) and q (``moves``) of Corollary 1, with one row per sample and piece.

    Its payoff at a decision theta is ``constant + gradient . theta``. ``mass`` scales the whole plan, which
    lets a program mix several plans. With ``in_ball=False`` only the support limits the moves.
    """

    def __init__(self, task: Task, mass: Values = 1.0, *, in_ball: bool = True) -> None:
        problem, ball = task.problem, task.ball
        count, pieces = len(ball.weights), problem.n_pieces
        self.task = task
        self.starts = np.repeat(ball.samples, pieces, axis=0)
        self.weights = np.repeat(ball.weights, pieces)
        self.sum_over_pieces = sparse.kron(sparse.eye(count), np.ones((1, pieces)), format="csr")
        self.shares = cp.Variable(count * pieces)
        self.constraints: Constraints = [self.sum_over_pieces @ self.shares == mass]
        # Moves in units of the radius keep the transport constraint well scaled, however small it is.
        steps = cp.Variable(self.starts.shape)
        self.moves = ball.radius * steps if in_ball else steps
        if in_ball:
            costs = cp.Variable(count * pieces)
            self.constraints += perspective_at_most(steps, ball.norm, ball.p, self.shares, costs)
            self.constraints.append(count * self.weights @ costs <= count * mass)
        if ball.p == 1 or not in_ball:
            self.constraints.append(self.shares >= 0)
        self.constraints += membership(problem.support, self.moves, self.shares, self.starts)

        weights = self.weights[:, None]
        levels = ball.samples @ problem.A.T + problem.c
        self.constant = (self.weights * levels.ravel()) @ self.shares + cp.sum(
            cp.multiply(weights * np.tile(problem.A, (count, 1)), self.moves)
        )
        slopes = problem.decision_slopes(ball.samples).reshape(count * pieces, -1)
        self.gradient = (weights * slopes).T @ self.shares
        if problem.is_bilinear:
            moved = cp.sum(cp.multiply(weights * np.tile(problem.D, (count, 1)), self.moves), axis=0)
            self.gradient += np.eye(problem.n_decisions, problem.n_outcomes) @ moved

    def subtract_benchmark(self, benchmark: Array, shifts: cp.Expression | None = None) -> None:
        """Subtract the loss of ``benchmark + shifts / shares``, less the product of shifts and moves."""
        problem = self.task.problem
        pieces = scale_rows(self.shares, problem.pieces(benchmark, self.starts))
        pieces += self.moves @ problem.outcome_slopes(benchmark).T
        if shifts is not None:
            pieces += shifts @ problem.B.T
            if problem.is_bilinear:
                pieces += cp.multiply(shifts[:, : problem.n_outcomes], self.starts) @ problem.D.T
        losses = cp.Variable(len(self.starts))
        self.benchmark_pieces = pieces <= column(losses) @ np.ones((1, problem.n_pieces))
        self.constraints.append(self.benchmark_pieces)
        self.constant -= self.weights @ losses

    def subtract_free_benchmarks(self, center: Array, offsets: ConvexSet) -> cp.Variable:
        """Give each atom a benchmark of its own in ``center + offsets``. Return the paper's z."""
        shifts = cp.Variable((len(self.starts), len(center)))
        self.constraints += membership(offsets, shifts, self.shares)
        self.subtract_benchmark(center, shifts)
        return shifts

    def subtract_relaxed_benchmark(self, center: Array, offsets: ConvexSet) -> None:
        """As ``subtract_free_benchmarks``, but the benchmarks of every sample have the same mean."""
        totals = self.sum_over_pieces @ self.subtract_free_benchmarks(center, offsets)
        self.constraints.append(totals == np.ones((totals.shape[0], 1)) @ cp.Variable((1, len(center))))

    def by_sample(self, rows: cp.Expression) -> Array:
        """Return the solved value of an expression with the axes sample and piece in front."""
        return np.asarray(rows.value).reshape(-1, self.task.problem.n_pieces, *rows.shape[1:])

    def distribution(self, benchmarks: cp.Expression | None = None) -> Distribution:
        """Return the solved plan of mass one as a distribution inside the ball and the support."""
        carried = None if benchmarks is None else self.by_sample(benchmarks)
        return repaired_distribution(
            self.task, self.by_sample(self.shares), self.by_sample(self.moves), carried
        )


def play(
    task: Task,
    plans: Sequence[Plan],
    unbounded: str,
    extra: Sequence[cp.Constraint] = (),
    *,
    interruptible: bool = True,
) -> tuple[Array, float]:
    """Maximize the plans' total payoff against the given or the best decision. Return it and the value."""
    constraints = [*extra, *(constraint for plan in plans for constraint in plan.constraints)]
    # Multipliers of order one per sample make the solver's tolerances mean the same for every N.
    size = len(task.ball.weights)
    payoff = size * sum(plan.constant for plan in plans)
    gradient = size * sum(plan.gradient for plan in plans)
    if task.decision is None:
        support, rows = support_function(task.problem.decisions, -row(gradient))
        payoff, constraints = payoff - cp.sum(support), constraints + rows
    else:
        payoff += gradient @ task.decision
    program = cp.Problem(cp.Maximize(payoff), constraints)
    value = solve_program(program, task, unbounded=unbounded, interruptible=interruptible) / size
    if task.decision is not None:
        return task.decision, value
    return project(task.problem.decisions, np.reshape(constraints[-1].dual_value, (1, -1)))[0], value


def worst_distribution(task: Task, decision: Array, benchmark: Array | None) -> Distribution:
    """Return the distribution that maximizes ``E loss(decision) - E loss(benchmark)`` for a scaled task.

    This is Corollary 1 with beta fixed. With ``benchmark=None`` it maximizes the expected loss.
    """
    if task.ball.radius == 0:
        return sample_distribution(task.ball, benchmark)
    plan = Plan(task)
    if benchmark is not None:
        plan.subtract_benchmark(benchmark)
    play(replace(task, decision=decision), [plan], INFINITE_REGRET, interruptible=False)
    return replace(plan.distribution(), benchmark=benchmark)
