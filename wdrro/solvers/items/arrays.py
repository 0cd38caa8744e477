"""The items' costs and sorted demands as arrays, with one row for each item."""

from typing import cast

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import UnboundedError
from wdrro.model.task import Task
from wdrro.problems.multi_item import MultiItemNewsvendor
from wdrro.solvers.items.constants import FAR, ROUNDING, TIE


class ItemArrays:
    """The data of one solve, for n items with at most N distinct demands each.

    Both the loss and the transport cost are sums over the items. So only each item's own column of the
    samples matters, and it can be sorted apart from the others.

    Attributes
    ----------
    demands, weights : (n, N)
        Each item's distinct demands in increasing order, and their probabilities. Item j has ``counts[j]`` of
        them, and the rest of its row repeats the last one with weight 0.
    below : (n, N + 1)
        ``below[j, k]`` is the mass of the k lowest demands.
    kept, ranks : (samples,), (n, samples)
        The samples of positive weight, and the column of ``demands`` at which each of them is found.
    caps : (n,)
        What neither an order nor a benchmark need exceed: the user's caps, or less.
    box : (2, n)
        The orders to search: from 0 to ``caps``, or to where the criterion turns flat. Every box in this
        package is such a pair of rows.
    usage, budget : (n,), float
        The constraint ``usage . orders <= budget``. Both are 0 if it cannot bind within the caps.
    whole : bool
        Whether orders and benchmarks must be whole numbers.
    scale : float
        The size of the loss, for ``Task.allowed_gap``.
    """

    def __init__(self, task: Task, criterion: str) -> None:
        self.problem = problem = cast(MultiItemNewsvendor, task.problem)
        self.ball = ball = task.ball.with_radius(0) if criterion == "expected" else task.ball
        self.size, self.whole, self.p = problem.n_decisions, problem.integer, ball.p
        self.scale = problem.loss_scale(task.ball, np.zeros(self.size))
        self.radii = np.array(ball.radii)
        self.shares_ball = not ball.per_column and self.size > 1 and bool(ball.radius > 0)
        self.underage, self.overage = problem.underage, problem.overage
        self.total_cost = np.maximum(self.underage + self.overage, 0.0)  # negative only by rounding
        self.net_prices, self.penalties = problem.prices - problem.salvage, problem.shortage_penalty
        self.usage, self.max_demand = np.array(problem.usage), np.array(problem.max_demand)
        self._balls: dict[int, WassersteinBall] = {}
        self._sort_demands()
        self.caps = self._caps(criterion)
        self.box = np.stack([np.zeros(self.size), self.caps])
        # For p > 1 the regret falls for ever with an order whose leftovers are free, so no order is best.
        if criterion != "regret" or self.p == 1 or task.decision is not None:
            self._limit_free_leftovers(criterion, task.decision)
        # Rounding must not forbid whole orders that meet the budget exactly, nor pay for one more unit.
        used, self.budget = self.usage > 0, problem.usable_budget
        if self.whole and used.any():
            self.budget += min(ROUNDING * self.budget, self.usage[used].min() / 4)
        # Beside an item that takes all of a far budget, the others are lost in the sum, though they compete.
        uses = self.usage[used] * self.caps[used]
        if uses.sum() <= self.budget * (1 - ROUNDING * (np.count_nonzero(uses) > 1)):
            self.usage, self.budget = np.zeros(self.size), 0.0

    def require_caps(self) -> None:
        if np.isinf(self.caps).any():
            raise UnboundedError(
                f"the order of item {self.caps.argmax()} is unbounded: its salvage is at least its cost, so "
                "ordering more always helps; set max_order, raise its cost or lower its salvage"
            )

    def item_ball(self, item: int) -> WassersteinBall:
        """Return the ball around one item's distinct demands."""
        if item not in self._balls:
            demands, weights = (table[item, : self.counts[item]] for table in (self.demands, self.weights))
            self._balls[item] = WassersteinBall(demands, self.radii[item], self.p, weights=weights)
        return self._balls[item]

    def sample_loss(self, order: Array) -> float:
        """Return the expected loss of ``order`` under the samples."""
        return float(self.ball.weights[self.kept] @ self.problem.loss(order, self.ball.samples[self.kept]))

    def sample_regret(self, order: Array, benchmark: Array) -> float:
        """Return ``sample_loss(order) - sample_loss(benchmark)``, without the terms that would cancel."""
        sold = np.minimum(self.demands, order[:, None]) - np.minimum(self.demands, benchmark[:, None])
        return float(self.overage @ (order - benchmark) - self.total_cost @ (self.weights * sold).sum(axis=1))

    def largest_change(self) -> float:
        """Bound the change of any order's expected loss over the ball: Lipschitz constants times radii."""
        return float(np.maximum(np.abs(self.net_prices), self.penalties) @ self.radii)

    def slopes(self, masses: Array) -> Array:
        """Return the slopes of the expected loss in the orders, if these ``masses`` take the leftover piece.

        ``masses`` has shape ``(n, lines)``, and so has the result.
        """
        return self.total_cost[:, None] * masses - self.underage[:, None]

    def halves(self, box: Array, item: int, position: float) -> list[Array]:
        """Split a box at one item's ``position``. The upper half is left out if it exceeds the budget."""
        if self.whole:
            position = min(max(np.floor(position), box[0, item]), box[1, item] - 1)
        lower, upper = box.copy(), box.copy()
        lower[1, item] = position
        upper[0, item] = position + 1 if self.whole else position
        return [lower, upper] if self.usage @ upper[0] <= self.budget else [lower]

    def typical_multipliers(self) -> tuple[float, float]:
        """Return first guesses of lambda and nu, with 0 for a constraint that does not couple the items.

        They are fractions of what the transport, or a unit of the budget, can gain at most. The search
        corrects a guess by growing factors, so only its order of magnitude matters.
        """
        used = (self.usage > 0) & (self.underage > 0)
        nu = float(np.median(self.underage[used] / self.usage[used])) / 4 if used.any() else 0.0
        # Even at a total cost of 0, where the order cannot matter, the loss changes with the demand.
        rates = np.maximum(self.total_cost, self.penalties)
        gain = float(self.radii[0] * np.linalg.norm(rates, 2 if self.p == 2 else np.inf))
        return gain / 8 if self.shares_ball else 0.0, nu

    def _sort_demands(self) -> None:
        """Set ``kept``, ``counts``, ``demands``, ``weights``, ``below`` and ``ranks``."""
        self.kept = np.flatnonzero(self.ball.weights > 0)
        columns = np.ascontiguousarray(self.ball.samples[self.kept].T)
        sorter = np.argsort(columns, axis=1)
        columns = np.take_along_axis(columns, sorter, axis=1)
        # Equal demands get the same rank, and pool their weights.
        ranks = np.zeros(columns.shape, dtype=np.intp)
        np.cumsum(columns[:, 1:] != columns[:, :-1], axis=1, out=ranks[:, 1:])
        self.counts = ranks[:, -1] + 1
        width, rows = int(self.counts.max()), np.arange(self.size)[:, None]
        self.demands = np.repeat(columns[:, -1:], width, axis=1)
        self.demands[rows, ranks] = columns
        weights = self.ball.weights[self.kept][sorter].ravel()
        pooled = np.bincount((rows * width + ranks).ravel(), weights, self.demands.size)
        self.weights: Array = pooled.astype(float, copy=False).reshape(self.size, width)
        self.below = np.zeros((self.size, width + 1))
        np.cumsum(self.weights, axis=1, out=self.below[:, 1:])
        self.below /= self.below[:, -1:]
        self.ranks = np.empty_like(ranks)
        self.ranks[rows, sorter] = ranks

    def _limit_free_leftovers(self, criterion: str, order: Array | None) -> None:
        """Make ``caps`` and ``box`` finite for items without overage or a cap on demand.

        A higher benchmark or order is never worse for them, but beyond ``FAR`` the gain is below rounding.
        For p = 1, the worst case of any order above all samples sends vanishing mass to infinity, so the
        criterion is flat there. The exception is the regret under a cap, which falls to 0 at that cap.
        """
        is_free = (self.overage == 0) & np.isinf(self.max_demand)
        is_flat = is_free & (np.isinf(self.caps) | (criterion == "worst_case"))
        is_flat &= self.p == 1 and order is None
        tops = np.ceil(self.demands[:, -1]) if self.whole else self.demands[:, -1]
        far = FAR * (tops + self.radii + self.whole + (0.0 if order is None else order))
        self.caps = np.where(is_free & np.isinf(self.caps), far, self.caps)
        self.box[1] = np.where(is_flat, np.minimum(tops, self.caps), self.caps)

    def _caps(self, criterion: str) -> Array:
        """Return the user's caps, lowered to a bound on the best order under any distribution in the ball.

        Lowering an order or a benchmark to that bound raises no expected loss, and frees budget. So no
        optimum is lost.
        """
        # A best order q has P(demand >= q) >= overage / total_cost. For a sample value s < q, the mass
        # `lacking` = overage / total_cost - P_samples(demand > s) must therefore travel at least q - s. So
        # q <= s + radius / lacking^(1/p). A mass that is positive only by rounding must not count.
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            lacking = (self.overage / self.total_cost)[:, None] - (1 - self.below[:, 1:])
            lacking[self.below[:, 1:] < 1] -= TIE
            reach = self.demands + self.radii[:, None] / lacking ** (1 / self.p)
        caps = reach.min(axis=1, where=lacking > 0, initial=np.inf)
        # If leftovers are free, that gives no bound. But it is enough to cover all demand, unless the
        # criterion gains from moving some above any order. A best case gains no more than by moving all by
        # the radius.
        seeks_shortage = (criterion == "regret") | ((criterion == "worst_case") & (self.penalties > 0))
        covers_all = (self.overage == 0) & ((self.radii == 0) | ~seeks_shortage)
        caps = np.where(covers_all, self.demands[:, -1] + self.radii, caps)
        # If leftovers make a profit, more is always better. If sales make none, nothing is ordered.
        caps = np.where(self.overage < 0, np.inf, np.minimum(caps, self.max_demand))
        caps[self.underage <= 0] = 0.0
        allowed = self.problem.decisions.outer_box()[1]
        if self.whole:  # A limit just below a whole number is that number, but never rises by a whole unit.
            caps, allowed = np.ceil(caps), np.floor(np.minimum(allowed * (1 + ROUNDING), allowed + 0.5))
        return np.minimum(caps, allowed)
