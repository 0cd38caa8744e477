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

    The solver receives the maximization that the package's docstring states. Its multipliers are the
    variables of Lemma 3, the decision among them. ``witnesses=False`` skips the search for worst cases,
    which leaves the lower bound at 0.
    """
    if task.ball.radius == 0:  # No program is built, so its size is no reason to refuse.
        return solve_scaled(task, lambda scaling: sample_regret(scaling.task), regret=True)
    relaxed = partial(_relaxed_regret, witnesses=witnesses)
    method = within_limits(relaxed, sample_regret, benchmarks=True, instead="method='auto'")
    return solve_scaled(task, method, regret=True)


def _relaxed_regret(scaling: Scaling, witnesses: bool) -> Answer:
    task = scaling.task
    if task.ball.radius == 0:  # The support is one point.
        return sample_regret(task)

    # 1. Solve the relaxation, for the decision and the upper bound.
    plan = Plan(task)
    plan.subtract_relaxed_benchmark(np.zeros(task.problem.n_decisions), task.problem.decisions)
    answer = Game(task, [plan]).relaxed_answer(scaling)
    if np.isinf(answer.upper_bound):
        # If the loss is flat along an unbounded direction of the decisions, rounded multipliers may prove
        # nothing. The Lipschitz bound around the samples still holds.
        lipschitz = sample_regret(replace(task, decision=answer.decision))
        answer = replace(answer, upper_bound=lipschitz.upper_bound)
    if not witnesses:
        return answer

    # 2. Search for worst cases, starting from the relaxation's atoms, for the lower bound.
    lower, cases = regret_witnesses(task, answer.decision, [plan.distribution()])
    value = max(answer.value, *(cut_value(task.problem, answer.decision, case) for case in cases))
    return replace(answer, value=value, lower_bound=lower, worst_cases=cases, timed_out=task.out_of_time())
