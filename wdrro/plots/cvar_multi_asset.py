"""Figure 12, the regret intervals behind it, and the weights of the best decision found."""

from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wdrro.experiments.store import Results
from wdrro.plots.style import GREY, POLICIES, RADIUS_LABEL, panels, plot_policy, shared_legend

AUTO_LABEL = "DRRO (best found)"


def draw(results: Results) -> dict[str, Figure]:
    weights, dro = results["weights"], results["dro_weights"]
    dro = dro[dro.seed == results.config["seeds"][0]]
    relaxation = f"DRRO relaxation, {results.config['refinements']} refinements"
    return {
        "figure_12_ten_assets": _portfolios(
            {"DRO": dro, relaxation: weights[weights.policy == "DRRO relaxation"]}
        ),
        "extra_ten_assets_regret": _regrets(results["regrets"]),
        "extra_ten_assets_weights": _portfolios({AUTO_LABEL: weights[weights.policy == "DRRO"]}),
    }


def _portfolios(tables: dict[str, pd.DataFrame]) -> Figure:
    figure, all_axes = panels(len(tables), width=3.4 + 1.2 / len(tables), height=3.2, sharey=True)
    for axes, (title, table) in zip(all_axes, tables.items(), strict=True):
        _stack(axes, table.pivot(index="radius", columns="asset", values="weight"))
        axes.set(title=title, xscale="log", xlabel=RADIUS_LABEL, ylim=(0, 1))
    all_axes[0].set_ylabel("Share of wealth")
    handles, labels = all_axes[0].get_legend_handles_labels()
    figure.legend(handles[::-1], labels[::-1], loc="outside right center", handlelength=1.4)
    return figure


def _stack(axes: Axes, shares: pd.DataFrame) -> None:
    risky = shares.drop(columns=0)
    # The assets are ordered by risk, so an ordered palette fits; it also survives colour blindness.
    colors = matplotlib.colormaps["viridis"](np.linspace(0, 1, risky.shape[1]))
    labels = [f"asset {asset}" for asset in risky]
    axes.stackplot(shares.index, risky.T, labels=labels, colors=colors, edgecolor="white", linewidth=0.3)
    cash: dict[str, Any] = {"facecolor": "#EEEEEE", "edgecolor": GREY, "hatch": "///", "linewidth": 0}
    axes.fill_between(shares.index, risky.sum(axis=1), 1, label="riskless", **cash)
    axes.margins(x=0)
    axes.grid(False)


def _regrets(table: pd.DataFrame) -> Figure:
    figure, (absolute, relative) = panels(2, width=4.2, height=3.8)
    policies = table.policy.unique()
    for place, policy in enumerate(policies):
        rows = table[table.policy == policy].sort_values("radius")
        label = AUTO_LABEL if policy == "DRRO" else policy
        band = (rows.lower_bound, rows.upper_bound)
        plot_policy(absolute, policy, rows.radius, rows.lower_bound, band=band, label=label)
        # Side by side, so that overlapping intervals stay apart.
        radius = rows.radius * 1.13 ** (place - (len(policies) - 1) / 2)
        low, high = (bound / rows.optimal_lower_bound for bound in band)
        plot_policy(relative, policy, radius, low, label=label, linewidth=0.6, markevery=1, markersize=4.5)
        relative.vlines(radius, low, high, color=POLICIES[policy]["color"], linewidth=2)
    floor: dict[str, Any] = {"color": GREY, "linewidth": 1, "label": "lower bound on the optimum"}
    optimum = table.groupby("radius").optimal_lower_bound.first()
    absolute.plot(optimum.index, optimum, **floor)
    relative.axhline(1, **floor)
    absolute.set(title="(a) Lower bounds, shaded up to the upper bounds", ylabel="Regret")
    relative.set(title="(b) Relative; each bar is an interval", ylabel="Regret / lower bound on the optimum")
    absolute.set_yscale("log")
    for axes in (absolute, relative):
        axes.set(xscale="log", xlabel=RADIUS_LABEL)
    shared_legend(figure, columns=3)
    return figure
