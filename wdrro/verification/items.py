"""The cuts of many items or of whole orders, and the proof that no order brings them all below a bound.

The loss is a sum over n items, so a cut is a sum of n convex functions of one order each, its *terms*. The
2^n pieces of the loss are never written out. The orders lie in a box and share at most one budget.
"""

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import VerificationError
from wdrro.model.problem import Problem
from wdrro.model.result import Distribution, Result
from wdrro.problems.multi_item import MAX_WRITTEN_ITEMS, MultiItemNewsvendor, multi_item_newsvendor
from wdrro.problems.newsvendor import Newsvendor

# A cut's value may be off by this share of the sizes of its terms.
_ROUNDING = 256 * float(np.finfo(float).eps)
# The shares by which rounding may put benchmarks over the budget, and a cap under a whole number.
_BUDGET_ROUNDING, _CAP_ROUNDING = 1e-12, 1e-13
# The budget's multiplier is sought down to this share of its largest value. So many bisections of its
# logarithm reach the resolution of a float.
_LEAST_MULTIPLIER, _BISECTIONS = 1e-40, 64
# At first the search knows this many kinks on each side of each item's order. Most proofs need no more.
_FIRST_KINKS, _KINK_GROWTH = 4, 4


def goes_by_item(problem: Problem, ball: WassersteinBall, result: Result) -> bool:
    """Tell whether the check belongs here. A general solver's result has the general check."""
    if not isinstance(problem, MultiItemNewsvendor):
        return problem.integer
    has_shares = any(case.share is not None for case in result.worst_cases)
    return has_shares or problem.integer or ball.per_column or problem.n_outcomes > MAX_WRITTEN_ITEMS


class ItemCuts:
    """A result's cuts. ``values`` are theirs at its order, which are exact up to ``rounding``.

    If the items do not share their transport, each may take its demand and its benchmark from another worst
    case, as long as the benchmarks keep the budget. The cuts then *combine* into a single one: the sum of
    each item's largest term.
    """

    def __init__(self, problem: Problem, ball: WassersteinBall, result: Result) -> None:
        if not isinstance(problem, MultiItemNewsvendor):  # It is one item, with whole orders.
            assert isinstance(problem, Newsvendor)
            names = "salvage", "shortage_penalty", "max_order", "max_demand", "integer"
            options = {name: getattr(problem, name) for name in names}
            problem = multi_item_newsvendor(problem.cost, problem.price, **options)
        self._problem, self._result = problem, result
        cases, order = result.worst_cases, result.decision
        is_separate = ball.per_column or problem.n_outcomes == 1 or ball.radius == 0
        self._combine = bool(cases) and is_separate and result.criterion != "best_case"
        if self._combine and result.criterion == "regret":
            largest = np.max([np.asarray(case.benchmark) for case in cases], axis=0)
            self._combine = problem.usage @ largest <= problem.budget * (1 + _BUDGET_ROUNDING)
        self.values: list[float] = self._values(order).tolist()
        self.rounding = max((_rounding(problem, case, order) for case in cases), default=0.0)

    def check_minimum(self, accuracy: float, deadline: float) -> None:
        """Prove that no order brings every cut below the lower bound, or raise."""
        lower, proven = self._result.lower_bound, _mixture_bound(self._problem, self._result)
        if proven >= lower - accuracy:
            return
        # With whole orders, combined cuts or no shares, the cuts may still prove more than their mixture.
        if proven > -np.inf and not (self._combine or self._problem.integer):
            raise VerificationError(
                f"the lower bound is {lower:.9g}, but the worst cases prove only {proven:.9g}"
            )
        self._search_below(accuracy, deadline)

    def _terms(self, order: Array) -> Array:
        """Return each worst case's terms, with shape ``(cases, n)``."""
        terms = [_case_terms(self._problem, case, order) for case in self._result.worst_cases]
        return np.reshape(terms, (-1, len(order)))

    def _values(self, order: Array) -> Array:
        terms = self._terms(order)
        return (terms.max(axis=0, keepdims=True) if self._combine else terms).sum(axis=1)

    def _search_below(self, accuracy: float, deadline: float) -> None:
        """Prove that no order brings every cut below the lower bound, or name one that does.

        A program that knows only the kinks near the result's order underestimates the cuts, since they are
        convex. If it finds no order below the bound, there is none. If its order is not below the bound on
        the cuts themselves, it gets more kinks.
        """
        from wdrro.verification.order_search import order_below  # SciPy's optimizers are slow to import.

        problem, result, window = self._problem, self._result, _FIRST_KINKS
        center, terms = result.decision, self._terms(result.decision)
        while True:
            segments = [_segments(problem, result, item, window) for item in range(len(center))]
            order = order_below(problem, result, terms, segments, self._combine, accuracy, deadline)
            if order is None:
                return
            if (attained := self._values(order).max()) < result.lower_bound - accuracy:
                shown = np.array2string(order, threshold=12, separator=", ")
                raise VerificationError(
                    f"the lower bound is {result.lower_bound:.9g}, but at the decision {shown} "
                    f"the worst cases attain only {attained:.9g}"
                )
            if all(len(lengths) < window for lengths, _ in segments):  # Then no kink can have been left out.
                raise VerificationError("the lower bound is unproved: it turns on HiGHS's rounding")
            window *= _KINK_GROWTH


