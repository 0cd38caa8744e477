"""What the searches ask of an adversary, and the best orders against lines that it supplies."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from wdrro.model.arrays import Array
from wdrro.solvers.items.allowance import Allowance
from wdrro.solvers.items.orders import envelopes, feasible, spend
from wdrro.solvers.items.prices import BUDGET, TRANSPORT, Mixture, Prices, Response
from wdrro.solvers.items.scenarios import ShopScenario, scenario
from wdrro.solvers.items.shop import Shop

# The best replies to two prices, with each item's benchmark between the two rows of a box.
Responder = Callable[[Prices, Array], Response]


class Adversary(ABC):
    """Maximizes the regret or, without a benchmark, the expected loss."""

    def __init__(self, shop: Shop, allowance: Allowance, has_benchmark: bool) -> None:
        self.shop, self.allowance, self.has_benchmark = shop, allowance, has_benchmark
        self.box = shop.box if has_benchmark else np.zeros((2, shop.size))
        self.budget = shop.budget if has_benchmark else 0.0
        self.typical: Prices = (0.0, shop.typical_budget_price() if has_benchmark else 0.0)
        critical = (shop.total_cost[:, None] * shop.below[:, 1:] < shop.underage[:, None]).sum(axis=1)
        self.rows = np.arange(shop.size)
        # Lines are stored by their height at an order near the best one, where little cancels.
        self.centers = np.minimum(shop.demands[self.rows, np.minimum(critical, shop.counts - 1)], shop.caps)

    @abstractmethod
    def against(self, order: Array) -> Responder:
        """Return the responses to one order."""

    @abstractmethod
    def relax(self) -> Mixture:
        """Minimize the priced bound over orders and prices, ignoring that orders must be whole.

        The best response's bound holds at its order, and the mixed replies keep the bound from falling.
        """

    def scenario(self, masses: Array, benchmarks: Array) -> ShopScenario:
        self.allowance.work += 200 + 0.08 * self.shop.demands.size
        return scenario(self.shop, masses, feasible(self.shop, benchmarks) if self.has_benchmark else None)

    def is_relaxed(self, value: float, bound: float) -> bool:
        return bound - value <= 0.02 * self.allowance.gap(bound) or self.allowance.is_spent()

    def best_against(self, prices: Prices, masses: Array, lines: Array) -> Response:
        """Return the best orders against all lines, with the two lines of each item that meet there.

        ``lines`` holds priced heights, benchmarks and transports, sorted by ``masses`` in each row.
        """
        shop, rows, centers = self.shop, self.rows, self.centers
        slopes = shop.total_cost[:, None] * masses - shop.underage[:, None]
        indices, rises, ends = envelopes(slopes, lines[0])
        ends += centers[:, None]
        order, price = spend(rises, ends, shop.box, shop.usage, shop.budget)
        wanted = -price * shop.usage
        first, last = (ends < order[:, None]).sum(axis=1), (ends <= order[:, None]).sum(axis=1)
        falling = (rises < wanted[:, None]).sum(axis=1)
        pair = indices[rows, np.clip([falling - 1, falling], first, last)]
        left, right = slopes[rows, pair]
        share = np.clip((wanted - left) / np.where(right > left, right - left, np.inf), 0.0, 1.0)
        shares = np.stack([1 - share, share])

        heights, benchmarks, transports = lines[:, rows, pair]
        heights = heights + slopes[rows, pair] * (order - centers)
        transport, use = float((shares * transports).sum()), float((shares * benchmarks).sum(0) @ shop.usage)
        value = float((shares * heights).sum()) + prices[TRANSPORT] * transport + prices[BUDGET] * use
        highest = (lines[0] + slopes * (order - centers)[:, None]).max(axis=1)
        bound = float(highest.sum()) + prices[TRANSPORT] + prices[BUDGET] * self.budget
        slack = 1 - transport, self.budget - use
        return Response(
            prices, bound, value, slack, masses[rows, pair], benchmarks, transports, shares, order
        )
