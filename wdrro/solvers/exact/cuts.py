"""The cuts of the search: ``core.cuts`` compiled, for the nested regret too."""

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.problem import Problem
from wdrro.model.result import Distribution
from wdrro.solvers.core.compiled import vectorized
from wdrro.solvers.exact.kernels.pricing import tail_edge


class RegretCut:
    """``decision -> E_P loss(decision) - E_P loss(benchmark)``.

    With ``tail > 0``, the first term takes the threshold that is best for P, which puts that mass on the
    second piece. ``price`` is that of the probe behind the cut.
    """

    def __init__(self, problem: Problem, distribution: Distribution, tail: float, price: float) -> None:
        self.price = price
        self.distribution, self.benchmark = distribution, np.asarray(distribution.benchmark)
        self._arrays = tuple(
            np.array(array, dtype=float, order="C")
            for array in (
                problem.A,
                problem.B,
                problem.c,
                problem.D,
                distribution.atoms.T,
                distribution.weights,
            )
        )
        self._reference = problem.pieces(self.benchmark, distribution.atoms).max(axis=1)
        self._tail = tail

    def __call__(self, decision: Array) -> float:
        return self.tangent(decision)[0]

    def tangent(self, decision: Array) -> tuple[float, Array]:
        """Return the value and a subgradient."""
        A, B, c, D, atoms, weights = self._arrays
        return _tangent(A, B, c, D, atoms, weights, self._reference, self._tail, np.array(decision))


@vectorized
def _tangent(
    A: Array,
    B: Array,
    c: Array,
    D: Array,
    atoms: Array,
    weights: Array,
    reference: Array,
    tail: float,
    decision: Array,
) -> tuple[float, Array]:
    (pieces, d), (n, count) = B.shape, atoms.shape
    levels, scratch, gradient, value = np.empty((pieces, count)), np.empty((2, count)), np.zeros(d), 0.0
    for k in range(pieces):
        offset = c[k]
        for j in range(d):
            offset += B[k, j] * decision[j]
        for i in range(count):
            levels[k, i] = offset
        for j in range(n):
            slope = A[k, j] + (D[k, j] * decision[j] if j < d else 0.0)
            for i in range(count):
                levels[k, i] += slope * atoms[j, i]
    # ``left`` is the mass that no piece has taken yet.
    edge, share = tail_edge(levels, weights, tail, scratch) if tail > 0 else (0.0, 0.0)
    highest, left, masses = scratch[0], scratch[1], np.empty(count)
    for i in range(count):
        highest[i], left[i] = -np.inf, weights[i]
    for k in range(pieces):
        for i in range(count):
            highest[i] = max(highest[i], levels[k, i])
    for k in range(pieces - 1, -1, -1):
        if tail > 0 and k == 1:
            for i in range(count):
                advantage = levels[1, i] - levels[0, i]
                masses[i] = left[i] * (1.0 * (advantage > edge) + share * (advantage == edge))
        else:
            for i in range(count):
                masses[i] = left[i] * ((tail > 0) | (levels[k, i] == highest[i]))
        total = 0.0
        for i in range(count):
            left[i] -= masses[i]
            total += masses[i]
            value += masses[i] * (levels[k, i] - reference[i])
        for j in range(d):
            gradient[j] += total * B[k, j]
            if j < n and D[k, j] != 0:
                moment = 0.0
                for i in range(count):
                    moment += masses[i] * atoms[j, i]
                gradient[j] += moment * D[k, j]
    return value, gradient
