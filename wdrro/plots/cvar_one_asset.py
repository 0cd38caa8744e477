"""Figure 11, and its first panel at a larger sample size."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wdrro.experiments.jumps import beside
from wdrro.experiments.store import Results
from wdrro.plots.output import LeftOut
from wdrro.plots.style import (
    BLACK,
    GREY,
    POLICIES,
    RADIUS_LABEL,
    diverging_heatmap,
    panels,
    plot_policy,
    shared_legend,
)


def draw(results: Results) -> dict[str, Figure | LeftOut]:
    config = results.config
    if results.other_data:
        return {
            "figure_11_one_asset": _weights_alone(results, "policies", config["n_samples"]),
            "panel (b) of figure_11_one_asset": LeftOut("it needs a normal law, and a file has none"),
            "extra_one_asset_large_sample": LeftOut("a file has no second, larger sample"),
        }
    figure, (weights, heatmap) = panels(2, width=4.3, height=3.6)
    _weights(weights, results, "policies")
    weights.set_title(f"(a) Policies, N = {config['n_samples']}")

    laws = pd.concat([results["gaussian_slice"], results.tables.get("gaussian_rim")])
    diverging_heatmap(heatmap, laws["mean"], laws["std"], laws.difference, "Mean-CVaR loss, DRO minus DRRO")
    heatmap.plot(config["mean"], config["std"], "+", color=BLACK)
    heatmap.annotate("true law", (config["mean"], config["std"]), (4, -10), textcoords="offset points")
    heatmap.set(xlabel="Mean return", ylabel="Standard deviation of the return")
    heatmap.set_title(rf"(b) $\delta$ = {config['heatmap_radius']:g}; red favours DRRO")
    shared_legend(figure, columns=6)

    extra = _weights_alone(results, "large_sample", config["large_n_samples"])
    return {"figure_11_one_asset": figure, "extra_one_asset_large_sample": extra}


def _weights_alone(results: Results, table: str, n_samples: int) -> Figure:
    figure, (axes,) = panels(width=5.0, height=3.5)
    _weights(axes, results, table)
    axes.set_title(f"N = {n_samples}")
    shared_legend(figure)
    return figure


def _weights(axes: Axes, results: Results, table: str) -> None:
    seed, rows = results.config["seeds"][0], results[table]
    jumps = results.tables.get("jumps", pd.DataFrame(columns=["table", "seed", "policy"]))
    jumps = jumps[(jumps.table == table) & (jumps.seed == seed)]
    for policy, path in rows[rows.seed == seed].groupby("policy", sort=False):
        curve, color = dict(zip(path.radius, path.weight, strict=True)), POLICIES[str(policy)]["color"]
        for jump in jumps[jumps.policy == policy].to_dict("records"):
            ends = [jump["weight_below"], jump["weight_above"]]
            curve |= dict(zip(beside(jump["radius"]).values(), ends, strict=True))
            curve[jump["radius"]] = np.nan  # breaks the curve
            axes.plot([jump["radius"]] * 2, ends, ".-", color=color, linewidth=0.4, markersize=6, zorder=3)
        radii = sorted(curve)
        marked = [radii.index(radius) for radius in sorted(path.radius)[:: max(1, len(path) // 10)]]
        plot_policy(axes, str(policy), radii, [curve[radius] for radius in radii], markevery=marked)
    if len(jumps):
        axes.plot([], [], ".-", color=GREY, linewidth=0.4, markersize=6, label="jump")
    axes.set(xscale="log", xlabel=RADIUS_LABEL, ylabel="Weight of the risky asset", ylim=(-0.05, 1.05))
