"""Distributionally robust optimization: the largest expected loss over the ball."""

from dataclasses import replace

from wdrro.model.task import Answer, OutOfTime, Task
from wdrro.solvers.convex.adversary import Plan, certified, play
from wdrro.solvers.core.boxing import largest_change
from wdrro.solvers.core.expected import expected
from wdrro.solvers.core.master import NO_MINIMUM
from wdrro.solvers.core.sample_bounds import sample_loss
from wdrro.solvers.core.scaling import Scaling


def worst_case(task: Task) -> Answer:
    """Minimize or evaluate ``sup over P in the ball of E_P loss(theta, X)``."""
    if task.ball.radius == 0:
        return expected(task)
    scaling = Scaling.of(task)
    task = scaling.task
    plan = Plan(task)
    try:
        answer = certified(task, play(task, [plan], NO_MINIMUM), plan.distribution())
    except OutOfTime:
        answer = replace(sample_loss(task), timed_out=True)
        upper = answer.value + largest_change(task, task.problem.outcome_slopes(answer.decision))
        answer = replace(answer, value=upper, upper_bound=upper)
    return scaling.restore(answer, regret=False)
