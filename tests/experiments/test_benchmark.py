import mmap
import multiprocessing
import sys
from dataclasses import replace

import numpy as np
import pytest

from wdrro.experiments.benchmark import instances, matches, rows
from wdrro.experiments.benchmark.baselines.programs import BaselineFailed, plain_relaxation
from wdrro.experiments.benchmark.config import Config
from wdrro.experiments.benchmark.curves import Curve
from wdrro.experiments.benchmark.jobs import JOBS
from wdrro.experiments.benchmark.measure import measure
from wdrro.experiments.store import Results
from wdrro.plots.benchmark import draw

TOY = Config([], 0.005, 1, 0.0, 60.0, [], [5], 1.0)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.gurobi] if "gurobi" in name else []) for name in JOBS]
)
def test_both_sides_agree_and_a_wrong_answer_is_noticed(name):
    job = JOBS[name]
    if job.package:
        pytest.importorskip(job.package)
    match = job.build([3, 4], 60.0)
    ours, theirs = match.ours(), match.theirs()
    assert match.agree(ours, theirs)
    if "large" in name or "growth" in name:  # another instance, or no answer, on the other side
        wrong = replace(ours, status="bounded")
    else:
        wrong = replace(ours, value=ours.value + 50, lower_bound=ours.lower_bound + 50)
    assert not match.agree(wrong, theirs)


def test_the_plain_relaxation_meets_its_reference_values():
    for instance, value in (instances.capped_newsvendor(300), 9.9773), (instances.two_items(100), 30.301):
        assert plain_relaxation(instance.problem, instance.ball()).value == pytest.approx(value, rel=3e-5)


@pytest.mark.parametrize(
    ("speedup", "memory_ratio", "agree", "capped", "verdict"),
    [
        (0.1, 9, True, False, "met"),
        (0.1, 9, True, True, "met"),
        (0.01, 9, True, False, "missed"),
        (0.01, 9, True, True, "undecided"),
        (0.1, 11, True, False, "missed"),
        (0.1, np.nan, True, False, "undecided"),
        (0.1, 9, False, False, "answers differ"),
    ],
)
def test_verdicts(speedup, memory_ratio, agree, capped, verdict):
    assert rows.verdict(JOBS["newsvendor_large_p2"], speedup, memory_ratio, agree, capped) == verdict


def test_a_missing_peer_gives_a_skipped_row(monkeypatch, smoke_results):
    monkeypatch.setitem(sys.modules, "rsome", None)
    results = smoke_results(
        "benchmark", "experiment.jobs=[newsvendor_dro,newsvendor_p1]", "experiment.curves=[]"
    )
    table = results["comparisons"].set_index("job")
    assert table.loc["newsvendor_dro", "verdict"] == "skipped"
    assert table.loc["newsvendor_p1", "verdict"] in ("met", "missed")
    assert "skipped (rsome is not installed)" in draw(results)["extra_benchmark.md"]

    tables = {**results.tables, "comparisons": table.assign(speedup=1234.0, capped=True).iloc[1:]}
    assert "| over 1,230x faster | 20x faster |" in draw(Results(tables))["extra_benchmark.md"]


def test_a_baseline_at_its_time_limit_is_marked_capped():
    pytest.importorskip("pyscipopt")
    match = matches.regret_beside_global_solver(instances.two_items(20), "scip", False, 1e-4, 0.01)
    assert match.theirs().capped


def test_the_hard_cap_ends_the_row_and_its_process(monkeypatch):
    pytest.importorskip("pyscipopt")
    monkeypatch.setattr(rows, "_GRACE_SECONDS", 0.0)
    before = set(multiprocessing.active_children())
    row = rows.compare(replace(TOY, baseline_time_limit=0.01), "two_item_scip")
    assert (row["verdict"], row["capped"]) == ("undecided", True)
    assert set(multiprocessing.active_children()) <= before


def test_the_peak_is_that_of_the_call_alone():
    np.ones(10_000_000)
    measurement = measure(lambda: np.ones(2_000_000).sum(), repeats=3, budget=60)
    assert measurement.peak_bytes == pytest.approx(16e6, rel=0.3)
    assert (measurement.runs, measurement.outcome) == (3, 2_000_000)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux reports a resettable peak")
def test_the_peak_includes_memory_that_python_does_not_trace():
    def touch():
        with mmap.mmap(-1, 30_000_000) as memory:
            np.frombuffer(memory, dtype=np.uint8).fill(1)

    assert measure(touch, repeats=1, budget=0).peak_bytes > 25e6


def test_a_curve_ends_with_an_empty_time_where_its_baseline_fails():
    def run(instance):
        if len(instance.samples) > 5:
            raise BaselineFailed

    times = Curve("newsvendor", "plain relaxation", instances.newsvendor, run).times([5, 20, 50], 1, 100)
    assert list(times) == [5, 20]
    assert times[5] >= 0 and np.isnan(times[20])
