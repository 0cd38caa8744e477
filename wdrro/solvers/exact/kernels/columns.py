"""The small problems for any order, norm and polyhedron, by the simplex method with generated columns.

The move is a combination of straight moves, the columns, each paid for at its own cost. The best new column
has a closed form. The rows are the benchmark's pieces and the support, and each joins the basis only once
it stops a step, so a basis seldom has more than four.

Nothing is compared with an absolute threshold: a sum that cancels is set to zero instead.
"""

import numpy as np

from wdrro.model.arrays import Array, IndexArray
from wdrro.solvers.core.compiled import compiled, inner
from wdrro.solvers.exact.kernels.arrays import Inputs, Responses


@compiled
def power(base: float, exponent: float) -> float:
    if exponent == 1:
        return base
    if exponent == 2:
        return base * base
    return np.sqrt(base) if exponent == 0.5 else base**exponent


@inner
def norm_of(vector: Array, n: int, norm: float) -> float:
    """Return the norm of the first ``n`` entries."""
    largest, total = 0.0, 0.0
    for j in range(n):
        largest = max(largest, abs(vector[j]))
    if norm == np.inf or largest == 0:
        return largest
    for j in range(n):
        total += 1.0 if abs(vector[j]) == largest else power(abs(vector[j]) / largest, norm)
    return largest * power(total, 1 / norm)


@inner
def straight_move(
    vector: Array, n: int, p: float, norm: float, price: float, far: float
) -> tuple[float, float]:
    """Turn a slope into its steepest direction. Return the rate of gain along it, and the best length."""
    top, total, rate = 0, 0.0, 0.0
    for j in range(n):
        top = j if abs(vector[j]) > abs(vector[top]) else top
    largest = abs(vector[top])
    if largest == 0:
        return 0.0, 0.0
    for j in range(n):
        size = abs(vector[j]) / largest
        part = (
            1.0
            if j == top
            else 0.0
            if norm == 1 or size == 0
            else 1.0
            if norm == np.inf
            else power(size, 1 / (norm - 1))
        )
        total += part * size
        vector[j] = part if vector[j] > 0 else -part
    length = 1.0 if norm == np.inf else power(total, 1 / norm)
    for j in range(n):
        vector[j] /= length
    rate = largest * total / length
    if p == 1:
        return rate, far if rate > price else 0.0
    return rate, min(power(rate / (p * price), 1 / (p - 1)), far)


@compiled
def _cancelled(total: float, size: float) -> float:
    return total if abs(total) > 1e-12 * size else 0.0


