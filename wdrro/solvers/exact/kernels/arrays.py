"""What the kernels read and write."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wdrro.model.arrays import Array
from wdrro.solvers.core.compiled import inner


class Inputs(NamedTuple):
    """A task and one decision, in units of the radius."""

    own: Array  # (K, N): the decision's pieces at the samples
    slopes: Array  # (K, n): their slopes in the outcome
    A: Array
    B: Array
    c: Array
    D: Array
    samples: Array  # (n, N)
    weights: Array
    down: Array  # (n, N): the moves to the sides of the support's box
    up: Array
    normals: Array  # (R, n): the support's rows
    rooms: Array  # (R, N): how far each sample is from each row
    p: float
    norm: float
    far: float  # where mass stops that wants to run to infinity
    tail: float  # for the nested regret, the mass that must take the second piece; otherwise 0
    clips: bool  # whether p = norm = 2 on a box, where a best move is a clipped slope
    is_narrow: NDArray[np.bool_]  # the axes along which the support leaves little room


class Responses(NamedTuple):
    """The solutions of all small problems at one price."""

    values: Array  # (K, N), net of the price of transport
    costs: Array  # (K, N)
    moves: Array  # (K, n, N)
    mixtures: Array  # (K, K, N)
    pushes: Array  # (K, n, N): the support's rows, weighted by their multipliers
    tolls: Array  # (K, N): the rooms, weighted likewise

    @classmethod
    def empty(cls, inputs: Inputs) -> "Responses":
        (pieces, count), n = inputs.own.shape, len(inputs.samples)
        flat, deep = np.empty((3, pieces, count)), np.empty((2, pieces, n, count))
        return cls(flat[0], flat[1], deep[0], np.empty((pieces, pieces, count)), deep[1], flat[2])


@inner
def pieces_at(inputs: Inputs, point: Array, slopes: Array, pieces: Array) -> None:
    """Write the slopes ``(K, n)`` of a benchmark's pieces, and their values ``(K, N)`` at the samples."""
    samples = inputs.samples
    for m in range(len(slopes)):
        offset = inputs.c[m]
        for j in range(len(point)):
            offset += inputs.B[m, j] * point[j]
        for i in range(pieces.shape[1]):
            pieces[m, i] = offset
        for j in range(len(samples)):
            slope = inputs.A[m, j] + (inputs.D[m, j] * point[j] if j < len(point) else 0.0)
            slopes[m, j] = slope
            if slope != 0:
                for i in range(pieces.shape[1]):
                    pieces[m, i] += slope * samples[j, i]
