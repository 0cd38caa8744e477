"""The best blend of a cell's bounds, which is the value of a small matrix game."""

import numpy as np

from wdrro.model.arrays import Array
from wdrro.solvers.core.compiled import compiled, inner


@compiled
def best_blend(rows: Array) -> tuple[float, Array, Array]:
    """Return the least that a blend of ``rows`` can peak at, the blend, and the columns' weights there.

    The peak is computed from the blend itself, so it holds even if the pivoting ends early. One call to an
    LP library costs more than all the rest of a step, hence this dense simplex method: with payoffs moved
    into [1, 2], maximize sum(y) subject to payoffs' y <= 1 and y >= 0.
    """
    count, columns = rows.shape
    least, most = np.inf, -np.inf
    for a in range(count):
        for v in range(columns):
            least, most = min(least, rows[a, v]), max(most, rows[a, v])
    table, factors, unit = (
        np.empty((count + 1, columns + 1)),
        np.empty(columns + 1),
        1 / (most - least + 1e-300),
    )
    outside, inside = np.empty(count, np.intp), np.empty(columns, np.intp)
    for a in range(count):
        outside[a], table[a, columns] = a, -1.0
        for v in range(columns):
            table[a, v] = 1 + (rows[a, v] - least) * unit
    for v in range(columns):
        inside[v], table[count, v] = count + v, 1.0
    table[count, columns] = 0.0
    for _ in range(20 * count + 20):
        enter, leave, ratio = 0, -1, np.inf
        for a in range(count):
            if table[a, columns] < table[enter, columns]:
                enter = a
        if table[enter, columns] > -1e-13:
            break
        for v in range(columns):
            if table[count, v] < ratio * table[enter, v] and table[enter, v] > 1e-11:
                leave, ratio = v, max(table[count, v] / table[enter, v], 0.0)
        if leave < 0:
            break
        pivot = table[enter, leave]
        for v in range(columns + 1):
            factors[v], table[enter, v] = table[enter, v], 0.0
        table[enter, leave] = 1.0
        for a in range(count + 1):
            line = table[a]
            scaled = line[leave] / pivot
            for v in range(columns + 1):
                line[v] -= scaled * factors[v]
            line[leave] = scaled
        outside[enter], inside[leave] = inside[leave], outside[enter]

    row_weights, column_weights = np.zeros(count), np.zeros(columns)
    for v in range(columns):
        if inside[v] < count and table[count, v] > 0:
            row_weights[inside[v]] = table[count, v]
    for a in range(count):
        if outside[a] >= count and table[a, columns] > 0:
            column_weights[outside[a] - count] = table[a, columns]
    _normalize(row_weights)
    _normalize(column_weights)
    blend, peak = np.zeros(columns), -np.inf
    for a in range(count):
        for v in range(columns):
            blend[v] += row_weights[a] * rows[a, v]
    for v in range(columns):
        peak = max(peak, blend[v])
    return peak, row_weights, column_weights


@inner
def _normalize(weights: Array) -> None:
    total = 0.0
    for index in range(len(weights)):
        total += weights[index]
    for index in range(len(weights)):
        weights[index] = weights[index] / total if 0 < total < np.inf else 1 / len(weights)
