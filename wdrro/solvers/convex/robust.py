"""Robust optimization and robust regret, which use the support alone (Section 4)."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import NumericalError, UnboundedError
from wdrro.model.scale import allowed_gap
from wdrro.model.task import Answer, OutOfTime, Task, outcome_scale
from wdrro.solvers.convex.adversary import Plan, certified, play
from wdrro.solvers.convex.ex_post import hindsight_regret, refuse_bilinear
from wdrro.solvers.core.geometry import extent
from wdrro.solvers.core.sample_bounds import sample_loss
from wdrro.solvers.core.scaling import Scaling

_UNBOUNDED = "the {} over the support has no finite optimum; bound the support and the decisions"


def robust(task: Task) -> Answer:
    """Minimize or evaluate ``sup over xi in the support of loss(theta, xi)``."""
    return _over_support(task, _largest_loss, regret=False)


def robust_regret(task: Task) -> Answer:
    """Minimize or evaluate ``sup over xi in the support and beta of loss(theta, xi) - loss(beta, xi)``."""
    refuse_bilinear(task.problem, "robust_regret")
    return _over_support(task, _largest_regret, regret=True)


def _largest_loss(task: Task) -> Answer:
    plan = Plan(task, in_ball=False)
    try:
        answer = play(task, [plan], _UNBOUNDED.format("largest loss"))
    except OutOfTime:
        return replace(sample_loss(task), value=np.inf, upper_bound=np.inf, timed_out=True)
    return certified(task, answer, plan.distribution())


def _largest_regret(task: Task) -> Answer:
    return hindsight_regret(task, Plan(task, in_ball=False), _UNBOUNDED.format("largest regret"))


def _over_support(task: Task, method: Callable[[Task], Answer], regret: bool) -> Answer:
    """Solve at the scale of the support's near sides, and of its far sides only if those matter."""
    problem, ball = task.problem, task.ball
    reaches = np.abs(np.array(extent(problem.support)) - ball.weights @ ball.samples)
    spread = outcome_scale(problem, ball.with_radius(0))
    near = float(reaches[reaches < 1e4 * spread].max(initial=0.0))
    far = float(reaches[np.isfinite(reaches)].max(initial=0.0))
    if far > near:
        with suppress(UnboundedError, NumericalError):
            answer = _at_scale(task, near, method, regret)
            scale = problem.loss_scale(ball.with_radius(near), answer.decision)
            gap = answer.upper_bound - answer.lower_bound
            if answer.timed_out or gap <= allowed_gap(answer.value, task.tol, scale):
                return answer
    return _at_scale(task, far, method, regret)


def _at_scale(task: Task, reach: float, method: Callable[[Task], Answer], regret: bool) -> Answer:
    scaling = Scaling.of(replace(task, ball=task.ball.with_radius(reach)))
    # One sample that may move anywhere in the support.
    everything = WassersteinBall(scaling.task.ball.samples[:1], 1e100, p=1)
    answer = method(replace(scaling.task, ball=everything))
    return scaling.restore(answer, regret, in_ball=False)
