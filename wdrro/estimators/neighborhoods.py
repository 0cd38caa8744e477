"""The weights that a tree, a forest or a nearest-neighbours estimator puts on past demands."""

from typing import Any

import numpy as np
from numba import njit
from scipy.sparse import csr_array
from sklearn.base import BaseEstimator, clone
from sklearn.ensemble import RandomForestRegressor

from wdrro.model.arrays import Array, IndexArray
from wdrro.model.errors import InputError
from wdrro.problems.newsvendor import Newsvendor
from wdrro.solvers.newsvendor.batch import batch_orders

_MOST_WEIGHTS = 20_000_000  # held at once, even if every row weights every demand


class Neighborhoods:
    """A clone of ``estimator``, fitted to the rows ``X`` and their ``demand``."""

    def __init__(self, estimator: Any, X: Any, demand: Array) -> None:
        self.estimator = clone(estimator)
        if not _is_tree(estimator):
            self.estimator.set_params(n_neighbors=min(estimator.n_neighbors, len(demand)))
        self.estimator.fit(X, demand)
        order = np.argsort(demand, kind="stable")
        self.demands, self._ranks = demand[order], np.argsort(order)
        if _is_tree(estimator):
            leaves = self._leaves(X)[order]
            self._first_nodes = np.concatenate([[0], np.cumsum(leaves.max(axis=0) + 1)])
            nodes = (leaves + self._first_nodes[:-1]).ravel()
            self._members = (np.argsort(nodes, kind="stable") // leaves.shape[1]).astype(np.uint32)
            self._leaf_starts = np.concatenate([[0], np.cumsum(np.bincount(nodes))])

    def orders(self, problem: Newsvendor, X: Any, radii: Array, p: float, criterion: str) -> Array:
        """Return the order for each row of ``X`` at each of the ``radii``."""
        count, step = X.shape[0], max(_MOST_WEIGHTS // len(self.demands), 64)
        orders = []
        for start in range(0, count, step):
            weights, rows = self.weights(X[start : start + step])
            each = np.tile(radii, (weights.shape[0], 1))
            orders.append(batch_orders(problem, self.demands, weights, each, p, criterion)[rows])
        return np.vstack(orders)

    def weights(self, X: Any) -> tuple[csr_array, IndexArray]:
        """Return the weights of ``demands`` in each neighbourhood, and the neighbourhood of each row.

        A tree spreads one unit evenly over the training rows in the leaf, and a forest adds up its trees.
        """
        if not _is_tree(self.estimator):
            distances, nearest = self.estimator.kneighbors(X)
            starts = np.arange(0, nearest.size + 1, nearest.shape[1])
            entries = self._closeness(distances).ravel(), self._ranks[nearest].ravel(), starts
            weights = csr_array(entries, shape=(len(nearest), len(self.demands)))
            weights.eliminate_zeros()
            return weights, np.arange(len(nearest))
        nodes = np.ascontiguousarray(self._leaves(X) + self._first_nodes[:-1])
        # Rows in the same leaves share their work. With few features those leaves are large.
        keys = nodes.view(f"V{nodes.itemsize * nodes.shape[1]}").ravel()
        _, first, rows = np.unique(keys, return_index=True, return_inverse=True)
        sums = _add_leaves(nodes[first], self._members, self._leaf_starts, len(self.demands))
        return csr_array(sums, shape=(len(first), len(self.demands))), rows

    def _leaves(self, X: Any) -> IndexArray:
        model = self.estimator
        if type(model) is RandomForestRegressor and model.n_jobs is None and isinstance(X, np.ndarray):
            rows = X.astype(np.float32)  # with few rows, the forest's dispatch costs more than its trees
            return np.column_stack([tree.tree_.apply(rows) for tree in model.estimators_])
        return np.asarray(model.apply(X), dtype=np.intp).reshape(X.shape[0], -1)

    def _closeness(self, distances: Array) -> Array:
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


@njit(cache=True)
def _add_leaves(
    leaves: IndexArray, members: np.ndarray, leaf_starts: IndexArray, count: int
) -> tuple[Array, np.ndarray, np.ndarray]:
    """Return the weights as sparse rows. Unlike a sparse product, this leaves them sorted."""
    room = 1
    for row in leaves:
        room += min((leaf_starts[row + 1] - leaf_starts[row]).sum(), count)
    weights, columns = np.empty(room), np.empty(room, np.int32)
    starts, sums, size = np.zeros(len(leaves) + 1, np.int32), np.zeros(count), 0
    for index, row in enumerate(leaves):
        for leaf in row:
            own = members[leaf_starts[leaf] : leaf_starts[leaf + 1]]
            share = 1 / len(own)
            for member in own:
                sums[member] += share
        for member in range(count):  # writing every entry spares a branch that is hard to predict
            weights[size], columns[size] = sums[member], member
            size += sums[member] > 0
        sums[:] = 0.0
        starts[index + 1] = size
    return weights[:size], columns[:size], starts
