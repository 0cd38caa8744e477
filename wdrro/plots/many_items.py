"""Regret, gap and time against the number of items."""

from matplotlib.figure import Figure

from wdrro.experiments.store import Results
from wdrro.plots.style import panels, plot_policy, shared_legend


def draw(results: Results) -> dict[str, Figure]:
    table = results["policies"].sort_values("n_items")
    figure, (regret, gap, seconds) = panels(3, width=3.0)
    for policy in ("ERM", "DRO", "DRRO"):
        rows = table[table.policy == policy]
        band = rows.lower_bound / rows.n_items, rows.upper_bound / rows.n_items
        plot_policy(regret, policy, rows.n_items, rows.regret / rows.n_items, band=band)
        plot_policy(seconds, policy, rows.n_items, rows.seconds)
    best = table[(table.policy == "DRRO") & (table.upper_bound > 0)]
    plot_policy(gap, "DRRO", best.n_items, 100 * (1 - best.lower_bound / best.upper_bound))
    regret.set(ylabel="Regret per item", ylim=(0, None))
    gap.set(ylabel="Gap between the bounds (%)", ylim=(0, None))
    seconds.set(ylabel="CPU seconds to solve", yscale="log")
    for axes in figure.axes:
        axes.set(xlabel="Number of items", xscale="log")
    shared_legend(figure)
    return {"extra_many_items": figure}
