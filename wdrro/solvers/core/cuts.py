"""The cut of a distribution: a convex function of the decision that lies below the criterion.

The worst-case loss and the regrets are suprema over distributions P and benchmarks. Fixing one feasible P and
benchmark leaves a convex minorant. Its value is a lower bound at a decision, and the minimum of the largest
of several cuts is a lower bound on the optimum (``master.py``).
"""

import numpy as np

from wdrro.model.arrays import Array, resized
from wdrro.model.problem import Problem
from wdrro.model.result import Distribution


class Cut:
    """``decision -> E_P loss(decision) - E_P loss(benchmark)``, or the first term if P has no benchmark."""

    def __init__(self, problem: Problem, distribution: Distribution) -> None:
        self.distribution, self._problem = distribution, problem
        self._atoms = np.ascontiguousarray(distribution.atoms.T)
        benchmark = distribution.benchmark
        self._benchmark_losses = 0.0 if benchmark is None else self._pieces(benchmark).max(axis=0)

    def __call__(self, decision: Array) -> float:
        losses = self._pieces(decision).max(axis=0)
        return float((losses - self._benchmark_losses) @ self.distribution.weights)

    def tangent(self, decision: Array) -> tuple[float, Array]:
        """Return the value and a subgradient. At a worst case, that is one of the criterion (Danskin)."""
        problem, weights = self._problem, self.distribution.weights
        pieces = self._pieces(decision)
        losses = pieces.max(axis=0)
        # Each atom's weight is split evenly among its active pieces.
        masses = (pieces == losses).astype(float)
        masses *= weights / masses.sum(axis=0)
        gradient = masses.sum(axis=1) @ problem.B
        if problem.is_bilinear:
            gradient += resized((problem.D * (masses @ self._atoms.T)).sum(axis=0), len(gradient))
        return float((losses - self._benchmark_losses) @ weights), gradient

    def _pieces(self, decision: Array) -> Array:
        """Return every piece at every atom, ``(K, M)``, for one decision or for one per atom."""
        problem = self._problem
        if decision.ndim == 1:
            offsets = problem.B @ decision + problem.c
            return problem.outcome_slopes(decision) @ self._atoms + offsets[:, None]
        pieces = problem.A @ self._atoms + problem.B @ decision.T + problem.c[:, None]
        if problem.is_bilinear:
            pieces += problem.D @ (self._atoms * resized(decision, problem.n_outcomes).T)
        return pieces


def cut_value(problem: Problem, decision: Array, case: Distribution) -> float:
    """Return what the distribution and its benchmark attain at ``decision``."""
    return Cut(problem, case)(decision)
