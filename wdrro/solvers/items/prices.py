"""Price what couples the items: the transport that they share, and the benchmark's use of the budget.

At any two prices the items separate, and the sum of their best replies bounds the true maximum. That bound
is convex in the prices. Each reply is also a plane below it, and a mixture of replies that keeps both
limits shows how low the bound can go.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wdrro.model.arrays import Array

Prices = tuple[float, float]
TRANSPORT, BUDGET = 0, 1
_MAX_STEPS = 120


class Response(NamedTuple):
    """The items' best replies to ``prices``. Arrays hold one entry per item, or one row for each reply.

    ``value`` is what the replies gain before prices, and ``slack`` what they leave of each limit. The
    transport limit is 1. ``masses`` are the masses of demand that leave a leftover. If the items chose an
    ``order`` too, two replies meet there, with ``shares``.
    """

    prices: Prices
    bound: float
    value: float
    slack: Prices
    masses: Array
    benchmarks: Array
    transports: Array
    shares: Array | float = 1.0
    order: Array | None = None


class Mixture(NamedTuple):
    """Weighted responses with their mean ``value`` and ``slack``, and the response of least bound."""

    best: Response
    value: float
    slack: Prices
    parts: list[tuple[float, Response]]

    def mean(self, field: str) -> Array:
        return sum(weight * getattr(part, field) for weight, part in self.parts)  # type: ignore[return-value]


def settle(
    respond: Callable[[Prices], Response],
    start: Prices,
    typical: Prices,
    is_done: Callable[[float, float], bool],
) -> Mixture:
    """Minimize the bound over the price of the budget, and for each such price over that of transport.

    ``is_done(value, bound)`` ends either search. A ``typical`` price is tried where a price of 0 is too
    low; a typical price of 0 tells that the limit does not exist.
    """
    latest = start[TRANSPORT]

    def at_budget_price(budget_price: float) -> Mixture:
        nonlocal latest

        def single(price: float) -> Mixture:
            response = respond((price, budget_price))
            return Mixture(response, response.value, response.slack, [(1.0, response)])

        def is_close(value: float, bound: float) -> bool:
            return is_done(bound - 3 * (bound - value), bound)  # leaves the outer search room to finish

        found = _balance(single, TRANSPORT, latest, typical[TRANSPORT], budget_price, is_close)
        latest = found.best.prices[TRANSPORT]
        return found

    return _balance(at_budget_price, BUDGET, start[BUDGET], typical[BUDGET], 0.0, is_done)


def _balance(
    respond: Callable[[float], Mixture],
    axis: int,
    price: float,
    typical: float,
    budget_price: float,
    is_done: Callable[[float, float], bool],
) -> Mixture:
    """Bracket the price at which one limit is just kept, then try where the two enclosing lines cross."""
    if typical == 0:
        return respond(0.0)
    over: Mixture | None = None
    within: Mixture | None = None
    low, high, factor = 0.0, np.inf, 1.1
    best: Response | None = None

    def height(mixture: Mixture) -> float:
        return mixture.value + budget_price * mixture.slack[BUDGET]

    for _ in range(_MAX_STEPS):
        found = respond(price)
        best = found.best if best is None or found.best.bound < best.bound else best
        if found.slack[axis] < 0:
            over, low = found, price
        else:
            within, high = found, price
        if over and within:
            spread = within.slack[axis] - over.slack[axis]
            found = _mixed(over, within.slack[axis] / spread, within, -over.slack[axis] / spread)
            price = (height(over) - height(within)) / spread
            if high > 100 * low > 0:
                price = float(np.sqrt(low) * np.sqrt(high))
            price = min(max(price, low * (1 + 1e-14)), high * (1 - 1e-14))
        elif within:
            price = price / factor if factor < 100 else 0.0
        else:
            price = price * min(factor, 1e6) if price else typical
            factor = factor if low else 1.26
        factor = min(factor**3, 1e6)
        if is_done(height(found) if within else -np.inf, best.bound) or not low <= price < high:
            break
        if over and price == low:
            break
    assert best is not None
    return found._replace(best=best)


def _mixed(first: Mixture, share: float, second: Mixture, rest: float) -> Mixture:
    transport, budget = (share * a + rest * b for a, b in zip(first.slack, second.slack, strict=True))
    parts = [(share * weight, part) for weight, part in first.parts]
    parts += [(rest * weight, part) for weight, part in second.parts]
    return Mixture(first.best, share * first.value + rest * second.value, (transport, budget), parts)
