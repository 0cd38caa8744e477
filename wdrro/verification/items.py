"""Check a result for many items or whole orders, one column at a time and without the 2^n pieces."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wdrro.model.arrays import Array, power_mean
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import VerificationError
from wdrro.model.problem import Problem
from wdrro.model.result import Distribution, Result
from wdrro.problems.multi_item import MAX_WRITTEN_ITEMS, MultiItemNewsvendor, multi_item_newsvendor
from wdrro.problems.newsvendor import ORDER_CRITERIA, Newsvendor
from wdrro.verification.distributions import find_fault

_EPSILON = float(np.finfo(float).eps)
_ROUNDING = 1e-9  # relative, for transport
_ACCURACY = 1e-6  # relative to the loss scale
_MAX_ROUNDS = 200

# Each item's part of a cut at the given orders, and its slope to the right.
_Parts = Callable[[Array], tuple[Array, Array]]


def covers(problem: Problem, ball: WassersteinBall, result: Result) -> bool:
    """Tell whether the check belongs here. A general solver's result has the general check."""
    if not isinstance(problem, MultiItemNewsvendor):
        return problem.integer
    has_shares = any(case.share is not None for case in result.worst_cases)
    return has_shares or problem.integer or ball.per_column or problem.n_outcomes > MAX_WRITTEN_ITEMS


def check(problem: Problem, ball: WassersteinBall, result: Result) -> None:
    """Do what ``verify`` describes.

    With a radius for each item, the worst cases of different items combine freely as long as their
    benchmarks keep the budget. A few distributions then stand for all their combinations.
    """
    scale = problem.loss_scale(ball, result.decision)
    problem, order = _as_items(problem), result.decision
    if result.criterion not in ORDER_CRITERIA:
        raise VerificationError(f"the criterion {result.criterion!r} does not serve this problem")
    if np.shape(order) != (problem.n_decisions,) or not _is_order(problem, ball, order):
        raise VerificationError("the decision lies outside the decision set")
    lower, upper = result.lower_bound, result.upper_bound
    if not lower <= upper:
        raise VerificationError(f"the lower bound {lower:.9g} is not below the upper bound {upper:.9g}")
    for number, case in enumerate(result.worst_cases):
        if fault := _fault(problem, ball, result.criterion, case):
            raise VerificationError(f"worst case {number} {fault}")

    cuts = [_ItemsCut(problem, case) for case in result.worst_cases]
    combines = _combines(problem, ball, result)
    groups: list[_Parts] = [_largest(cuts)] if combines else [cut.parts for cut in cuts]
    floor = 0.0 if result.criterion == "regret" else -np.inf
    allowed = _ACCURACY * scale + max((cut.rounding(order) for cut in cuts), default=0.0)
    if result.criterion == "best_case":
        attained = min((float(cut.parts(order)[0].sum()) for cut in cuts), default=np.inf)
        if not lower - allowed <= attained <= upper + allowed:
            raise VerificationError(
                f"the best case attains {attained:.9g}, outside the bounds [{lower:.9g}, {upper:.9g}]"
            )
        return
    attained = max([floor, *(float(parts(order)[0].sum()) for parts in groups)])
    if attained > upper + allowed:
        raise VerificationError(f"a worst case attains {attained:.9g}, above the upper bound {upper:.9g}")
    if lower > attained + allowed:
        raise VerificationError(f"the lower bound is {lower:.9g}, but the worst cases attain {attained:.9g}")
    if not result.minimized or lower <= floor + allowed:
        return
    proven = _mixture_bound(problem, cuts)
    if proven >= lower - allowed:
        return
    if proven > -np.inf and not (combines or problem.integer):
        raise VerificationError(
            f"the lower bound is {lower:.9g}, but the worst cases prove only {proven:.9g}"
        )
    _search_below(problem, groups, result, allowed)


def _as_items(problem: Problem) -> MultiItemNewsvendor:
    if isinstance(problem, MultiItemNewsvendor):
        return problem
    assert isinstance(problem, Newsvendor)
    names = "salvage", "shortage_penalty", "max_order", "max_demand", "integer"
    return multi_item_newsvendor(
        problem.cost, problem.price, **{name: getattr(problem, name) for name in names}
    )


def _is_order(problem: MultiItemNewsvendor, ball: WassersteinBall, order: Array) -> bool:
    if not np.isfinite(order).all():
        return False
    if problem.integer:
        return bool((order == np.round(order)).all() and problem.decisions.contains(order[None])[0])
    return bool(problem.admits(ball, order[None])[0])


