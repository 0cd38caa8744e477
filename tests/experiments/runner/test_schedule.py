import heapq
import random

import pytest

from wdrro.experiments.runner import schedule
from wdrro.experiments.runner.cells import Work
from wdrro.experiments.runner.schedule import ProgressBar, batches, start_order
from wdrro.experiments.spec import Cell


def ends(cells, workers):
    """Return when each cell ends if every free worker takes the next one."""
    free, ended = [0.0] * workers, {}
    for key in start_order(cells, workers):
        ended[key] = free[0] + cells[key][1]
        heapq.heapreplace(free, ended[key])
    return ended


@pytest.mark.parametrize("seed", range(5))
def test_the_first_experiment_ends_first_and_a_long_last_cell_leaves_no_core_idle(seed):
    draw = random.Random(seed)
    cells = {(rank, i): (rank, draw.uniform(0.1, 4)) for rank in range(6) for i in range(40)}
    cells["long"] = (5, 120.0)
    ended = ends(cells, workers=2)
    assert ended.keys() == cells.keys()
    first = [key for key in cells if cells[key][0] == 0]
    for keys in (first, cells):
        assert max(ended[key] for key in keys) <= sum(cells[key][1] for key in keys) / 2 + 2


def test_one_worker_keeps_to_the_ranks():
    assert start_order({"late": (1, 99), "cheap": (0, 1), "dear": (0, 2)}, 1) == ["dear", "cheap", "late"]


def test_one_cell_that_compiles_starts_early_and_timed_cells_end_alone():
    cells = {"first": (0, 1, False), "plain": (1, 1, False), "dear": (2, 2, True), "cheap": (2, 1, True)}
    works = {
        key: Work(Cell(print, cost=cost), None, {}, compiled) for key, (_, cost, compiled) in cells.items()
    }
    works["clock"] = Work(Cell(print, timed=True), None, {}, False)
    ranks = {key: rank for key, (rank, *_) in cells.items()} | {"clock": 0}
    assert batches(works, ranks, 1) == [["first", "dear", "plain", "cheap"], ["clock"]]


def test_the_estimate_goes_by_cost_and_learns_the_pace(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(schedule.time, "monotonic", lambda: now[0])
    progress = ProgressBar({"long": 300, **dict.fromkeys(range(100), 1)})
    assert progress.seconds_left() == pytest.approx(400)
    now[0] = 600.0
    progress.finish("long")
    assert progress.seconds_left() == pytest.approx(200, rel=0.05)
    progress.close()
