"""The cut of a distribution: a convex function of the decision that the criterion is above."""

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.problem import Problem
from wdrro.model.result import Distribution


class Cut:
    """``decision -> E_P loss(decision) - E_P loss(benchmark)``, or the first term if P has no benchmark."""

    def __init__(self, problem: Problem, distribution: Distribution) -> None:
        self.distribution, self._problem = distribution, problem
        self._atoms = np.ascontiguousarray(distribution.atoms.T)
        benchmark = distribution.benchmark
        self._reference: Array | float = 0.0 if benchmark is None else self._pieces(benchmark).max(axis=0)

    def __call__(self, decision: Array) -> float:
        return float((self._pieces(decision).max(axis=0) - self._reference) @ self.distribution.weights)

    def tangent(self, decision: Array) -> tuple[float, Array]:
        """Return the value and a subgradient. At a worst case, that is one of the criterion (Danskin)."""
        problem, weights = self._problem, self.distribution.weights
        pieces = self._pieces(decision)
        losses = pieces.max(axis=0)
        masses = (pieces == losses).astype(float)
        masses *= weights / masses.sum(axis=0)
        gradient = masses.sum(axis=1) @ problem.B
        if problem.is_bilinear:
            gradient[: problem.n_outcomes] += (problem.D * (masses @ self._atoms.T)).sum(axis=0)
        return float((losses - self._reference) @ weights), gradient

    def _pieces(self, decision: Array) -> Array:
        """Return every piece at every atom, ``(K, M)``, for one decision or for one per atom."""
        problem = self._problem
        if decision.ndim == 1:
            return (
                problem.outcome_slopes(decision) @ self._atoms + (problem.B @ decision + problem.c)[:, None]
            )
        pieces = problem.A @ self._atoms + problem.B @ decision.T + problem.c[:, None]
        if problem.is_bilinear:
            pieces += problem.D @ (self._atoms * decision.T[: problem.n_outcomes])
        return pieces


def cut_value(problem: Problem, decision: Array, case: Distribution) -> float:
    return Cut(problem, case)(decision)
