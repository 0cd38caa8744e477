"""Empirical risk minimization, for the sample or for any other discrete distribution."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.problem import Problem
from wdrro.model.result import Distribution
from wdrro.model.task import Answer, Task
from wdrro.solvers.convex.backend import solve_program
from wdrro.solvers.convex.blocks import membership
from wdrro.solvers.convex.geometry import project
from wdrro.solvers.convex.repair import sample_distribution
from wdrro.solvers.scaling import Scaling

NO_MINIMUM = "the loss can be lowered without limit; bound the decisions"


def expected(task: Task) -> Answer:
    """Minimize or evaluate the average loss on the samples."""
    decision, sample = task.decision, sample_distribution(task.ball)
    if decision is None:
        scaling = Scaling.of(replace(task, ball=task.ball.with_radius(0)))
        best = best_decision(scaling.task, scaling.task.ball.samples, scaling.task.ball.weights)
        decision = scaling.restore(Answer(best, 0.0), regret=False).decision
    value = expected_loss(task.problem, decision, sample)
    return Answer(decision, value, value, value, (sample,))


def best_decision(task: Task, atoms: Array, weights: Array, unbounded: str = NO_MINIMUM) -> Array:
    """Return the decision with the least expected loss under a distribution, for a scaled task."""
    problem = task.problem
    # With the weights inside the rows, a far atom of tiny mass is as well scaled as any other.
    masses = weights / weights.max()
    slopes = masses[:, None, None] * problem.decision_slopes(atoms)
    levels = atoms @ problem.A.T + problem.c
    levels = masses[:, None] * (levels - levels.max(axis=1, keepdims=True))
    decision, losses = cp.Variable(problem.n_decisions), cp.Variable(len(atoms))
    pieces = slopes.reshape(-1, problem.n_decisions) @ decision + levels.ravel()
    owners = np.repeat(np.arange(len(atoms)), problem.n_pieces)
    constraints = [pieces <= losses[owners], *membership(problem.decisions, decision)]
    solve_program(cp.Problem(cp.Minimize(cp.sum(losses)), constraints), task, unbounded=unbounded)
    return project(problem.decisions, np.reshape(decision.value, (1, -1)))[0]


def expected_loss(problem: Problem, decision: Array, case: Distribution) -> float:
    """Return the expected loss of one decision, or of one decision per atom."""
    if decision.ndim == 1:
        return float(case.weights @ problem.pieces(decision, case.atoms).max(axis=1))
    pieces = np.einsum("jkd,jd->jk", problem.decision_slopes(case.atoms), decision)
    return float(case.weights @ (pieces + case.atoms @ problem.A.T + problem.c).max(axis=1))


def cut_value(problem: Problem, decision: Array, case: Distribution) -> float:
    """Return the expected loss of ``decision``, less that of the distribution's benchmark if it has one."""
    reference = 0.0 if case.benchmark is None else expected_loss(problem, case.benchmark, case)
    return expected_loss(problem, decision, case) - reference
