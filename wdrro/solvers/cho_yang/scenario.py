"""What a subproblem returns: a benchmark, and where each sample moves."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from wdrro.model.arrays import Array, row_norms
from wdrro.model.ball import WassersteinBall
from wdrro.model.problem import Problem


class Scenario:
    """A convex function of (decision, price) below the soft regret. ``price`` is the paper's lambda."""

    def __init__(self, problem: Problem, ball: WassersteinBall, benchmark: Array, points: Array) -> None:
        self.benchmark, self.points = benchmark, points
        self._problem, self._weights = problem, ball.weights
        self._benchmark_loss = float(ball.weights @ problem.pieces(benchmark, points).max(axis=1))
        self._unspent = ball.radius - float(ball.weights @ row_norms(points - ball.samples, ball.norm))

    def tangent(self, point: Array) -> tuple[float, Array]:
        """Return the value, and a subgradient at the decision followed by the price."""
        decision, price = point[:-1], point[-1]
        pieces = self._problem.pieces(decision, self.points)
        value = float(self._weights @ pieces.max(axis=1)) - self._benchmark_loss + price * self._unspent
        return value, np.append(self._weights @ self._problem.B[pieces.argmax(axis=1)], self._unspent)


@dataclass(frozen=True)
class SoftRegret:
    """A claim of an upper bound on the soft regret, and the best scenario found."""

    claim: float = np.inf
    scenario: Scenario | None = None
    timed_out: bool = True


class Subproblem(Protocol):
    """Maximizes over the benchmark and the moves."""

    def __call__(self, decision: Array, price: float, gap: float, seconds: float) -> SoftRegret:
        """Return the soft regret to the absolute ``gap``. ``seconds`` is the time that it is worth."""

    def allowance(self, claim: float) -> float:
        """Return how much must be added to a claim to make it a bound."""
