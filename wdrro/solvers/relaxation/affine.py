"""The convex relaxation of the regret for losses without bilinear terms (Lemma 3 and Corollary 2)."""

from dataclasses import replace

import numpy as np

from wdrro.model.task import Answer, OutOfTime, Task
from wdrro.solvers.convex.adversary import Plan, play, with_worst_cases
from wdrro.solvers.convex.witnesses import regret_witnesses
from wdrro.solvers.core.best_decision import INFINITE_REGRET
from wdrro.solvers.core.sample_bounds import sample_regret
from wdrro.solvers.core.scaling import Scaling


def relaxation(task: Task, *, witnesses: bool = True) -> Answer:
    """Minimize or evaluate the relaxed regret, which is an upper bound on the true one.

    In the primal each atom has a benchmark of its own, and those of one sample must average to a common
    beta. Its multipliers are the variables of Lemma 3, the decision among them. ``witnesses=False`` skips
    the search for real distributions, which leaves the lower bound at 0.
    """
    scaling = Scaling.of(task)
    return scaling.restore(_relaxed_regret(scaling.task, witnesses), regret=True)


def _relaxed_regret(task: Task, witnesses: bool) -> Answer:
    if task.ball.radius == 0:
        return sample_regret(task)
    plan = Plan(task)
    plan.subtract_relaxed_benchmark(np.zeros(task.problem.n_decisions), task.problem.decisions)
    try:
        answer = play(task, [plan], INFINITE_REGRET)
    except OutOfTime:
        return sample_regret(task)
    if not witnesses:
        return replace(answer, lower_bound=0.0)
    lower, cases = regret_witnesses(task, answer.decision, [plan.distribution()])
    return replace(with_worst_cases(task, answer, lower, cases), timed_out=task.out_of_time())
