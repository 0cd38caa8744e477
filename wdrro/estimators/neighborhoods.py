"""The weights that a tree, a forest or a nearest-neighbours estimator puts on past demands.

A row of features weights the training rows that the estimator finds similar to it. Its order is the
newsvendor's for the past demands with those weights.
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from scipy.sparse import csr_array
from sklearn.base import BaseEstimator, clone
from sklearn.ensemble import RandomForestRegressor
from sklearn.utils.validation import has_fit_parameter

from wdrro.model.arrays import Array, IndexArray
from wdrro.model.errors import InputError
from wdrro.problems.newsvendor import Newsvendor
from wdrro.solvers.core.compiled import compiled
from wdrro.solvers.newsvendor.batch import batch_orders

# Rows are solved in batches that hold at most this many weights, even if every row weights every demand.
_MOST_WEIGHTS = 20_000_000
_LEAST_ROWS = 64  # of a batch, so that very many demands do not cost a call of the estimator for each row


class Neighborhoods:
    """A clone of ``estimator``, fitted to the rows ``X`` and their ``demand``.

    Row i stands for ``counts[i]`` rows, a positive number that need not be whole.
    """

    def __init__(self, estimator: Any, X: Any, demand: Array, counts: Array | None = None) -> None:
        counts = np.ones(len(demand)) if counts is None else counts
        self.estimator = clone(estimator)
        if not _is_tree(estimator):
            self._n_neighbors = estimator.n_neighbors
            self.estimator.set_params(n_neighbors=min(estimator.n_neighbors, len(demand)))
        # Given weights of 1, a forest would draw other bootstrap samples than given none.
        weighted = not np.allclose(counts, 1) and has_fit_parameter(estimator, "sample_weight")
        self.estimator.fit(X, demand, **({"sample_weight": counts} if weighted else {}))
        order = np.argsort(demand, kind="stable")
        self.demands, self._counts, self._ranks = demand[order], counts[order], np.argsort(order)
        if _is_tree(estimator):
            # Number the nodes of all trees in one sequence, and list the ranks of the demands leaf by leaf.
            leaves = self._leaves(X)[order]
            self._first_nodes = np.concatenate([[0], np.cumsum(leaves.max(axis=0) + 1)])
            nodes = (leaves + self._first_nodes[:-1]).ravel()
            self._members = (np.argsort(nodes, kind="stable") // leaves.shape[1]).astype(np.uint32)
            self._leaf_starts = np.concatenate([[0], np.cumsum(np.bincount(nodes))])
            self._leaf_counts = np.bincount(nodes, np.repeat(self._counts, leaves.shape[1])).astype(float)

    def orders(self, problem: Newsvendor, X: Any, radii: Array, p: float, criterion: str) -> Array:
        """Return the order for each row of ``X`` at each of the ``radii``."""
        step = max(_MOST_WEIGHTS // len(self.demands), _LEAST_ROWS)
        orders = []
        for start in range(0, X.shape[0], step):
            weights, rows = self.weights(X[start : start + step])
            each = np.tile(radii, (weights.shape[0], 1))
            orders.append(batch_orders(problem, self.demands, weights, each, p, criterion)[rows])
        return np.vstack(orders)

    def weights(self, X: Any) -> tuple[csr_array, IndexArray]:
        """Return the weights of ``demands`` in each neighbourhood, and the neighbourhood of each row.

        A tree spreads one unit over the rows in the leaf, in proportion to their counts, and a forest adds up
        its trees.
        """
        if not _is_tree(self.estimator):
            distances, nearest = self.estimator.kneighbors(X)
            starts = np.arange(0, nearest.size + 1, nearest.shape[1])
            # As with repeated rows, the nearest fill the k places, and the last of them may fit only in part.
            counts = self._counts[self._ranks[nearest]]
            places = np.clip(self._n_neighbors - (counts.cumsum(axis=1) - counts), 0, counts)
            entries = (places * self._closeness(distances)).ravel(), self._ranks[nearest].ravel(), starts
            weights = csr_array(entries, shape=(len(nearest), len(self.demands)))
            weights.eliminate_zeros()
            return weights, np.arange(len(nearest))
        nodes = np.ascontiguousarray(self._leaves(X) + self._first_nodes[:-1])
        # Rows in the same leaves share their work. With few features those leaves are large.
        keys = nodes.view(f"V{nodes.itemsize * nodes.shape[1]}").ravel()  # each row as one value
        _, first, rows = np.unique(keys, return_index=True, return_inverse=True)
        sums = _add_leaves(nodes[first], self._members, self._leaf_starts, self._leaf_counts, self._counts)
        return csr_array(sums, shape=(len(first), len(self.demands))), rows

    def _leaves(self, X: Any) -> IndexArray:
        """Return the leaf of each row in each tree, in the shape (rows, trees)."""
        model = self.estimator
        if type(model) is RandomForestRegressor and model.n_jobs is None and isinstance(X, np.ndarray):
            rows = X.astype(np.float32)  # with few rows, the forest's dispatch costs more than its trees
            return np.column_stack([tree.tree_.apply(rows) for tree in model.estimators_])
        return np.asarray(model.apply(X), dtype=np.intp).reshape(X.shape[0], -1)

    def _closeness(self, distances: Array) -> Array:
        """Return the weights of the nearest neighbours, by the estimator's own rule."""
        rule = getattr(self.estimator, "weights", None)
        if callable(rule):
            closeness = np.asarray(rule(distances), dtype=float)
            if not (np.isfinite(closeness).all() and closeness.min() >= 0 and closeness.any(axis=1).all()):
                raise InputError("the weights of neighbors must be finite, not negative and not all zero")
            return closeness
        if rule != "distance":
            return np.ones(distances.shape)
        least = distances.min(axis=1, keepdims=True)  # exact matches take all the weight
        return np.divide(least, distances, out=np.ones(distances.shape), where=distances > 0)


