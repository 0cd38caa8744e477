"""Many newsvendors under one budget. The sum of n losses has 2^n pieces, which are not written out."""

import math
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wdrro.model.arrays import Array, as_array, as_flag, as_number, as_vector, row_norms
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import InputError
from wdrro.model.problem import Problem
from wdrro.model.scale import positive_median, typical_samples, typical_steps
from wdrro.model.sets import Polyhedron
from wdrro.problems.newsvendor import Newsvendor, has_order_solver, refusal

MAX_WRITTEN_ITEMS = 8  # the general solvers get the pieces of at most this many items


class BudgetBox(Polyhedron):
    """``{x : 0 <= x <= caps, usage . x <= budget}``. Its matrix has n^2 entries and is built on request."""

    caps: Array
    usage: Array
    budget: float

    def __init__(self, caps: Array, usage: Array, budget: float) -> None:
        vars(self).update(caps=caps, usage=usage, budget=budget)

    @cached_property
    def M(self) -> Array:  # type: ignore[override]
        rows = Polyhedron.box(0, self.caps).M
        return np.vstack([rows, self.usage]) if self._has_budget else rows

    @cached_property
    def w(self) -> Array:  # type: ignore[override]
        limits = Polyhedron.box(0, self.caps).w
        return np.append(limits, self.budget) if self._has_budget else limits

    @property
    def _has_budget(self) -> bool:
        return self.budget < np.inf and bool(self.usage.any())

    @property
    def dimension(self) -> int:
        return len(self.caps)

    @property
    def is_box(self) -> bool:
        return not self._has_budget or np.count_nonzero(self.usage) == 1

    def outer_box(self) -> tuple[Array, Array]:
        """Return the smallest box around the set."""
        affordable = np.divide(self.budget, self.usage, out=self.caps.copy(), where=self.usage > 0)
        return np.zeros(self.dimension), np.minimum(self.caps, affordable)

    def contains(self, points: Array, slack: float | Array = 0.0) -> NDArray[np.bool_]:
        """Tell for each row of ``points`` whether it is inside, up to rounding and ``slack`` per axis."""
        inside = ((points >= -slack) & (points <= self.caps * (1 + 1e-12) + slack)).all(axis=1)
        if self._has_budget:
            inside &= np.maximum(points - slack, 0.0) @ self.usage <= self.budget * (1 + 1e-12)
        return np.asarray(inside)


