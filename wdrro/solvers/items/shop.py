"""The items' prices and sorted demands as arrays, one row per item."""

from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from wdrro.model.arrays import Array
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import UnboundedError
from wdrro.model.task import Task
from wdrro.problems.multi_item import MultiItemNewsvendor


class Shop:
    """``demands[j, :counts[j]]`` are item j's distinct demands in increasing order, with ``weights``.

    ``below[j, k]`` is the mass of the first k of them; shorter rows repeat their last demand with weight 0.
    ``caps`` bounds the best order under every distribution in the ball, so neither an order nor a benchmark
    need exceed it. Caps that do not bind, and a budget that cannot, leave no trace here.
    """

    def __init__(self, task: Task, shortage_persists: ArrayLike) -> None:
        """``shortage_persists`` tells that the criterion finds some demand above any order."""
        self.problem = problem = cast(MultiItemNewsvendor, task.problem)
        self.ball = ball = task.ball
        self.size, self.whole, self.p = problem.n_decisions, problem.integer, ball.p
        self.radii = np.array(ball.radii)
        self.shares_ball = not ball.per_column and self.size > 1 and bool(ball.radius > 0)
        self.underage, self.overage = problem.underage, problem.overage
        self.total_cost = np.maximum(self.underage + self.overage, 0.0)
        self.usage, self.max_demand = np.array(problem.usage), np.array(problem.max_demand)
        self._balls: dict[int, WassersteinBall] = {}
        self._sort_demands()
        self.caps = self._caps(shortage_persists)
        self.box = np.stack([np.zeros(self.size), self.caps])
        # Whole orders meet the budget exactly, which rounding must not forbid.
        self.budget = problem.usable_budget * (1 + 1e-13 * self.whole)
        used = self.usage > 0
        if self.usage[used] @ self.caps[used] <= self.budget:
            self.usage, self.budget = np.zeros(self.size), 0.0

    def require_caps(self) -> None:
        if np.isinf(self.caps).any():
            item = int(self.caps.argmax())
            raise UnboundedError(
                f"the order of item {item} is unbounded: its salvage is at least its cost, so ordering more "
                "always helps; set max_order, raise its cost or lower its salvage"
            )

    def item_ball(self, item: int) -> WassersteinBall:
        """Return the ball around one item's distinct demands."""
        if item not in self._balls:
            demands, weights = (table[item, : self.counts[item]] for table in (self.demands, self.weights))
            self._balls[item] = WassersteinBall(demands, self.radii[item], self.p, weights=weights)
        return self._balls[item]

    def rows_of(self, atoms: Array) -> Array:
        """Return the samples with each demand replaced by its entry of ``atoms``."""
        rows = np.array(self.ball.samples)
        rows[self.kept] = np.take_along_axis(atoms, self.ranks, axis=1).T
        return rows

    def sample_loss(self, order: Array) -> float:
        return float(self.ball.weights[self.kept] @ self.problem.loss(order, self.ball.samples[self.kept]))

    def sample_regret(self, order: Array, benchmark: Array) -> float:
        sold = np.minimum(self.demands, order[:, None]) - np.minimum(self.demands, benchmark[:, None])
        return float(self.overage @ (order - benchmark) - self.total_cost @ (self.weights * sold).sum(axis=1))

    def least_sample_loss(self, relaxed: Array) -> float:
        """Return the loss at ``sample_orders``, joined up between whole numbers if orders must be whole."""
        if not self.whole:
            return self.sample_loss(relaxed)
        samples, weights = self.ball.samples[self.kept], self.ball.weights[self.kept]
        down, up = (
            weights @ self.problem.item_losses(side(relaxed), samples) for side in (np.floor, np.ceil)
        )
        return float(np.sum(down + relaxed % 1 * (up - down)))

    def halves(self, box: Array, item: int, cut: float) -> list[Array]:
        """Return the lower and the upper half of a box of orders, where the budget affords them."""
        if self.whole:
            cut = min(max(np.floor(cut), box[0, item]), box[1, item] - 1)
        lower, upper = box.copy(), box.copy()
        lower[1, item], upper[0, item] = cut, cut + self.whole
        return [lower, upper] if self.usage @ upper[0] <= self.budget else [lower]

    def steepest_change(self) -> float:
        """Return a bound on how much any order's expected loss can change over the ball."""
        net_prices = np.abs(self.problem.prices - self.problem.salvage)
        return float(np.maximum(net_prices, self.problem.shortage_penalty) @ self.radii)

    def slopes(self, masses: Array) -> Array:
        """Return each item's slope in the order, when demands of these ``masses`` leave a leftover."""
        return self.total_cost * masses - self.underage

    def typical_budget_price(self) -> float:
        """Return a first guess of the budget's price, or 0 if there is no budget."""
        used = (self.usage > 0) & (self.underage > 0)
        return float(np.median(self.underage[used] / self.usage[used])) / 4 if used.any() else 0.0

    def typical_transport_price(self) -> float:
        return float(self.radii[0] * np.linalg.norm(self.total_cost, 2 if self.p == 2 else np.inf)) / 8

    def _sort_demands(self) -> None:
        self.kept = np.flatnonzero(self.ball.weights > 0)
        columns = np.ascontiguousarray(self.ball.samples[self.kept].T)
        order = np.argsort(columns, axis=1)
        columns = np.take_along_axis(columns, order, axis=1)
        ranks = np.zeros(columns.shape, dtype=np.intp)
        np.cumsum(columns[:, 1:] != columns[:, :-1], axis=1, out=ranks[:, 1:])
        self.counts = ranks[:, -1] + 1
        width, rows = int(self.counts.max()), np.arange(self.size)[:, None]
        self.demands = np.repeat(columns[:, -1:], width, axis=1)
        self.demands[rows, ranks] = columns
        masses = self.ball.weights[self.kept][order].ravel()
        totals = np.bincount((rows * width + ranks).ravel(), masses, self.demands.size)
        self.weights: Array = totals.astype(float, copy=False).reshape(self.size, width)
        self.below = np.zeros((self.size, width + 1))
        np.cumsum(self.weights, axis=1, out=self.below[:, 1:])
        self.below /= self.below[:, -1:]
        self.ranks = np.empty_like(ranks)  # of each kept sample among its item's demands
        self.ranks[rows, order] = ranks

    def _caps(self, shortage_persists: ArrayLike) -> Array:
        # Beyond the best order lies the mass overage / total_cost, and moving mass there takes transport.
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            missing = (self.overage / self.total_cost)[:, None] - (1 - self.below[:, 1:])
            missing[self.below[:, 1:] < 1] -= 1e-12
            reach = self.demands + self.radii[:, None] / missing ** (1 / self.p)
        caps = reach.min(axis=1, where=missing > 0, initial=np.inf)
        is_free = (self.overage == 0) & ((self.radii == 0) | np.logical_not(shortage_persists))
        caps = np.where(is_free, self.demands[:, -1] + self.radii, caps)
        caps = np.where(self.overage < 0, np.inf, np.minimum(caps, self.max_demand))
        caps[self.underage <= 0] = 0.0
        allowed = self.problem.decisions.outer_box()[1]
        if self.whole:
            caps, allowed = np.ceil(caps), np.floor(np.minimum(allowed * (1 + 1e-13), allowed + 0.5))
        return np.minimum(caps, allowed)
