"""The soft regret for one decision variable and one outcome, exactly and without integers.

The loss of the decision is convex in the outcome, so a sample's best move ends at the sample itself, at an
end of the support or at a kink of the benchmark's loss. Kinks move linearly with the benchmark. The soft
regret is therefore piecewise linear in the benchmark, and it can only peak at an end of the decision set,
where a kink passes a sample or an end of the support, or where three pieces meet.
"""

from itertools import combinations

import numpy as np

from wdrro.model import clock
from wdrro.model.arrays import Array
from wdrro.model.ball import WassersteinBall
from wdrro.model.problem import Problem
from wdrro.solvers.cho_yang.scenario import Scenario, SoftRegret

# Benchmarks times samples in one block: small enough for the cache, and memory stays linear in N.
_BLOCK = 2**15


class OneDimensionalSubproblem:
    """Tries every benchmark that can be a peak: O(N) of them, at O(N) each."""

    def __init__(self, problem: Problem, ball: WassersteinBall) -> None:
        self._problem, self._ball, self._samples = problem, ball, ball.samples[:, 0]
        ends = np.concatenate(problem.support.outer_box())
        self._benchmarks = _peak_candidates(problem, np.append(self._samples, ends))
        self._targets = _targets(problem, self._benchmarks, ends)
        self._target_losses = self._loss(self._benchmarks[:, None], self._targets)

    def __call__(self, decision: Array, price: float, gap: float, deadline: float) -> SoftRegret:
        at_samples = self._loss(decision, self._samples)
        at_targets = self._loss(decision, self._targets) - self._target_losses
        values = np.empty(len(self._benchmarks))
        step = max(_BLOCK // len(self._samples), 1)
        for start in range(0, len(values), step):
            if clock.now() >= deadline:
                return SoftRegret()
            rows = slice(start, start + step)
            gains = at_samples - self._loss(self._benchmarks[rows, None], self._samples)
            for target, regret in zip(self._targets[rows].T, at_targets[rows].T, strict=True):
                moved = regret[:, None] - np.abs(price * target[:, None] - price * self._samples)
                np.maximum(gains, moved, out=gains)
            values[rows] = gains @ self._ball.weights
        best = int(values.argmax())
        return SoftRegret(price * self._ball.radius + values[best], self._scenario(best, decision, price))

    def _scenario(self, index: int, decision: Array, price: float) -> Scenario:
        benchmark, count = self._benchmarks[index : index + 1], len(self._samples)
        points = np.column_stack([self._samples, np.tile(self._targets[index], (count, 1))])
        gains = self._loss(decision, points) - self._loss(benchmark, points)
        choices = (gains - price * np.abs(points - self._samples[:, None])).argmax(axis=1)
        return Scenario(self._problem, self._ball, benchmark, points[np.arange(count), choices, None])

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
    ends = np.concatenate(problem.decisions.outer_box())
    candidates = [ends, *(-(a * outcomes + c) / b for a, b, c in _ties(problem) if b)]
    for triple in combinations(np.column_stack([problem.A, problem.B, problem.c]), 3):
        (a1, b1, c1), (a2, b2, c2) = triple[1] - triple[0], triple[2] - triple[0]
        if determinant := a1 * b2 - a2 * b1:
            candidates.append(np.array([(a2 * c1 - a1 * c2) / determinant]))
    return np.unique(np.clip(np.concatenate(candidates), *ends))


def _targets(problem: Problem, benchmarks: Array, ends: Array) -> Array:
    """Return for each benchmark the outcomes that a sample may move to."""
    kinks = [-(b * benchmarks + c) / a for a, b, c in _ties(problem) if a]
    return np.clip(np.column_stack([np.tile(ends, (len(benchmarks), 1)), *kinks]), *ends)
