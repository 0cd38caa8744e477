"""Empirical risk minimization."""

from dataclasses import replace

from wdrro.model.task import Answer, Task
from wdrro.solvers.core.sample_bounds import sample_loss
from wdrro.solvers.core.scaling import solve_scaled


def expected(task: Task) -> Answer:
    """Minimize or evaluate the average loss on the samples."""
    if task.decision is not None:
        return sample_loss(task)
    task = replace(task, ball=task.ball.with_radius(0))
    return solve_scaled(task, lambda scaling: sample_loss(scaling.task), regret=False)
