"""What ``--plot`` draws: each policy's weights and the bounds on its regret, against the radius."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from wdrro.cli.common import CRITERIA, plot_range
from wdrro.cli.console import notice
from wdrro.cli.figures import mark_radii, save
from wdrro.cli.portfolio.study import Portfolio, Study
from wdrro.plots import style

_POINTS = 5
_HATCHES = ("", "///", "...")
_COLOURS = (style.BLUE, style.ORANGE, style.GREEN, style.PURPLE, style.SKY, style.VERMILION)
_MOST_ASSETS = len(_HATCHES) * len(_COLOURS)


def draw(study: Study, assets: list[str], radii: dict[str, float], printed: dict[str, Portfolio]) -> None:
    """Solve at as many of the plot's radii as the time allows, and write the file."""
    grid = np.linspace(0, plot_range(radii, study.returns, 0.5), _POINTS)
    points = {radius: printed for radius in grid if set(radii.values()) == {radius}}
    for radius in grid:
        if radius not in points and (not points or study.seconds_left() > 0):
            share = 0.9 / (len(grid) - len(points))  # the rest is for drawing
            points[radius] = study.rough_portfolios(radius, share)
    if len(points) < len(grid):
        notice(f"the time limit left room for {len(points)} of the plot's {len(grid)} radii")
    save(lambda: _figure(assets, points, radii, study.arguments.nested), study.arguments.plot)


def _figure(
    assets: list[str], points: dict[float, dict[str, Portfolio]], used: dict[str, float], nested: bool
) -> Figure:
    """Return a panel of stacked weights per policy, and one of the bounds on their regrets."""
    radii = sorted(points)
    held = {policy: [points[radius][policy] for radius in radii] for policy in CRITERIA}
    stacks = {policy: np.array([each.weights for each in held[policy]]) for policy in CRITERIA}
    figure, axes = style.panels(2, 2, width=4.0)
    peaks = np.max([np.abs(weights[:, :-1]).max(axis=0) for weights in stacks.values()], axis=0)
    shown = np.sort([asset for asset in np.argsort(-peaks)[:_MOST_ASSETS] if peaks[asset] >= 0.001]).astype(
        int
    )
    labels = [assets[asset] for asset in shown] + ["other assets", assets[-1]]
    looks = [(_COLOURS[at % len(_COLOURS)], _HATCHES[at // len(_COLOURS)]) for at in range(len(shown))]
    looks += [(style.GREY, ""), ("#DDDDDD", "")]
    # Short positions are stacked down from zero, and long ones up, so that neither hides the other.
    sides = np.array([(np.minimum(weights, 0), np.maximum(weights, 0)) for weights in stacks.values()])
    totals = sides.sum(axis=-1)
    for panel, policy, short_and_long in zip(axes, stacks, sides, strict=False):
        for weights in short_and_long:
            others = np.delete(weights[:, :-1], shown, axis=1).sum(axis=1)
            layers = np.column_stack([weights[:, shown], others, weights[:, -1]]).T
            bottoms = np.cumsum(layers, axis=0) - layers
            bars = [
                panel.bar(range(len(radii)), layer, bottom=base, color=colour, hatch=hatch, edgecolor="white")
                for layer, base, (colour, hatch) in zip(layers, bottoms, looks, strict=True)
            ]
        panel.set_xticks(range(len(radii)), [f"{radius:.3g}" for radius in radii], rotation=30)
        panel.set(title=policy, xlabel=style.RADIUS_LABEL, ylabel="Weight", ylim=(totals.min(), totals.max()))
        panel.yaxis.set_major_formatter(PercentFormatter(1))
    if np.count_nonzero(peaks >= 0.001) == len(shown):
        del bars[-2], labels[-2]
    legend = figure.legend([bar[0] for bar in bars], labels, loc="outside right upper", handlelength=1.5)
    for text in legend.get_texts():
        text.set_parse_math(False)

    for policy in CRITERIA:
        bounds = np.array([(each.regret_lower, each.regret_upper) for each in held[policy]])
        lower, upper = np.where(np.isfinite(bounds), bounds, np.nan).T
        style.plot_policy(axes[3], policy, radii, upper, band=(lower, upper))
    axes[3].set(
        title="Upper bound, shaded down to the lower",
        xlabel=style.RADIUS_LABEL,
        ylabel="Nested regret" if nested else "Regret",
    )
    axes[3].yaxis.set_major_formatter(PercentFormatter(1))
    mark_radii(axes[3], used)
    axes[3].locator_params(axis="x", nbins=4)
    axes[3].legend(frameon=True, edgecolor="none")
    return figure
