"""Orders that follow the day: by weekday, by a forest's weights and by linear quantile regression."""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.special import ndtr
from sklearn import config_context
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import QuantileRegressor

from wdrro.estimators.neighborhoods import Neighborhoods
from wdrro.experiments.out_of_sample.config import Config
from wdrro.experiments.out_of_sample.scoring import as_weights, follow_the_leader
from wdrro.groups import group_samples
from wdrro.model.arrays import Array, IndexArray
from wdrro.problems.newsvendor import newsvendor
from wdrro.solvers.newsvendor.batch import batch_orders, order_losses

_FEATURES = ["is_holiday", "is_closed", "wind", "clouds", "rain", "sunshine", "temperature"]

# Demands, their weights in each set of samples, and the set that each day orders from.
Weighting = tuple[Array, csr_array, IndexArray]
# By context and policy, the orders by cost and day.
Orders = dict[tuple[str, str], Array]


def walk(config: Config, days: pd.DataFrame, demand: Array, scored: range, history: int) -> Orders:
    """Return one item's orders on the ``scored`` days, refitted in turn on the last ``history`` days."""
    weekdays = pd.factorize(days["weekday"], sort=True)[0]
    features = np.column_stack([np.eye(7)[weekdays], days[_FEATURES]])
    stretches = []
    for start in scored[:: config.refit]:
        past, coming = slice(start - history, start), slice(start, min(start + config.refit, scored.stop))
        with config_context(skip_parameter_validation=True, assume_finite=True):  # slow for many small trees
            stretches.append(_fitted_orders(config, demand[past], features[past], features[coming]))
    orders = {name: np.concatenate([part[name] for part in stretches], axis=1) for name in stretches[0]}
    return {
        name: _at_leading_radii(config, own, demand[scored]) if name[1] == "DRRO" else own
        for name, own in orders.items()
    }


def smoothed_quantiles(demands: Array, weights: csr_array, level: float) -> Array:
    """Return each row's quantile under a Gaussian kernel, with the normal reference rule's bandwidth."""
    weights = _normalized(weights)
    starts, counts, values = weights.indptr[:-1], np.diff(weights.indptr), demands[weights.indices]
    sizes = 1 / np.add.reduceat(weights.data**2, starts)  # the effective number of samples
    widths = np.maximum(1.06 * _deviations(demands, weights) * sizes**-0.2, 1e-9)
    low, high = np.zeros(len(starts)), demands.max() + 8 * widths
    scales = np.repeat(widths, counts)
    for _ in range(20):  # to a millionth of the largest demand
        middle = (low + high) / 2
        below = ndtr((np.repeat(middle, counts) - values) / scales)
        short = np.add.reduceat(weights.data * below, starts) < level
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return (low + high) / 2


def _fitted_orders(config: Config, demand: Array, past: Array, coming: Array) -> Orders:
    """Return the orders for the ``coming`` features. Those of DRRO have a last axis for the radius."""
    problems = [newsvendor(cost, config.price) for cost in config.costs]
    levels = [1 - cost / config.price for cost in config.costs]
    orders = {}
    for context, (demands, weights, sets) in _weightings(config, demand, past, coming).items():
        radii = np.outer(_deviations(demands, weights), [0, *config.radii])
        exact = np.array(
            [batch_orders(each, demands, weights, radii, config.p, "regret") for each in problems]
        )
        smoothed = np.array([smoothed_quantiles(demands, weights, level) for level in levels])
        orders[context, "ERM"] = exact[:, sets, 0]
        orders[context, "smoothed"] = smoothed[:, sets]
        orders[context, "DRRO"] = exact[:, sets]
    models = [QuantileRegressor(quantile=level, alpha=0, fit_intercept=False) for level in levels]
    orders["linear", "ERM"] = np.maximum([model.fit(past, demand).predict(coming) for model in models], 0)
    return orders


def _weightings(config: Config, demand: Array, past: Array, coming: Array) -> dict[str, Weighting]:
    seen, wanted = past[:, :7].argmax(axis=1), coming[:, :7].argmax(axis=1)
    groups = group_samples(demand, seen.tolist())
    # Closed days can leave a short history without some weekday.
    separate = [demand[seen == day] if day in groups else demand for day in range(7)]
    pooled = [groups[day].samples if day in groups else demand for day in range(7)]
    forest = RandomForestRegressor(config.trees, min_samples_leaf=config.leaf_size, random_state=config.seed)
    neighborhoods = Neighborhoods(forest, past, demand)
    return {
        "none": (*as_weights([demand]), np.zeros_like(wanted)),
        "weekday": (*as_weights(separate), wanted),
        "pooled weekday": (*as_weights(pooled), wanted),
        "forest": (neighborhoods.demands, *neighborhoods.weights(coming)),
    }


def _at_leading_radii(config: Config, orders: Array, demand: Array) -> Array:
    """Keep, in each period, the orders at the radius that did best in the periods before it."""
    chosen = []
    for cost, own in zip(config.costs, orders, strict=True):
        by_period = own.reshape(-1, config.horizon, own.shape[-1])
        losses = order_losses(
            newsvendor(cost, config.price), by_period, demand.reshape(-1, config.horizon, 1)
        )
        chosen.append(follow_the_leader(by_period, losses.sum(axis=1, keepdims=True)).ravel())
    return np.array(chosen)


def _normalized(weights: csr_array) -> csr_array:
    return csr_array(weights / weights.sum(axis=1)[:, None])


def _deviations(demands: Array, weights: csr_array) -> Array:
    shares = _normalized(weights)
    return np.sqrt(np.maximum(shares @ demands**2 - (shares @ demands) ** 2, 0))
