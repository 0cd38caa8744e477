"""Array types, and the checks that turn a user's numbers into them."""

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wdrro.model.errors import InputError

Array = NDArray[np.float64]
IndexArray = NDArray[np.intp]

# Differences below this share of a number are its rounding: some thousand units in the last place.
ROUNDING = 1e-12
# A floor that keeps a divisor positive, and is too small to change any other number.
TINY = 1e-300


def as_array(values: Any, name: str, *, allow_infinite: bool = False) -> Array:
    """Return a read-only float copy of ``values``, so that later edits by the caller change nothing."""
    try:
        raw = np.asarray(values)
        if raw.dtype.kind in "cmM":
            raise TypeError(f"got {raw.dtype} values")
        array = np.array(raw, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be real numbers in a regular shape ({error})") from None
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries; remove or fill them")
    bad = np.isnan(array) if allow_infinite else ~np.isfinite(array)
    if bad.any():
        index = tuple(int(i) for i in np.argwhere(bad)[0])
        kind = "NaN" if np.isnan(array[index]) else "infinity"
        where = f" at index {index[0] if len(index) == 1 else index}" if index else ""
        raise InputError(f"{name} contains {kind}{where}")
    array.flags.writeable = False
    return array


def as_vector(values: Any, name: str, size: int | None = None, *, allow_infinite: bool = False) -> Array:
    """Return ``values`` as a 1-D array; a single number counts as a vector of one."""
    vector = np.atleast_1d(as_array(values, name, allow_infinite=allow_infinite))
    if vector.ndim != 1 or (size is not None and len(vector) != size):
        wanted = "a vector" if size is None else f"shape ({size},)"
        raise InputError(f"{name} must have {wanted}, got shape {vector.shape}")
    return vector


def as_rows(values: Any, name: str) -> Array:
    """Return ``values`` as a non-empty matrix; a vector counts as one column."""
    matrix = as_array(values, name)
    if matrix.size == 0:
        raise InputError(f"{name} is empty")
    if matrix.ndim not in (1, 2):
        raise InputError(f"{name} must have one or two dimensions, got shape {matrix.shape}")
    return matrix.reshape(len(matrix), -1)


def as_number(value: Any, name: str, *, minimum: float = -np.inf, allow_infinite: bool = False) -> float:
    """Return ``value`` as a float that is at least ``minimum``."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} must be a number, got {value!r}")
    number = float(value)
    if np.isnan(number) or (np.isinf(number) and not allow_infinite):
        raise InputError(f"{name} must be {'a' if allow_infinite else 'a finite'} number, got {number}")
    if number < minimum:
        raise InputError(f"{name} must be at least {minimum:g}, got {number:g}")
    return number


def as_flag(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def resized(array: Array, size: int) -> Array:
    """Return ``array`` with its last axis cut to ``size``, or filled up with zeros."""
    if size <= array.shape[-1]:
        return array[..., :size]
    return np.concatenate([array, np.zeros((*array.shape[:-1], size - array.shape[-1]))], axis=-1)


def conjugate(exponent: float) -> float:
    """Return q with 1/exponent + 1/q = 1: the dual of a norm, or of a Wasserstein order."""
    if exponent == 1:
        return np.inf
    return 1.0 if np.isinf(exponent) else exponent / (exponent - 1)


def row_norms(vectors: Array, order: float) -> Array:
    """Return the norm along the last axis, without overflow for a large order."""
    sizes = np.abs(vectors)
    if vectors.shape[-1] == 1:
        return sizes[..., 0]
    if order in (1, 2, np.inf):
        return np.linalg.norm(sizes, ord=order, axis=-1)
    largest = sizes.max(axis=-1, keepdims=True)
    return largest[..., 0] * np.linalg.norm(sizes / np.where(largest > 0, largest, 1), ord=order, axis=-1)


def power_mean(sizes: Array, weights: Array, order: float) -> float:
    """Return ``(sum weights * sizes**order) ** (1 / order)``, without overflow."""
    largest = float(sizes.max(initial=0.0, where=weights > 0))
    if largest == 0 or np.isinf(order):
        return largest
    return largest * float(weights @ np.minimum(sizes / largest, 1.0) ** order) ** (1 / order)
