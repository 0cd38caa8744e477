"""What ``--plot`` draws: the decision and its regret against the radius."""

import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from wdrro.cli.console import notice
from wdrro.experiments.store import write_atomically
from wdrro.model.arrays import Array
from wdrro.model.errors import InputError
from wdrro.plots import style

_HATCHES = ("", "///", "...")
_COLOURS = (style.BLUE, style.ORANGE, style.GREEN, style.PURPLE, style.SKY, style.VERMILION)
_MOST_ASSETS = len(_HATCHES) * len(_COLOURS)


@dataclass(frozen=True)
class OrderCurves:
    """One item's orders and regrets at ``radii``, and the radius in use, each by policy."""

    item: str
    radii: Array
    orders: dict[str, list[float]]
    regrets: dict[str, list[float]]
    used: dict[str, float]


@dataclass(frozen=True)
class WeightCurves:
    """By policy: ``weights`` with cash last and ``regrets`` as (lower, upper), one row per radius."""

    assets: Sequence[str]
    radii: Array
    weights: dict[str, Array]
    regrets: dict[str, Array]
    used: dict[str, float]


def draw_orders(items: Sequence[OrderCurves]) -> Figure:
    """Return one row of panels per item."""
    figure, axes = style.panels(2, len(items), height=2.8)
    for curves, left, right in zip(items, axes[::2], axes[1::2], strict=True):
        for panel, values, label in ((left, curves.orders, "Order"), (right, curves.regrets, "Regret")):
            for policy in values:
                style.plot_policy(panel, policy, curves.radii, values[policy])
            panel.set(xlabel=style.RADIUS_LABEL, ylabel=label)
            panel.set_title(curves.item, parse_math=False)
            _mark_radii(panel, curves.used)
    style.shared_legend(figure)
    return figure


def draw_weights(curves: WeightCurves) -> Figure:
    """Return a panel of stacked weights per policy, and one of the bounds on their regrets."""
    figure, axes = style.panels(2, 2, width=4.0)
    peaks = np.max([weights[:, :-1].max(axis=0) for weights in curves.weights.values()], axis=0)
    shown = np.sort([asset for asset in np.argsort(-peaks)[:_MOST_ASSETS] if peaks[asset] >= 0.001]).astype(
        int
    )
    labels = [curves.assets[asset] for asset in shown] + ["other assets", curves.assets[-1]]
    looks = [(_COLOURS[at % len(_COLOURS)], _HATCHES[at // len(_COLOURS)]) for at in range(len(shown))]
    looks += [(style.GREY, ""), ("#DDDDDD", "")]
    for panel, (policy, weights) in zip(axes, curves.weights.items(), strict=False):
        others = np.delete(weights[:, :-1], shown, axis=1).sum(axis=1)
        layers = np.column_stack([weights[:, shown], others, weights[:, -1]]).T
        bottoms = np.cumsum(layers, axis=0) - layers
        ticks = [f"{radius:.3g}" for radius in curves.radii]
        bars = [
            panel.bar(range(len(ticks)), layer, bottom=bottom, color=colour, hatch=hatch, edgecolor="white")
            for layer, bottom, (colour, hatch) in zip(layers, bottoms, looks, strict=True)
        ]
        panel.set_xticks(range(len(ticks)), ticks, rotation=30)
        panel.set(title=policy, xlabel=style.RADIUS_LABEL, ylabel="Weight", ylim=(0, 1))
        panel.yaxis.set_major_formatter(PercentFormatter(1))
    if np.count_nonzero(peaks >= 0.001) == len(shown):
        del bars[-2], labels[-2]
    legend = figure.legend([bar[0] for bar in bars], labels, loc="outside right upper", handlelength=1.5)
    for text in legend.get_texts():
        text.set_parse_math(False)

    for policy, bounds in curves.regrets.items():
        lower, upper = np.where(np.isfinite(bounds), bounds, np.nan).T
        style.plot_policy(axes[3], policy, curves.radii, upper, band=(lower, upper))
    axes[3].set(title="Upper bound, shaded down to the lower", xlabel=style.RADIUS_LABEL, ylabel="Regret")
    axes[3].yaxis.set_major_formatter(PercentFormatter(1))
    _mark_radii(axes[3], curves.used)
    axes[3].locator_params(axis="x", nbins=4)
    axes[3].legend(frameon=True, edgecolor="none")
    return figure


def _mark_radii(panel: Axes, used: dict[str, float]) -> None:
    if used["DRO"] == used["DRRO"]:
        panel.axvline(used["DRRO"], color=style.GREY, linewidth=0.8, label="radius used")
        return
    for policy in ("DRO", "DRRO"):
        colour = style.POLICIES[policy]["color"]
        panel.axvline(used[policy], color=colour, linewidth=0.8, linestyle=":", label=f"{policy} radius")


def save(draw: Callable[[], Figure], path: Path) -> None:
    """Draw in the shared style, and write the file in the format of its suffix."""
    buffer = io.BytesIO()
    with style.house_style(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        draw().savefig(buffer, format=path.suffix[1:].lower())
    if any("missing from font" in str(warning.message) for warning in caught):
        notice("the plot's font lacks some characters of the names, which show as boxes")
    try:
        write_atomically(path, buffer.getvalue())
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror})") from None
    notice(f"wrote {path}")
