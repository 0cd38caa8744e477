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
from wdrro.model.errors import InputError, NumericalError
from wdrro.model.result import Distribution
from wdrro.model.sets import ConvexSet
from wdrro.model.task import Answer, Task
from wdrro.solvers.convex.backend import allowance, solve_program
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
from wdrro.solvers.core.best_decision import INFINITE_REGRET, least_cut
from wdrro.solvers.core.cuts import cut_value
from wdrro.solvers.core.geometry import project
from wdrro.solvers.core.repair import repaired_distribution, sample_distribution


class Plan:
    """The gamma (``shares``) and q (``moves``) of Corollary 1, with one row per sample and piece.

    Its payoff at a decision theta is ``constant + gradient . theta``, times the number of samples: that
    keeps each sample's multipliers of order one, so the solver's tolerances mean the same for every N.
    ``mass`` scales the whole plan, which lets a program mix several plans. With ``in_ball=False`` only the
    support limits the moves.
    """

    def __init__(self, task: Task, mass: Values = 1.0, *, in_ball: bool = True) -> None:
        problem, ball = task.problem, task.ball
        count, pieces = len(ball.weights), problem.n_pieces
        self.task = task
        self.starts = np.repeat(ball.samples, pieces, axis=0)
        self.weights = count * np.repeat(ball.weights, pieces)
        self._by_sample = _run_sums(count * pieces, pieces)
        # Sums over all samples go through batches: long rows make Clarabel's ordering take quadratic time.
        self._batches = _run_sums(count, max(int(np.sqrt(count)), 16))
        self.shares = cp.Variable(count * pieces)
        self.constraints: Constraints = [self._by_sample @ self.shares == mass]
        self.moves: cp.Expression = cp.Constant(np.zeros(self.starts.shape))
        if not in_ball:
            self.moves = cp.Variable(self.starts.shape)
        elif ball.radius > 0:
            # Moves in units of the radius keep the transport constraint well scaled, however small it is.
            steps, costs = cp.Variable(self.starts.shape), cp.Variable(count * pieces)
            self.moves = ball.radius * steps
            self.constraints += perspective_at_most(steps, ball.norm, ball.p, self.shares, costs)
            self.constraints.append(self._total(column(costs)) <= count * mass)
        if ball.p == 1 or ball.radius == 0 or not in_ball:  # Otherwise the cones imply it.
            self.constraints.append(self.shares >= 0)
        if ball.radius > 0:
            self.constraints += membership(problem.support, self.moves, self.shares, self.starts)

        levels = (ball.samples @ problem.A.T + problem.c).ravel()
        moved = cp.sum(cp.multiply(np.tile(problem.A, (count, 1)), self.moves), axis=1)
        self.constant = self.weights @ (cp.multiply(levels, self.shares) + moved)
        slopes = scale_rows(self.shares, problem.decision_slopes(ball.samples).reshape(count * pieces, -1))
        if problem.is_bilinear:
            padding = np.eye(problem.n_outcomes, problem.n_decisions)
            slopes += cp.multiply(np.tile(problem.D, (count, 1)), self.moves) @ padding
        self.gradient = self._total(slopes) if task.decision is None else self.weights @ slopes

    def subtract_benchmark(self, benchmark: Array, shifts: cp.Expression | None = None) -> None:
        """Subtract the loss of ``benchmark + shifts / shares``, less the product of shifts and moves."""
        problem = self.task.problem
        pieces = scale_rows(self.shares, problem.pieces(benchmark, self.starts))
        pieces += self.moves @ problem.outcome_slopes(benchmark).T
        if shifts is not None:
            pieces += shifts @ problem.B.T
            if problem.is_bilinear:
                pieces += cp.multiply(shifts[:, : problem.n_outcomes], self.starts) @ problem.D.T
        self.subtract_largest(pieces)

    def subtract_largest(self, pieces: cp.Expression) -> None:
        """Subtract the largest entry of each row: a benchmark's pieces at that atom, times its share."""
        losses = cp.Variable(len(self.starts))
        self.constraints.append(pieces <= column(losses) @ np.ones((1, pieces.shape[1])))
        self.constant -= self.weights @ losses

    def subtract_free_benchmarks(self, center: Array, offsets: ConvexSet) -> cp.Variable:
        """Give each atom a benchmark of its own in ``center + offsets``. Return the paper's z."""
        shifts = cp.Variable((len(self.starts), len(center)))
        self.constraints += membership(offsets, shifts, self.shares)
        self.subtract_benchmark(center, shifts)
        return shifts

    def subtract_relaxed_benchmark(self, center: Array, offsets: ConvexSet) -> cp.Variable:
        """As ``subtract_free_benchmarks``, but the benchmarks of every sample have the same mean."""
        shifts = self.subtract_free_benchmarks(center, offsets)
        copies = cp.Variable((self._batches.shape[0], len(center)))
        self.constraints.append(self._by_sample @ shifts == self._batches.T @ copies)
        if copies.shape[0] > 1:
            self.constraints.append(copies[1:] == copies[:-1])
        return shifts

    def by_sample(self, rows: cp.Expression) -> Array:
        """Return the solved value of an expression with the axes sample and piece in front."""
        return np.asarray(rows.value).reshape(-1, self.task.problem.n_pieces, *rows.shape[1:])

    def distribution(self, benchmarks: cp.Expression | None = None) -> Distribution:
        """Return the solved plan, rescaled to mass one, as a distribution inside the ball and the support."""
        shares, moves = self.by_sample(self.shares), self.by_sample(self.moves)
        mass = shares[0].sum()
        carried = None if benchmarks is None else self.by_sample(benchmarks) / mass
        return repaired_distribution(self.task, shares / mass, moves / mass, carried)

    def _total(self, rows: cp.Expression) -> cp.Expression:
        """Return the weighted sum of the rows."""
        subtotals = cp.Variable((self._batches.shape[0], rows.shape[1]))
        self.constraints.append(subtotals == (self._batches @ self._by_sample * self.weights) @ rows)
        return cp.sum(subtotals, axis=0)


