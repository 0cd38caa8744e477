"""Ex-post regret, where the benchmark sees the outcome (Section 4)."""

from dataclasses import replace

import numpy as np

from wdrro.model.errors import InputError
from wdrro.model.problem import Problem
from wdrro.model.task import Answer, OutOfTime, Task
from wdrro.solvers.convex.adversary import Plan, certified, play
from wdrro.solvers.core.best_decision import INFINITE_REGRET
from wdrro.solvers.core.sample_bounds import sample_regret
from wdrro.solvers.core.scaling import Scaling


def ex_post_regret(task: Task) -> Answer:
    """Minimize or evaluate ``sup over P in the ball of E_P [loss(theta, X) - min_beta loss(beta, X)]``."""
    refuse_bilinear(task.problem, "ex_post_regret")
    scaling = Scaling.of(task)
    return scaling.restore(hindsight_regret(scaling.task, Plan(scaling.task), INFINITE_REGRET), regret=True)


def hindsight_regret(task: Task, plan: Plan, unbounded: str) -> Answer:
    """Solve a scaled task in which every atom of the plan has a benchmark of its own."""
    benchmarks = plan.subtract_free_benchmarks(np.zeros(task.problem.n_decisions), task.problem.decisions)
    try:
        answer = play(task, [plan], unbounded)
    except OutOfTime:
        answer = sample_regret(task)
        sample = answer.worst_cases[0]
        sample = replace(sample, benchmark=np.tile(np.asarray(sample.benchmark), (len(sample.atoms), 1)))
        return Answer(answer.decision, np.inf, answer.lower_bound, np.inf, (sample,), timed_out=True)
    return certified(task, answer, plan.distribution(benchmarks))


def refuse_bilinear(problem: Problem, criterion: str) -> None:
    if problem.is_bilinear:
        raise InputError(
            f"criterion {criterion!r} needs a loss without bilinear terms; "
            "for this problem use 'regret', 'worst_case', 'robust' or 'expected'"
        )
