"""The smallest expected loss over the ball."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from wdrro.model.errors import InputError
from wdrro.model.result import Distribution
from wdrro.model.task import Answer, OutOfTime, Task
from wdrro.solvers.convex.backend import allowance, solve_program
from wdrro.solvers.convex.blocks import column, membership, perspective_at_most, row
from wdrro.solvers.core.boxing import largest_change
from wdrro.solvers.core.cuts import cut_value
from wdrro.solvers.core.expected import expected
from wdrro.solvers.core.geometry import project
from wdrro.solvers.core.master import NO_MINIMUM
from wdrro.solvers.core.repair import pull_inside
from wdrro.solvers.core.sample_bounds import sample_loss
from wdrro.solvers.core.scaling import Scaling


def best_case(task: Task) -> Answer:
    """Evaluate ``inf over P in the ball of E_P loss(theta, X)``, or minimize it if it is convex in theta."""
    if task.ball.radius == 0:
        return expected(task)
    if task.decision is None and task.problem.is_bilinear:
        raise InputError(
            "with bilinear terms the best case is not convex in the decision, so solve cannot minimize it; "
            "use evaluate, or criterion 'expected', 'worst_case' or 'regret'"
        )
    scaling = Scaling.of(task)
    task = scaling.task
    try:
        answer = best_distribution(task, interruptible=True)
    except OutOfTime:
        answer = replace(sample_loss(task), timed_out=True)
        answer = replace(
            answer,
            lower_bound=answer.value - largest_change(task, task.problem.outcome_slopes(answer.decision)),
        )
    return scaling.restore(answer, regret=False)


def best_distribution(task: Task, *, interruptible: bool = False) -> Answer:
    """Return the best case of a scaled task, with its distribution.

    The loss and the transport cost are convex in the outcome, so splitting a sample never pays.
    """
    problem, ball = task.problem, task.ball
    count = len(ball.weights)
    steps, costs, losses = cp.Variable(ball.samples.shape), cp.Variable(count), cp.Variable(count)
    moves, shift = ball.radius * steps, cp.Variable(problem.n_decisions)
    fixed = np.zeros(problem.n_decisions) if task.decision is None else task.decision
    pieces = problem.pieces(fixed, ball.samples) + moves @ problem.outcome_slopes(fixed).T
    constraints = [
        count * ball.weights @ costs <= count,
        *perspective_at_most(steps, ball.norm, ball.p, 1.0, costs),
        *membership(problem.support, moves, origins=ball.samples),
    ]
    if task.decision is None:
        pieces += np.ones((count, 1)) @ row(problem.B @ shift)
        constraints += membership(problem.decisions, shift)
    constraints.append(pieces <= column(losses) @ np.ones((1, problem.n_pieces)))
    program = cp.Problem(cp.Minimize(count * ball.weights @ losses), constraints)
    value = solve_program(program, task, unbounded=NO_MINIMUM, interruptible=interruptible) / count

    origins = np.arange(count)
    atoms = pull_inside(ball, problem.support, ball.samples + moves.value, ball.weights, origins)
    decision = (
        project(problem.decisions, np.asarray(shift.value)[None])[0] if task.decision is None else fixed
    )
    case = Distribution(atoms, ball.weights, origins)
    attained = cut_value(problem, decision, case)
    return Answer(decision, attained, value - allowance(program, value), attained, (case,))
