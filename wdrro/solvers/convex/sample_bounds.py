"""What the sample alone proves: the answer at radius 0, and the fallback when time runs out."""

from dataclasses import replace

import numpy as np

from wdrro.model.arrays import Array, row_norms
from wdrro.model.task import Answer, Task
from wdrro.solvers.convex.adversary import INFINITE_REGRET
from wdrro.solvers.convex.cuts import cut_value
from wdrro.solvers.convex.expected import best_decision, expected
from wdrro.solvers.convex.repair import sample_distribution


def largest_change(task: Task, decision: Array) -> float:
    """Return a bound on how much the expected loss of ``decision`` can change within the ball."""
    slopes = task.problem.outcome_slopes(decision)
    return task.ball.radius * float(row_norms(slopes, task.ball.dual_norm).max())


def sample_loss(task: Task) -> Answer:
    """Return the ERM answer of a scaled task, as an answer that was cut short."""
    return replace(expected(task), timed_out=True)


def sample_regret(task: Task) -> Answer:
    """Return bounds on the regret of a scaled task from the regret under the sample."""
    ball = task.ball
    best = best_decision(task, ball.samples, ball.weights, INFINITE_REGRET)
    decision = best if task.decision is None else task.decision
    sample = sample_distribution(ball, best)
    lower = cut_value(task.problem, decision, sample)
    upper = np.inf if task.problem.is_bilinear and ball.radius else lower + 2 * largest_change(task, decision)
    return Answer(decision, upper, lower, upper, (sample,), timed_out=ball.radius > 0)
