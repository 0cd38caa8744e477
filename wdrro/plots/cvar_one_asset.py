"""Figure 11, and its first panel at a larger sample size."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wdrro.experiments.store import Results
from wdrro.plots.style import BLACK, RADIUS_LABEL, diverging_heatmap, panels, plot_policy, shared_legend


def draw(results: Results) -> dict[str, Figure]:
    config = results.config
    figure, (weights, heatmap) = panels(2, width=4.0, height=3.3)
    policies = pd.concat([table for name in ("policies", "dro_exit") if len(table := results[name])])
    _weights(weights, policies[policies.seed == config["seeds"][0]])
    weights.set_title(f"(a) Policies, N = {config['n_samples']}")

    grid = results["gaussian_slice"].pivot(index="std", columns="mean", values="difference")
    diverging_heatmap(heatmap, grid.columns, grid.index, grid, "Mean-CVaR loss, DRO minus DRRO")
    heatmap.plot(config["mean"], config["std"], "+", color=BLACK)
    heatmap.annotate(
        "true law", (config["mean"], config["std"]), (-4, 4), textcoords="offset points", ha="right"
    )
    heatmap.set(xlabel="Mean return", ylabel="Standard deviation of the return")
    heatmap.set_title(rf"(b) $\delta$ = {config['heatmap_radius']:g}; red favours DRRO")
    shared_legend(figure)

    extra, (axes,) = panels(width=5.0, height=3.5)
    _weights(axes, results["large_sample"])
    axes.set_title(f"N = {config['large_n_samples']}")
    shared_legend(extra)
    return {"figure_11_one_asset": figure, "extra_one_asset_large_sample": extra}


def _weights(axes: Axes, table: pd.DataFrame) -> None:
    for policy in table.policy.unique():
        rows = table[table.policy == policy].sort_values("radius")
        plot_policy(axes, policy, rows.radius, rows.weight)
    axes.set(xscale="log", xlabel=RADIUS_LABEL, ylabel="Weight of the risky asset", ylim=(-0.05, 1.05))
