"""Orders from a training window, and their regret on what comes after it."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.stats import norm

from wdrro.model.arrays import Array
from wdrro.problems.newsvendor import Newsvendor
from wdrro.solvers.newsvendor.batch import batch_orders, order_losses

CRITERIA = {"DRO": "worst_case", "DRRO": "regret"}


def as_weights(sample_sets: Sequence[Array] | Array) -> tuple[Array, csr_array]:
    """Return all the demands in order, and for each set a row of equal weights on its own."""
    demands = np.concatenate(sample_sets)
    order = np.argsort(demands, kind="stable")
    owners = np.repeat(np.arange(len(sample_sets)), [len(samples) for samples in sample_sets])
    return demands[order], csr_array((np.ones(len(order)), (owners[order], np.arange(len(order)))))


def train(problem: Newsvendor, windows: Array, radii: Sequence[float], p: float) -> Array:
    """Return the orders by window, policy and radius, ERM first. ``radii`` are in standard deviations."""
    demands, weights = as_weights(windows)
    scaled = np.outer(windows.std(axis=1), [0, *radii])
    orders = [
        batch_orders(problem, demands, weights, scaled, p, criterion) for criterion in CRITERIA.values()
    ]
    return np.stack(orders, axis=1)


def roll(
    problem: Newsvendor,
    demand: Array,
    starts: Sequence[int],
    window: int,
    horizon: int,
    radii: Sequence[float],
    p: float,
) -> tuple[Array, Array]:
    """Return the orders and their realized regrets, each by period, policy and radius.

    The period that begins on day ``start`` uses an order trained on the ``window`` days before it. Its
    regret is the daily profit lost against the one order that was best for the period in hindsight.
    """
    orders = train(problem, np.array([demand[start - window : start] for start in starts]), radii, p)
    days = np.array([demand[start : start + horizon] for start in starts])
    # One of a period's own demands is a best order for it.
    least = order_losses(problem, days[:, :, None], days[:, None, :]).mean(axis=-1).min(axis=-1)
    losses = order_losses(problem, orders[..., None], days[:, None, None, :]).mean(axis=-1)
    return orders, losses - least[:, None, None]


def follow_the_leader(values: Array, regrets: Array) -> Array:
    """Return ``values`` at the radius that had the least regret over all earlier periods.

    The first period has no past and takes ERM, as does a tie.
    """
    past = np.concatenate([np.zeros_like(regrets[:1]), np.cumsum(regrets[:-1], axis=0)])
    least = past.min(axis=-1, keepdims=True)
    leaders = np.argmax(past <= least + 1e-9 * (1 + np.abs(least)), axis=-1)
    return np.take_along_axis(values, leaders[..., None], axis=-1)[..., 0]


def true_regret(problem: Newsvendor, orders: Array, mean: float, std: float) -> Array:
    """Return the regret of each order when demand is normal, with negative values raised to zero."""

    def profit(order: Array) -> Array:
        # Sales are min(order, demand); the part of them that the cut at zero changes cancels in the regret.
        z = (order - mean) / std
        sales = mean - std * (norm.pdf(z) - z * norm.sf(z))
        return np.asarray(problem.price * sales - problem.cost * order)

    best = np.maximum(norm.ppf(1 - problem.cost / problem.price, mean, std), 0.0)
    return profit(best) - profit(orders)
