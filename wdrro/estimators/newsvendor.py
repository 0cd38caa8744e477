"""Orders that depend on features, as a scikit-learn regressor."""

from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.ensemble import RandomForestRegressor
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_consistent_length, check_is_fitted, column_or_1d, validate_data

from wdrro.api import solve
from wdrro.estimators.checks import as_input_errors, forget_fit, given_radius
from wdrro.estimators.neighborhoods import Neighborhoods, gives_neighborhoods
from wdrro.model.arrays import Array, as_vector
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import InputError
from wdrro.problems.newsvendor import newsvendor
from wdrro.radius import MIN_SAMPLES, RadiusChoice, best_radius, radius_grid
from wdrro.solvers.newsvendor.batch import SOLVERS, order_losses

_FOLDS, _RADII = 5, 8  # the defaults of choose_radius
_MOST_SCORED = 400  # rows of a fold; each costs a solve for every radius
_DECIMALS = 9  # kept of a sum of sample weights, so that rounding puts no sliver of a row in the next block


class NewsvendorRegressor(RegressorMixin, BaseEstimator):
    """Order for each row of features, from the past demands of similar rows.

    The neighbourhood of a row x gives weights w(x) to the training demands. Its order is that of ``solve``
    for ``newsvendor(cost, price, ...)`` and ``WassersteinBall(y, radius, p, weights=w(x))``.

    Parameters
    ----------
    cost, price : float
        Per unit.
    criterion : {"regret", "worst_case", "expected"}
        DRRO, DRO or ERM.
    radius : float or "auto"
        In units of demand. ``"auto"`` validates as ``choose_radius`` does, so the rows must run from oldest
        to newest. Each of five later blocks is scored with weights fitted on the rows before it.
    neighbors : estimator, optional
        A scikit-learn tree, forest or k-nearest-neighbours estimator, which is cloned and fitted. By
        default ``RandomForestRegressor(min_samples_leaf=5)``, which takes ``neighbors__...`` too.
    p : float
        The Wasserstein order.
    salvage, shortage_penalty, max_order, max_demand, integer
        As in ``newsvendor``.
    random_state : int or RandomState, optional
        Seeds ``neighbors``, unless that has a seed of its own.

    Attributes
    ----------
    radius_ : float
        The radius in use; 0 for ``"expected"``.
    radius_choice_ : RadiusChoice or None
        The evidence for it, if it was chosen.
    neighbors_ : estimator
        The fitted clone of ``neighbors``.
    problem_ : Problem
        The newsvendor problem.

    Raises
    ------
    InputError
        From ``fit``, if a parameter or the data cannot work. ``"auto"`` needs 8 rows.
    UnboundedError
        From ``fit``, if ordering more always helps.

    Examples
    --------
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> weekend, demand = [[0], [0], [0], [1], [1], [1]], [14, 16, 21, 30, 35, 43]
    >>> model = NewsvendorRegressor(4, 10, radius=2, neighbors=DecisionTreeRegressor())
    >>> model.fit(weekend, demand).predict([[0], [1]]).round(1)
    array([17.7, 37. ])
    """

    def __init__(
        self,
        cost: float,
        price: float,
        *,
        criterion: str = "regret",
        radius: float | str = "auto",
        neighbors: Any = None,
        p: float = 2,
        salvage: float = 0,
        shortage_penalty: float = 0,
        max_order: float = np.inf,
        max_demand: float = np.inf,
        integer: bool = False,
        random_state: Any = None,
    ) -> None:
        self.cost = cost
        self.price = price
        self.criterion = criterion
        self.radius = radius
        self.neighbors = neighbors
        self.p = p
        self.salvage = salvage
        self.shortage_penalty = shortage_penalty
        self.max_order = max_order
        self.max_demand = max_demand
        self.integer = integer
        self.random_state = random_state

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters, with those of the default forest if ``deep``."""
        forest = _default_forest().get_params() if deep and self.neighbors is None else {}
        return super().get_params(deep) | {f"neighbors__{name}": value for name, value in forest.items()}

    def set_params(self, **params: Any) -> Self:
        """Set parameters. One of the default forest makes ``neighbors`` a forest of this estimator's own."""
        if params.get("neighbors", self.neighbors) is None and any("neighbors__" in name for name in params):
            params["neighbors"] = _default_forest()
        return super().set_params(**params)

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the neighbourhoods to the features ``X`` and the demands ``y``, and settle the radius.

        A row of ``sample_weight`` k counts as k rows, except that the ``min_samples_leaf`` and the bootstrap
        of ``neighbors`` count it once. Positive weights with a mean below 1 are scaled to a mean of 1.
        """
        forget_fit(self)
        if not isinstance(self.criterion, str) or self.criterion not in SOLVERS:
            raise InputError(f"criterion must be one of {list(SOLVERS)}, got {self.criterion!r}")
        if self.neighbors is not None and not gives_neighborhoods(self.neighbors):
            raise InputError(
                "neighbors must be a scikit-learn tree, forest or k-nearest-neighbours estimator, "
                f"such as RandomForestRegressor(), got {self.neighbors!r}"
            )
        radius = given_radius(self.radius)
        self.problem_ = newsvendor(
            self.cost,
            self.price,
            salvage=self.salvage,
            shortage_penalty=self.shortage_penalty,
            max_order=self.max_order,
            max_demand=self.max_demand,
            integer=self.integer,
        )
        with as_input_errors():
            rows, demand = validate_data(self, X, y, y_numeric=True, **self._accepted())
            given = np.ones(len(demand)) if sample_weight is None else sample_weight
            demand, counts = as_vector(demand, "y"), as_vector(given, "sample_weight", len(demand))
            kept = WassersteinBall(demand, 0, weights=counts).weights > 0  # the ball checks the weights
            rows, demand, counts = rows[kept], demand[kept], counts[kept] / min(counts[kept].mean(), 1)
            # One solve on all rows brings out demand outside the support, and impossible prices.
            solve(self.problem_, WassersteinBall(demand, radius or 0, self.p), criterion=self.criterion)
            if self.criterion == "expected":
                radius = 0.0
            self.radius_choice_ = self._choose_radius(rows, demand, counts) if radius is None else None
            self.radius_ = self.radius_choice_.radius if self.radius_choice_ else radius
            self._neighborhoods = Neighborhoods(self._neighbors(), rows, demand, counts)
        self.neighbors_ = self._neighborhoods.estimator
        return self

    def predict(self, X: ArrayLike) -> Array:
        """Return the order for each row of ``X``."""
        check_is_fitted(self)
        with as_input_errors():
            X = validate_data(self, X, reset=False, **self._accepted())
        radii = np.array([self.radius_])
        return self._neighborhoods.orders(self.problem_, X, radii, self.p, self.criterion)[:, 0]

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the mean profit of the orders for ``X`` when the demands are ``y``."""
        orders = self.predict(X)
        with as_input_errors():
            check_consistent_length(orders, y)
            days = WassersteinBall(as_vector(column_or_1d(y), "y"), 0, weights=sample_weight)
        return -float(days.weights @ order_losses(self.problem_, orders, days.samples[:, 0]))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "neighbors_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        tags.regressor_tags.poor_score = True  # the score is a profit, not R squared
        if self.neighbors is None or gives_neighborhoods(self.neighbors):
            inner = get_tags(self._neighbors()).input_tags
            tags.input_tags.allow_nan, tags.input_tags.sparse = inner.allow_nan, inner.sparse
        return tags

    def _accepted(self) -> dict[str, Any]:
        tags = get_tags(self).input_tags
        return {
            "accept_sparse": tags.sparse and "csr",
            "ensure_all_finite": "allow-nan" if tags.allow_nan else True,
        }

    def _neighbors(self) -> Any:
        neighbors = _default_forest() if self.neighbors is None else self.neighbors
        if getattr(neighbors, "random_state", 0) is None:
            return clone(neighbors).set_params(random_state=self.random_state)
        return neighbors

    def _choose_radius(self, X: Any, demand: Array, counts: Array) -> RadiusChoice:
        # Lay the rows end to end, each as long as its count. The edge of a block may divide a row.
        edges = np.append(0, counts.cumsum()).round(_DECIMALS)
        count, half = round(edges[-1]), round(edges[-1]) // 2
        if count < MIN_SAMPLES:
            raise InputError(
                f"radius='auto' needs at least {MIN_SAMPLES} rows, got n_samples={count}; give a number"
            )
        # The grid depends on the earlier half through its mean and deviation, which two points can stand for.
        mean, deviation = _moments(demand, np.diff(edges.clip(0, half)))
        radii = radius_grid(np.array([[mean - deviation], [mean + deviation]]), _RADII)
        losses, weights = [], []
        for start, end in pairwise(np.linspace(half, count, min(_FOLDS, count - half) + 1).astype(int)):
            before, inside = np.diff(edges.clip(0, start)), np.diff(edges.clip(start, end))
            seen, scored = np.flatnonzero(before), np.flatnonzero(inside)[:_MOST_SCORED]
            past = Neighborhoods(self._neighbors(), X[seen], demand[seen], before[seen])
            orders = past.orders(self.problem_, X[scored], radii, self.p, self.criterion)
            losses.append(order_losses(self.problem_, orders, demand[scored, None]))
            weights.append(inside[scored])
        scores = np.array([np.average(fold, 0, each) for fold, each in zip(losses, weights, strict=True)])
        _, spread = _moments(np.vstack(losses)[:, 0], np.concatenate(weights))
        return best_radius(radii, scores, [each.sum() for each in weights], spread, False)


def _default_forest() -> RandomForestRegressor:
    return RandomForestRegressor(min_samples_leaf=5)


def _moments(values: Array, weights: Array) -> tuple[float, float]:
    """Return the weighted mean and standard deviation."""
    mean = np.average(values, weights=weights)
    return mean, np.sqrt(np.average((values - mean) ** 2, weights=weights))
