import numpy as np
import pandas as pd
import pytest
from scipy import stats

from wdrro.experiments.newsvendor import gaussian_profit, table_one
from wdrro.experiments.runner.settings import plan
from wdrro.experiments.store import Results
from wdrro.plots import table_one as printing


def tables_at(*overrides):
    (job,) = plan(["experiment=newsvendor", *overrides])
    return Results(
        {name: pd.DataFrame(rows) for name, rows in table_one(job.config, 0).items()}, job.settings
    )


@pytest.fixture(scope="module")
def paper():
    return tables_at()


def test_table_one_is_the_papers(paper):
    table = printing.table_one(paper)
    _, _, erm, dro, drro = printing.as_markdown(table).splitlines()
    assert erm == "| ERM | 116.60 | 167.36 (-0.21) | 206.07 (-0.32) | 6.04 (+2.97) |"
    assert dro.startswith("| DRO | 111.47 | **167.57** |")
    assert drro == "| DRRO | 125.48 | 166.55 (-1.02) | **206.39** | **3.07** |"
    assert r"DRRO & 125.48 & 166.55 ($-1.02$) & \textbf{206.39} & \textbf{3.07} \\" in printing.as_latex(
        table
    )
    assert "ERM,116.60,167.36,-0.21,206.07,-0.32,6.04,2.97" in printing.as_csv(table)


def test_the_tied_intervals_and_the_published_dro_order(paper):
    ends = paper["table_1"].set_index("policy")[["order", "largest_tied_order"]]
    demand = np.sort(np.random.RandomState(0).normal(100, 10, 1000))
    assert list(ends.loc["ERM"]) == pytest.approx(demand[949:951], abs=1e-4)
    assert list(ends.loc["DRO"]) == pytest.approx([111.47, 111.58], abs=0.01)
    assert list(paper["published_order"].iloc[0]) == pytest.approx(
        [111.54, 167.5675, 204.5344, 8.7876], abs=1e-4
    )


def test_the_plotted_worst_cases_move_opposite_ways_inside_the_ball(paper):
    levels = (np.arange(100_000) + 0.5) / 100_000
    quantiles = {
        name: cdf["demand"].to_numpy()[np.searchsorted(cdf["cdf"], levels)]
        for name, cdf in paper["cdfs"].groupby("distribution")
    }
    for side, sign in (("too_much", -1), ("too_little", 1)):
        moves = quantiles[side] - quantiles["sample"]
        assert (sign * moves >= -1e-9).all()
        assert 1 < np.sqrt(np.mean(moves**2)) <= 10.01


def test_the_gaussian_profit_is_the_integral():
    integral = stats.norm(95, 14).expect(lambda x: 2 * min(110, x) - 0.1 * 110)
    assert gaussian_profit(110, 0.1, 2, np.array(95.0), np.array(14.0)) == pytest.approx(integral)


@pytest.mark.parametrize("p", [1, 2])
def test_the_heatmap_fills_the_ball_of_normal_laws(p):
    tables = tables_at(f"experiment.p={p}", "experiment.radius=4", "experiment.n_samples=20")
    z = stats.norm.ppf((np.arange(500) + 0.5) / 500)

    def distances(laws):
        gaps = (laws["mean"].to_numpy() - 100)[:, None] + (laws["std"].to_numpy() - 10)[:, None] * z
        return np.mean(np.abs(gaps) ** p, axis=1) ** (1 / p)

    assert distances(tables["gaussians"]).max() == pytest.approx(4, rel=0.02)
    assert distances(tables["gaussian_rim"]) == pytest.approx(4, rel=0.02)
