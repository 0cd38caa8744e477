"""The convex relaxation of the regret for losses without bilinear terms (Lemma 3 and Corollary 2)."""

from dataclasses import replace
from functools import partial

import numpy as np

from wdrro.model.task import Answer, Task
from wdrro.solvers.convex.adversary import Game
from wdrro.solvers.convex.limits import within_limits
from wdrro.solvers.convex.plan import Plan
from wdrro.solvers.convex.witnesses import regret_witnesses
from wdrro.solvers.core.cuts import cut_value
from wdrro.solvers.core.sample_bounds import sample_regret
from wdrro.solvers.core.scaling import Scaling, solve_scaled


def relaxation(task: Task, *, witnesses: bool = True) -> Answer:
    """Minimize or evaluate the relaxed regret, which is an upper bound on the true one.

    In the primal each atom has a benchmark of its own, and those of one sample must average to a common
    beta. Its multipliers are the variables of Lemma 3, the decision among them. ``witnesses=False`` skips
    the search for real distributions, which leaves the lower bound at 0.
    """
    if task.ball.radius == 0:
        return solve_scaled(task, lambda scaling: sample_regret(scaling.task), regret=True)
    method = within_limits(partial(_relaxed_regret, witnesses=witnesses), sample_regret, benchmarks=True)
    return solve_scaled(task, method, regret=True)


def _relaxed_regret(scaling: Scaling, witnesses: bool) -> Answer:
    task = scaling.task
    if task.ball.radius == 0:  # The support is one point.
        return sample_regret(task)
    plan = Plan(task)
    plan.subtract_relaxed_benchmark(np.zeros(task.problem.n_decisions), task.problem.decisions)
    answer = Game(task, [plan]).relaxed_answer(scaling)
    if np.isinf(answer.upper_bound):  # Along an unbounded tie, no rounded multipliers balance.
        answer = replace(
            answer, upper_bound=sample_regret(replace(task, decision=answer.decision)).upper_bound
        )
    if not witnesses:
        return answer
    lower, cases = regret_witnesses(task, answer.decision, [plan.distribution()])
    value = max(answer.value, *(cut_value(task.problem, answer.decision, case) for case in cases))
    return replace(answer, value=value, lower_bound=lower, worst_cases=cases, timed_out=task.out_of_time())
