"""The two sides of each kind of comparison, and what it means for their answers to agree."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import wdrro
from wdrro.experiments.benchmark import baselines, instances
from wdrro.experiments.benchmark.baselines import Solution
from wdrro.experiments.benchmark.instances import Workload
from wdrro.experiments.benchmark.measure import Side
from wdrro.model.arrays import Array
from wdrro.model.task import Task
from wdrro.solvers.core.cuts import cut_value
from wdrro.solvers.core.repair import pull_inside
from wdrro.solvers.core.scaling import Scaling
from wdrro.solvers.relaxation.local_cover import LocalCover, with_boxed_threshold

Results = tuple[wdrro.Result, ...]

# Steps that refine the local cover's centers, as for Figure 12.
_REFINEMENTS = 5
# A longer search has this many times the time of the solve.
_LONGER = 10
# The relative accuracy to which two solvers of the same convex program must agree.
_ACCURACY = 1e-5
# Orders that spend this share of the budget count as exhausting it.
_BINDING_SHARE = 0.99
# The regressor's problem, and how many of its orders are solved again, one by one, as a check.
_COST, _PRICE, _RADIUS = 3, 10, 2.0
_CHECKED_ROWS = 5


@dataclass(frozen=True)
class Match:
    """Two timed calls, and an untimed check ``agree(our answer, their answer)``.

    If ours returns results, one for each of the ``workloads``, they must also pass ``verify``. Without a
    baseline, ``agree`` gets ``None`` for its answer.
    """

    ours: Side
    theirs: Side | None
    agree: Callable[[Any, Any], bool]
    workloads: tuple[Workload, ...] = ()
    reference_bytes: int | None = None  # replaces the baseline's peak in the ratio of memory
    row_seconds: float | None = None  # a cap on ours that only keeps the benchmark short


# Sides that several rows share.


def default(workload: Workload, tol: float) -> Side:
    return Side(partial(workload.solve, tol=tol), ("auto", workload, tol))


def exact(workload: Workload, tol: float) -> Side:
    return Side(partial(workload.solve, method="exact", tol=tol), ("exact", workload, tol))


def plain_relaxation(workload: Workload) -> Side:
    return Side(lambda: baselines.plain_relaxation(workload.problem, workload.ball()), ("plain", workload))


# Our solvers beside direct programs, other libraries, and themselves on another problem.


def exact_beside_relaxation(workload: Workload, tol: float) -> Match:
    """The relaxation is another objective: the regret of its order must lie between the two optima."""

    def agree(result: wdrro.Result, relaxed: Solution) -> bool:
        assert relaxed.decision is not None
        order = np.clip(relaxed.decision, *workload.problem.decisions.outer_box())
        regret = wdrro.evaluate(workload.problem, workload.ball(), order, method="exact")
        above_ours = _at_most(result.lower_bound, regret.upper_bound)
        return result.status == "optimal" and above_ours and _at_most(regret.lower_bound, relaxed.value)

    return Match(exact(workload, tol), plain_relaxation(workload), agree, (workload,))


def relaxation_beside_plain(workload: Workload) -> Match:
    ours, theirs = Side(partial(workload.solve, method="relaxation")), plain_relaxation(workload)
    return Match(ours, theirs, lambda one, other: _close(one.value, other.value), (workload,))


def exact_beside_sort(workload: Workload) -> Match:
    def sort() -> Solution:
        np.sort(workload.samples)
        return Solution(np.nan)

    def agree(result: wdrro.Result, _: Solution) -> bool:
        return result.status == "optimal"

    return Match(Side(workload.solve), Side(sort), agree, (workload,), workload.samples.nbytes)


def exact_beside_fewer_samples(workload: Workload, smaller: Workload, tol: float) -> Match:
    def agree(result: wdrro.Result, other: wdrro.Result) -> bool:
        return result.status == other.status == "optimal"

    return Match(exact(workload, tol), exact(smaller, tol), agree, (workload,))


def exact_beside_other_ball(workload: Workload, other: Workload, tol: float, time_limit: float) -> Match:
    """The other side's worst cases, drawn into our ball, must stay below our upper bound."""

    def agree(result: wdrro.Result, found: wdrro.Result) -> bool:
        problem, ball, regrets = workload.problem, workload.ball(), []
        for case in found.worst_cases:
            atoms = pull_inside(ball, problem.support, case.atoms, case.weights, case.origins)
            regrets.append(cut_value(problem, result.decision, replace(case, atoms=atoms)))
        return found.status == "optimal" and _at_most(max(regrets), result.upper_bound)

    ours = Side(partial(workload.solve, method="exact", tol=tol, time_limit=time_limit))
    return Match(ours, exact(other, tol), agree, (workload,))


