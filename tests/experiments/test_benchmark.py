import mmap
import re
import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import wdrro
from wdrro.experiments.benchmark import EXPERIMENT, instances, matches, rows
from wdrro.experiments.benchmark.baselines import BaselineFailed, plain_relaxation, scip_regret
from wdrro.experiments.benchmark.comparisons import COMPARISONS, Comparison, Config, Target
from wdrro.experiments.benchmark.curves import Curve
from wdrro.experiments.benchmark.matches import Match
from wdrro.experiments.benchmark.measure import Side, measure
from wdrro.experiments.runner.settings import plan
from wdrro.experiments.store import Results, load_results
from wdrro.plots.benchmark import draw
from wdrro.plots.inclusion import include_table, with_table

ROOT = Path(__file__).parents[2]
TOY = Config([], 0.005, 1, 0.0, 60.0, 60.0, [], [5], 1.0)
# One row of each kind; the others differ in a number.
KINDS = [
    *("newsvendor_p1", "newsvendor_large_p2", "newsvendor_dro", "regressor", "till_log"),
    *("two_item_scip_tightened", pytest.param("two_item_gurobi", marks=pytest.mark.gurobi)),
    *("two_item_polyhedron", "two_item_relaxation", "items_7", "items_1000", "one_asset_growth"),
    *("cvar_dro", "local_cover_alone", "assets_50"),
]


def spoiled(answer):
    if not isinstance(answer, wdrro.Result):
        return answer + 1
    return replace(answer, value=answer.value + 50, upper_bound=answer.lower_bound / 100, status="bounded")


def row_of(monkeypatch, ours, theirs, target=None):
    match = Match(ours, theirs, lambda *answers: True)
    monkeypatch.setitem(
        COMPARISONS, "mock", Comparison("ours", "theirs", (), lambda *_: match, target or Target())
    )
    return rows.compare(TOY, "mock")


@pytest.mark.parametrize("name", KINDS)
def test_both_sides_agree_and_a_wrong_answer_is_noticed(name):
    comparison = COMPARISONS[name]
    if comparison.package:
        pytest.importorskip(comparison.package)
    largest = {"regressor": 50, "till_log": 500}.get(name, 3)
    match = comparison.build([min(size, largest) for size in comparison.sizes], TOY)
    ours, theirs = match.ours.call(), match.theirs.call()
    assert rows.answers_agree(match, ours, theirs)
    assert not rows.answers_agree(match, spoiled(ours), theirs)


def test_the_full_run_has_every_row():
    assert plan(["experiment=benchmark"])[0].config.jobs == list(COMPARISONS)


def test_the_plain_relaxation_meets_its_reference_values():
    for workload, value in (instances.capped_newsvendor(300), 9.9773), (instances.two_items(100), 30.301):
        assert plain_relaxation(workload.problem, workload.ball()).value == pytest.approx(value, rel=3e-5)


@pytest.mark.parametrize(
    ("figures", "cut_short", "verdict"),
    [
        ({}, False, "met"),
        ({"capped": True}, True, "met"),
        ({"speedup": 0.01}, True, "missed"),
        ({"speedup": 0.01, "capped": True}, False, "undecided"),
        ({"speedup": 0.01, "capped": True, "memory_ratio": 11}, False, "missed"),
        ({"memory_ratio": np.nan}, False, "undecided"),
        ({"width": 0.03}, False, "missed"),
        ({"width": 0.03}, True, "undecided"),
    ],
)
def test_verdicts(figures, cut_short, verdict):
    row = {"speedup": 0.1, "memory_ratio": 9, "width": 0.01} | figures
    assert rows.verdict(Target(0.05, 10, 0.02), row, cut_short) == verdict
    assert rows.verdict(Target(), row) == "no target"


def test_a_missing_peer_gives_a_skipped_row(monkeypatch):
    monkeypatch.setitem(sys.modules, "rsome", None)
    assert rows.compare(TOY, "newsvendor_dro")["note"] == "rsome is not installed"


