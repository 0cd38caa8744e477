"""Table 1 and Figures 1-6."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from wdrro.experiments.store import Results
from wdrro.plots import style
from wdrro.plots.output import LeftOut
from wdrro.plots.table_one import as_csv, as_latex, as_markdown, table_one

_EXACT = ("ERM", "DRO", "DRRO")
_WITH_RELAXATION = (*_EXACT, "DRRO relaxation")
_DISTRIBUTIONS: dict[str, dict[str, Any]] = {
    "sample": {"label": "Sample", "color": style.GREY, "linewidth": 2.6},
    "too_much": {"label": "Worst case: ordered too much", "color": style.BLACK, "linestyle": "--"},
    "too_little": {"label": "Worst case: ordered too little", "color": style.ORANGE, "linestyle": "-."},
}


def draw(results: Results) -> dict[str, Figure | str | LeftOut]:
    table = table_one(results)
    return {
        "table_1.csv": as_csv(table),
        "table_1.md": as_markdown(table),
        "table_1.tex": as_latex(table),
        "figure_01_erm_against_dro": _heatmap(results),
        "figure_02_orders_and_regret": _against_radius(results, "cost", _EXACT),
        "figure_03_worst_cases": _worst_cases(results),
        "figure_04_relaxation_low_cost": _against_radius(results, "cost", _WITH_RELAXATION),
        "figure_05_relaxation_high_cost": _against_radius(results, "high_cost", _WITH_RELAXATION),
        "figure_06_relaxation_even_cost": _against_radius(results, "even_cost", _WITH_RELAXATION),
    }


def _heatmap(results: Results) -> Figure | LeftOut:
    if results.other_data:
        return LeftOut(f"it needs a normal law, and this run has {results.other_data}")
    laws = pd.concat([results["gaussians"], results.tables.get("gaussian_rim")])
    figure, (axes,) = style.panels(width=4.5, height=3.6)
    label = "Expected profit, ERM minus DRO"
    style.diverging_heatmap(axes, laws["mean"], laws["std"], laws["erm_advantage"], label)
    axes.set(xlabel=r"Mean demand $\mu$", ylabel=r"Standard deviation $\sigma$")
    return figure


def _against_radius(results: Results, cost_key: str, policies: tuple[str, ...]) -> Figure:
    config, rows = results.config, results["policies"]
    rows = rows[(rows["seed"] == config["seed"]) & ((rows["cost"] / config[cost_key] - 1).abs() < 1e-9)]
    figure, both = style.panels(2)
    prices = f"$b$ = {config[cost_key]:g}, $s$ = {config['price']:g}"
    for axes, column, label in zip(both, ("order", "regret"), ("Order quantity", "Regret"), strict=True):
        for policy in policies:
            curve = rows[rows["policy"] == policy]
            style.plot_policy(axes, policy, curve["radius"], curve[column])
        axes.set(xlabel=style.RADIUS_LABEL, ylabel=label, title=prices)
    style.shared_legend(figure)
    return figure


def _worst_cases(results: Results) -> Figure:
    cdfs = results["cdfs"]
    figure, (axes,) = style.panels(width=5.6, height=3.6)
    low, high = cdfs["demand"].min(), cdfs["demand"].max()
    left, right = low - 0.03 * (high - low), high + 0.03 * (high - low)
    for name, cdf in cdfs.groupby("distribution", sort=False):
        axes.step([left, *cdf["demand"], right], [0, *cdf["cdf"], 1], where="post", **_DISTRIBUTIONS[name])
    order = table_one(results).set_index("policy").loc["DRRO", "order"]
    axes.axvline(order, color=style.POLICIES["DRRO"]["color"], linewidth=1, label="DRRO order")
    axes.set(xlabel="Demand", ylabel="Cumulative probability")
    style.shared_legend(figure, columns=2)
    return figure
