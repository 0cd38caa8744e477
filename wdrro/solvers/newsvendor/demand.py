"""The demand samples in sorted form, and distributions made by moving them."""

from bisect import bisect_right
from collections.abc import Callable

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.ball import WassersteinBall
from wdrro.model.result import Distribution

# Probabilities this close count as equal, so that rounding in the prices cannot hide a tie.
TIE = 1e-12
# ``tie_gap`` overstates a length by at most this factor. A smaller one takes more steps.
_SHRINK = 32


class SortedDemand:
    """The distinct demands of positive weight, in increasing order.

    ``below[i]`` is the mass of the first ``i`` of them.
    """

    def __init__(self, ball: WassersteinBall) -> None:
        samples, count = ball.samples[:, 0], len(ball.samples)
        if ball.weights.min() < ball.weights.max():
            ranks = np.argsort(samples)
            ranks = ranks[ball.weights[ranks] > 0]
            values = samples[ranks]
            starts = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1]]))
            self.values = values[starts]
            self.weights = np.add.reduceat(ball.weights[ranks], starts)
            self.below = np.concatenate([[0.0], np.cumsum(self.weights)])
            self.below /= self.below[-1]
            return
        # Equal weights need no argsort, which is far slower than a sort, and their masses are exact counts.
        self.values = np.sort(samples)
        is_new = self.values[1:] != self.values[:-1]
        if is_new.all():
            self.weights = np.broadcast_to(1 / count, count)
            self.below = np.arange(count + 1.0)
            self.below /= count
        else:
            starts = np.flatnonzero(np.concatenate([[True], is_new, [True]]))
            self.values = self.values[starts[:-1]]
            self.weights = np.diff(starts) / count
            self.below = starts / count


def quantile_indices(below: Array, level: float) -> tuple[int, int]:
    """Return the indices of the smallest and the largest ``level``-quantile, from ``SortedDemand.below``."""
    last = len(below) - 2
    if level >= 1:
        return last, last
    if level <= 0:
        return 0, 0
    # The quantile is the first demand with more than that mass up to and including it.
    lower = bisect_right(below, level - TIE, 1, last + 1)
    upper = bisect_right(below, level + TIE, 1, last + 1)
    return lower - 1, upper - 1


def tie_gap(slope: Callable[[float], float], order: float, top: float) -> float:
    """Bound how far a convex function with this ``slope`` falls between ``order`` and ``top``.

    A slope that passes for a tie still adds up on the way to a far outlier.
    """
    length = top - order
    if length <= 0 or (fall := -slope(order)) <= 0:
        return 0.0
    while slope(order + length / _SHRINK) >= 0:
        length /= _SHRINK
    return fall * length


def moved_distribution(ball: WassersteinBall, atoms: Array, benchmark: float | None = None) -> Distribution:
    """Return the distribution that takes each sample whole to its entry of ``atoms``."""
    return _without_empty_atoms(atoms, ball.weights, np.arange(len(atoms)), benchmark)


def split_distribution(
    ball: WassersteinBall,
    cutoff: float,
    shares: tuple[float, float],
    move_low: Callable[[Array], Array],
    move_high: Callable[[Array], Array],
    benchmark: float | None = None,
) -> Distribution:
    """Return the samples after ``move_low`` below ``cutoff`` and ``move_high`` above it.

    Samples at the cutoff are divided between the two moves in the given ``shares``. Working on values
    rather than ranks keeps the samples in their order, which saves an argsort.
    """
    samples, count = ball.samples[:, 0], len(ball.samples)
    tied = np.flatnonzero(samples == cutoff)
    # Each sample has an atom in its own place, and those at the cutoff have a second one at the end.
    atoms = np.empty(count + len(tied))
    atoms[:count] = move_low(samples)
    np.copyto(atoms[:count], move_high(samples), where=samples > cutoff)
    atoms[count:] = move_high(samples[tied])
    weights = np.concatenate([ball.weights, shares[1] * ball.weights[tied]])
    weights[tied] *= shares[0]
    origins = np.arange(len(atoms))
    origins[count:] = tied
    # If one share is 0, the samples at the cutoff stay whole, in their own places.
    if shares[0] == 0:
        atoms[tied], weights[tied] = atoms[count:], weights[count:]
    size = count if 0 in shares else len(atoms)
    return _without_empty_atoms(atoms[:size], weights[:size], origins[:size], benchmark)


def _without_empty_atoms(
    atoms: Array, weights: Array, origins: np.ndarray, benchmark: float | None
) -> Distribution:
    if weights.min() == 0:
        kept = weights > 0
        atoms, weights, origins = atoms[kept], weights[kept], origins[kept]
    return Distribution(
        atoms[:, None], weights, origins, None if benchmark is None else np.array([benchmark])
    )