def test_the_table_has_measurements_and_the_run_prints_targets(smoke_results):
    results = smoke_results("benchmark", "experiment.jobs=[newsvendor_p1]", "experiment.curves=[]")
    row = results["comparisons"].assign(speedup=1234.0, capped=True, verdict="met")
    assert rows.verdict_line(row.iloc[0]).split(maxsplit=2)[1:] == ["met", "speedup 1.23e+03 (target >= 20)"]
    wide = row.assign(target_width=0.1, width=0.0234, baseline_width=0.32)
    alone = wide.assign(baseline_seconds=np.nan, baseline_width=np.nan, note="ran alone")
    skipped = row.assign(verdict="skipped", note="rsome is not installed")
    tables = {**results.tables, "comparisons": pd.concat([row, wide, alone, skipped])}
    table = draw(Results(tables))["extra_benchmark.md"]
    for cell in (
        "over 1,230x faster",
        "2.3%; its 32%",
        "2.3%",
        "ran alone",
        "skipped (rsome is not installed)",
    ):
        assert f"| {cell} |" in table
    assert "met" not in table and "target" not in table


def test_the_manual_shows_the_stored_results(tmp_path):
    page = (ROOT / "docs" / "performance.md").read_text(encoding="utf-8")
    table = draw(load_results(ROOT / "results" / "benchmark"))["extra_benchmark.md"]
    assert table in page, "run: python scripts/plot.py experiment=benchmark"
    (tmp_path / "docs").mkdir()
    (tmp_path / "docs" / "other.md").write_bytes(b"caf\xe9")
    (stale := tmp_path / "docs" / "stale.md").write_text(
        with_table(page, "extra_benchmark.md", "old"), "utf-8"
    )
    assert include_table(tmp_path, "extra_benchmark.md", table) == [stale]
    assert stale.read_text(encoding="utf-8") == page


@pytest.mark.parametrize("end", [b"\n", b"\r\n"])
def test_an_included_table_takes_the_line_ends_of_its_page(end, tmp_path):
    def page(table):
        return (b"# Speed\n<!-- include t.md -->\n\n" + table + b"\n<!-- end -->\n").replace(b"\n", end)

    (tmp_path / "docs").mkdir()
    (path := tmp_path / "docs" / "page.md").write_bytes(page(b"old\n"))
    assert include_table(tmp_path, "t.md", "a\nb\n") == [path]
    assert path.read_bytes() == page(b"a\nb\n")
    assert include_table(tmp_path, "t.md", "a\nb\n") == []


def test_rows_share_a_side_with_a_key(monkeypatch):
    calls = []
    shared = Side(lambda: calls.append(1) or np.zeros(1), key=object())
    first = row_of(monkeypatch, Side(partial(np.ones, 2)), shared)
    count, second = len(calls), row_of(monkeypatch, Side(partial(np.ones, 3)), shared)
    assert (len(calls), second["baseline_seconds"]) == (count, first["baseline_seconds"])


def test_a_failed_solve_costs_only_its_row(monkeypatch):
    row = row_of(monkeypatch, Side(partial(wdrro.solve, None, None)), None)
    assert (row["verdict"], row["note"].split(":")[0]) == ("failed", "InputError")


def test_a_baseline_at_its_time_limit_is_marked_capped():
    pytest.importorskip("pyscipopt")
    match = matches.regret_beside_global_solver(instances.two_items(20), scip_regret, False, 1e-4, 0.01)
    assert match.theirs.call().capped


def test_a_baseline_that_overruns_is_stopped(monkeypatch):
    monkeypatch.setattr("wdrro.experiments.benchmark.measure._GRACE_SECONDS", 0.0)
    theirs = Side(partial(time.sleep, 3600), time_limit=0.01)
    row = row_of(monkeypatch, Side(partial(np.ones, 2)), theirs, Target(speedup=1))
    assert (row["verdict"], row["capped"]) == ("undecided", True)


