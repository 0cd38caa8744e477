"""The paper's convex relaxations, each as one vectorized CVXPY program for Clarabel."""

import time
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import cvxpy as cp
import numpy as np

from wdrro.experiments.benchmark.baselines import Solution
from wdrro.model.arrays import Array
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import NumericalError
from wdrro.model.problem import Problem
from wdrro.model.sets import Polyhedron


class BaselineFailed(NumericalError):
    """Clarabel could not solve a program as the paper states it."""


def plain_relaxation(problem: Problem, ball: WassersteinBall) -> Solution:
    """Minimize Lemma 3 in the form of Corollary 2, for p = 1 or 2 and the Euclidean norm."""
    decisions, support = cast(Polyhedron, problem.decisions), cast(Polyhedron, problem.support)
    count, A, B = len(ball.samples), problem.A, problem.B
    theta, price, s = cp.Variable(problem.n_decisions), cp.Variable(nonneg=True), cp.Variable(count)
    tau, eta = cp.Variable((count, problem.n_decisions)), cp.Variable(len(decisions.w), nonneg=True)
    levels, room = ball.samples @ A.T + problem.c, support.w - ball.samples @ support.M.T
    constraints = [decisions.M @ theta <= decisions.w, eta @ decisions.M == ball.weights @ tau]
    for k in range(problem.n_pieces):
        mu, zeta, nu = _multipliers(count, problem.n_pieces, len(support.w), len(decisions.w))
        slopes = np.tile(A[k], (count, 1)) - mu @ A - zeta @ support.M
        bound = levels[:, k] + B[k] @ theta - _row_dots(mu, levels) + _row_dots(zeta, room) + nu @ decisions.w
        constraints += [cp.sum(mu, axis=1) == 1, nu @ decisions.M == -(mu @ B + tau)]
        if ball.p == 1:
            lengths = cp.abs(slopes) if problem.n_outcomes == 1 else cp.norm(slopes, 2, axis=1)
            constraints += [s >= bound, lengths <= price]
        else:  # s - bound >= |slopes|^2 / (4 price), as a second-order cone
            difference = cp.reshape(s - bound - price, (count, 1), order="C")
            constraints.append(cp.SOC(s - bound + price, cp.hstack([slopes, difference]), axis=1))
    objective = price * ball.radius**ball.p + ball.weights @ s + decisions.w @ eta
    return _minimize(objective, constraints, theta, np.inf)


def direct_refinements(
    problem: Problem, ball: WassersteinBall, covers: Sequence[tuple[Array, float]], time_limit: float
) -> Solution:
    """Solve Lemma 4 for each pair of centers and covering radius, until the time is up."""
    deadline, solutions = time.monotonic() + time_limit, []
    for centers, covering_radius in covers:
        solutions.append(_local_cover(problem, ball, centers, covering_radius, deadline - time.monotonic()))
        if solutions[-1].capped:
            break
    solved = [solution for solution in solutions if not solution.capped]
    notes = [f"{len(solved)} of {len(covers)} programs", *{solution.note for solution in solved} - {""}]
    return replace(solutions[-1], note="; ".join(notes), steps=tuple(solution.value for solution in solved))


def _local_cover(
    problem: Problem, ball: WassersteinBall, centers: Array, covering_radius: float, time_limit: float
) -> Solution:
    """Minimize Lemma 4 for p = 1 and the l1 norm. The cover spans the first n decision variables."""
    decisions, support = cast(Polyhedron, problem.decisions), cast(Polyhedron, problem.support)
    (count, n), M = ball.samples.shape, decisions.M
    theta, worst = cp.Variable(problem.n_decisions), cp.Variable()
    room, ones = support.w - ball.samples @ support.M.T, np.ones((count, 1))
    constraints = [M @ theta <= decisions.w]
    for center in centers:
        price, s = cp.Variable(nonneg=True), cp.Variable(count)
        tau, eta = cp.Variable((count, problem.n_decisions)), cp.Variable(len(M), nonneg=True)
        slack, levels = decisions.w - M @ center, problem.pieces(center, ball.samples)
        rest = ball.weights @ tau - eta @ M
        term = price * ball.radius + ball.weights @ s + eta @ slack + covering_radius * cp.norm1(rest[:n])
        constraints += [worst >= term, rest[n:] == 0]
        for k in range(problem.n_pieces):
            mu, zeta, nu = _multipliers(count, problem.n_pieces, len(support.w), len(M))
            own_slope = problem.A[k] + cp.multiply(problem.D[k], theta[:n])
            slopes = ones @ cp.reshape(own_slope, (1, n), order="C")
            slopes -= mu @ problem.outcome_slopes(center) + zeta @ support.M
            rests = mu @ problem.B + tau + nu @ M
            bound = ball.samples @ own_slope + problem.B[k] @ theta + problem.c[k] - _row_dots(mu, levels)
            bound += _row_dots(zeta, room) + nu @ slack
            bound += covering_radius * cp.norm1(
                rests[:, :n] + cp.multiply(mu @ problem.D, ball.samples), axis=1
            )
            constraints += [cp.sum(mu, axis=1) == 1, s >= bound, rests[:, n:] == 0]
            constraints += [slopes <= price, -slopes <= price]
    return _minimize(worst, constraints, theta, max(time_limit, 1e-3))


def _multipliers(count: int, *widths: int) -> list[cp.Variable]:
    return [cp.Variable((count, width), nonneg=True) for width in widths]


def _row_dots(variables: cp.Variable, numbers: Array) -> cp.Expression:
    return cp.sum(cp.multiply(variables, numbers), axis=1)


def _minimize(objective: cp.Expression, constraints: list, theta: cp.Variable, time_limit: float) -> Solution:
    program = cp.Problem(cp.Minimize(objective), constraints)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # it goes in the note
        try:
            program.solve(solver=cp.CLARABEL, time_limit=time_limit)
        except cp.SolverError:
            raise BaselineFailed("Clarabel failed on the baseline program") from None
    if program.status != cp.OPTIMAL and (program.solver_stats.solve_time or 0.0) >= time_limit:
        return Solution(np.nan, capped=True)
    if program.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise BaselineFailed(f"the baseline program ended with status {program.status!r}")
    solution = Solution(float(program.value), np.asarray(theta.value))
    return solution if program.status == cp.OPTIMAL else replace(solution, note="Clarabel was inaccurate")
