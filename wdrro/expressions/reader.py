"""Turn a CVXPY expression into rows of coefficients, as ``pieces.py`` defines them: one for each entry.

An expression of shape S becomes an array of shape ``(*S, symbols)``, from the leaves up. A linear atom acts
on each symbol's coefficients as it acts on numbers, so CVXPY's own ``numeric`` does that work. Each entry of
a maximum, minimum, absolute value or norm gets a symbol.
"""

from collections.abc import Container, Iterator, Sequence
from itertools import product
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from wdrro.expressions.pieces import Maxima
from wdrro.expressions.redundancy import without_rounding
from wdrro.expressions.refusal import refusal
from wdrro.model.arrays import Array, resized

# Not every release of CVXPY exports a name for these two.
_MATRIX_PRODUCT, _QUOTIENT = type(cp.Constant(np.eye(2)) @ np.eye(2)), type(cp.Constant(1) / 2)
# The atoms that are linear in one argument only while the other is fixed.
_PRODUCTS = (_MATRIX_PRODUCT, cp.multiply, cp.kron, cp.conv, cp.convolve, _QUOTIENT)
_ATOMS = "maximum, minimum, pos, neg, abs, max, min, the 1 and infinity norms, and affine atoms"


class Reader:
    """Reads expressions in the given ``variables`` and ``outcome``. A matrix is taken row by row.

    ``decisions``, ``outcomes`` and ``products`` are the columns of those symbols, and column 0 is the 1.
    """

    def __init__(self, variables: Sequence[cp.Variable], outcome: cp.Parameter) -> None:
        d, n = sum(variable.size for variable in variables), outcome.size
        self.decisions, self.outcomes, self.products = np.split(1 + np.arange(d + n + min(d, n)), [d, d + n])
        self.maxima = Maxima(self.products[-1] + 1)
        self._entry_names = ["1"]
        # Each node is kept beside its rows, so that no other can take over its id.
        self._read: dict[int, tuple[cp.Expression, Array]] = {}
        for leaf in (*variables, outcome):
            first = len(self._entry_names)
            self._read[id(leaf)] = leaf, np.eye(leaf.size, first + leaf.size, first).reshape(*leaf.shape, -1)
            self._entry_names += [f"{leaf.name()}{list(index) or ''}" for index in np.ndindex(leaf.shape)]
        for whole, columns in ("decision", self.decisions), ("outcome", self.outcomes):
            for entry, column in enumerate(columns):
                self._entry_names[column] += f" (entry {entry} of the {whole})"

    def rows(self, node: Any) -> Array:
        """Return the coefficients of each entry, with shape ``(*node.shape, symbols)``."""
        with np.errstate(all="ignore"):
            for part in leaves_first(node, self._read):
                self._read[id(part)] = part, self._new_rows(part)
                part.is_nonneg(), part.is_nonpos()  # CVXPY keeps these, and so need not recurse later.
        return self._read[id(node)][1]

    def _new_rows(self, node: Any) -> Array:
        if isinstance(node, cp.Variable):
            raise refusal(node, "is a variable that is not in decision; list it there, as in decision=[x, y]")
        if isinstance(node, cp.Parameter):
            raise refusal(
                node, "is a parameter other than outcome; make it part of outcome, or use its .value"
            )
        if isinstance(node, cp.Constant):
            if node.is_complex():
                raise refusal(node, "is complex; only real numbers are supported")
            return constant_value(node)[..., None]
        if not hasattr(node, "numeric"):
            raise refusal(node, f"is not among {_ATOMS}")
        args = [self._read[id(arg)][1] for arg in node.args]
        if all(map(is_constant, args)):
            return value_of(node, [arg[..., 0] for arg in args])[..., None]
        if isinstance(node, _PRODUCTS):
            return self._product(node, *args)
        args = [resized(arg, max(each.shape[-1] for each in args)) for arg in args]
        # An affine atom is linear if it takes zero to zero.
        if node.is_atom_affine() and not value_of(node, [np.zeros(arg.shape[:-1]) for arg in args]).any():
            return self._linear(node, args)
        return self._piecewise(node, args)

    def _linear(self, node: Any, args: list[Array]) -> Array:
        sums, sizes = np.zeros((2, *node.shape, args[0].shape[-1]))
        for column in set().union(*map(_used_columns, args)):
            sums[..., column] = value_of(node, [arg[..., column] for arg in args])
            sizes[..., column] = np.abs(value_of(node, [np.abs(arg[..., column]) for arg in args]))
        return without_rounding(sums, sizes)

    def _product(self, node: Any, left: Array, right: Array) -> Array:
        if isinstance(node, _QUOTIENT) and not is_constant(right):
            raise refusal(node, "divides by the decision or the outcome, which is not piecewise linear")
        sums, sizes = np.zeros((2, *node.shape, self.maxima.width))
        for i, j in product(_used_columns(left), _used_columns(right)):
            if (part := value_of(node, [left[..., i], right[..., j]])).any():
                column = self._product_column(node, *sorted((i, j)))
                sums[..., column] += part
                sizes[..., column] += value_of(node, [np.abs(left[..., i]), np.abs(right[..., j])])
        return without_rounding(sums, sizes)

    def _product_column(self, node: Any, low: int, high: int) -> int:
        """Return the symbol that is the product of two symbols."""
        if low == 0:
            return high
        if low in self.decisions and high == low + len(self.decisions) and high in self.outcomes:
            return int(self.products[low - 1])
        names = [*self._entry_names, *["a bilinear term"] * len(self.products), "a maximum or minimum"]
        raise refusal(
            node,
            f"multiplies {names[min(low, len(names) - 1)]} by {names[min(high, len(names) - 1)]}. The only "
            "product allowed is entry j of the decision times entry j of the outcome, so put such entries "
            "first in both, in the same order",
        )

    def _piecewise(self, node: Any, args: list[Array]) -> Array:
        """Write the atom as maxima, by min(a, b) = -max(-a, -b) and |a| = max(a, -a)."""
        signs = [-1.0] if isinstance(node, cp.minimum | cp.min) else [1.0]
        if isinstance(node, cp.abs | cp.norm1 | cp.norm_inf):
            # Where the sign is known, the other branch is idle. In abs(pos(x)) it would also be concave.
            signs = [1.0] if node.args[0].is_nonneg() else [-1.0] if node.args[0].is_nonpos() else [1.0, -1.0]

        # For each entry of the result, the group of entries that it is made of.
        width = args[0].shape[-1]
        if isinstance(node, cp.maximum | cp.minimum | cp.abs):
            groups = np.stack(np.broadcast_arrays(*args), axis=-2)
        elif isinstance(node, cp.max | cp.min | cp.norm1 | cp.norm_inf):
            axes = np.arange(node.args[0].ndim)
            axes = axes if node.axis is None else axes[np.atleast_1d(node.axis)]
            groups = np.moveaxis(args[0], axes, -2 - np.arange(len(axes)))
        else:
            raise refusal(node, f"is not among the piecewise-linear atoms that are supported: {_ATOMS}")
        if not np.isfinite(groups).all():
            raise refusal(node, "holds a number that is not finite; leave out a limit that is infinite")

        # The 1-norm takes a maximum for each member of a group, and adds them.
        groups = groups.reshape(node.args[0].size if isinstance(node, cp.norm1) else node.size, -1, width)
        largest = [self.maxima.largest(np.vstack([sign * group for sign in signs]), node) for group in groups]
        rows = np.array([resized(row, self.maxima.width) for row in largest])
        rows = rows.reshape(*node.shape, -1, self.maxima.width)
        sums = without_rounding(rows.sum(axis=-2), np.abs(rows).sum(axis=-2))
        return -sums if isinstance(node, cp.minimum | cp.min) else sums


def leaves_first(root: Any, known: Container[int] = ()) -> Iterator[Any]:
    """Yield each node once, after its arguments, but for those whose id is ``known``.

    A loop over periods makes an expression that is too deep for recursion.
    """
    stack, seen = [(root, False)], set()
    while stack:
        node, has_arguments_done = stack.pop()
        if has_arguments_done:
            yield node
        elif id(node) not in seen and id(node) not in known:
            seen.add(id(node))
            stack += [(node, True), *((arg, False) for arg in reversed(node.args))]


def is_constant(rows: Array) -> bool:
    return not rows[..., 1:].any()


def constant_value(node: cp.Constant) -> Array:
    return np.asarray(node.value.toarray() if sparse.issparse(node.value) else node.value, dtype=float)


def value_of(node: Any, values: list[Array]) -> Array:
    """Return the value of an atom for given values of its arguments, as CVXPY computes it."""
    result = node.numeric(values)
    return np.reshape(result.toarray() if sparse.issparse(result) else result, node.shape)


def _used_columns(rows: Array) -> list[int]:
    """Return the constant's column, and those of the symbols that occur."""
    return sorted({0, *np.flatnonzero(rows.reshape(-1, rows.shape[-1]).any(axis=0)).tolist()})
