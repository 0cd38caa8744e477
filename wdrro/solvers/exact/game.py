"""The best blend of a cell's bounds, which is the value of a small matrix game."""

import numpy as np

from wdrro.model.arrays import Array
from wdrro.solvers.core.compiled import compiled


def best_blend(rows: Array) -> tuple[float, Array, Array]:
    """Return the least that a blend of ``rows`` can peak at, the blend, and the columns' weights there.

    The peak is computed from the blend itself, so it holds even if the pivoting ends early.
    """
    row_weights, column_weights = _strategies(rows)
    return float((row_weights @ rows).max()), row_weights, column_weights


@compiled
def _strategies(rows: Array) -> tuple[Array, Array]:
    # One call to an LP library costs more than all the rest of a node, hence this dense simplex method:
    # with payoffs moved into [1, 2], maximize sum(y) subject to payoffs' y <= 1 and y >= 0.
    count, columns = rows.shape
    least, spread = rows.min(), rows.max() - rows.min() + 1e-300
    table = np.ones((columns + 1, count + 1))
    outside, inside = np.arange(count), np.arange(count, count + columns)
    for a in range(count):
        table[columns, a] = -1.0
        for v in range(columns):
            table[v, a] += (rows[a, v] - least) / spread
    for _ in range(20 * count + 20):
        enter, leave, ratio = 0, -1, np.inf
        for a in range(count):
            if table[columns, a] < table[columns, enter]:
                enter = a
        for v in range(columns):
            if table[v, enter] > 1e-11 and table[v, count] / table[v, enter] < ratio:
                leave, ratio = v, table[v, count] / table[v, enter]
        if table[columns, enter] > -1e-13 or leave < 0:
            break
        pivot = table[leave, enter]
        table[leave, enter] = 1.0
        for a in range(count + 1):
            table[leave, a] /= pivot
        for v in range(columns + 1):
            if v != leave:
                factor = table[v, enter]
                table[v, enter] = 0.0
                for a in range(count + 1):
                    table[v, a] -= factor * table[leave, a]
        outside[enter], inside[leave] = inside[leave], outside[enter]

    row_weights, column_weights = np.full(count, 1e-300), np.full(columns, 1e-300)
    for v in range(columns):
        if inside[v] < count and table[v, count] > 0:
            row_weights[inside[v]] = table[v, count]
    for a in range(count):
        if outside[a] >= count and table[columns, a] > 0:
            column_weights[outside[a] - count] = table[columns, a]
    return row_weights / row_weights.sum(), column_weights / column_weights.sum()