def _fault(
    problem: MultiItemNewsvendor, ball: WassersteinBall, criterion: str, case: Distribution
) -> str | None:
    """Return what is wrong with one distribution, if anything."""
    # A radius for each item is checked below, so the ball around all of them is left open.
    if fault := find_fault(problem, ball.with_radius(1e300) if ball.per_column else ball, criterion, case):
        return fault
    if case.benchmark is not None and not _is_order(problem, ball, case.benchmark):
        return "has a benchmark outside the decision set"
    if ball.per_column:
        starts = ball.samples[case.origins]
        moves = np.maximum(np.abs(case.atoms - starts) - 8 * np.spacing(starts), 0.0)
        for item, (lengths, radius) in enumerate(zip(moves.T, ball.radii, strict=True)):
            if (distance := power_mean(lengths, case.weights, ball.p)) > radius * (1 + _ROUNDING):
                return f"lies outside the ball of item {item}: {distance:.12g} is above {radius:.12g}"
    return None


@dataclass(frozen=True)
class _ItemsCut:
    problem: MultiItemNewsvendor
    case: Distribution

    def parts(self, order: Array) -> tuple[Array, Array]:
        problem, atoms, weights, benchmark = (
            self.problem,
            self.case.atoms,
            self.case.weights,
            self.case.benchmark,
        )
        total = problem.underage + problem.overage
        slopes = total * (weights @ (atoms <= order)) - problem.underage
        if benchmark is None:
            return weights @ problem.item_losses(order, atoms), slopes
        extra_sales = weights @ (np.minimum(atoms, order) - np.minimum(atoms, benchmark))
        return problem.overage * (order - benchmark) - total * extra_sales, slopes

    def rounding(self, order: Array) -> float:
        problem, case = self.problem, self.case
        sizes = order + (case.weights @ case.atoms if case.benchmark is None else case.benchmark)
        rates = problem.prices + problem.costs + np.abs(problem.salvage)
        sales = np.minimum(sizes, 2 * order) if case.benchmark is None else sizes
        return 256 * _EPSILON * float(rates @ sales + problem.shortage_penalty @ sizes)


def _combines(problem: MultiItemNewsvendor, ball: WassersteinBall, result: Result) -> bool:
    if not result.worst_cases or not (ball.per_column or problem.n_outcomes == 1 or ball.radius == 0):
        return False
    benchmarks = [case.benchmark for case in result.worst_cases if case.benchmark is not None]
    return not benchmarks or bool(problem.usage @ np.max(benchmarks, axis=0) <= problem.budget * (1 + 1e-12))


def _largest(cuts: list[_ItemsCut]) -> _Parts:
    def parts(order: Array) -> tuple[Array, Array]:
        values, slopes = np.array([cut.parts(order) for cut in cuts]).transpose(1, 0, 2)
        return values.max(axis=0), np.take_along_axis(slopes, values.argmax(axis=0)[None], axis=0)[0]

    return parts


def _mixture_bound(problem: MultiItemNewsvendor, cuts: list[_ItemsCut]) -> float:
    """Return a bound on the least mean of the cuts, weighted by their shares. Any shares give a true one.

    At a price for the budget, each item's best order is a quantile of its pooled atoms.
    """
    cuts = [cut for cut in cuts if 0 < (cut.case.share or 0.0) < np.inf]
    if not cuts:
        return -np.inf
    shares = np.array([cut.case.share for cut in cuts])
    shares /= shares.sum()
    weights = np.concatenate([share * cut.case.weights for share, cut in zip(shares, cuts, strict=True)])
    total, usage, budget = problem.underage + problem.overage, problem.usage, problem.usable_budget
    # One column at a time, keeping only its distinct atoms: the pool of all columns would be large.
    tables = []
    for item in range(problem.n_outcomes):
        atoms, masses = np.concatenate([cut.case.atoms[:, item] for cut in cuts]), weights
        if problem.integer:  # a whole order sells as much if each demand is divided between its neighbours
            masses = np.concatenate([weights * (1 - atoms % 1), weights * (atoms % 1)])
            atoms = np.concatenate([np.floor(atoms), np.ceil(atoms)])
        atoms, ranks = np.unique(atoms, return_inverse=True)
        below = np.cumsum(np.bincount(ranks, masses))
        slopes = total[item] * np.append(0.0, below / below[-1]) - problem.underage[item]
        slopes[-1] = problem.overage[item]
        tables.append((slopes, np.concatenate([[0.0], atoms, [np.inf]])))
    caps = problem.decisions.outer_box()[1]
    caps = np.floor(caps * (1 + 1e-13)) if problem.integer else caps

    def orders_at(price: float) -> Array:
        best = [
            atoms[slopes.searchsorted(-price * use)]
            for (slopes, atoms), use in zip(tables, usage, strict=True)
        ]
        return np.minimum(best, caps)

    def bound_at(price: float) -> float:
        order = orders_at(price)
        if np.isinf(order).any():
            return -np.inf
        values = sum(share * cut.parts(order)[0] for share, cut in zip(shares, cuts, strict=True))
        return float(np.sum(values)) + (price * (float(usage @ order) - budget) if price else 0.0)

    used = usage > 0
    if usage[used] @ orders_at(0.0)[used] <= budget:
        return bound_at(0.0)
    high = 2 * float(np.max(problem.underage[used] / usage[used]))
    low = 1e-40 * high
    for _ in range(64):
        price = float(np.sqrt(low) * np.sqrt(high))
        low, high = (price, high) if usage[used] @ orders_at(price)[used] > budget else (low, price)
    return bound_at(high)


