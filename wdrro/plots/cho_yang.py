"""Figures 7-9, and the time against the sample size."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wdrro.experiments.store import Results
from wdrro.plots.style import GREY, POLICIES, RADIUS_LABEL, panels, plot_policy, shared_legend

_RELAXATIONS = ("DRRO relaxation", "Cho-Yang")
_MIXED_INTEGER = "Cho-Yang, mixed-integer"
# method -> the policy whose style it takes, and what differs
_METHODS: dict[str, tuple[str, dict[str, Any]]] = {
    "DRRO": ("DRRO", {"label": "DRRO (exact)"}),
    "DRRO relaxation": ("DRRO relaxation", {}),
    "Cho-Yang": ("Cho-Yang", {"label": "Cho-Yang, one-dimensional", "marker": "P", "linestyle": (0, (1, 1))}),
    _MIXED_INTEGER: ("Cho-Yang", {"label": _MIXED_INTEGER}),
}


def draw(results: Results) -> dict[str, Figure]:
    policies, times, config = results["policies"], results["times"], results.config
    times["seconds"] = times.get("cpu_seconds", times.seconds)  # the first release has wall times only
    unit = "CPU seconds" if "cpu_seconds" in times else "Seconds"
    optimal = policies[policies.policy == "DRRO"].set_index(["seed", "radius"]).regret.rename("optimal")
    policies = policies.join(optimal, on=["seed", "radius"])
    policies["excess"], policies["slack"] = (
        policies.regret - policies.optimal,
        policies.bound - policies.regret,
    )
    values = {"regret": "Regret of the policy", "bound": "Upper bound on the regret"}
    gaps = {
        "excess": "Policy regret \N{MINUS SIGN} optimal regret",
        "slack": "Upper bound \N{MINUS SIGN} policy regret",
    }
    by_radius = _times(times[times.n_samples == config["n_samples"]], "radius")
    by_radius.axes[0].set(
        xlabel=f"{RADIUS_LABEL} (N = {config['n_samples']:,})", ylabel=f"{unit} to the policy"
    )
    by_size = _times(times[times.radius == config["growth_radius"]], "n_samples")
    by_size.axes[0].set(xlabel=f"Sample size N (radius {config['growth_radius']:g})", xscale="log")
    by_size.axes[0].set(ylabel=f"{unit} to the policy")
    return {
        "figure_07_cho_yang_regret": _means(policies, values, ("DRRO", *_RELAXATIONS), sharey=True),
        "figure_08_cho_yang_gaps": _means(policies, gaps, _RELAXATIONS),
        "figure_09_cho_yang_time": by_radius,
        "extra_cho_yang_sample_size": by_size,
    }


def _means(table: pd.DataFrame, labels: dict[str, str], policies: tuple[str, ...], **shared: Any) -> Figure:
    figure, all_axes = panels(2, height=3.3, **shared)
    for axes, (column, label) in zip(all_axes, labels.items(), strict=True):
        for policy in policies:
            groups = table[table.policy == policy].groupby("radius")[column]
            means = groups.mean()
            plot_policy(axes, policy, means.index, means, band=(groups.quantile(0.1), groups.quantile(0.9)))
        axes.set(xlabel=RADIUS_LABEL, ylabel=label)
    shared_legend(figure)
    _footnote(figure, f"Means over {table.seed.nunique()} data sets; bands from the 10% to the 90% quantile")
    return figure


def _times(table: pd.DataFrame, across: str) -> Figure:
    figure, (axes,) = panels(width=5.0, height=3.8)
    for method, (policy, overrides) in _METHODS.items():
        groups = table[table.method == method].groupby(across).seconds
        # The curve breaks where a run was stopped or not made.
        finished = ~table[table.method == method].groupby(across).capped.any()
        means = groups.mean()[finished].reindex(sorted(table[across].unique()))
        band = (groups.min().reindex(means.index), groups.max().reindex(means.index))
        plot_policy(axes, policy, means.index, means, band=band, markevery=1, **overrides)
    _mark_capped(axes, table, across)
    axes.set(yscale="log")
    shared_legend(figure, columns=2)
    repeats = table.groupby("method").seed.nunique()
    _footnote(
        figure,
        f"Mean and range over {repeats['DRRO']} data set(s); mixed-integer: {repeats[_MIXED_INTEGER]}",
    )
    return figure


def _mark_capped(axes: Axes, table: pd.DataFrame, across: str) -> None:
    stopped = table[table.capped].groupby(across).seconds.max()
    if len(stopped):
        label = "stopped: needs longer"
        axes.plot(stopped.index, stopped, "^", color=POLICIES["Cho-Yang"]["color"], markersize=6, label=label)


def _footnote(figure: Figure, text: str) -> None:
    figure.supxlabel(text, fontsize=8, color=GREY)
