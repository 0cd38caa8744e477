"""The convex relaxation of the regret for losses without bilinear terms (Lemma 3 and Corollary 2)."""

import numpy as np

from wdrro.model.task import Answer, Task
from wdrro.solvers.convex.adversary import INFINITE_REGRET, Plan, play
from wdrro.solvers.convex.backend import OutOfTime
from wdrro.solvers.convex.sample_bounds import sample_regret
from wdrro.solvers.convex.witnesses import regret_witnesses
from wdrro.solvers.scaling import Scaling


def relaxation(task: Task) -> Answer:
    """Minimize or evaluate the relaxed regret, which is an upper bound on the true one.

    In the primal each atom has a benchmark of its own, and those of one sample must average to a common
    beta. Its multipliers are the variables of Lemma 3, the decision among them.
    """
    scaling = Scaling.of(task)
    return scaling.restore(_relaxed_regret(scaling.task), regret=True)


def _relaxed_regret(task: Task) -> Answer:
    if task.ball.radius == 0:
        return sample_regret(task)
    plan = Plan(task)
    plan.subtract_relaxed_benchmark(np.zeros(task.problem.n_decisions), task.problem.decisions)
    try:
        decision, value = play(task, [plan], INFINITE_REGRET)
    except OutOfTime:
        return sample_regret(task)
    value = max(value, 0.0)
    lower, cases = regret_witnesses(task, decision, [plan.distribution()])
    return Answer(decision, value, lower, value, cases, timed_out=task.out_of_time())