def _search_below(problem: MultiItemNewsvendor, groups: list[_Parts], result: Result, allowed: float) -> None:
    """Prove that no order brings every cut below the lower bound, or name one that does.

    Lines below each item's part of each cut make a mixed-integer program, whose solutions add lines.
    """
    from scipy import sparse  # slow to import, and only this check needs them
    from scipy.optimize import Bounds, LinearConstraint, milp

    center, size, count, whole = result.decision, problem.n_decisions, len(groups), problem.integer
    target, unit = result.lower_bound - allowed, 1e5 * allowed
    rates = np.abs(problem.underage) + np.abs(problem.overage)
    steps = np.ones(size) if whole else unit / np.where(rates > 0, rates, unit)
    heights = [parts(center)[0] for parts in groups]
    # The variables: the steps from the decision, each part's rise from there, and the excess over the target.
    sums = sparse.kron(sparse.eye(count), np.ones((1, size)))
    rows = [sparse.hstack([sparse.csr_array((count, size)), sums, -np.ones((count, 1))])]
    limits = [np.array([(target - allowed - height.sum()) / unit for height in heights])]
    if problem.budget < np.inf and (largest := (problem.usage * steps).max()):
        rows.append(np.append(problem.usage * steps / largest, np.zeros(count * size + 1))[None])
        limits.append(np.array([max(problem.usable_budget - problem.usage @ center, 0.0) / largest]))

    def add_lines(order: Array) -> None:
        values, slopes = np.array([parts(order) for parts in groups]).transpose(1, 0, 2)
        if whole:  # a chord between neighbours lies below the function at all whole numbers
            slopes = np.array([parts(order + 1)[0] for parts in groups]) - values
        moves = sparse.vstack([sparse.diags(row) for row in slopes * steps / unit])
        rows.append(sparse.hstack([moves, -sparse.eye(count * size), sparse.csr_array((count * size, 1))]))
        limits.append(((heights - values + slopes * (order - center)) / unit).ravel())

    # Unless leftovers pay, nothing is gained beyond the largest atom.
    largest_atoms = np.ceil(
        np.max([center, *(case.atoms.max(axis=0) for case in result.worst_cases)], axis=0)
    )
    caps = np.minimum(problem.max_order, np.where(problem.overage < 0, np.inf, largest_atoms))
    ends = np.clip((np.stack([np.zeros(size), caps]) - center) / steps, -1e6, 1e6)
    free = np.full(count * size, np.inf)
    bounds = Bounds(np.concatenate([ends[0], -free, [-1e3]]), np.concatenate([ends[1], free, [0.0]]))
    cost, is_whole = np.zeros((2, (count + 1) * size + 1))
    cost[-1], is_whole[:size] = 1.0, whole
    order = center
    for distance in (-4, -3, -2, 1, 2, 3) if whole else (1,):
        add_lines(center + distance * steps)
    for _ in range(_MAX_ROUNDS):
        add_lines(order)
        add_lines(order - steps)
        matrix = sparse.vstack(list(map(sparse.csr_array, rows)))
        constraints = LinearConstraint(matrix, -np.inf, np.concatenate(limits))
        program = milp(
            cost, constraints=constraints, integrality=is_whole, bounds=bounds, options={"mip_rel_gap": 1}
        )
        if program.status == 2:  # infeasible
            return
        if program.status != 0:
            raise VerificationError(f"the lower bound could not be checked: {program.message}")
        order = center + steps * (np.round(program.x[:size]) if whole else program.x[:size])
        if (attained := max(float(parts(order)[0].sum()) for parts in groups)) < target:
            shown = np.array2string(order, threshold=12, separator=", ")
            raise VerificationError(
                f"the lower bound is {result.lower_bound:.9g}, but at the decision {shown} "
                f"the worst cases attain only {attained:.9g}"
            )
    raise VerificationError(f"the lower bound could not be confirmed in {_MAX_ROUNDS} rounds")
