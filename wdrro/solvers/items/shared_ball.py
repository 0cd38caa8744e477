"""Adversaries for one ball around all items, with ``norm = p`` equal to 1 or 2. Transport has one price."""

from abc import abstractmethod

import numpy as np

from wdrro.model.arrays import Array
from wdrro.solvers.items.adversary import Adversary, Responder
from wdrro.solvers.items.allowance import Allowance
from wdrro.solvers.items.prices import BUDGET, TRANSPORT, Mixture, Prices, Response, settle
from wdrro.solvers.items.shop import Shop
from wdrro.solvers.items.sweep import regret_lines


class _SharedBall(Adversary):
    """Each item has one line for each number k of its demands that leave a leftover."""

    def __init__(self, shop: Shop, allowance: Allowance, has_benchmark: bool) -> None:
        super().__init__(shop, allowance, has_benchmark)
        self.radius = float(shop.radii[0])
        self.typical = shop.typical_transport_price(), self.typical[BUDGET]
        self.lines = np.zeros((3, *shop.below.shape))

    @abstractmethod
    def fill_lines(self, prices: Prices, box: Array) -> Prices:
        """Compute ``lines``, and return the prices that they were charged."""

    def against(self, order: Array) -> Responder:
        shop, rows = self.shop, self.rows
        rises = (shop.total_cost[:, None] * shop.below - shop.underage[:, None]) * (order - self.centers)[
            :, None
        ]

        def respond(prices: Prices, box: Array) -> Response:
            self.allowance.work += 35 + 0.03 * rises.size
            charged = self.fill_lines(prices, box)
            best = (self.lines[0] + rises).argmax(axis=1)
            heights, benchmarks, transports = self.lines[:, rows, best]
            bound = (
                float((heights + rises[rows, best]).sum()) + charged[TRANSPORT] + prices[BUDGET] * self.budget
            )
            slack = 1 - float(transports.sum()), self.budget - float(shop.usage @ benchmarks)
            value = bound - prices[TRANSPORT] * slack[TRANSPORT] - prices[BUDGET] * slack[BUDGET]
            return Response(prices, bound, value, slack, shop.below[rows, best], benchmarks, transports)

        return respond

    def relax(self) -> Mixture:
        def respond(prices: Prices) -> Response:
            charged = self.fill_lines(prices, self.box)
            response = self.best_against(charged, self.shop.below, self.lines)
            extra = (charged[TRANSPORT] - prices[TRANSPORT]) * response.slack[TRANSPORT]
            return response._replace(prices=prices, value=response.value + extra)

        return settle(respond, (self.typical[TRANSPORT], 0.0), self.typical, self.is_relaxed)


class SharedRegret(_SharedBall):
    def __init__(self, shop: Shop, allowance: Allowance) -> None:
        super().__init__(shop, allowance, has_benchmark=True)
        self.items = np.stack([self.centers, shop.total_cost, shop.underage, shop.usage, shop.max_demand])
        # The sums accumulate outward from the centers, so far demands cost the near ones no precision.
        offsets = shop.demands - self.centers[:, None]
        self.moments = np.zeros((2, *shop.below.shape))
        for sums, terms in zip(self.moments, (offsets, offsets**2), strict=True):
            terms = shop.weights * terms
            sums[:, 1:] = np.cumsum(terms * (offsets > 0), axis=1)
            sums[:, :-1] -= np.cumsum((terms * (offsets < 0))[:, ::-1], axis=1)[:, ::-1]

    def fill_lines(self, prices: Prices, box: Array) -> Prices:
        shop = self.shop
        tables = shop.demands, shop.below, shop.counts, self.moments, self.items
        regret_lines(*tables, box, shop.whole, self.radius, shop.p, *prices, self.lines)
        return prices


class SharedWorstCase(_SharedBall):
    def __init__(self, shop: Shop, allowance: Allowance) -> None:
        super().__init__(shop, allowance, has_benchmark=False)
        problem, centers = shop.problem, self.centers[:, None]
        net_prices, penalties = (problem.prices - problem.salvage)[:, None], problem.shortage_penalty[:, None]
        headroom = shop.max_demand[:, None] - shop.demands
        self.rooms = np.stack([np.where(net_prices < 0, headroom, shop.demands), headroom]) / self.radius
        self.rates = np.stack([np.abs(net_prices), penalties]) * self.radius
        leftover = shop.overage[:, None] * centers - net_prices * shop.demands
        self.losses = np.stack([leftover, penalties * shop.demands - shop.underage[:, None] * centers])
        # For p = 1, a price below the rate of a room that is all but endless gives no useful bound.
        is_endless = self.rooms.min(axis=2, keepdims=True) > 1e9
        self.least_price = float(self.rates.max(where=is_endless, initial=0.0)) if shop.p == 1 else 0.0
        if shop.p == 2:
            self.least_price = 1e-30 * float(self.rates.max(where=is_endless, initial=0.0))

    def fill_lines(self, prices: Prices, box: Array) -> Prices:
        shop, price = self.shop, prices[TRANSPORT] + self.least_price
        if shop.p == 1 or price == 0:
            moves = np.where(self.rates > price, self.rooms, 0.0)
        else:
            moves = np.minimum(self.rooms, self.rates / (2 * price))
        transports = moves**shop.p
        heights = self.losses + self.rates * moves - price * transports
        for line, terms in (
            (self.lines[0], shop.weights * heights),
            (self.lines[2], shop.weights * transports),
        ):
            line[:, 0] = 0.0
            np.cumsum(terms[0], axis=1, out=line[:, 1:])
            line[:, :-1] += np.cumsum(terms[1, :, ::-1], axis=1)[:, ::-1]
        return price, prices[BUDGET]
