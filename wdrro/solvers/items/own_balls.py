"""Adversaries for a radius for each item. The one-item solver replies, and only the budget has a price."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import cast

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.task import OutOfTime, Task
from wdrro.solvers import newsvendor
from wdrro.solvers.items.adversary import Adversary, Responder
from wdrro.solvers.items.allowance import Allowance
from wdrro.solvers.items.orders import sample_orders
from wdrro.solvers.items.prices import BUDGET, Mixture, Prices, Response, settle
from wdrro.solvers.items.shop import Shop
from wdrro.solvers.items.tangents import ConcaveCurve, Tangent

# One item's replies (value, mass, benchmark) to a charge per unit of its benchmark, which lies between two
# limits, with a bound on the best charged value.
_Replies = Callable[[float, float, float], tuple[list[tuple[float, float, float]], float]]
_MAX_ROUNDS = 100
_NO_RADIUS = 1e-60  # the one-item sweeps need a positive radius, and this one moves nothing


class _OwnBalls(Adversary):
    @abstractmethod
    def replies(self, item: int, order: float) -> _Replies:
        """Return one item's replies to ``order``."""

    def against(self, order: Array) -> Responder:
        items: list[_Replies] = []
        usage = self.shop.usage

        def respond(prices: Prices, box: Array) -> Response:
            bound, chosen = prices[BUDGET] * self.budget, []
            for item, (charge, low, high) in enumerate(np.vstack([prices[BUDGET] * usage, box]).T.tolist()):
                self.allowance.check_time()
                if item == len(items):
                    items.append(self.replies(item, float(order[item])))
                replies, highest = items[item](charge, low, high)
                chosen.append(max(replies, key=lambda reply: reply[0] - charge * reply[2]))
                bound += highest
            self.allowance.work += 20 + 10 * len(items)
            values, masses, benchmarks = np.array(chosen).T
            slack = 0.0, self.budget - float(usage @ benchmarks)
            return Response(prices, bound, float(values.sum()), slack, masses, benchmarks)

        return respond

    def relax(self) -> Mixture:
        """Alternate between the best orders against the replies so far, and new replies to those orders."""
        shop, centers, known = self.shop, self.centers, self._first_replies()
        order, price = sample_orders(shop)
        best: tuple[float, Array, float] = np.inf, order, price
        mixture = None
        for _ in range(_MAX_ROUNDS):
            price *= self.has_benchmark
            try:
                bound, found = price * self.budget, []
                for item in range(shop.size):
                    self.allowance.check_time()
                    replies = self.replies(item, float(order[item]))
                    pair, highest = replies(float(price * shop.usage[item]), 0.0, float(self.box[1, item]))
                    found.append([pair[0], pair[-1]])
                    bound += highest
            except OutOfTime:
                if mixture is None:
                    raise
                break
            best = (bound, order, price) if bound < best[0] else best
            new = np.array(found).transpose(2, 0, 1)
            new[0] += (shop.slopes(new[1].T) * (centers - order)).T
            known = np.concatenate([known, new], axis=2)
            mixture = self._settle_against(known, price)
            self.allowance.report(-np.inf, best[0])
            if self.is_relaxed(mixture.value, best[0]) or (
                np.array_equal(order, mixture.best.order) and price == mixture.best.prices[BUDGET]
            ):
                break
            order, price = cast(Array, mixture.best.order), mixture.best.prices[BUDGET]
        assert mixture is not None
        return mixture._replace(
            best=mixture.best._replace(bound=best[0], order=best[1], prices=(0.0, best[2]))
        )

    def _settle_against(self, known: Array, price: float) -> Mixture:
        values, masses, benchmarks = np.take_along_axis(known, np.argsort(known[1], axis=1)[None], axis=2)
        uses, nothing = self.shop.usage[:, None] * benchmarks, np.zeros_like(values)

        def respond(prices: Prices) -> Response:
            return self.best_against(
                prices, masses, np.stack([values - prices[BUDGET] * uses, benchmarks, nothing])
            )

        def is_done(value: float, bound: float) -> bool:
            return self.is_relaxed(bound - 4 * (bound - value), bound)

        return settle(respond, (0.0, price), self.typical, is_done)

    def _first_replies(self) -> Array:
        """Return two replies that move nothing and order nothing: always short, and always left over."""
        shop = self.shop
        means = (shop.weights * shop.demands).sum(axis=1)
        masses = np.tile([[0.0], [1.0]], shop.size)
        values = shop.slopes(masses) * self.centers - masses * shop.total_cost * means
        if not self.has_benchmark:
            values += shop.problem.shortage_penalty * means
        return np.stack([values.T, masses.T, 0 * masses.T])


class OwnRegret(_OwnBalls):
    """The regret against a benchmark is concave on each side of the order (Theorem 1)."""

    def __init__(self, shop: Shop, allowance: Allowance) -> None:
        super().__init__(shop, allowance, has_benchmark=True)
        self._sides: dict[int, tuple[newsvendor.Side, newsvendor.Side]] = {}
        self._peaks = [[center, -center] for center in self.centers.tolist()]

    def replies(self, item: int, order: float) -> _Replies:
        shop, allowance, peaks = self.shop, self.allowance, self._peaks[item]
        if item not in self._sides:
            ball = shop.item_ball(item)
            sides = newsvendor.both_sides(
                shop.problem.items[item], ball.with_radius(ball.radius or _NO_RADIUS)
            )
            self._sides[item] = sides
        total, underage = float(shop.total_cost[item]), float(shop.underage[item])

        def curve(side: newsvendor.Side, peak: float) -> ConcaveCurve:
            def tangent(position: float) -> Tangent:
                allowance.work += 25
                plan = side.plan(position, side.sign * order)
                mass = (plan.order_slope + underage) / total if total else 0.0
                return Tangent(position, plan.value, plan.slope, min(max(mass, 0.0), 1.0))

            step = abs(side.sign * order - peak) / 16 or float(shop.radii[item]) or 1e-3 * abs(order)
            return ConcaveCurve(tangent, shop.whole, peak, step, *allowance.item_precision())

        curves = [curve(side, peak) for side, peak in zip(self._sides[item], peaks, strict=True)]

        def reply(charge: float, low: float, high: float) -> tuple[list[tuple[float, float, float]], float]:
            found, highest = [], -np.inf
            # The second side works on negated benchmarks.
            below, above = (math.floor(order), math.ceil(order)) if shop.whole else (order, order)
            for index, sign, first, last in (0, 1, low, min(high, below)), (1, -1, -high, -max(low, above)):
                if first <= last:
                    best, bound = curves[index].best(sign * charge, float(first), float(last))
                    peaks[index], highest = best.position, max(highest, bound)
                    found.append((best.value, best.mass, sign * best.position))
            return found, highest

        return reply


class OwnWorstCase(_OwnBalls):
    def __init__(self, shop: Shop, allowance: Allowance) -> None:
        super().__init__(shop, allowance, has_benchmark=False)
        self._known: dict[tuple[int, float], tuple[list[tuple[float, float, float]], float]] = {}

    def replies(self, item: int, order: float) -> _Replies:
        if (item, order) not in self._known:
            self.allowance.work += 1500
            problem = self.shop.problem.items[item]
            answer = newsvendor.worst_case(Task(problem, self.shop.item_ball(item), np.array([order])))
            case = answer.worst_cases[0]
            mass = min(float(case.weights @ (case.atoms[:, 0] < order)), 1.0)
            self._known[item, order] = [(answer.value, mass, 0.0)], answer.upper_bound
        return lambda charge, low, high: self._known[item, order]