class MultiItemNewsvendor(Problem):
    """The problem that ``multi_item_newsvendor`` builds. Each price and cap has one entry per item."""

    def __init__(
        self,
        costs: Array,
        prices: Array,
        salvage: Array,
        shortage_penalty: Array,
        max_order: Array,
        max_demand: Array,
        usage: Array,
        budget: float,
        integer: bool,
    ) -> None:
        self.costs, self.prices, self.salvage = costs, prices, salvage
        self.shortage_penalty, self.max_demand = shortage_penalty, max_demand
        self.max_order = np.floor(max_order) if integer else max_order
        self.usage, self.budget, self.integer = usage, budget, integer
        self.overage = costs - salvage
        self.underage = prices + shortage_penalty - costs
        self.n_outcomes = self.n_decisions = len(costs)
        self.n_pieces, self.is_bilinear = 2 ** len(costs), False
        self.decisions = BudgetBox(self.max_order, usage, budget)
        self.support = BudgetBox(max_demand, usage, np.inf)

    @cached_property
    def items(self) -> tuple[Newsvendor, ...]:
        """Each item on its own, without the budget."""
        columns = self.costs, self.prices, self.salvage, self.shortage_penalty, self.max_order
        rows = np.column_stack([*columns, self.max_demand]).tolist()
        return tuple(Newsvendor(*row, integer=self.integer) for row in rows)  # type: ignore[misc]

    @cached_property
    def usable_budget(self) -> float:
        """The budget, less what no whole order can spend because all usages are multiples of one step."""
        if not self.integer or math.isinf(self.budget) or not self.usage.any():
            return self.budget
        fractions = [Fraction(str(usage)) for usage in np.unique(self.usage)]
        denominator = math.lcm(*(fraction.denominator for fraction in fractions))
        step = Fraction(math.gcd(*(int(fraction * denominator) for fraction in fractions)), denominator)
        # A budget that rounding has put just below a multiple is that multiple, but never gains a whole step.
        budget = Fraction(self.budget)
        return float(step * math.floor((budget + min(budget / 10**13, step / 2)) / step))

    def item_losses(self, decision: ArrayLike, samples: ArrayLike) -> Array:
        """Return each item's loss at each sample, with shape ``(N, n)``."""
        orders = as_vector(decision, "decision", self.n_decisions)
        demands = as_array(samples, "samples")
        if demands.ndim < 2:
            demands = demands.reshape(-1, 1) if self.n_outcomes == 1 else demands.reshape(1, -1)
        if demands.ndim != 2 or demands.shape[1] != self.n_outcomes:
            raise InputError(f"samples must have {self.n_outcomes} column(s), got shape {demands.shape}")
        sold = np.minimum(orders, demands)
        margin = (self.prices - self.costs) * sold
        return self.overage * (orders - sold) + self.shortage_penalty * (demands - sold) - margin

    def loss(self, decision: ArrayLike, samples: ArrayLike) -> Array:
        """Return the loss of ``decision`` at each sample, with shape ``(N,)``."""
        return self.item_losses(decision, samples).sum(axis=1)

    def loss_scale(self, ball: WassersteinBall, decision: Array) -> float:
        """Return what missing each item's demand by a typical step costs, added like independent errors."""
        points = typical_samples(ball)
        rates = self.decision_rates(points)
        changes = rates * typical_steps(self.support, points, ball.radii)
        size = float(rates @ np.median(points, axis=0))  # differences far below it are rounding
        if not changes.any():  # Nothing varies, or nothing can: take the first size at hand that is not 0.
            return 1e-3 * (size or float(rates @ ball.radii)) or 1.0
        return max(float(row_norms(changes, 2)), 1e-8 * size)

    def decision_rates(self, points: Array) -> Array:
        """Return the gentler of each item's two slopes in the order, unless it is 0."""
        return positive_median(np.abs([self.overage, self.underage]))

    def structure(self, ball: WassersteinBall, criterion: str, method: str) -> str | None:
        """Name the solvers made for this case, or return ``None`` for the general ones."""
        count = self.n_outcomes
        separates = ball.per_column or count == 1 or criterion == "expected" or ball.radius == 0
        if has_order_solver(criterion, method) and (separates or ball.norm == ball.p in (1, 2)):
            return "items"
        if not (ball.per_column or self.integer or count > MAX_WRITTEN_ITEMS):
            return None
        feature = "whole orders" if self.integer else f"more than {MAX_WRITTEN_ITEMS} items"
        if not has_order_solver(criterion, method):
            raise refusal("a radius for each item" if ball.per_column else feature, criterion, method)
        raise InputError(
            f"with {feature}, one ball for all items needs norm = p = 1 or norm = p = 2, got "
            f"norm={ball.norm:g} and p={ball.p:g}; choose one of those, or give a radius for each item"
        )

    # The general solvers' view: one row for each way that the items can be short or left over.
    @cached_property
    def A(self) -> Array:  # type: ignore[override]
        return np.where(self._is_short(), self.shortage_penalty, self.salvage - self.prices)

    @cached_property
    def B(self) -> Array:  # type: ignore[override]
        return np.where(self._is_short(), -self.underage, self.overage)

    @cached_property
    def c(self) -> Array:  # type: ignore[override]
        return np.zeros(len(self.A))

    @cached_property
    def D(self) -> Array:  # type: ignore[override]
        return np.zeros_like(self.A)

    def _is_short(self) -> NDArray[np.bool_]:
        if self.n_outcomes > MAX_WRITTEN_ITEMS:
            raise InputError(
                f"{self.n_outcomes} items make 2^{self.n_outcomes} pieces; "
                f"they are written out for at most {MAX_WRITTEN_ITEMS} items"
            )
        return (np.arange(self.n_pieces)[:, None] >> np.arange(self.n_outcomes)) % 2 == 1

    def __repr__(self) -> str:
        budget = f", budget {self.budget:g}" if self.budget < np.inf else ""
        return f"MultiItemNewsvendor({self.n_outcomes} item(s){budget}{', whole orders' * self.integer})"


