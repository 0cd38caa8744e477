"""The restaurant's seven items against a prototype's intervals, and shops too large to enumerate."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import wdrro
from wdrro.model import clock
from wdrro.model.task import Task
from wdrro.solvers.core.limit import Limit
from wdrro.solvers.items import constants, lagrangian, shared_ball, sweep
from wdrro.solvers.items.arrays import ItemArrays

COSTS, PRICES = [3, 4, 5, 2, 2, 4, 6], [9, 11, 13, 8, 7, 12, 16]


def restaurant():
    table = pd.read_csv(Path(wdrro.__file__).parent / "data" / "yaz_demand.csv", index_col="date")
    return table.query("is_closed == 0").drop(columns="is_closed").to_numpy(float)[:100]


def shop(size, own_radii=False, **keywords):
    rng = np.random.default_rng(size)
    means, costs = rng.uniform(20, 100, size), rng.uniform(1, 6, size)
    prices, samples = costs * rng.uniform(1.5, 4, size), rng.normal(means, means / 4, (30, size)).clip(0)
    problem = wdrro.multi_item_newsvendor(costs, prices, budget=0.8 * costs @ means, **keywords)
    return problem, wdrro.WassersteinBall(samples, np.full(size, 3.0) if own_radii else 3 * size**0.5)


@pytest.mark.parametrize(
    ("size", "radius", "budget", "low", "high"),
    [
        (2, 8, None, 44.68, 44.72),
        (2, 8, 260, 47.49, 47.53),
        (3, 8, 300, 50.49, 50.54),
        (7, 2, None, 11.433, 11.456),
        (7, 2, 450, 11.830, 11.886),
        (7, 8, None, 68.460, 68.474),
        (7, 8, 450, 73.060, 73.271),
    ],
)
def test_reference_intervals(size, radius, budget, low, high):
    problem = wdrro.multi_item_newsvendor(COSTS[-size:], PRICES[-size:], budget=budget)
    ball = wdrro.WassersteinBall(restaurant()[:, -size:], radius)
    result = wdrro.solve(problem, ball)
    wdrro.verify(problem, ball, result)
    assert result.status == "optimal"
    # The reference's upper ends come from a grid, and may be low by 1e-4 of their size.
    assert low <= result.lower_bound <= result.upper_bound <= high * (1 + 1e-4)


@pytest.mark.parametrize("own_radii", [False, True])
def test_a_hundred_items_are_bounded_closely(own_radii):
    problem, ball = shop(100, own_radii)
    result = wdrro.solve(problem, ball, tol=2e-3)
    wdrro.verify(problem, ball, result)
    assert result.status == "optimal"
    assert len(result.worst_cases) < 50
    again = wdrro.evaluate(problem, ball, result.decision, tol=2e-3)
    assert again.status == "optimal"
    assert result.lower_bound <= again.upper_bound and again.lower_bound <= result.upper_bound


def test_without_a_time_limit_the_work_is_limited_and_results_repeat(monkeypatch):
    monkeypatch.setattr(constants, "LONG_WORK", 0.05)
    problem, ball = shop(7)
    first, second = (wdrro.solve(problem, ball) for _ in range(2))
    assert first.status == "bounded"
    assert np.array_equal(first.decision, second.decision)
    assert (first.lower_bound, first.upper_bound) == (second.lower_bound, second.upper_bound)
    assert wdrro.solve(problem, ball, time_limit=600, tol=1e-3).status == "optimal"


@pytest.mark.parametrize("criterion", ["regret", "worst_case", "best_case"])
@pytest.mark.parametrize("own_radii", [False, True])
def test_no_time_still_gives_true_bounds(criterion, own_radii):
    problem, ball = shop(4, own_radii)
    hasty = wdrro.solve(problem, ball, criterion=criterion, time_limit=0)
    wdrro.verify(problem, ball, hasty)
    assert hasty.status == "time_limit"
    assert hasty.lower_bound <= wdrro.solve(problem, ball, criterion=criterion, tol=1e-2).upper_bound
    assert wdrro.evaluate(problem, ball, hasty.decision, criterion=criterion).lower_bound <= hasty.upper_bound


def test_many_whole_orders_keep_the_budget():
    problem, ball = shop(60, integer=True)
    result = wdrro.solve(problem, ball, tol=0.1)
    wdrro.verify(problem, ball, result)
    assert result.status == "optimal"
    assert np.array_equal(result.decision, result.decision.round())
    assert problem.budget - problem.usage.max() < problem.usage @ result.decision <= problem.budget


def test_progress_names_the_criterion(capsys):
    wdrro.solve(*shop(3), criterion="worst_case", progress=True)
    assert "worst case in [-" in capsys.readouterr().err
    wdrro.solve(*shop(3), criterion="worst_case")
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [
        ({"tol": 0.1}, "the bounds met"),
        ({}, "it reached its limit on work"),
        ({"time_limit": 0}, "time ran out"),
    ],
)
def test_the_log_names_the_algorithm_and_says_once_why_it_stopped(caplog, monkeypatch, keywords, reason):
    monkeypatch.setattr(constants, "LONG_WORK", 0.01)
    problem, ball = shop(7)
    with caplog.at_level("INFO", logger="wdrro"):
        wdrro.solve(problem, ball, **keywords)
    assert "Lagrangian decomposition" in caplog.text
    (stop,) = (record for record in caplog.records if hasattr(record, "steps"))
    assert reason in stop.getMessage() and stop.steps


def test_a_best_case_without_time_stays_in_the_ball():
    # The first multiplier that is tried moves the demands too far.
    problem, ball = shop(4, shortage_penalty=5.0)
    order = 0.7 * ball.samples.mean(axis=0)
    hasty = wdrro.evaluate(problem, ball, order, criterion="best_case", time_limit=0)
    wdrro.verify(problem, ball, hasty)
    exact = wdrro.evaluate(problem, ball, order, criterion="best_case")
    assert hasty.lower_bound <= exact.value <= hasty.upper_bound


def test_without_use_all_time_a_time_limit_is_only_a_cap(monkeypatch):
    monkeypatch.setattr(constants, "LONG_WORK", 0.01)
    problem, ball = shop(7)
    plain, capped = wdrro.solve(problem, ball), wdrro.solve(problem, ball, time_limit=600, use_all_time=False)
    assert (capped.status, capped.lower_bound, capped.upper_bound) == (
        "bounded",
        plain.lower_bound,
        plain.upper_bound,
    )
    given = wdrro.evaluate(problem, ball, plain.decision, tol=1e-12, time_limit=600, use_all_time=False)
    assert given.status == "bounded"


@pytest.mark.parametrize("criterion", ["regret", "expected"])
def test_a_good_candidate_is_returned_where_the_search_stops_short(monkeypatch, criterion):
    problem, ball = shop(7, integer=True)
    best = wdrro.solve(problem, ball, criterion=criterion, tol=2e-3)
    monkeypatch.setattr(constants, "LONG_WORK", 1e-6)
    alone = wdrro.solve(problem, ball, criterion=criterion)
    # The first two candidates are not feasible.
    helped = wdrro.solve(
        problem, ball, criterion=criterion, candidates=[[1e3] * 7, [-0.5] * 7, best.decision]
    )
    wdrro.verify(problem, ball, helped)
    assert helped.upper_bound < alone.upper_bound
    assert np.array_equal(helped.decision, best.decision)


@pytest.mark.parametrize(
    ("p", "keywords"),
    [
        (2, {"budget": 70, "integer": True}),
        (1, {"budget": 70, "integer": True}),
        (1, {"salvage": [2, 3], "max_order": 1e9}),
    ],
)
def test_the_sweep_takes_linear_time(monkeypatch, p, keywords):
    calls, counts = [], []
    monkeypatch.setattr(
        shared_ball, "regret_lines", lambda *args: calls.append(args) or sweep.regret_lines(*args)
    )
    problem = wdrro.multi_item_newsvendor([2, 3], [5, 8], **keywords)
    for count in 60, 480:
        ball = wdrro.WassersteinBall(np.random.default_rng(0).gamma(4, 2, (count, 2)), 3, p, p)
        wdrro.evaluate(problem, ball, [5, 5], tol=0.5)
        counts.append(lines_run(monkeypatch, calls[0]))
        calls.clear()
    assert counts[1] < 9 * counts[0]


@pytest.mark.parametrize("p", [1, 2])
def test_the_sweep_is_fast_and_accurate_in_a_tight_cluster_far_from_the_critical_quantile(monkeypatch, p):
    problem, counts = wdrro.multi_item_newsvendor([1, 1], [3, 3]), []
    for count in 60, 480:
        demands = np.random.default_rng(0).normal(100, 0.1, (count, 2))
        demands[count // 2 :] += 1e9
        task = Task(problem, wdrro.WassersteinBall(demands, 1, p, p), None)
        items, calls = ItemArrays(task, "regret"), []
        monkeypatch.setattr(shared_ball, "regret_lines", lambda *args, calls=calls: calls.append(args))
        lines = shared_ball.SharedRegret(items, Limit(task)).lines(np.full((2, 2), 99.0), (1e-3, 0.0))
        counts.append(lines_run(monkeypatch, calls[0]))
        cluster = items.demands[:, : count // 2]
        assert lines[2, :, 1 : count // 2 + 1] == pytest.approx(np.cumsum((cluster - 99) ** p, 1) / count)
    assert counts[1] < 9 * counts[0]


def lines_run(monkeypatch, arguments):
    """Run the sweep in the interpreter, and count the lines of its file that it executes."""
    events, before = [], sys.gettrace()

    def trace(frame, event, _):
        events.append(event)
        return trace if frame.f_code.co_filename == sweep.__file__ else None

    with monkeypatch.context() as interpreted:
        for name in "_transport", "_moving_demands":
            interpreted.setattr(sweep, name, getattr(sweep, name).py_func)
        sys.settrace(trace)
        try:
            sweep.regret_lines.py_func(*arguments)
        finally:
            sys.settrace(before)
    return events.count("line")


@pytest.mark.parametrize("sweeps_in_time", [1, 30, 60])
def test_after_the_deadline_at_most_one_cut_is_built(monkeypatch, sweeps_in_time):
    sweeps, late_cuts, build = [], [], lagrangian.build_cut
    monkeypatch.setattr(clock, "now", lambda: 0.0 if len(sweeps) < sweeps_in_time else 2.0)
    monkeypatch.setattr(shared_ball, "regret_lines", lambda *args: sweeps.append(sweep.regret_lines(*args)))
    monkeypatch.setattr(
        lagrangian, "build_cut", lambda *args: late_cuts.append(clock.now() > 1) or build(*args)
    )
    assert wdrro.solve(*shop(20, integer=True), time_limit=1).status == "time_limit"
    assert sum(late_cuts) <= 1