def gives_neighborhoods(estimator: Any) -> bool:
    return isinstance(estimator, BaseEstimator) and (_is_tree(estimator) or hasattr(estimator, "kneighbors"))


def _is_tree(estimator: Any) -> bool:
    return hasattr(estimator, "apply")


@compiled
def _add_leaves(
    leaves: IndexArray, members: np.ndarray, leaf_starts: IndexArray, leaf_counts: Array, counts: Array
) -> tuple[Array, np.ndarray, np.ndarray]:
    """Return the weights of the demands as the data, columns and row starts of a CSR matrix.

    ``leaves`` has the shape (rows, trees). Leaf k holds ``members[leaf_starts[k]:leaf_starts[k + 1]]``, which
    are ranks of demands, and whose ``counts`` add up to ``leaf_counts[k]``. Unlike a sparse product, this
    leaves the columns of each row sorted.
    """
    room, count = 0, len(counts)
    for row in leaves:
        room += min((leaf_starts[row + 1] - leaf_starts[row]).sum(), count)
    weights, columns = np.empty(room), np.empty(room, np.int32)
    starts, size = np.zeros(len(leaves) + 1, np.int32), 0
    sums = np.zeros(count)
    marks = np.zeros(count // 64 + 1, np.int64)  # a bit for each demand, set while its sum is positive
    for index, row in enumerate(leaves):
        # 1. Each tree spreads one unit over the members of its leaf.
        for leaf in row:
            run = members[leaf_starts[leaf] : leaf_starts[leaf + 1]]
            share = 1 / leaf_counts[leaf]
            for member in run:
                sums[member] += share
                marks[member // 64] |= 1 << (member % 64)
        # 2. Collect and clear the sums in order. The marks spare a look at every demand.
        for word in range(len(marks)):
            while marks[word]:
                member = 64 * word + trailing_zeros(marks[word])  # type: ignore[call-arg]
                weights[size], columns[size] = sums[member] * counts[member], member
                size += 1
                sums[member] = 0.0
                marks[word] &= marks[word] - 1  # clears the lowest bit
        starts[index + 1] = size
    return weights[:size], columns[:size], starts
