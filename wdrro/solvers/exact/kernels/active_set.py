"""The small problems for p = norm = 2 on a box, by an active-set method over the mixtures."""

from typing import Any

import numpy as np

from wdrro.model.arrays import Array, IndexArray
from wdrro.solvers.core.compiled import compiled, inner
from wdrro.solvers.exact.kernels.arrays import Inputs, Responses


@compiled
def solve_by_active_set(
    inputs: Inputs,
    rival_slopes: Array,
    rival: Array,
    price: float,
    accuracy: float,
    pending: IndexArray,
    out: Responses,
) -> None:
    """Write the moves and mixtures of the ``pending`` pairs of a piece and a sample, from their mixtures."""
    (pieces, n), down, up, mixtures = rival_slopes.shape, inputs.down, inputs.up, out.mixtures
    slopes, moves, reach = inputs.slopes, out.moves, 0.5 / price
    slope, turn, is_free = np.empty(n), np.empty(n), np.empty(n)
    values, system, face = np.empty(pieces), np.empty((pieces, pieces)), np.empty(pieces, np.intp)
    for index in range(len(pending)):
        k, i = pending[index, 0], pending[index, 1]
        for attempt in range(40):
            for j in range(n):
                total = slopes[k, j]
                for m in range(pieces):
                    total -= mixtures[k, m, i] * rival_slopes[m, j]
                slope[j] = total
                moves[k, j, i] = min(max(total * reach, down[j, i]), up[j, i])
            top, mixed = 0, 0.0
            for m in range(pieces):
                total = rival[m, i]
                for j in range(n):
                    total += rival_slopes[m, j] * moves[k, j, i]
                values[m] = total
                mixed += mixtures[k, m, i] * total
                if total > values[top]:
                    top = m
            if values[top] - mixed <= accuracy + 1e-14 * abs(mixed) or attempt == 39:
                break

            face[0] = top
            size: Any = np.intp(1)  # Numba would compile each callee once more for a literal.
            for m in range(pieces):
                if m != top and mixtures[k, m, i] > 0:
                    face[size] = m
                    size += 1
            system[1, 0] = 1.0
            if size > 2:
                for j in range(n):
                    is_free[j] = down[j, i] < moves[k, j, i] < up[j, i]
                _newton_direction(rival_slopes, values, is_free, face, size, price, system)
                total = 0.0
                for a in range(1, size):
                    total += system[a, 0]
                if mixtures[k, top, i] == 0 and total < 0:
                    # The new piece cannot enter yet: first reach the optimum of the present face.
                    size -= 1
                    face[0] = face[size]
                    _newton_direction(rival_slopes, values, is_free, face, size, price, system)

            system[0, 0], offset, limit = 0.0, 0.0, np.inf
            for a in range(1, size):
                system[0, 0] -= system[a, 0]
            for j in range(n):
                turn[j] = 0.0
            for a in range(size):
                offset -= system[a, 0] * rival[face[a], i]
                for j in range(n):
                    turn[j] -= system[a, 0] * rival_slopes[face[a], j]
                if system[a, 0] > 0:
                    limit = min(limit, mixtures[k, face[a], i] / system[a, 0])
            if not 0 < limit < np.inf:
                break
            step, total = _step_length(slope, turn, down, up, i, price, offset, limit), 0.0
            for a in range(size):
                old = mixtures[k, face[a], i]
                left = old - step * system[a, 0]
                mixtures[k, face[a], i] = left if left > 1e-15 * old else 0.0
            for m in range(pieces):
                total += mixtures[k, m, i]
            for m in range(pieces):
                mixtures[k, m, i] /= total


@inner
def _step_length(
    slope: Array, turn: Array, down: Array, up: Array, i: int, price: float, offset: float, limit: float
) -> float:
    """Return where ``offset + turn . x`` falls to zero as the slope turns, or ``limit`` if it never does."""
    low, high, step = 0.0, np.inf, 0.0
    for _ in range(80):
        rate, size, curvature = offset, abs(offset), 0.0
        for j in range(len(slope)):
            free = (slope[j] - step * turn[j]) / (2 * price)
            move = min(max(free, down[j, i]), up[j, i])
            rate += turn[j] * move
            size += abs(turn[j] * move)
            if move == free:
                curvature += turn[j] ** 2 / (2 * price)
        if abs(rate) <= 1e-12 * size or (rate > 0 and step == limit):
            break
        if rate > 0:
            low = step
        else:
            high = step
        step = min(step + rate / curvature, limit) if curvature > 0 else limit
        if not low < step < high:
            step = (low + min(high, limit)) / 2
    return step


@inner
def _newton_direction(
    rival_slopes: Array,
    values: Array,
    is_free: Array,
    face: IndexArray,
    size: int,
    price: float,
    system: Array,
) -> None:
    """Put in ``system[1:size, 0]`` how much weight each piece of ``face`` hands to the first one."""
    pivot = face[0]
    for a in range(1, size):
        system[a, 0] = values[pivot] - values[face[a]]
        for b in range(1, size):
            system[a, b] = 0.0
            for j in range(len(is_free)):
                apart_a = rival_slopes[pivot, j] - rival_slopes[face[a], j]
                system[a, b] += is_free[j] * apart_a * (rival_slopes[pivot, j] - rival_slopes[face[b], j])
        # The ridge turns a flat direction into a long step, which the ratio test then cuts short.
        system[a, a] = system[a, a] * (1 + 1e-9) + 1e-14 * price
    for a in range(1, size):
        for b in range(1, size):
            if b != a:
                factor = system[b, a] / system[a, a]
                for column in range(size):
                    system[b, column] -= factor * system[a, column]
    for a in range(1, size):
        system[a, 0] /= system[a, a]
