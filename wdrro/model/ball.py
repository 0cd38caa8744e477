"""The ambiguity set."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from wdrro.model.arrays import Array, as_number, as_rows, as_vector, conjugate
from wdrro.model.errors import InputError


@dataclass(frozen=True, eq=False, init=False, repr=False)
class WassersteinBall:
    """All distributions within Wasserstein distance ``radius`` (the paper's delta) of the samples.

    ``samples`` has shape ``(N,)`` or ``(N, n)`` and is stored as ``(N, n)``. ``p`` is the order of the
    distance and ``norm`` its ground norm. ``weights`` are rescaled to sum to one, so counts work too.
    """

    samples: Array
    radius: float
    p: float
    norm: float
    weights: Array

    def __init__(
        self,
        samples: ArrayLike,
        radius: float,
        p: float = 2,
        norm: float = 2,
        weights: ArrayLike | None = None,
    ) -> None:
        rows = as_rows(samples, "samples")
        object.__setattr__(self, "samples", rows)
        object.__setattr__(self, "radius", as_number(radius, "radius", minimum=0))
        object.__setattr__(self, "p", as_number(p, "p", minimum=1))
        object.__setattr__(self, "norm", as_number(norm, "norm", minimum=1, allow_infinite=True))
        object.__setattr__(self, "weights", _probabilities(weights, len(rows)))

    @property
    def dual_norm(self) -> float:
        return conjugate(self.norm)

    def with_radius(self, radius: float) -> "WassersteinBall":
        """Return the ball of another radius around the same samples."""
        return WassersteinBall(self.samples, radius, self.p, self.norm, self.weights)

    def __repr__(self) -> str:
        count, dimension = self.samples.shape
        return (
            f"WassersteinBall({count} samples of dimension {dimension}, "
            f"radius={self.radius:g}, p={self.p:g}, norm={self.norm:g})"
        )


def _probabilities(weights: ArrayLike | None, count: int) -> Array:
    if weights is None:
        probabilities = np.full(count, 1 / count)
    else:
        given = as_vector(weights, "weights", count)
        if given.min() < 0:
            raise InputError(f"weights must not be negative, got {given.min():g} at index {given.argmin()}")
        if given.max() == 0:
            raise InputError("weights are all zero; at least one must be positive")
        probabilities = given / given.max()
        probabilities /= probabilities.sum()
    probabilities.flags.writeable = False
    return probabilities