def _case_terms(problem: MultiItemNewsvendor, case: Distribution, order: Array) -> Array:
    """Return the terms of one worst case's cut, with shape ``(n,)``.

    A far benchmark makes large terms, so their rounding is taken off: it could not be forgiven.
    """
    if case.benchmark is None:
        return case.weights @ problem.item_losses(order, case.atoms)
    extra_sales = case.weights @ (np.minimum(case.atoms, order) - np.minimum(case.atoms, case.benchmark))
    extra_cost = problem.overage * (order - case.benchmark)
    return extra_cost - _ROUNDING * np.abs(extra_cost) - (problem.underage + problem.overage) * extra_sales


def _rounding(problem: MultiItemNewsvendor, case: Distribution, order: Array) -> float:
    """Return how much rounding can change a cut, from the sizes of the order and of the sales."""
    reach = np.inf if case.benchmark is None else case.benchmark
    sizes = order + case.weights @ np.minimum(case.atoms, reach)
    rates = problem.prices + problem.costs + np.abs(problem.salvage)
    sales = np.minimum(sizes, 2 * order) if case.benchmark is None else sizes
    return _ROUNDING * float(rates @ sales + problem.shortage_penalty @ sizes)


def _segments(problem: MultiItemNewsvendor, result: Result, item: int, window: int) -> tuple[Array, Array]:
    """Return the segments between the ``window`` kinks on each side of an item's order.

    That is their lengths, negative below the order, and each worst case's slope on each. The first and the
    last segment go on to 0 and to the cap, with the slope that they have at their near end.
    """
    kinks = [_kinks(problem, case.atoms[:, item], case.weights) for case in result.worst_cases]
    points = np.unique(np.concatenate([[0.0], *(atoms for atoms, _ in kinks)]))
    order, cap = result.decision[item], problem.max_order[item]
    below, above = points[points < order], points[(points > order) & (points < cap)]
    starts = np.concatenate([below[-window:], [order], above[:window]])
    lengths = np.diff([0.0, *starts[1:], max(cap, order)]) * np.where(starts < order, -1, 1)
    # The slope falls short of the overage by the chance of a shortage, times what a shortage changes.
    masses = [np.bincount(starts.searchsorted(atoms), weights, len(starts) + 1) for atoms, weights in kinks]
    shortages = np.cumsum(np.flip(masses, axis=1), axis=1)[:, -2::-1]
    return lengths, problem.overage[item] - (problem.underage + problem.overage)[item] * shortages


def _kinks(problem: MultiItemNewsvendor, atoms: Array, weights: Array) -> tuple[Array, Array]:
    """Return an item's kinks and masses. A whole order sells as much if demands are rounded at random."""
    if not problem.integer:
        return atoms, weights
    up = weights * (atoms % 1)  # the mass that is rounded up, which keeps the mean
    return np.append(np.floor(atoms), np.ceil(atoms)), np.append(weights - up, up)


def _mixture_bound(problem: MultiItemNewsvendor, result: Result) -> float:
    """Return a lower bound on the least value of the largest cut, from the worst cases' shares.

    The largest cut is at least the cuts' mean under any shares. By weak duality, any multiplier ``nu >= 0``
    of the budget then gives the bound::

        min over orders in the box of  [mean of the cuts + nu * (usage . order - budget)]

    This separates into one newsvendor for each item, whose best order is a quantile of the mixture. Bisection
    finds the least nu at which those orders keep the budget.
    """
    cases = [case for case in result.worst_cases if 0 < (case.share or 0.0) < np.inf]
    if not cases:
        return -np.inf
    shares = np.array([case.share for case in cases], dtype=float)
    shares /= shares.max()  # Their sum could overflow.
    shares /= shares.sum()
    weights = np.concatenate([share * case.weights for share, case in zip(shares, cases, strict=True)])
    usage, budget, used = problem.usage, problem.usable_budget, problem.usage > 0
    # One item at a time: the atoms of all items together would be large.
    tables = [_slope_table(problem, cases, weights, item) for item in range(problem.n_outcomes)]
    caps = problem.decisions.outer_box()[1]
    caps = np.floor(caps * (1 + _CAP_ROUNDING)) if problem.integer else caps

    def best_order(nu: float) -> Array:
        pairs = zip(tables, usage, strict=True)
        return np.minimum([kinks[slopes.searchsorted(-nu * use)] for (kinks, slopes), use in pairs], caps)

    nu = 0.0
    if usage[used] @ best_order(nu)[used] > budget:
        # At the first multiplier, no item that uses the budget is worth ordering.
        nu = 2 * float(np.max(problem.underage[used] / usage[used]))
        low = _LEAST_MULTIPLIER * nu
        for _ in range(_BISECTIONS):
            middle = float(np.sqrt(low) * np.sqrt(nu))
            low, nu = (middle, nu) if usage[used] @ best_order(middle)[used] > budget else (low, middle)
    order = best_order(nu)
    if np.isinf(order).any():
        return -np.inf
    mean = shares @ [_case_terms(problem, case, order).sum() for case in cases]
    return float(mean) + (nu * (float(usage @ order) - budget) if nu else 0.0)


def _slope_table(
    problem: MultiItemNewsvendor, cases: list[Distribution], weights: Array, item: int
) -> tuple[Array, Array]:
    """Return the kinks of an item's mean loss, from 0 to infinity, and its slope after each finite one."""
    atoms, weights = _kinks(problem, np.concatenate([case.atoms[:, item] for case in cases]), weights)
    atoms, ranks = np.unique(atoms, return_inverse=True)
    below, underage = np.cumsum(np.bincount(ranks, weights)), problem.underage[item]
    slopes = (underage + problem.overage[item]) * np.append(0.0, below / below[-1]) - underage
    slopes[-1] = problem.overage[item]  # Rounding must not change the sign of the last slope.
    return np.concatenate([[0.0], atoms, [np.inf]]), slopes
