"""The maximization behind Theorems 3 and 4: a convex function over the unit sphere.

With ``gamma(u) = (E |M(X) u|_*^q)^(1/q)``, both theorems need the maximum of ``offset . u + gamma(u)`` over
``|u|_2 = 1``. At offset 0 that is an operator norm, which is NP-hard to compute in general.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from wdrro.model.arrays import Array, conjugate, power_mean, row_norms

MAX_SIGN_DIMENSION = 16  # the l-infinity ball has 2^n vertices
RANDOM_STARTS = 32
ASCENT_STEPS = 1000
TIE = 1e-9  # values this close, relative to the largest, count as equal


@dataclass(frozen=True, eq=False)
class MixedNorm:
    """``gamma``, for ``matrices`` of shape ``(N, n, d)`` with positive ``weights``."""

    matrices: Array
    weights: Array
    q: float
    dual_norm: float

    def __call__(self, direction: Array) -> float:
        return power_mean(row_norms(self.matrices @ direction, self.dual_norm), self.weights, self.q)

    def subgradient(self, direction: Array) -> Array:
        images = self.matrices @ direction
        sizes = row_norms(images, self.dual_norm)
        total = power_mean(sizes, self.weights, self.q)
        if total == 0:
            return np.zeros_like(direction)
        shares = self.weights * (sizes / total) ** (self.q - 1)
        return np.einsum("i,ij,ijk->k", shares, steepest_moves(images, self.dual_norm), self.matrices)


def steepest_moves(slopes: Array, dual_norm: float) -> Array:
    """Return for each row the z in the ground norm's unit ball with the largest ``z . slope``."""
    if np.isinf(dual_norm):
        return np.sign(slopes) * np.eye(slopes.shape[1])[np.abs(slopes).argmax(axis=1)]
    sizes = row_norms(slopes, dual_norm)[:, None]
    return np.sign(slopes) * (np.abs(slopes) / np.where(sizes > 0, sizes, 1.0)) ** (dual_norm - 1)


def maximize_on_sphere(gamma: MixedNorm, offset: Array) -> tuple[float, Array, bool]:
    """Return the largest value found, the unit vectors that attain it, and whether it is the maximum."""
    candidates = _candidates_from_structure(gamma, offset)
    exact = candidates is not None
    if candidates is None:
        candidates = np.array([_ascend(gamma, offset, start) for start in _starts(gamma, offset)])
    lengths = row_norms(candidates, 2)
    units = candidates[lengths > 0] / lengths[lengths > 0, None] if lengths.any() else np.eye(len(offset))
    units = np.vstack([units, -units])
    values = units @ offset + [gamma(unit) for unit in units]
    order = np.argsort(-values, kind="stable")
    best = float(values[order[0]])
    return best, _distinct(units[order][values[order] >= best * (1 - TIE)]), exact


def _candidates_from_structure(gamma: MixedNorm, offset: Array) -> Array | None:
    """Return directions among which the maximum lies, or ``None`` where no structure gives them."""
    _, n_outcomes, dimension = gamma.matrices.shape
    stacked = _stacked(gamma)
    euclidean = gamma.dual_norm == 2 or n_outcomes == 1
    if euclidean and gamma.q == 2:
        return _farthest_on_ellipsoid(stacked, offset)

    row = _common_row(stacked)
    if row is not None:  # gamma(u) is a multiple of |row . u|, as always with one decision variable
        return offset + np.outer([1.0, -1.0], gamma(row) * row)

    flattened = gamma.matrices.reshape(len(gamma.matrices), -1)
    shape = _common_row(flattened)
    if shape is None:
        return None
    # Every M(X) is a multiple of one matrix, so gamma(u) = |matrix u|_*.
    size = power_mean(np.abs(flattened @ shape), gamma.weights, gamma.q)
    matrix = size * shape.reshape(n_outcomes, dimension)
    if euclidean:
        return _farthest_on_ellipsoid(matrix, offset)
    vertices = _unit_ball_vertices(conjugate(gamma.dual_norm), n_outcomes)
    if vertices is None:
        return None
    points = offset + vertices @ matrix
    lengths = row_norms(points, 2)
    return points[lengths >= lengths.max() * (1 - TIE)]


def _stacked(gamma: MixedNorm) -> Array:
    """Return G with ``G' G = E M(X)' M(X)``."""
    return (np.sqrt(gamma.weights)[:, None, None] * gamma.matrices).reshape(-1, gamma.matrices.shape[2])


def _common_row(matrix: Array) -> Array | None:
    """Return the unit vector of which every row is a multiple, if there is one."""
    _, sizes, axes = np.linalg.svd(matrix, full_matrices=False)
    return axes[0] if np.all(sizes[1:] <= 1e-13 * sizes[0]) else None


def _unit_ball_vertices(norm: float, dimension: int) -> Array | None:
    if norm == 1:
        return np.vstack([np.eye(dimension), -np.eye(dimension)])
    if np.isinf(norm) and dimension <= MAX_SIGN_DIMENSION:
        return np.array(list(itertools.product((1.0, -1.0), repeat=dimension)))
    return None


def _farthest_on_ellipsoid(matrix: Array, offset: Array) -> Array:
    """Return points ``offset + matrix' z`` of largest length over ``|z|_2 <= 1``: a trust-region problem.

    In the singular basis the maximizer is ``z = pull / (gap + shift)``, for the shift > 0 that makes z a
    unit vector. Without such a shift, the top singular vectors take up the length that is left.
    """
    _, sizes, axes = np.linalg.svd(matrix, full_matrices=False)
    if sizes[0] == 0:
        return offset[None]
    semi_axes, relative = sizes[:, None] * axes, sizes / sizes[0]
    pull, gap = relative * (axes @ offset) / sizes[0], 1 - relative**2

    def move(shift: float) -> Array:
        return pull / (gap + shift)

    least_shift = 1e-14
    if np.linalg.norm(move(least_shift)) > 1:
        limits = np.log([least_shift, 2 * float(np.linalg.norm(pull))])
        log_shift = brentq(lambda t: np.linalg.norm(move(np.exp(t))) - 1, *limits, xtol=1e-14)
        return (offset + move(np.exp(log_shift)) @ semi_axes)[None]
    top = gap <= TIE
    partial = np.where(top, 0.0, move(least_shift))
    leftover = np.sqrt(max(1 - float(partial @ partial), 0.0)) * semi_axes[top]
    return offset + partial @ semi_axes + np.vstack([leftover, -leftover])


def _starts(gamma: MixedNorm, offset: Array) -> Array:
    axes = np.linalg.svd(_stacked(gamma), full_matrices=False)[2]
    random = np.random.RandomState(0).standard_normal((RANDOM_STARTS, len(offset)))
    return np.vstack([axes, -axes, offset, random])


def _ascend(gamma: MixedNorm, offset: Array, direction: Array) -> Array:
    """Run the power method. The objective is convex, so no step lowers it."""
    for _ in range(ASCENT_STEPS):
        slope = offset + gamma.subgradient(direction)
        previous, direction = direction, slope / (np.linalg.norm(slope) or 1.0)
        if np.abs(direction - previous).max() < 1e-10:
            break
    return direction


def _distinct(units: Array) -> Array:
    kept = []
    while len(units):
        kept.append(units[0])
        units = units[np.abs(units - units[0]).max(axis=1) > 1e-4]
    return np.array(kept)