@pytest.mark.parametrize("name", ["stocks_monthly_middle", "ten_assets", "ten_assets_exact"])
def test_an_interval_that_misses_the_local_covers_is_noticed_at_any_radius(name):
    comparison = COMPARISONS[name]
    if comparison.package:
        pytest.importorskip(comparison.package)
    match = comparison.build([3, 2, 2], TOY)
    ours, theirs = match.ours.call(), match.theirs.call()
    assert {result.method for result in theirs} == {"relaxation"}
    assert rows.answers_agree(match, ours, theirs)
    too_high = replace(ours[-1], lower_bound=1.01 * theirs[-1].upper_bound, upper_bound=np.inf)
    for wrong in (spoiled(ours[-1]), too_high):
        assert not rows.answers_agree(match, (*ours[:-1], wrong), theirs)


def test_a_row_that_runs_alone_notices_a_false_upper_bound_and_shows_its_gap(smoke_results):
    pytest.importorskip("skfolio")
    match = COMPARISONS["stocks_daily_middle"].build([3, 2], TOY)
    ours = match.ours.call()
    assert match.theirs is None and match.agree(ours, None) and not match.agree(spoiled(ours), None)
    results = smoke_results("benchmark", "experiment.jobs=[stocks_daily_middle]", "experiment.curves=[]")
    assert results["comparisons"].verdict.item() == "no target"
    assert re.search(
        r"\| nothing \| [\d.,]+ m?s \|  \|  \|.*% \|$", draw(results)["extra_benchmark.md"], re.M
    )


def test_the_cap_on_the_long_row_decides_nothing():
    row = rows.compare(replace(TOY, long_row_seconds=1e-9), "ten_assets_exact")
    assert row["verdict"] == "undecided" and row["width"] > 0.02
    assert row["note"] == "stopped at 1e-09 s in all"


@pytest.mark.parametrize(("commit", "cell"), [("94294c1", "3.7x faster"), ("f3541ee", "5.5%; its 33%")])
def test_results_of_earlier_releases_open_whole_and_draw(commit, cell):
    results = load_results(ROOT / "tests" / "fixtures" / "earlier_benchmarks" / commit)
    drawn = draw(results)
    assert drawn.keys() == {"extra_benchmark.md", "extra_time_against_samples"}
    assert f"| {cell} |" in drawn["extra_benchmark.md"]
    assert all(f"| {text} |" in drawn["extra_benchmark.md"] for text in results["comparisons"].description)
    assert set(results["comparisons"]) <= set(EXPERIMENT.tables["comparisons"].columns)
    assert set(results.config) <= set(vars(TOY)) and set(results.config["jobs"]) <= set(COMPARISONS)


def test_the_peak_is_that_of_the_call_alone():
    np.ones(10_000_000)
    measurement = measure(lambda: np.ones(2_000_000).sum(), repeats=3, seconds=60)
    assert measurement.peak_bytes == pytest.approx(16e6, rel=0.3)
    assert (measurement.runs, measurement.outcome) == (3, 2_000_000)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux reports a resettable peak")
def test_the_peak_includes_memory_that_python_does_not_trace():
    def touch():
        with mmap.mmap(-1, 30_000_000) as memory:
            np.frombuffer(memory, dtype=np.uint8).fill(1)

    assert measure(touch, repeats=1, seconds=0).peak_bytes > 25e6


def test_a_curve_ends_with_an_empty_time_where_its_baseline_fails():
    def run(workload):
        if len(workload.samples) > 5:
            raise BaselineFailed

    times = Curve("newsvendor", "plain relaxation", instances.newsvendor, run).times([5, 20, 50], 1, 100)
    assert list(times) == [5, 20]
    assert times[5] >= 0 and np.isnan(times[20])
