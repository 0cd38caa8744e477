"""The methods ``"exact"`` and ``"auto"``: how much to search, and what to start from."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from wdrro.model.arrays import Array, as_vector
from wdrro.model.errors import InputError
from wdrro.model.task import Answer, Task
from wdrro.problems.mean_cvar import MeanCVaR
from wdrro.solvers.core.boxing import NoHarmlessBox
from wdrro.solvers.core.geometry import project
from wdrro.solvers.core.progress import Progress
from wdrro.solvers.exact import bounding
from wdrro.solvers.exact.bounding import Effort
from wdrro.solvers.exact.instance import Instance
from wdrro.solvers.exact.oracle import has_kernel

# A unit of work is about one multiply-add: 1e9 of them take a few seconds.
_QUICK_EXACT = Effort("exact", work=2e10)
_MULTISTART = Effort("multistart", work=5e9, multistart=True)


def exact_regret(task: Task, *, progress: bool | None = None) -> Answer:
    """Evaluate or minimize the regret to within the task's tolerance, or until its deadline."""
    instance = Instance(task)
    if instance.task.ball.radius > 0 and not instance.region.cells:
        raise InputError(
            f"{task.problem.n_decisions} decision variables are too many to branch on; "
            "use method='auto' or method='relaxation', which give bounds"
        )
    wide = has_kernel(instance.task) and instance.region.dimension > 4
    return _run(instance, [], Effort("exact", np.inf, multistart=wide), progress)


def auto_regret(task: Task, *, candidates: Sequence[ArrayLike] = (), progress: bool | None = None) -> Answer:
    """Search exactly if the shape makes that quick; otherwise from many starts, and bound what is found.

    ``candidates`` are further decisions whose worst cases the second search starts from.
    """
    problem = task.problem
    starts = [as_vector(candidate, "candidate", problem.n_decisions) for candidate in candidates]
    if starts and task.decision is not None:
        raise InputError("candidates= names decisions for solve to start from; evaluate takes none")
    try:
        instance = Instance(task)
    except NoHarmlessBox:
        if problem.is_bilinear:
            raise
        return replace(_relaxation(task), method="relaxation")
    if _is_quick(instance):
        return _run(instance, [], _QUICK_EXACT, progress)
    if task.decision is None:
        starts.append(_robust_decision(task.with_share_of_time(1 / 3)))
    if problem.is_bilinear:
        return _run(instance, starts, _MULTISTART, progress)

    # Without bilinear terms the relaxation is a second candidate, and often the tighter upper bound.
    relaxed = _relaxation(task.with_share_of_time(1 / 3))
    found = _run(instance, [*starts, relaxed.decision], _MULTISTART, progress)
    if found.upper_bound <= relaxed.upper_bound:
        return found
    return replace(
        found,
        decision=relaxed.decision,
        value=relaxed.value,
        upper_bound=relaxed.upper_bound,
        method="relaxation",
    )


def _run(instance: Instance, starts: list[Array], effort: Effort, show: bool | None) -> Answer:
    decision, decisions = instance.task.decision, instance.region.decisions
    with Progress(instance.scaling.loss_unit, show) as progress:
        if decision is not None:
            return bounding.evaluate(instance, decision, effort, progress)
        scaled = [project(decisions, instance.scaling.to_scaled(start)[None])[0] for start in starts]
        return bounding.minimize(instance, scaled, effort, progress)


def _is_quick(instance: Instance) -> bool:
    task, dimension = instance.task, instance.region.dimension
    if task.ball.radius == 0:
        return True
    if has_kernel(task):
        return dimension <= 3 or (dimension == 4 and task.ball.p == 2)
    return dimension <= 3 and len(task.ball.weights) * task.problem.n_pieces * 4**dimension <= 8000


# The last two load CVXPY, which is slow to import and not needed by the compiled search.
def _relaxation(task: Task) -> Answer:
    from wdrro.solvers.relaxation.affine import relaxation

    return relaxation(task)


def _robust_decision(task: Task) -> Array:
    from wdrro.solvers.convex.worst_case import worst_case
    from wdrro.solvers.portfolio.worst_case import worst_case as portfolio_worst_case

    return (portfolio_worst_case if isinstance(task.problem, MeanCVaR) else worst_case)(task).decision
