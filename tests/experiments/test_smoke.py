"""Every experiment at toy size, through the real runner to its figures and the report."""

import re

import pytest

from wdrro.cli.pages import report
from wdrro.cli.run import main as run


def test_all_experiments_give_the_twelve_figures_the_table_and_the_report(tmp_path):
    assert run(["experiment=all", "profile=smoke", f"output_dir={tmp_path}", "workers=1"]) == 0
    assert report([str(tmp_path)]) == 0
    page = (tmp_path / "docs" / "reproduction.md").read_text()
    shown = set(re.findall(r"\.\./figures/(\w+)\.png", page))
    for suffix in ("png", "pdf"):
        drawn = {path.stem for path in tmp_path.glob(f"figures/*.{suffix}")}
        assert shown <= drawn
        assert {name for name in drawn if name.startswith("figure_")} <= shown
    assert {int(name[7:9]) for name in shown if name.startswith("figure_")} == set(range(1, 13))
    assert {path.suffix for path in tmp_path.glob("figures/table_1.*")} == {".csv", ".md", ".tex"}
    for path in tmp_path.glob("results/*/*"):
        assert str(tmp_path) not in path.read_text()


@pytest.mark.gurobi
def test_the_benchmark_runs_beside_its_peers(tmp_path):
    assert run(["experiment=benchmark", "profile=smoke", f"output_dir={tmp_path}", "workers=1"]) == 0
    assert list(tmp_path.glob("figures/extra_*.png"))
