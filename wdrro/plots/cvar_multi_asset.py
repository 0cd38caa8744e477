"""Figure 12, the regret intervals behind it, and the weights of the best decision found."""

from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wdrro.experiments.store import Results
from wdrro.plots.style import GREY, POLICIES, RADIUS_LABEL, panels, shared_legend

AUTO_LABEL = "DRRO (best found)"
ZERO_REGRET = 1e-9  # a bound below this is rounding error, and no base for a percentage
LEGEND_ROWS = 14  # as many as fit beside a panel


def draw(results: Results) -> dict[str, Figure]:
    weights, config = results["weights"], results.config
    # A point on each side of a jump makes it vertical. Results of the first release have none.
    dro = pd.concat([results["dro_weights"], *(x for x in [results.tables.get("dro_jumps", ())] if len(x))])
    dro = dro[dro.seed == config["seeds"][0]].drop_duplicates(["radius", "asset"])
    relaxed = results.tables.get("relaxation_weights", weights[weights.policy == "DRRO relaxation"])
    relaxed_title = f"DRRO relaxation, default centers, {config['refinements']} refinements"
    names = results.manifest.get("data", {}).get("columns")
    labels = [f"{names[j]} ({j + 1})" if names else f"asset {j + 1}" for j in range(weights.asset.max())]
    labels = [label.replace("$", r"\$").lstrip("_") for label in labels]  # both are markup to Matplotlib
    return {
        "figure_12_ten_assets": _portfolios({"DRO": dro, relaxed_title: relaxed}, labels),
        "extra_ten_assets_regret": _regrets(results["regrets"]),
        "extra_ten_assets_weights": _portfolios({AUTO_LABEL: weights[weights.policy == "DRRO"]}, labels),
    }


def _portfolios(tables: dict[str, pd.DataFrame], assets: list[str]) -> Figure:
    columns = 1 + len(assets) // LEGEND_ROWS
    figure, all_axes = panels(len(tables), width=3.4 + 1.2 * columns / len(tables), height=3.2, sharey=True)
    for axes, (title, table) in zip(all_axes, tables.items(), strict=True):
        _stack(axes, table.pivot(index="radius", columns="asset", values="weight"), assets)
        axes.set(title=title, xscale="log", xlabel=RADIUS_LABEL, ylim=(0, 1))
    all_axes[0].set_ylabel("Share of wealth")
    handles, labels = all_axes[0].get_legend_handles_labels()
    figure.legend(handles[::-1], labels[::-1], loc="outside right center", handlelength=1.4, ncols=columns)
    return figure


def _stack(axes: Axes, shares: pd.DataFrame, labels: list[str]) -> None:
    risky = shares.drop(columns=0)
    # The paper's assets are ordered by risk, so an ordered palette fits; it also survives colour blindness.
    colors = matplotlib.colormaps["viridis"](np.linspace(0, 1, risky.shape[1]))
    axes.stackplot(shares.index, risky.T, labels=labels, colors=colors, edgecolor="white", linewidth=0.3)
    cash: dict[str, Any] = {"facecolor": "#EEEEEE", "edgecolor": GREY, "hatch": "///", "linewidth": 0}
    axes.fill_between(shares.index, risky.sum(axis=1), 1, label="riskless", **cash)
    axes.margins(x=0)
    axes.grid(False)


def _regrets(table: pd.DataFrame) -> Figure:
    """Draw a group of bars for each radius, each bar from a policy's lower to its upper bound."""
    radii, policies = sorted(table.radius.unique()), table.policy.unique()
    figure, (axes,) = panels(width=max(6.0, 0.7 * len(radii)), height=3.6)
    optimum = table.groupby("radius").optimal_lower_bound.max().to_numpy()
    base = np.where(optimum > ZERO_REGRET, optimum, np.nan)  # as where cash is best throughout the ball
    for place, policy in enumerate(policies):
        rows = table[table.policy == policy].sort_values("radius")
        x = np.arange(len(radii)) + 0.18 * (place - (len(policies) - 1) / 2)
        low, high = (100 * (rows[end] / base - 1) for end in ("lower_bound", "upper_bound"))
        color, label = POLICIES[policy]["color"], AUTO_LABEL if policy == "DRRO" else policy
        # The edge keeps an interval visible that has closed.
        axes.bar(x, high - low, 0.13, low, color=color, edgecolor=color, linewidth=1.5, label=label)
    for between in np.arange(len(radii) - 1) + 0.5:
        axes.axvline(between, color=GREY, linewidth=0.5)
    if np.isnan(base).any():  # bars that are not drawn do not widen the axis
        axes.set_xlim(-0.5, len(radii) - 0.5)
    axes.set_ylim(bottom=-0.03 * axes.get_ylim()[1])
    axes.grid(False, axis="x")
    remarks = np.where(np.isnan(base), "\nno bars: the\nbound is 0", "")
    axes.set_xticks(range(len(radii)), [f"{x:g}{remark}" for x, remark in zip(radii, remarks, strict=True)])
    axes.set(xlabel=RADIUS_LABEL, ylabel="Regret, % above the optimum's\nlower bound")
    axes.set_title("Each bar runs from a lower to an upper bound on the policy's regret")
    shared_legend(figure, columns=4)
    return figure
