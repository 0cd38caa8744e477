"""Regret out of sample, as the excess over ERM, and the gain from context. Each margin has a column."""

from itertools import product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter, SymmetricalLogLocator

from wdrro.experiments.store import Results
from wdrro.plots.style import BLUE, GREEN, GREY, ORANGE, panels, plot_policy, shared_legend

_LINEAR_RANGE = 10
_RIGHT_EDGE = 20  # in percent; an overfitted rival would squeeze all the others together
_MARKS = {"ERM": (BLUE, "s", -0.22), "smoothed": (ORANGE, "D", 0.0), "DRRO": (GREEN, "o", 0.22)}


def draw(results: Results) -> dict[str, Figure]:
    """Return the figures on restaurant demand, on shifted normal demand and on context."""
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
    figures = {
        "extra_out_of_sample_restaurant": restaurant,
        "extra_out_of_sample_shift": _excess(results, at_radius, "shift", label),
    }
    if results.config.get("histories") and "context" in results.tables:
        figures["extra_out_of_sample_context"] = _by_context(results)
    return figures


def _by_context(results: Results) -> Figure:
    table, costs, histories = results["context"], results.config["costs"], results.config["histories"]
    contexts = list(table["context"].unique())
    figure, axes = panels(len(costs), len(histories), width=3.0, height=2.4, sharex=True, sharey=True)
    for panel, (history, cost) in zip(axes, product(histories, costs), strict=True):
        rows = table[np.isclose(table["cost"], cost) & (table["history"] == history)]
        panel.axvline(0, color=GREY, linewidth=0.8)
        for policy, (color, marker, offset) in _MARKS.items():
            own = rows[rows["policy"] == policy]
            places = own["context"].map(contexts.index) + offset
            panel.hlines(places, 100 * own["change_low"], 100 * own["change_high"], color=color)
            panel.plot(100 * own["change"], places, marker, color=color, markersize=4, label=policy)
            for place, change in zip(places, own["change"], strict=True):
                if 100 * change > _RIGHT_EDGE:
                    note = f"{change:+.0%} →"
                    panel.annotate(
                        note,
                        (_RIGHT_EDGE, place + 0.1),
                        ha="right",
                        va="top",
                        color=color,
                        annotation_clip=False,
                    )
        panel.set_title(f"Margin {1 - cost / results.config['price']:.0%}, {history} days of training")
    axes[0].set_yticks(range(len(contexts)), contexts)
    axes[0].set_ylim(len(contexts) - 0.5, -0.5)
    axes[0].set_xlim(100 * table["change_low"].min() - 2, _RIGHT_EDGE)
    label = "Cost of ordering too much or too little: change in % from ERM without context"
    figure.supxlabel(label, fontsize="medium")
    shared_legend(figure)
    return figure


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
