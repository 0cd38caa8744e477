"""Every experiment at toy size, through the real command to its figures and the report."""

import pickle
import re

import pytest

from tests.experiments import smoke
from wdrro.cli import main
from wdrro.cli.pages import report
from wdrro.experiments.runner.catalog import experiments_in_all
from wdrro.experiments.runner.settings import plan
from wdrro.plots import style


@pytest.fixture
def run(tmp_path, tmp_path_factory, monkeypatch, capsys):
    """Return a function that runs the command on the cells that other tests share, and gives its output."""

    def lay_out(figure, file_format):
        # Encoding is most of the time, and test_store.py covers it.
        if file_format == "png":
            figure.draw_without_rendering()
        return b""

    def run_command(choice, names):
        for name in names:
            smoke.results(tmp_path_factory, name)
        folders = [f"output_dir={tmp_path}", f"cache_dir={smoke.cache_dir(tmp_path_factory)}"]
        assert main(["run", f"experiment={choice}", "profile=smoke", *folders]) == 0
        printed = capsys.readouterr()
        assert re.search(r"^(\d+) cells, \1 from the cache$", printed.err, re.MULTILINE)
        return printed.out

    monkeypatch.setattr(style, "render", lay_out)
    return run_command


def test_all_experiments_give_the_twelve_figures_in_order_the_table_and_the_report(run, tmp_path):
    announced = re.findall(r"figures.(\w+)\.pdf", run("all", experiments_in_all()))
    numbers = [int(name[7:9]) for name in announced if name.startswith("figure_")]
    assert numbers == list(range(1, 13))
    assert announced[0].startswith("figure_01")
    for suffix in ("png", "pdf"):
        assert {path.stem for path in tmp_path.glob(f"figures/*.{suffix}")} == set(announced)
    assert {path.suffix for path in tmp_path.glob("figures/table_1.*")} == {".csv", ".md", ".tex"}

    assert report([str(tmp_path)]) == 0
    shown = set(
        re.findall(
            r"\.\./figures/(\w+)\.png", (tmp_path / "docs" / "reproduction.md").read_text(encoding="utf-8")
        )
    )
    assert {name for name in announced if name.startswith("figure_")} <= shown <= set(announced)
    for path in tmp_path.glob("results/**/*.*"):
        assert str(tmp_path) not in path.read_text()


def test_every_cell_can_be_sent_to_a_worker():
    for planned in [*plan(["experiment=all"]), *plan(["experiment=benchmark"])]:
        cells = list(planned.experiment.cells(planned.config))
        assert pickle.loads(pickle.dumps((cells, planned.config))) == (cells, planned.config)


@pytest.mark.gurobi
def test_the_benchmark_runs_beside_its_peers(run):
    assert re.search(r"extra_\w+\.pdf", run("benchmark", ["benchmark"]))
