"""What the kernels read and write. The package's docstring defines the subproblems and the shapes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wdrro.model.arrays import Array
from wdrro.solvers.core.compiled import inner


class Subproblems(NamedTuple):
    """The data that do not depend on the benchmark or on ``lam``. Outcomes are in units of the radius."""

    theta_values: Array  # (K, N): the decision's pieces at the samples
    theta_slopes: Array  # (K, n): their slopes in the outcome
    A: Array  # (K, n); A, B, c and D are the coefficients of ``Problem``
    B: Array  # (K, d)
    c: Array  # (K,)
    D: Array  # (K, n)
    samples: Array  # (n, N)
    weights: Array  # (N,)
    min_moves: Array  # (n, N): the moves to the sides of the box around the support, which may be infinite
    max_moves: Array  # (n, N)
    P: Array  # (R, n): the support is P x <= r
    slacks: Array  # (R, N): r - P xi_i
    p: float
    norm: float
    max_length: float  # where mass stops that would run to infinity; upper bounds do not use it
    tail: float  # for the nested regret, the mass that must take the second piece; otherwise 0
    is_quadratic: bool  # whether p = norm = 2 on a box, where the best move along a slope is a clipped one
    is_narrow: NDArray[np.bool_]  # (n,): the axes along which the support is far shorter than the radius


class Solutions(NamedTuple):
    """Primal and dual solutions of all subproblems, at one benchmark and one ``lam``."""

    values: Array  # (K, N): the objective at the move
    transport: Array  # (K, N): |x|^p
    moves: Array  # (K, n, N): x
    mu: Array  # (K, K, N), indexed by k, m and i
    support_slopes: Array  # (K, n, N): u = P' zeta
    support_values: Array  # (K, N): zeta . (r - P xi_i), which bounds u . x on the support

    @classmethod
    def empty(cls, data: Subproblems) -> "Solutions":
        (pieces, count), n = data.theta_values.shape, len(data.samples)
        return cls(
            values=np.empty((pieces, count)),
            transport=np.empty((pieces, count)),
            moves=np.zeros((pieces, n, count)),
            mu=np.zeros((pieces, pieces, count)),  # finite even where no subproblem is solved
            support_slopes=np.empty((pieces, n, count)),
            support_values=np.empty((pieces, count)),
        )


@inner
def pieces_at(data: Subproblems, point: Array, slopes: Array, values: Array) -> None:
    """Write the ``slopes`` (K, n) of the pieces of a decision, and their ``values`` (K, N) at the samples."""
    samples = data.samples
    for m in range(len(slopes)):
        offset = data.c[m]
        for j in range(len(point)):
            offset += data.B[m, j] * point[j]
        for i in range(values.shape[1]):
            values[m, i] = offset
        for j in range(len(samples)):
            slope = data.A[m, j] + (data.D[m, j] * point[j] if j < len(point) else 0.0)
            slopes[m, j] = slope
            if slope != 0:
                for i in range(values.shape[1]):
                    values[m, i] += slope * samples[j, i]
