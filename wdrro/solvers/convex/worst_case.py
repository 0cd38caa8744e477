"""Distributionally robust optimization: the largest expected loss over the ball."""

from dataclasses import replace

from wdrro.model.task import Answer, Task
from wdrro.solvers.convex.adversary import Plan, play
from wdrro.solvers.convex.backend import OutOfTime
from wdrro.solvers.convex.cuts import NO_MINIMUM, certified
from wdrro.solvers.convex.expected import expected
from wdrro.solvers.convex.sample_bounds import largest_change, sample_loss
from wdrro.solvers.scaling import Scaling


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
        answer = sample_loss(task)
        upper = answer.value + largest_change(task, answer.decision)
        answer = replace(answer, value=upper, upper_bound=upper)
    return scaling.restore(answer, regret=False)
