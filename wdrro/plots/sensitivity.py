"""Measured regret (markers) against the theory of Section 3 (lines)."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wdrro.experiments.store import Results
from wdrro.plots.style import GREY, ORANGE, POLICIES, RADIUS_LABEL, SKY, panels

_DRRO, _DRO = ({name: POLICIES[policy][name] for name in ("color", "marker")} for policy in ("DRRO", "DRO"))
_OFFSET = {"color": GREY, "marker": "s"}
# (loss, quantity) -> panel, label, look
_CURVES: dict[tuple[str, str], tuple[int, str, dict[str, Any]]] = {
    ("least squares", "optimal regret"): (0, r"least squares: $\alpha\delta$", {"color": SKY, "marker": "D"}),
    ("tied assets", "optimal regret"): (0, r"tied assets: $\alpha\delta$", {"color": ORANGE, "marker": "^"}),
    ("smooth", "offset regret"): (1, r"at $\theta_0+\delta a$: $\rho(a)\,\delta^2$", _OFFSET),
    ("smooth", "optimal regret"): (1, r"DRRO: $\kappa\delta^2$", _DRRO),
    ("smooth", "DRO distance"): (2, r"DRO: linear in $\delta$", _DRO),
    ("smooth", "DRRO distance"): (2, r"DRRO: $o(\delta)$", _DRRO),
    ("quadratic", "offset regret"): (3, "a fixed other decision", _OFFSET),
    ("quadratic", "optimal regret"): (3, r"DRRO = ERM: $\kappa\delta^2$", _DRRO),
}
_PANELS = (
    ("(a) ERM is not unique (Theorem 2)", "Optimal regret"),
    ("(b) Smooth loss, unique ERM (Theorem 3)", "Regret"),
    ("(c) Smooth loss: leaving ERM", r"Distance from ERM, $\|\theta_\delta-\theta_0\|$"),
    ("(d) Quadratic loss (Theorem 4)", "Regret"),
)


def draw(results: Results) -> dict[str, Figure]:
    table = pd.concat([results["regrets"], results["distances"]]).sort_values("radius")
    figure, axes = panels(2, 2)
    for (loss, quantity), (panel, label, look) in _CURVES.items():
        _compare(axes[panel], table[(table.loss == loss) & (table.quantity == quantity)], label, look)
    for panel_axes, (title, name) in zip(axes, _PANELS, strict=True):
        panel_axes.set(title=title, xlabel=RADIUS_LABEL, ylabel=name, xscale="log", yscale="log")
        panel_axes.legend(handlelength=1, loc="lower right")
    figure.suptitle("Markers: computed without the theory. Lines: the theory's leading term.", fontsize=9)
    return {"extra_sensitivity": figure}


def _compare(axes: Axes, rows: pd.DataFrame, label: str, look: dict[str, Any]) -> None:
    axes.plot(rows.radius, rows.measured, linestyle="none", markerfacecolor="none", label=label, **look)
    if (rows.predicted > 0).all():
        axes.plot(rows.radius, rows.predicted, color=look["color"], linewidth=1)