def _run_sums(size: int, length: int) -> sparse.csr_array:
    """Return the matrix that adds up consecutive runs of ``length`` rows."""
    return sparse.csr_array((np.ones(size), (np.arange(size) // length, np.arange(size))))


def play(
    task: Task,
    plans: Sequence[Plan],
    unbounded: str,
    extra: Sequence[cp.Constraint] = (),
    *,
    interruptible: bool = True,
) -> Answer:
    """Maximize the plans' total payoff against the given or the best decision, and bound it from above."""
    constraints = [*extra, *(constraint for plan in plans for constraint in plan.constraints)]
    size = len(task.ball.weights)
    payoff = sum(plan.constant for plan in plans)
    gradient = sum(plan.gradient for plan in plans)
    if task.decision is None:
        support, rows = support_function(task.problem.decisions, -row(gradient))
        payoff, constraints = payoff - cp.sum(support), constraints + rows
    else:
        payoff += gradient @ task.decision
    program = cp.Problem(cp.Maximize(payoff), constraints)
    value = solve_program(program, task, unbounded=unbounded, interruptible=interruptible) / size
    upper = value + allowance(program, value)
    if task.decision is not None:
        return Answer(task.decision, value, upper_bound=upper)
    multipliers = constraints[-1].dual_value
    if multipliers is None:
        raise InputError(
            f"solver {task.solver!r} gives no multipliers for this program; use solver='clarabel'"
        )
    decision = project(task.problem.decisions, np.reshape(multipliers, (1, -1)))[0]
    return Answer(decision, value, upper_bound=upper)


def certified(task: Task, answer: Answer, case: Distribution) -> Answer:
    """Add to the answer of an exact program the lower bound that its worst ``case`` proves."""
    lower = cut_value(task.problem, answer.decision, case)
    if task.decision is None:
        lower = min(lower, least_cut(task.problem, case, answer.decision))
    return with_worst_cases(task, answer, lower, (case,))


def with_worst_cases(task: Task, answer: Answer, lower: float, cases: tuple[Distribution, ...]) -> Answer:
    """Attach distributions to a solver's maximum, and raise it to any value that they attain."""
    excess = max(cut_value(task.problem, answer.decision, case) for case in cases) - answer.value
    if excess > 1e-5 * max(abs(answer.value), 1.0):
        raise NumericalError("the convex solver's optimum is beaten by its own solution; try another solver=")
    excess = max(excess, 0.0)
    return Answer(answer.decision, answer.value + excess, lower, answer.upper_bound + excess, cases)


def worst_distribution(task: Task, decision: Array, benchmark: Array | None) -> Distribution:
    """Return the distribution that maximizes ``E loss(decision) - E loss(benchmark)`` for a scaled task.

    This is Corollary 1 with beta fixed. With ``benchmark=None`` it maximizes the expected loss.
    """
    if task.ball.radius == 0:
        return sample_distribution(task.ball, benchmark)
    task = replace(task, decision=decision)
    plan = Plan(task)
    if benchmark is not None:
        plan.subtract_benchmark(benchmark)
    play(task, [plan], INFINITE_REGRET, interruptible=False)
    return replace(plan.distribution(), benchmark=benchmark)