def multi_item_newsvendor(
    costs: ArrayLike,
    prices: ArrayLike,
    *,
    salvage: ArrayLike = 0,
    shortage_penalty: ArrayLike = 0,
    max_order: ArrayLike = np.inf,
    max_demand: ArrayLike = np.inf,
    budget: float | None = None,
    usage: ArrayLike | None = None,
    integer: bool = False,
) -> MultiItemNewsvendor:
    """Return the problem of ordering n items at once. The loss is the sum of their ``newsvendor`` losses::

        sum_j loss_j(order_j, demand_j)    subject to    usage . orders <= budget

    Samples have shape ``(N, n)``. The ball is one for all items, with ``norm = p`` equal to 1 or 2, or has
    a radius for each item, with any ``p``. Other balls, criteria and methods work for up to eight items.

    Parameters
    ----------
    costs, prices, salvage, shortage_penalty, max_order, max_demand : float or array_like, shape (n,)
        As for ``newsvendor``. A number serves every item; the lists decide how many items there are.
    budget : float, optional
        The money or shelf space that the items share. It binds the benchmark of the regret too.
    usage : float or array_like, shape (n,), optional
        How much of the budget one unit of each item takes. By default its cost.
    integer : bool
        Whole orders, whose regret is measured against whole orders.

    Returns
    -------
    Problem

    Raises
    ------
    InputError
        If the lists differ in length, or a number is out of range. The message names the item.

    Examples
    --------
    >>> import wdrro
    >>> problem = multi_item_newsvendor([3, 4], [9, 11], budget=150, integer=True)
    >>> ball = wdrro.WassersteinBall([[18, 30], [22, 24], [25, 33], [31, 27]], radius=[2, 3])
    >>> wdrro.solve(problem, ball).decision
    array([20., 22.])
    """
    given = {
        "costs": costs,
        "prices": prices,
        "salvage": salvage,
        "shortage_penalty": shortage_penalty,
        "max_order": max_order,
        "max_demand": max_demand,
        "usage": costs if usage is None else usage,
    }
    columns = _one_per_item(given)
    excess = columns["salvage"] > columns["prices"] + columns["shortage_penalty"]
    if excess.any():
        raise InputError(
            f"the salvage of item {excess.argmax()} exceeds its price plus shortage_penalty, "
            "so a leftover would be worth more than a sale; lower salvage"
        )
    limit = np.inf if budget is None else as_number(budget, "budget", minimum=0, allow_infinite=True)
    return MultiItemNewsvendor(**columns, budget=limit, integer=as_flag(integer, "integer"))


def _one_per_item(given: dict[str, ArrayLike]) -> dict[str, Array]:
    columns = {
        name: as_vector(values, name, allow_infinite=name.startswith("max_"))
        for name, values in given.items()
    }
    lengths = {name: len(columns[name]) for name, values in given.items() if np.ndim(values)}
    longest = max(lengths, key=lengths.__getitem__, default="costs")
    count = len(columns[longest])
    for name, column in columns.items():
        if len(column) == 0:
            raise InputError(f"{name} is empty")
        if lengths.get(name, count) != count:
            raise InputError(
                f"{longest} has {count} entries but {name} has {len(column)}; give a number or one per item"
            )
        if name != "salvage" and column.min() < 0:
            raise InputError(f"{name} must not be negative, got {column.min():g} for item {column.argmin()}")
        columns[name] = as_vector(np.broadcast_to(column, count), name, allow_infinite=True)
    return columns
