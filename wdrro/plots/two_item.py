"""Figure 10, and the same at a larger sample size."""

import pandas as pd
from matplotlib.figure import Figure

from wdrro.experiments.store import Results
from wdrro.plots.style import RADIUS_LABEL, panels, plot_policy, shared_legend

_PANELS = {
    "regret": "Regret",
    "order_a": r"Order of item A, $\theta_A$",
    "order_b": r"Order of item B, $\theta_B$",
}


def draw(results: Results) -> dict[str, Figure]:
    policies, config = results["policies"], results.config
    return {
        "figure_10_two_items": _policies(policies[policies.seed == config["seeds"][0]], config["n_samples"]),
        "extra_two_items_large_sample": _policies(results["large_sample"], config["large_n_samples"]),
    }


def _policies(table: pd.DataFrame, n_samples: int) -> Figure:
    figure, all_axes = panels(3, width=2.8)
    for axes, (column, label) in zip(all_axes, _PANELS.items(), strict=True):
        for policy in table.policy.unique():
            rows = table[table.policy == policy].sort_values("radius")
            plot_policy(axes, policy, rows.radius, rows[column])
        axes.set(xlabel=RADIUS_LABEL, ylabel=label)
    all_axes[0].text(0.05, 0.95, f"N = {n_samples:,}", transform=all_axes[0].transAxes, va="top")
    shared_legend(figure)
    return figure
