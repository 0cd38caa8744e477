"""Regret out of sample, as the excess over ERM: a column per margin, a row per window and statistic."""

from itertools import product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter, SymmetricalLogLocator

from wdrro.experiments.store import Results
from wdrro.plots.style import panels, plot_policy, shared_legend

_LINEAR_RANGE = 10


def draw(results: Results) -> dict[str, Figure]:
    """Return the figure on restaurant demand and the one on shifted normal demand."""
    radius = results.config["plotted_radius"]
    shift = results["shift"]
    at_radius = shift[np.isclose(shift["radius"], radius)]
    restaurant = _excess(
        results,
        results["restaurant"],
        "radius",
        "Radius, in standard deviations of the training window "
        f"(the vertical axes are logarithmic beyond ±{_LINEAR_RANGE})",
    )
    for panel in restaurant.axes:  # at large radii DRO loses a hundred times what DRRO gains
        panel.set_yscale("symlog", linthresh=_LINEAR_RANGE)
        panel.yaxis.set_major_locator(SymmetricalLogLocator(base=10, linthresh=_LINEAR_RANGE, subs=(1, 3)))
        panel.yaxis.set_major_formatter(ScalarFormatter())
        panel.autoscale()
    label = f"Shift of the true mean, in standard deviations (radius: {radius:g} standard deviations)"
    return {
        "extra_out_of_sample_restaurant": restaurant,
        "extra_out_of_sample_shift": _excess(results, at_radius, "shift", label),
    }


def _excess(results: Results, table: pd.DataFrame, x: str, label: str) -> Figure:
    costs, windows = results.config["costs"], results.config["windows"]
    figure, axes = panels(len(costs), 2 * len(windows), width=3.0, height=2.1, sharex=True)
    for panel, (window, statistic, cost) in zip(axes, product(windows, ("mean", "tail"), costs), strict=True):
        rows = table[np.isclose(table["cost"], cost) & (table["window"] == window)].sort_values(x)
        column = f"{statistic}_excess"
        plot_policy(panel, "ERM", rows[x].unique(), np.zeros(rows[x].nunique()))
        for policy in ("DRO", "DRRO"):
            own = rows[rows["policy"].isin(["ERM", policy])]  # at radius 0 every policy is ERM
            plot_policy(
                panel, policy, own[x], own[column], band=(own[f"{column}_low"], own[f"{column}_high"])
            )
        panel.set_title(f"Margin {1 - cost / results.config['price']:.0%}, {window} days of training")
        if cost == costs[0]:
            panel.set_ylabel(f"{statistic.capitalize()} regret less ERM's")
    figure.supxlabel(label, fontsize="medium")
    shared_legend(figure)
    return figure
