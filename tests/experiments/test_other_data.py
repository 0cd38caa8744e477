"""``experiment.distribution`` and ``experiment.data_file``, from the command line to the report."""

import hashlib
import json
import pickle
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

from wdrro.cli import pages
from wdrro.cli import run as command
from wdrro.experiments.runner import run as runner
from wdrro.experiments.runner.cache import digest
from wdrro.experiments.runner.cells import compute
from wdrro.experiments.samplers import draw_demand
from wdrro.experiments.store import load_results
from wdrro.plots import cvar_multi_asset, style

ROOT = Path(__file__).parents[2]
NEWSVENDOR, ONE, MANY = (
    f"experiment={name}" for name in ("newsvendor", "cvar_one_asset", "cvar_multi_asset")
)
FILE, OPTION = "experiment.data_file=", "+experiment.data_options."
DEMAND = np.random.RandomState(0).gamma(4, 5, 15).round(1)
RETURNS = np.random.RandomState(0).normal(-0.03, 0.02, (6, 3)).round(4)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    days = pd.date_range("2024-01-01", periods=len(DEMAND), name="date")
    pd.DataFrame({"buns": DEMAND}, days).to_csv("demand.csv")
    pd.DataFrame({"buns": DEMAND + 1, "Tarts (big)": DEMAND}, days).to_excel("shop.xlsx")
    pd.DataFrame(RETURNS, columns=["A", "B", "C"]).to_csv("returns.csv")
    prices = 100 * np.cumprod(1 + np.vstack([np.zeros(3), RETURNS]), axis=0)
    pd.DataFrame(prices, columns=["A", "B", "C"]).to_csv("prices.csv", index=False)
    for name, cells in {"negative": "3\n-4\n5", "short": "3", "ruin": "0.1\n-1.5\n0.02"}.items():
        Path(f"{name}.csv").write_text(f"x\n{cells}\n")


@pytest.fixture
def runs(monkeypatch):
    """Return a function that gives the runs of a command, and computes nothing."""
    found = []
    monkeypatch.setattr(command, "_compute", found.extend)

    def of(*arguments, code=0):
        found.clear()
        assert command.main(arguments) == code
        return found[:]

    return of


@pytest.fixture
def computed(monkeypatch):
    """Return a function that runs a command in this process. As on a cluster, the cells get no files."""

    def in_process(works, *_, **__):
        for path in Path().glob("*.csv"):
            path.unlink()
        yield from ((path, compute(pickle.loads(pickle.dumps(work)))) for path, work in works.items())

    monkeypatch.setattr(runner, "_compute", in_process)
    monkeypatch.setattr(style, "render", lambda figure, file_format: b"")

    def results(experiment, *arguments):
        assert command.main([experiment, "profile=smoke", "output_dir=out", *arguments]) == 0
        assert (pages.report(["out"]), pages.check(["out", "out"])) == (0, 0)
        report = Path("out/docs/reproduction.md").read_text(encoding="utf-8")
        assert "Verdict" not in report
        assert set(re.findall(r"figures/(\S+png)", report)) == {x.name for x in Path("out").rglob("*.png")}
        return load_results(Path("out/results", experiment.partition("=")[2]))

    return results


@pytest.mark.parametrize(
    ("law", "skewness"), [("normal", 0), ("lognormal", 0.3**3 + 3 * 0.3), ("gamma", 2 * 0.3), ("uniform", 0)]
)
def test_each_law_has_the_given_mean_and_deviation_and_its_own_shape(law, skewness):
    demand = draw_demand(law, 200_000, 50, 15, seed=1)
    assert (demand.mean(), demand.std()) == pytest.approx((50, 15), rel=5e-3)
    assert stats.skew(demand) == pytest.approx(skewness, abs=0.04)
    assert demand.min() >= 0
    assert (demand.max() <= 50 + 15 * 3**0.5) == (law == "uniform")


@pytest.mark.parametrize("name", ["newsvendor", "cvar_one_asset", "cvar_multi_asset"])
def test_a_config_without_the_keys_keeps_its_settings_and_its_folder(name, runs):
    stored = ROOT / "results" / name / "config.yaml"
    settings = yaml.safe_load(stored.read_text()) | {"p": 3.0}
    (run,) = runs("--config-name", str(stored), "experiment.p=3")
    assert run.output_dir == Path("outputs", f"{name}-{digest(settings)[:10]}")


