"""The ambiguity set."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wdrro.model.arrays import Array, as_number, as_rows, as_vector, conjugate
from wdrro.model.errors import InputError


@dataclass(frozen=True, eq=False, init=False, repr=False)
class WassersteinBall:
    """All distributions within Wasserstein distance ``radius`` (the paper's delta) of the samples::

        {P : the least  (E |X - sample|_norm ** p) ** (1 / p)  over all couplings is at most radius}

    Parameters
    ----------
    samples : array_like, shape (N,) or (N, n)
        Stored as ``(N, n)``.
    radius : float or array_like, shape (n,)
        One number makes one ball for all columns. With a radius for each column, each column's marginal
        lies in a ball of its own and ``norm`` plays no part; only ``multi_item_newsvendor`` takes that.
    p : float
        The order of the distance, at least 1.
    norm : float
        Its ground norm, from 1 to infinity.
    weights : array_like, shape (N,), optional
        Rescaled to sum to one, so counts work too. By default equal.

    Raises
    ------
    InputError
        If a number is missing or out of range, or the shapes do not fit.

    Examples
    --------
    >>> WassersteinBall([[18, 40], [22, 35], [31, 52]], radius=[2, 5])
    WassersteinBall(3 samples of dimension 2, radius=[2, 5], p=2, norm=2)
    """

    samples: Array
    radius: Any  # a float, or an array if per_column
    p: float
    norm: float
    weights: Array

    def __init__(
        self,
        samples: ArrayLike,
        radius: ArrayLike,
        p: float = 2,
        norm: float = 2,
        weights: ArrayLike | None = None,
    ) -> None:
        rows = as_rows(samples, "samples")
        object.__setattr__(self, "samples", rows)
        object.__setattr__(self, "radius", _radius(radius, rows.shape[1]))
        object.__setattr__(self, "p", as_number(p, "p", minimum=1))
        object.__setattr__(self, "norm", as_number(norm, "norm", minimum=1, allow_infinite=True))
        object.__setattr__(self, "weights", _probabilities(weights, len(rows)))

    @property
    def dual_norm(self) -> float:
        return conjugate(self.norm)

    @property
    def per_column(self) -> bool:
        """Whether each column has a radius of its own."""
        return isinstance(self.radius, np.ndarray)

    @property
    def radii(self) -> Array:
        """The radius that bounds each column's marginal, with shape ``(n,)``."""
        return np.broadcast_to(self.radius, self.samples.shape[1])

    def with_radius(self, radius: ArrayLike) -> "WassersteinBall":
        """Return the ball of another radius around the same samples."""
        return WassersteinBall(self.samples, radius, self.p, self.norm, self.weights)

    def __repr__(self) -> str:
        count, dimension = self.samples.shape
        radius = np.array2string(
            np.asarray(self.radius), separator=", ", threshold=6, formatter={"float_kind": "{:g}".format}
        )
        return (
            f"WassersteinBall({count} samples of dimension {dimension}, "
            f"radius={radius}, p={self.p:g}, norm={self.norm:g})"
        )


def _radius(radius: ArrayLike, columns: int) -> float | Array:
    if isinstance(radius, str) or not np.iterable(radius):
        return as_number(radius, "radius", minimum=0)
    radii = as_vector(radius, "radius")
    if len(radii) != columns:
        raise InputError(f"radius must be a number or one for each of {columns} column(s), got {len(radii)}")
    if radii.min() < 0:
        raise InputError(f"radius must be at least 0, got {radii.min():g} at index {radii.argmin()}")
    return radii if columns > 1 else float(radii[0])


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
