"""Exact regret by branch and bound on the benchmark alone. docs/exact_method.md derives the bounds."""

from wdrro.model.errors import InputError
from wdrro.model.task import Answer, Task
from wdrro.solvers.exact import certified
from wdrro.solvers.exact.instance import Instance
from wdrro.solvers.exact.progress import Progress


def regret(task: Task, *, progress: bool | None = None) -> Answer:
    """Evaluate or minimize the regret to within the task's tolerance, or until its deadline."""
    return _exact(Instance(task), progress)


def _exact(instance: Instance, show: bool | None) -> Answer:
    if instance.task.ball.radius > 0 and not instance.region.cells:
        raise InputError(
            f"{instance.task.problem.n_decisions} decision variables are too many to branch on; "
            "use method='auto' or method='relaxation', which give bounds"
        )
    decision = instance.task.decision
    with Progress(instance.scaling.loss_unit, show) as progress:
        if decision is None:
            return certified.minimize(instance, progress)
        return certified.evaluate(instance, decision, progress)