def test_the_content_of_a_file_decides_the_folder_and_the_cache_keys(runs, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    shutil.copy("demand.csv", "été (1).csv")
    Path("edited.csv").write_text(Path("demand.csv").read_text().replace("2024", "2025"))
    first, moved, edited = runs("-m", NEWSVENDOR, f"{FILE}demand.csv,~/été (1).csv,edited.csv")
    assert first.output_dir == moved.output_dir != edited.output_dir
    assert first.output_dir.parent == Path("outputs")
    keys = [set(runner.works_of(run, {})) for run in (first, moved, edited)]
    assert keys[0] == keys[1] and not keys[0] & keys[2]


def test_a_job_needs_no_access_to_the_file(runs, monkeypatch):
    launch = command._call_hydra

    def launch_elsewhere(function, *arguments):
        Path("demand.csv").unlink()
        launch(pickle.loads(pickle.dumps(function)), *arguments)

    monkeypatch.setattr(command, "_call_hydra", launch_elsewhere)
    (run,) = runs(NEWSVENDOR, f"{FILE}demand.csv", "hydra.job.chdir=true")
    assert run.config.sample["buns"].tolist() == DEMAND.tolist()


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [([NEWSVENDOR, f"{FILE}shop.xlsx"], DEMAND[:, None]), ([MANY, f"{FILE}prices.csv"], RETURNS)],
)
def test_the_remedy_in_an_error_works(arguments, expected, runs, capsys):
    runs(*arguments, code=2)
    remedy = re.search(r'error: .*?(\+\S+=)"(.*?)"', capsys.readouterr().err)
    (run,) = runs(*arguments, remedy[1] + remedy[2])
    assert run.config.sample.to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ([NEWSVENDOR, f"{FILE}absent.csv"], "cannot read 'absent.csv'"),
        ([NEWSVENDOR, f"{FILE}negative.csv"], "demand cannot be negative"),
        ([NEWSVENDOR, f"{FILE}short.csv"], "at least two"),
        ([NEWSVENDOR, f"{FILE}demand.csv", "experiment.distribution=gamma"], "not both"),
        ([NEWSVENDOR, f"{FILE}demand.csv", f"{OPTION}column=buns"], "did you mean columns"),
        ([NEWSVENDOR, f"{FILE}demand.csv", f"{OPTION}kind=prices"], "must be demand"),
        ([NEWSVENDOR, f"{OPTION}columns=buns"], "needs experiment.data_file"),
        ([NEWSVENDOR, f"{OPTION[1:]}columns=buns"], f"{OPTION}columns="),
        ([NEWSVENDOR, "experiment.distribution=uniform", "experiment.std=58"], "below 0"),
        ([ONE, f"{FILE}returns.csv"], "'A', 'B', 'C'"),
        ([ONE, f"{FILE}ruin.csv"], "more than 100%"),
    ],
)
def test_bad_data_is_named_before_anything_is_written(arguments, named, runs, capsys):
    before = set(Path().iterdir())
    runs(*arguments, code=2)
    assert named in capsys.readouterr().err
    assert set(Path().iterdir()) == before


def test_another_law_is_solved_and_leaves_no_figure_of_normal_laws(computed, capsys):
    stale = Path("out/figures/figure_01_erm_against_dro.png")
    stale.parent.mkdir(parents=True)
    stale.touch()
    results = computed(NEWSVENDOR, "experiment.distribution=gamma", "experiment.radii=[0]")
    orders = results["table_1"].query("policy == 'ERM'")["order"]
    samples = [draw_demand("gamma", results.config["n_samples"], 100, 10, seed=seed) for seed in (0, 1)]
    assert list(orders) == pytest.approx(np.quantile(samples, 0.95, axis=1, method="inverted_cdf"))
    assert results["gaussian_margins"].empty and results["published_order"].empty
    assert "figure_01_erm_against_dro is left out" in capsys.readouterr().err
    assert not stale.exists()


def test_a_file_is_one_sample_and_is_stored_as_its_digest(computed, request, capsys):
    content = Path("demand.csv").read_bytes()
    results = computed(NEWSVENDOR, f"{FILE}{Path('demand.csv').resolve()}", "experiment.radii=[0]")
    (order,) = results["table_1"].query("policy == 'ERM'")["order"]
    assert order == pytest.approx(np.quantile(DEMAND, 0.95, method="inverted_cdf"))
    assert hashlib.sha256(content).hexdigest() in results.manifest["data"]["digest"]
    assert "demand.csv" not in json.dumps([results.manifest, results.config])

    runs, again = request.getfixturevalue("runs"), ["--config-name", "out/results/newsvendor/config.yaml"]
    runs(*again, code=2)
    assert f"add {FILE}PATH" in capsys.readouterr().err
    Path("copy.csv").write_bytes(content)
    assert runs(*again, f"{FILE}copy.csv")[0].settings == results.config


def test_one_asset_from_a_file_has_no_panel_of_normal_laws(computed, capsys):
    results = computed(ONE, f"{FILE}returns.csv", f"{OPTION}columns=B", "experiment.radii=[0.05]")
    assert results["policies"].query("policy == 'ERM'")["weight"].item() == pytest.approx(0, abs=1e-6)
    assert results["gaussian_slice"].empty and results["large_sample"].empty
    assert "panel (b) of figure_11_one_asset is left out" in capsys.readouterr().err


def test_many_assets_from_a_file_keep_their_names_and_a_regret_of_zero_has_no_percentage(computed):
    small = ["experiment.radii=[0.001,0.002]", "experiment.n_relaxation_radii=2"]
    figures = cvar_multi_asset.draw(computed(MANY, f"{FILE}returns.csv", *small))
    (legend,) = figures["figure_12_ten_assets"].legends
    assert [text.get_text() for text in legend.texts] == ["riskless", "C (3)", "B (2)", "A (1)"]
    (axes,) = figures["extra_ten_assets_regret"].axes
    assert all("no bars" in label.get_text() for label in axes.get_xticklabels())