def items_beside(workload: Workload, tol: float, yardstick: Side) -> Match:
    """The other side solves another problem, so it is only a yardstick of time.

    The budget must bind, and the regret with all demands shifted alike must stay below our upper bound.
    """

    def agree(result: wdrro.Result, _: object) -> bool:
        problem = workload.problem
        shift = workload.radius / problem.n_outcomes**0.5
        shifted = [(workload.samples + sign * shift).clip(0) for sign in (-1, 1)]
        binds = problem.usage @ result.decision >= _BINDING_SHARE * problem.budget
        return binds and all(_bounds_regret_on(demands, workload, result) for demands in shifted)

    return Match(default(workload, tol), yardstick, agree, (workload,))


def dro_beside_library(workload: Workload, library: Callable[..., Solution]) -> Match:
    return Match(
        Side(partial(workload.solve, criterion="worst_case")),
        Side(lambda: library(workload.problem, workload.ball())),
        lambda result, other: result.status == "optimal" and _close(result.value, other.value),
        (workload,),
    )


def regret_beside_global_solver(
    workload: Workload, solver: Callable[..., Solution], tightened: bool, tol: float, time_limit: float
) -> Match:
    """Both sides bound the regret of the ERM order, so their intervals must meet."""
    problem, order = workload.problem, workload.solve(criterion="expected").decision

    def agree(result: wdrro.Result, other: Solution) -> bool:
        assert other.bound is not None
        # A global solver's point may break its constraints a little, and gain by it.
        meet = _at_most(result.lower_bound, other.bound) and other.value <= result.upper_bound * (1 + tol)
        return result.status == "optimal" and meet

    ours = Side(lambda: wdrro.evaluate(problem, workload.ball(), order, method="exact", tol=tol))
    theirs = partial(solver, problem, workload.ball(), order, tightened, tol, time_limit)
    return Match(ours, Side(theirs, time_limit=time_limit), agree, (workload,))


def local_cover_beside_direct(workload: Workload, witnesses: bool, time_limit: float) -> Match:
    """Both sides solve Lemma 4 for the same centers, so the values must agree at every refinement."""
    values, theirs = _direct_covers(workload, time_limit)

    def agree(result: wdrro.Result, direct: Solution) -> bool:
        pairs = [*zip(values, direct.steps, strict=False), (result.value, values[-1])]
        return bool(direct.steps) and all(_close(*pair) for pair in pairs)

    ours = partial(workload.solve, method="relaxation", refinements=_REFINEMENTS, witnesses=witnesses)
    return Match(Side(ours), theirs, agree, (workload,))


@cache
def _direct_covers(workload: Workload, time_limit: float) -> tuple[list[float], Side]:
    """Return each refinement's value, and a baseline that is given its centers and covering radius."""
    cover = LocalCover(Scaling.of(with_boxed_threshold(Task(workload.problem, workload.ball()))))
    steps = cover.refine(_REFINEMENTS)
    covers = [(step.centers, step.covering_radius) for step in steps]
    # The weights' sum implies each one's cap of 1, and a direct program is quicker without those rows.
    boxed: Any = cover.problem
    rows = boxed.decisions.M
    kept = (np.count_nonzero(rows, axis=1) > 1) | (rows[:, :-1] <= 0).all(axis=1)
    decisions = wdrro.Polyhedron(rows[kept], boxed.decisions.w[kept])
    problem = wdrro.Problem(boxed.A, boxed.B, boxed.c, boxed.D, decisions=decisions, support=boxed.support)
    theirs = partial(baselines.direct_refinements, problem, workload.ball(), covers, time_limit)
    return [step.value for step in steps], Side(theirs, ("direct covers", workload, time_limit))


# Portfolios of many assets, alone or beside the paper's method for them. Their bounds need not meet.


def default_alone(workload: Workload) -> Match:
    """The regret with any one asset's returns raised by the radius must stay below our upper bound."""

    def agree(result: wdrro.Result, _: None) -> bool:
        shifts = workload.radius * np.eye(workload.problem.n_outcomes)
        return all(_bounds_regret_on(workload.samples + shift, workload, result) for shift in shifts)

    return Match(Side(workload.solve), None, agree, (workload,))


def default_beside_longer_search(workload: Workload, time_limit: float) -> Match:
    """The baseline evaluates our decision for longer, to see how much more regret can be found for it."""
    results: list[wdrro.Result] = []

    def solve() -> wdrro.Result:
        results.append(workload.solve())
        return results[-1]

    def evaluate() -> wdrro.Result:
        seconds = min(_LONGER * results[-1].seconds, time_limit)
        return wdrro.evaluate(workload.problem, workload.ball(), results[-1].decision, time_limit=seconds)

    return Match(Side(solve), Side(evaluate), lambda ours, longer: _overlap((ours,), (longer,)), (workload,))


def default_for_each(workloads: tuple[Workload, ...]) -> Match:
    """As ``default_alone``, with its check of each result."""

    def agree(results: Results, _: None) -> bool:
        pairs = zip(workloads, results, strict=True)
        return all(default_alone(workload).agree(result, None) for workload, result in pairs)

    return Match(Side(partial(_solve_each, workloads)), None, agree, workloads)


