"""Empirical risk minimization, for the sample or for any other discrete distribution."""

from dataclasses import replace

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.result import Distribution
from wdrro.model.task import Answer, Task
from wdrro.solvers.convex.cuts import NO_MINIMUM, cut_value, minimize_cuts
from wdrro.solvers.convex.repair import sample_distribution
from wdrro.solvers.scaling import Scaling


def expected(task: Task) -> Answer:
    """Minimize or evaluate the average loss on the samples."""
    decision, sample, gap = task.decision, sample_distribution(task.ball), 0.0
    if decision is None:
        scaling = Scaling.of(replace(task, ball=task.ball.with_radius(0)))
        scaled_sample = sample_distribution(scaling.task.ball)
        best, bound = minimize_cuts(scaling.task, [scaled_sample])
        gap = scaling.loss_unit * (cut_value(scaling.task.problem, best, scaled_sample) - bound)
        decision = scaling.restore(Answer(best, 0.0), regret=False).decision
    value = cut_value(task.problem, decision, sample)
    return Answer(decision, value, value - max(gap, 0.0), value, (sample,))


def best_decision(task: Task, atoms: Array, weights: Array, unbounded: str = NO_MINIMUM) -> Array:
    """Return the decision with the least expected loss under a distribution, for a scaled task."""
    case = Distribution(atoms, weights, np.zeros(len(atoms), dtype=np.intp))
    return minimize_cuts(task, [case], unbounded)[0]
