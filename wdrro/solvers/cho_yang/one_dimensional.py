"""The soft regret for one decision variable and one outcome, exactly and without integers.

The loss of the decision is convex in the outcome, so a sample's best move ends at the sample itself, at an
end of the support or at a kink of the benchmark's loss. Kinks move linearly with the benchmark. The soft
regret is therefore piecewise linear in the benchmark, and it can only peak at an end of the decision set,
where a kink passes a sample or an end of the support, or where three pieces meet. Beyond its last kink the
gain is convex and bounded, so a far end of the support may as well be missing.
"""

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.problem import Problem
from wdrro.model.task import Task
from wdrro.solvers.cho_yang.scenario import Scenario, SoftRegret
from wdrro.solvers.core.domain import Domain
from wdrro.solvers.pyomo.corollary import OUT_OF_REACH

# Benchmarks times samples in one block: small enough for the cache, and memory stays linear in N.
_BLOCK = 2**15
# Of sums whose terms are within reach.
_ROUNDING = 1e-10


class OneDimensionalSubproblem:
    """Tries every benchmark that can be a peak: O(N) of them, at O(N) each."""

    def __init__(self, task: Task, domain: Domain) -> None:
        self._task, self._problem, self._samples = task, task.problem, task.ball.samples[:, 0]
        ends = np.concatenate(task.problem.support.outer_box())
        is_near = np.abs(ends - [self._samples.min(), self._samples.max()]) < OUT_OF_REACH
        self._ends, self._range = ends[is_near], np.where(is_near, ends, [-np.inf, np.inf])
        ties = _ties(task.problem)
        self._kinks = -ties[ties[:, 0] != 0, 1:] / ties[ties[:, 0] != 0, :1]
        candidates = _peak_candidates(task.problem, np.append(self._samples, self._ends))
        self._benchmarks = np.unique(
            np.append(candidates, [-np.inf, np.inf]).clip(domain.lower, domain.upper)
        )

    def __call__(self, decision: Array, price: float, gap: float, seconds: float) -> SoftRegret:
        at_samples, ball = self._loss(decision, self._samples), self._task.ball
        values = np.empty(len(self._benchmarks))
        step = max(_BLOCK // max(len(self._samples), len(self._kinks)), 1)
        for start in range(0, len(values), step):
            benchmarks = self._benchmarks[start : start + step, None]
            gains = at_samples - self._loss(benchmarks, self._samples)
            targets = self._targets(benchmarks)
            regrets = self._loss(decision, targets) - self._loss(benchmarks, targets)
            for target, regret in zip(targets.T, regrets.T, strict=True):
                if self._task.out_of_time():
                    return SoftRegret()
                moved = regret[:, None] - np.abs(price * target[:, None] - price * self._samples)
                np.maximum(gains, moved, out=gains)
            values[start : start + step] = gains @ ball.weights
        best = int(values.argmax())
        scenario = self._scenario(self._benchmarks[best : best + 1], decision, price)
        return SoftRegret(price * ball.radius + values[best], scenario, timed_out=False)

    def allowance(self, claim: float) -> float:
        return _ROUNDING

    def _targets(self, benchmarks: Array) -> Array:
        """Return for a column of benchmarks the outcomes that a sample may move to."""
        kinks = np.clip(benchmarks * self._kinks[:, 0] + self._kinks[:, 1], *self._range)
        return np.column_stack([np.tile(self._ends, (len(benchmarks), 1)), kinks])

    def _scenario(self, benchmark: Array, decision: Array, price: float) -> Scenario:
        count = len(self._samples)
        points = np.column_stack([self._samples, np.tile(self._targets(benchmark[None]), (count, 1))])
        gains = self._loss(decision, points) - self._loss(benchmark, points)
        choices = (gains - price * np.abs(points - self._samples[:, None])).argmax(axis=1)
        return Scenario(self._problem, self._task.ball, benchmark, points[np.arange(count), choices, None])

    def _loss(self, decisions: Array, outcomes: Array) -> Array:
        problem = self._problem
        losses = problem.A[0, 0] * outcomes + (problem.B[0, 0] * decisions + problem.c[0])
        for a, b, c in zip(problem.A[1:, 0], problem.B[1:, 0], problem.c[1:], strict=True):
            np.maximum(losses, a * outcomes + (b * decisions + c), out=losses)
        return losses


def _ties(problem: Problem) -> Array:
    """Return a row (a, b, c) for each pair of pieces: they tie where a outcome + b benchmark + c = 0."""
    pieces = np.column_stack([problem.A, problem.B, problem.c])
    first, second = np.triu_indices(len(pieces), 1)
    return pieces[first] - pieces[second]


def _peak_candidates(problem: Problem, outcomes: Array) -> Array:
    candidates = [-(a * outcomes + c) / b for a, b, c in _ties(problem) if b]
    pieces = np.column_stack([problem.A, problem.B, problem.c])
    for index, piece in enumerate(pieces):
        later = pieces[index + 1 :] - piece
        # The point where three pieces meet, in homogeneous coordinates.
        meetings = np.cross(*later[np.array(np.triu_indices(len(later), 1))])
        candidates.append(meetings[meetings[:, 2] != 0, 1] / meetings[meetings[:, 2] != 0, 2])
    return np.concatenate(candidates)
