"""The two-item newsvendor with cross-selling (Section 6.2)."""

import numpy as np
from numpy.typing import ArrayLike

from wdrro.model.arrays import Array, as_number, as_vector
from wdrro.model.errors import InputError
from wdrro.model.problem import Problem
from wdrro.model.sets import Polyhedron


def two_item_newsvendor(
    costs: ArrayLike,
    prices: ArrayLike,
    cross_sell: float,
    *,
    max_order: ArrayLike = 100,
    max_demand: ArrayLike = 100,
) -> Problem:
    """Return the problem of stocking items A and B, where each sale of A adds ``cross_sell`` demand for B.

    With ``sold = min(order_A, demand_A)``, the loss is the negative of the profit::

        price_A * sold + price_B * min(order_B, demand_B + cross_sell * sold) - costs . order

    Parameters
    ----------
    costs, prices : array_like, shape (2,)
        Per unit of A and of B.
    cross_sell : float
        The demand for B that one sale of A adds.
    max_order, max_demand : float or array_like, shape (2,)
        Caps, which may be infinite.

    Returns
    -------
    Problem

    Raises
    ------
    InputError
        If a number is negative or missing.

    Examples
    --------
    >>> two_item_newsvendor(costs=[6, 6], prices=[20, 7], cross_sell=0.1).loss([30, 40], [30, 35])
    array([-446.])
    """
    unit_costs = _pair(costs, "costs")
    price_a, price_b = _pair(prices, "prices")
    linked_price = price_a + as_number(cross_sell, "cross_sell", minimum=0) * price_b
    # One row for each way that the two minima can fall: order or demand of A, then order or demand of B.
    demand_revenue = np.array([[0, 0], [0, price_b], [price_a, 0], [linked_price, price_b]])
    order_revenue = np.array([[price_a, price_b], [linked_price, 0], [0, price_b], [0, 0]])
    return Problem(
        A=-demand_revenue,
        B=unit_costs - order_revenue,
        c=np.zeros(4),
        decisions=Polyhedron.box(0, _caps(max_order, "max_order")),
        support=Polyhedron.box(0, _caps(max_demand, "max_demand")),
    )


def _pair(values: ArrayLike, name: str, *, allow_infinite: bool = False) -> Array:
    pair = as_vector(values, name, 2, allow_infinite=allow_infinite)
    if pair.min() < 0:
        raise InputError(f"{name} must not be negative, got {pair.tolist()}")
    return pair


def _caps(values: ArrayLike, name: str) -> Array:
    caps = as_vector(values, name, allow_infinite=True)
    return _pair(np.repeat(caps, 2) if len(caps) == 1 else caps, name, allow_infinite=True)
