"""The cuts of a result's worst cases, computed apart from the solvers' own."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.problem import Problem
from wdrro.model.result import Distribution, Result
from wdrro.problems.mean_cvar import MeanCVaR

_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class CheckedCut:
    """One distribution's cut, as a function of the step from the result's decision."""

    problem: Problem
    atoms: Array
    weights: Array
    pieces: Array  # at the result's decision, less the benchmark's loss
    rounding: float

    @classmethod
    def of(cls, problem: Problem, case: Distribution, result: Result) -> "CheckedCut":
        atoms, weights, decision = case.atoms, case.weights, result.decision
        nested = result.criterion == "nested_regret"
        if nested:
            decision = problem.retuned(decision, atoms, weights)
        pieces, size = _pieces(problem, decision, atoms, weights)
        if case.benchmark is not None:
            benchmark_pieces, benchmark_size = _pieces(problem, case.benchmark, atoms, weights)
            pieces -= benchmark_pieces.max(axis=0)
            size += benchmark_size
        return (_NestedCut if nested else cls)(problem, atoms, weights, pieces, 64 * _EPSILON * size)

    def tangent(self, step: Array) -> tuple[float, Array]:
        """Return the value and a subgradient."""
        problem, n = self.problem, self.problem.n_outcomes
        pieces = self.pieces + (problem.B @ step)[:, None]
        if problem.is_bilinear:
            pieces += (problem.D * step[:n]) @ self.atoms.T
        masses = (pieces.argmax(axis=0) == np.arange(len(pieces))[:, None]) * self.weights
        slope = masses.sum(axis=1) @ problem.B
        if problem.is_bilinear:
            slope[:n] += (problem.D * (masses @ self.atoms)).sum(axis=0)
        return float(self.weights @ pieces.max(axis=0)), slope


class _NestedCut(CheckedCut):
    """A cut whose CVaR threshold is always the best one for its distribution."""

    def tangent(self, step: Array) -> tuple[float, Array]:
        problem = cast(MeanCVaR, self.problem)
        returns = self.atoms - problem.cash_return
        change = -returns @ step[:-1]
        # The two pieces differ by tail_weight * (portfolio loss - threshold).
        excess = self.pieces[1] - self.pieces[0] + problem.tail_weight * change
        order = np.argsort(-excess)
        tail = np.zeros(len(order))
        tail[order] = np.diff(np.minimum(np.cumsum(self.weights[order]), 1 - problem.alpha), prepend=0.0)
        value = self.weights @ (self.pieces[0] + change) + tail @ excess
        return float(value), np.append(-(self.weights + problem.tail_weight * tail) @ returns, 0.0)


def _pieces(problem: Problem, decisions: Array, atoms: Array, weights: Array) -> tuple[Array, float]:
    """Return every piece at every atom, ``(K, M)``, and the expected size of the highest one's terms."""
    rows = np.atleast_2d(decisions)
    terms = [(problem.A, atoms), (problem.B, rows)]
    if problem.is_bilinear:
        terms.append((problem.D, atoms * rows[:, : problem.n_outcomes]))
    pieces = problem.c[:, None] + sum(matrix @ points.T for matrix, points in terms)
    active = pieces.argmax(axis=0)
    sizes = np.abs(problem.c[active]) + sum(
        np.abs(matrix[active] * points).sum(axis=1) for matrix, points in terms
    )
    size = float(weights @ sizes)
    return pieces, size
