"""Drop the affine functions that never alone attain the maximum of a set of them.

A function is a row: its constant, then its slopes. By Farkas' lemma, it nowhere exceeds all others exactly if
a convex combination of them has its slopes and no lower constant. That takes a small program for each row, so
a quicker test first sets aside rows that must stay. Both tests err only toward keeping a row.
"""

import numpy as np
from scipy.optimize import nnls

from wdrro.model.arrays import ROUNDING, TINY, Array, IndexArray

# A sum below this share of its terms is zero. Such a leftover could pass for a bilinear or a concave term.
_CANCELLED = 1e-14
# A weight, a singular value or a lead below this share of its kind is taken for noise.
_NOISE = 1e-9
# The perceptron settles the 1,024 pieces of ten appointments in four rounds. What it leaves is only slower.
_PERCEPTRON_ROUNDS = 8


def without_redundant(rows: Array) -> Array:
    """Return the rows that are somewhere the only largest, sorted."""
    varies = (rows != rows[0]).any(axis=0) | (np.arange(rows.shape[1]) == 0)  # Sorting by all is slow.
    rows = rows[np.unique(rows[:, varies], axis=0, return_index=True)[1]]
    slopes = rows[:, 1:][:, np.ptp(rows[:, 1:], axis=0) > _CANCELLED * np.abs(rows[0, 1:])]
    points, kept = np.column_stack([rows[:, 0], slopes]), np.ones(len(rows), dtype=bool)
    for index in _not_steepest(slopes):
        kept[index] = False
        kept[index] = not kept.any() or not _is_below_a_mixture(points[index], points[kept])
    return rows[kept]


def _not_steepest(slopes: Array) -> IndexArray:
    """Return the rows for which no direction was found in which they rise faster than all others.

    The slopes are whitened. Each row starts with its own slope as the direction. As in the perceptron, each
    round corrects the direction for the one rival that most violates it, here by a reflection. A row's *lead*
    is how much faster than that rival it rises.
    """
    centered = slopes - slopes.mean(axis=0)
    points, singular, _ = np.linalg.svd(centered / np.abs(centered).max(axis=0), full_matrices=False)
    points = points[:, singular > _NOISE * singular.max(initial=0)]
    left, directions = np.arange(len(points)), points
    for _ in range(_PERCEPTRON_ROUNDS):
        rates = directions @ points.T
        rates[np.arange(len(left)), left] = -np.inf
        steps = points[left] - points[rates.argmax(axis=1)]
        leads = np.sum(directions * steps, axis=1)
        # Reflect the direction in the plane where the two rows tie.
        directions = directions - steps * (2 * leads / (np.sum(steps**2, axis=1) + TINY))[:, None]
        left, directions = left[leads <= _NOISE], directions[leads <= _NOISE]
    return left


def _is_below_a_mixture(row: Array, others: Array) -> bool:
    """Look for the convex combination by nonnegative least squares, and check it entry by entry."""
    steps = added(others, -row)
    sizes = np.abs(steps).max(axis=0)
    # The equations: the weighted steps less a slack in the constant are 0, and the weights sum to 1.
    system = np.zeros((len(row) + 1, len(others) + 1))
    system[:-1, :-1], system[0, -1], system[-1, :-1] = (steps / np.where(sizes, sizes, 1)).T, -1, 1
    try:
        weights = nnls(system, np.append(np.zeros(len(row)), 1))[0][:-1]
    except (RuntimeError, np.linalg.LinAlgError):  # It did not converge.
        return False
    used = weights > _NOISE
    excess = weights[used] @ steps[used]
    rounding = ROUNDING * np.abs(steps[used]).max(axis=0, initial=0) + _CANCELLED * np.abs(row)
    return bool(used.any() and excess[0] >= -rounding[0] and (np.abs(excess) <= rounding)[1:].all())


def without_rounding(sums: Array, sizes: Array) -> Array:
    """Return ``sums`` with 0 where only rounding is left of terms whose absolute values add to ``sizes``."""
    return np.where(np.abs(sums) < _CANCELLED * sizes, 0.0, sums)


def added(one: Array, other: Array) -> Array:
    return without_rounding(one + other, np.abs(one) + np.abs(other))
