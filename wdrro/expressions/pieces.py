"""Multiply nested maxima out into one maximum of pieces.

A *row* holds the coefficients of a function that is linear in the symbols

    1, the decision's entries, the outcome's entries, their products, t_1, t_2, ...

where each t_m stands for the maximum of some rows, its *branches*, in the symbols before it. Trailing zeros
may be left out. For a weight w >= 0,

    row + w t_m = max over the branches of  row + w branch,

so the t_m can be replaced one at a time, each before those that it contains. A maximum that is used in
several places is one symbol, and so takes the same branch in all of them.
"""

from dataclasses import dataclass

import numpy as np

from wdrro.expressions.redundancy import added, without_redundant
from wdrro.expressions.refusal import refusal
from wdrro.model.arrays import Array, resized

# No step may make more pieces than this. Finding the redundant ones among so many can take seconds, and a
# convex program with so many pieces outgrows the memory at some tens of samples.
MAX_PIECES = 1024


@dataclass(frozen=True)
class _Maximum:
    branches: Array
    term: object  # The part of the expression that it came from, for messages.


class Maxima:
    """The symbols t_m, which follow ``first`` others."""

    def __init__(self, first: int) -> None:
        self._first, self.width = first, first
        self._by_column: dict[int, _Maximum] = {}
        self._by_kinks: dict[tuple[str, ...], tuple[int, float]] = {}

    def largest(self, branches: Array, term: object) -> Array:
        """Return the row for the maximum of ``branches``, with a new symbol only if its kinks are new.

        ``pos(x - y)`` and ``minimum(x, y)`` thus share a symbol, and may offset each other.
        """
        _check_count(max(len(branches), len(self._by_column)), term)
        branches = without_redundant(resized(branches, self.width))
        if len(branches) == 1:
            return branches[0]
        # The branches come back sorted, so this key ignores their order, a common term and a positive factor.
        steps = added(branches, -branches[0])
        size = float(np.abs(steps).max())
        kinks = tuple(f"{k} {j} {steps[k, j] / size:.12e}" for k, j in np.argwhere(steps))
        if kinks not in self._by_kinks:
            self._by_kinks[kinks], self._by_column[self.width] = (self.width, size), _Maximum(branches, term)
            self.width += 1
        column, known_size = self._by_kinks[kinks]
        # The maximum exceeds its first branch by a multiple of what the symbol exceeds its own first by.
        return added(resized(branches[0], self.width), -size / known_size * self._replacements(column)[0])

    def pieces(self, row: Array) -> Array:
        """Return the rows without any t_m whose maximum is ``row``. Raise if it has a concave part."""
        rows = resized(row, self.width)[None]
        for column in reversed(self._inner_first(row, {})):
            weights, term = rows[:, column], self._by_column[column].term
            if (weights < 0).any():
                raise refusal(
                    term,
                    "is a concave part, as it is written. A loss, or the smaller side of a constraint, may "
                    "only rise with a maximum, abs or norm, and only fall with a minimum",
                )
            uses, replacements = weights > 0, self._replacements(column)
            _check_count(len(rows) + uses.sum() * (len(replacements) - 1), term)
            made = added(rows[uses, None], weights[uses, None, None] * replacements)
            rows = without_redundant(np.vstack([rows[~uses], *made]))
        return rows[:, : self._first]

    def _replacements(self, column: int) -> Array:
        """Return ``branch - t_m`` for each branch."""
        return resized(self._by_column[column].branches, self.width) - (np.arange(self.width) == column)

    def _inner_first(self, rows: Array, order: dict[int, None]) -> dict[int, None]:
        """Add the maxima in ``rows`` to the keys of ``order``, each right after those that it contains.

        A term of a sum is then finished before the next is begun, which shows redundant pieces early.
        """
        for column in np.flatnonzero(np.atleast_2d(rows).any(axis=0)).tolist():
            if column >= self._first and column not in order:
                self._inner_first(self._by_column[column].branches, order)[column] = None
        return order


def _check_count(count: int, term: object) -> None:
    if count > MAX_PIECES:
        raise refusal(
            term,
            f"takes the expression past the limit of {MAX_PIECES:,} pieces or maxima; a sum of maxima has a "
            "piece for each combination of branches. For many items use multi_item_newsvendor. In a "
            "constraint on the decision, bound each maximum by a further variable",
        )
