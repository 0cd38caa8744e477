"""The regret of the hardness instances beside the threshold 2/3."""

from matplotlib.figure import Figure

from wdrro.experiments.store import Results
from wdrro.plots.style import BLACK, BLUE, GREY, VERMILION, panels, shared_legend

_KINDS = {True: ("satisfiable", "o", BLUE), False: ("unsatisfiable", "s", VERMILION)}


def draw(results: Results) -> dict[str, Figure]:
    table = results["instances"]
    figure, (axes,) = panels(width=4.6, height=3.4)
    axes.axhline(2 / 3, color=BLACK, linewidth=0.8, label="threshold 2/3")
    limits = table.groupby("n_clauses").unsatisfiable_regret.first()
    label = "bound if unsatisfiable"
    axes.hlines(limits, limits.index - 0.4, limits.index + 0.4, color=GREY, linestyle="--", label=label)
    # Instances of one size sit side by side.
    table["position"] = table.n_clauses + 0.7 * (
        (table.seed.rank(method="dense") - 0.5) / table.seed.nunique() - 0.5
    )
    for satisfiable, (label, marker, color) in _KINDS.items():
        rows = table[table.satisfiable == satisfiable]
        axes.vlines(rows.position, rows.lower_bound, rows.upper_bound, color=color)
        axes.plot(rows.position, rows.regret, marker, color=color, markerfacecolor="none", label=label)
    axes.set(xlabel="Number of clauses", ylabel="Exact regret", xticks=limits.index)
    shared_legend(figure, columns=2)
    return {"extra_hardness": figure}