def default_beside_local_cover(workloads: tuple[Workload, ...]) -> Match:
    ours = Side(partial(_solve_each, workloads))
    return Match(ours, _local_cover(workloads), _overlap, workloads)


def exact_beside_local_cover(workloads: tuple[Workload, ...], tol: float, row_seconds: float) -> Match:
    """Each solve stops at ``tol``, or when it has used its part of ``row_seconds``."""

    def solve_in_time() -> Results:
        end, results = time.monotonic() + row_seconds, list[wdrro.Result]()
        for workload in workloads:
            # Each later solve is sure of half an equal share.
            kept = (len(workloads) - len(results) - 1) * row_seconds / len(workloads) / 2
            seconds = max(end - time.monotonic() - kept, 0.0)
            results.append(workload.solve(method="exact", tol=tol, time_limit=seconds))
        return tuple(results)

    return Match(Side(solve_in_time), _local_cover(workloads), _overlap, workloads, row_seconds=row_seconds)


def _local_cover(workloads: tuple[Workload, ...]) -> Side:
    solve = partial(_solve_each, workloads, method="relaxation", refinements=_REFINEMENTS)
    return Side(solve, ("local cover", workloads))


def _solve_each(workloads: tuple[Workload, ...], **options: Any) -> Results:
    return tuple(workload.solve(**options) for workload in workloads)


def _overlap(ours: Results, theirs: Results) -> bool:
    """Both sides bound the same optimal regret, so their intervals must meet."""
    return all(
        _at_most(one.lower_bound, other.upper_bound) and _at_most(other.lower_bound, one.upper_bound)
        for one, other in zip(ours, theirs, strict=True)
    )


# Reading a till log, and ordering from features. Neither answer is a ``Result``.


def till_log_beside_pandas(sales: int) -> Match:
    """pandas is told the layout, which our reader has to find. The daily sums must be equal."""
    folder = TemporaryDirectory(prefix="wdrro-till-")  # It lasts as long as the two calls refer to it.
    Path(folder.name, "till.csv").write_text(instances.till_log(sales))

    def ours() -> pd.DataFrame:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # what it assumed
            return wdrro.read_history(Path(folder.name, "till.csv"), "demand", period="day")

    def theirs() -> pd.DataFrame:
        log = pd.read_csv(Path(folder.name, "till.csv"), parse_dates=["Time"])
        return log.groupby([log["Time"].dt.normalize(), "Item"])["Quantity"].sum().unstack(fill_value=0)

    def agree(history: pd.DataFrame, sums: pd.DataFrame) -> bool:
        same_labels = list(history.index) == list(sums.index) and sorted(history) == list(sums)
        return same_labels and np.array_equal(history[sums.columns], sums)

    return Match(Side(ours), Side(theirs), agree)


def regressor_beside_quantile_forest(count: int, rows: int) -> Match:
    """Only predicting is timed. The forests must be the same, and our orders those of their leaves."""
    from quantile_forest import RandomForestQuantileRegressor
    from sklearn.ensemble import RandomForestRegressor

    from wdrro.estimators import NewsvendorRegressor

    features, demand = instances.demand_with_features(count + rows)
    past, coming, demand = features[:count], features[count:], demand[:count]
    forest = {"n_estimators": 100, "min_samples_leaf": 5, "max_features": 0.4, "random_state": 0}
    ours = NewsvendorRegressor(_COST, _PRICE, radius=_RADIUS, neighbors=RandomForestRegressor(**forest))
    ours.fit(past, demand)
    theirs = RandomForestQuantileRegressor(**forest).fit(past, demand)

    def agree(orders: Array, quantiles: Array) -> bool:
        leaves, expected = theirs.apply(past), []
        for own_leaves in theirs.apply(coming[:_CHECKED_ROWS]):
            together = leaves == own_leaves
            ball = wdrro.WassersteinBall(demand, _RADIUS, weights=together @ (1 / together.sum(axis=0)))
            expected.append(wdrro.solve(wdrro.newsvendor(_COST, _PRICE), ball, tol=1e-8).decision[0])
        return orders.shape == quantiles.shape and np.allclose(orders[:_CHECKED_ROWS], expected, rtol=1e-4)

    return Match(
        Side(lambda: ours.predict(coming)),
        Side(lambda: theirs.predict(coming, quantiles=1 - _COST / _PRICE)),
        agree,
    )


def _bounds_regret_on(samples: Array, workload: Workload, result: wdrro.Result) -> bool:
    """Tell whether the upper bound holds for the distribution of ``samples``, which must lie in the ball."""
    best = replace(workload, samples=samples).solve(criterion="expected")
    regret = workload.problem.loss(result.decision, samples).mean() - best.upper_bound
    return _at_most(regret, result.upper_bound)


def _close(first: float, second: float) -> bool:
    return _at_most(first, second) and _at_most(second, first)


def _at_most(first: float, second: float) -> bool:
    return bool(first <= second + _ACCURACY * abs(second))