@compiled
def solve_by_columns(
    inputs: Inputs,
    rival_slopes: Array,
    rival: Array,
    price: float,
    accuracy: float,
    pending: IndexArray,
    out: Responses,
) -> None:
    """Write the moves, mixtures and support multipliers of the ``pending`` pairs of a piece and a sample.

    A point is the move, the benchmark's loss there, and the share of the sample that the columns use.
    """
    (pieces, n), p, rooms, slopes = rival_slopes.shape, inputs.p, inputs.rooms, inputs.slopes
    moves, mixtures, pushes, tolls = out.moves, out.mixtures, out.pushes, out.tolls
    count, width = pieces + len(rooms) + 1, n + 2
    rows, slacks, rates = np.zeros((count, width)), np.empty(count), np.empty(count)
    for m in range(count - 1):
        for j in range(n):
            rows[m, j] = rival_slopes[m, j] if m < pieces else inputs.normals[m - pieces, j]
        rows[m, n] = -1.0 * (m < pieces)
    rows[-1, -1] = 1.0
    # Basic variable b stands for ``amounts[b]`` times the point ``columns[b]``, which is zero for a slack.
    columns, amounts, profits = np.empty((count, width)), np.empty(count), np.empty(count)
    inverse, working, is_outside = np.empty((count, count)), np.empty(count, np.intp), np.empty(count)
    duals, entries, steps = np.empty(count), np.empty(count), np.empty(count)
    column, direction = np.empty(width), np.empty(width)
    for index in range(len(pending)):
        k, i, top, size = pending[index, 0], pending[index, 1], 0, 1
        for m in range(pieces):
            top = m if rival[m, i] > rival[top, i] else top
        for m in range(count):
            slacks[m] = (
                rival[top, i] - rival[m, i] if m < pieces else rooms[m - pieces, i] if m < count - 1 else 1.0
            )
            is_outside[m] = m != top
        for j in range(width):
            columns[0, j] = j == n
        working[0], inverse[0, 0], profits[0] = top, -1.0, -1.0

        for pivots_left in range(60 + 10 * n, -1, -1):
            freed, usage_price = -1, 0.0
            for w in range(size):
                total, terms = 0.0, 0.0
                for b in range(size):
                    total += profits[b] * inverse[b, w]
                    terms += abs(profits[b] * inverse[b, w])
                duals[w] = _cancelled(total, terms)
                freed = w if duals[w] < 0 else freed
                usage_price = duals[w] if working[w] == count - 1 else usage_price
            if not pivots_left:
                break
            for j in range(width):
                column[j] = 0.0
            profit = 0.0
            if freed < 0:
                for j in range(n):
                    total = slopes[k, j]
                    for w in range(size):
                        total -= duals[w] * rows[working[w], j]
                    column[j] = total
                rate, length = straight_move(column, n, p, inputs.norm, price, inputs.far)
                if length == 0:
                    break
                profit = -price if p == 1 else -price * power(length, p - 1)
                surplus = (rate + profit - usage_price / length) * (1.0 if p == 1 else length)
                if surplus <= accuracy + 1e-13 * rate:
                    break
                # A column far longer than the move would only be halved, pivot after pivot.
                shorter = 0.0
                for b in range(1, size):
                    shorter += 1.3 * amounts[b] * (columns[b, -1] > 0)
                shorter = shorter if shorter > 1e-3 else 1.0
                if p > 1 and size > 1 and shorter < length:
                    charge = price * power(shorter, p - 1)
                    if (rate - charge) * shorter - usage_price > max(accuracy, 0.3 * usage_price):
                        length, profit = shorter, -charge
                column[-1] = 1 / length
                for j in range(n):
                    profit += slopes[k, j] * column[j]
            for w in range(size):
                total, terms = 1.0 * (w == freed), 0.0
                for j in range(width):
                    total += rows[working[w], j] * column[j]
                    terms += abs(rows[working[w], j] * column[j])
                entries[w] = _cancelled(total, terms)

            leaving, blocking, stride = -1, -1, np.inf
            for b in range(size):
                total, terms = 0.0, 0.0
                for w in range(size):
                    total += inverse[b, w] * entries[w]
                    terms += abs(inverse[b, w] * entries[w])
                steps[b] = _cancelled(total, terms)
                if b > 0 and steps[b] > 0 and amounts[b] < stride * steps[b]:
                    leaving, stride = b, amounts[b] / steps[b]
            for j in range(width):
                total, terms = column[j], 0.0
                for b in range(size):
                    total -= steps[b] * columns[b, j]
                    terms += abs(steps[b] * columns[b, j])
                direction[j] = _cancelled(total, terms)
            for m in range(count):
                total, terms = 0.0, 0.0
                if is_outside[m]:
                    for j in range(width):
                        total += rows[m, j] * direction[j]
                        terms += abs(rows[m, j] * direction[j])
                rates[m] = _cancelled(total, terms)
                if rates[m] > 0 and slacks[m] < stride * rates[m]:
                    blocking, stride = m, slacks[m] / rates[m]
            if stride == np.inf:
                break
            if blocking >= 0:
                for w in range(size):
                    inverse[size, w], inverse[w, size] = 0.0, 0.0
                for b in range(size):
                    total = 0.0
                    for j in range(width):
                        total += rows[blocking, j] * columns[b, j]
                    for w in range(size):
                        term = total * inverse[b, w]
                        inverse[size, w] = _cancelled(inverse[size, w] - term, abs(term))
                working[size], is_outside[blocking] = blocking, 0.0
                inverse[size, size], steps[size] = 1.0, rates[blocking]
                leaving, size = size, size + 1

            for m in range(count):
                slacks[m] = max(slacks[m] - stride * rates[m], 0.0)
            for w in range(size):
                inverse[leaving, w] /= steps[leaving]
            for b in range(size):
                if b != leaving and steps[b] != 0:
                    amounts[b] = max(amounts[b] - stride * steps[b], 0.0)
                    for w in range(size):
                        term = steps[b] * inverse[leaving, w]
                        inverse[b, w] = _cancelled(inverse[b, w] - term, abs(term))
            amounts[leaving], profits[leaving] = stride, profit
            for j in range(width):
                columns[leaving, j] = column[j]

        mass, shrink = 0.0, 1.0
        for m in range(pieces):
            mixtures[k, m, i] = 0.0
        for w in range(size):
            m, dual = working[w], max(duals[w], 0.0)
            if m < pieces:
                mixtures[k, m, i], mass = dual, mass + dual
            elif m < count - 1:
                tolls[k, i] += dual * rooms[m - pieces, i]
                for j in range(n):
                    pushes[k, j, i] += dual * rows[m, j]
        for m in range(pieces):
            mixtures[k, m, i] = mixtures[k, m, i] / mass if 0 < mass < np.inf else 1.0 * (m == top)
        # Rounding must not carry the move out of the support.
        for j in range(n):
            total = 0.0
            for b in range(1, size):
                total += amounts[b] * columns[b, j]
            direction[j] = min(max(total, inputs.down[j, i]), inputs.up[j, i]) if np.isfinite(total) else 0.0
        for m in range(pieces, count - 1):
            total, terms = 0.0, 0.0
            for j in range(n):
                total += rows[m, j] * direction[j]
                terms += abs(rows[m, j] * direction[j])
            if total > rooms[m - pieces, i] + 1e-11 * terms:
                shrink = min(shrink, rooms[m - pieces, i] / total)
        for j in range(n):
            moves[k, j, i] = shrink * direction[j]
