"""The look that every figure shares."""

import hashlib
import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, hsv_to_rgb, to_hex
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull

# The palette of Okabe and Ito, which stays distinct under the common forms of colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, BLACK, GREY = "#CC79A7", "#56B4E9", "#000000", "#777777"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK, GREY)

RADIUS_LABEL = r"Wasserstein radius $\delta$"

_SPARE_MARKERS = "P*h<>pXd1+"  # none of the policies below has one of these


class _Styles(dict[str, dict[str, Any]]):
    def __missing__(self, policy: str) -> dict[str, Any]:
        """Derive a style from the name alone, so that it is the same in every figure and on every machine."""
        seed = int.from_bytes(hashlib.sha256(str(policy).encode()).digest()[:4])
        random = np.random.RandomState(seed)
        # Any hue, strong and dark enough for white paper. Dashes and gaps are measured in line widths.
        color = to_hex(tuple(hsv_to_rgb(random.uniform((0, 0.6, 0.45), (1, 1, 0.85)))))
        dashes = tuple(random.uniform(1, (8, 3, 3, 3)).tolist())
        marker = _SPARE_MARKERS[random.randint(len(_SPARE_MARKERS))]
        return {"color": color, "linestyle": (0, dashes), "marker": marker, "markersize": 6.5, "zorder": 2.7}


# Hollow markers of different sizes, and dashes over the one solid line, keep coinciding curves apart.
_KNOWN_POLICIES: dict[str, dict[str, Any]] = {
    "ERM": {"color": BLUE, "linestyle": (0, (5, 3)), "marker": "s", "markersize": 7.5, "zorder": 2.2},
    "DRO": {"color": VERMILION, "linestyle": "-.", "marker": "v", "markersize": 5.5, "zorder": 2.3},
    "DRRO": {"color": GREEN, "linestyle": "-", "marker": "o", "markersize": 5.5, "zorder": 2.1},
    "DRRO relaxation": {"color": BLACK, "linestyle": ":", "marker": "x", "markersize": 4, "zorder": 2.6},
    "Cho-Yang": {"color": ORANGE, "linestyle": (0, (3, 2)), "marker": "D", "markersize": 5, "zorder": 2.4},
    "nested DRRO": {
        "color": PURPLE,
        "linestyle": (0, (4, 1.5, 1, 1.5, 1, 1.5)),
        "marker": "^",
        "markersize": 5.5,
        "zorder": 2.5,
    },
}
POLICIES = _Styles(_KNOWN_POLICIES)  # has a style for any other name too

_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.prop_cycle": f"cycler(color={list(PALETTE)})",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#E4E4E4",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "legend.handlelength": 3.2,
    "lines.linewidth": 1.4,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "savefig.dpi": 200,
}


@contextmanager
def house_style() -> Iterator[None]:
    """Apply the shared settings, whatever the user's matplotlibrc says. ``draw`` is called inside it."""
    with matplotlib.style.context(["default", _SETTINGS]):
        yield


def panels(
    columns: int = 1, rows: int = 1, *, width: float = 3.6, height: float = 3.0, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """Return a figure and its axes, row by row. The sizes are inches per panel."""
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **shared).flat)


def plot_policy(
    axes: Axes,
    policy: str,
    x: ArrayLike,
    y: ArrayLike,
    *,
    band: tuple[ArrayLike, ArrayLike] | None = None,
    **overrides: Any,
) -> None:
    """Draw one policy's curve, with an optional ``(low, high)`` band. ``overrides`` go to ``Axes.plot``."""
    markers = {"markerfacecolor": "none", "markevery": max(1, round(np.size(x) / 11))}
    style: dict[str, Any] = {"label": policy, **markers, **POLICIES[policy], **overrides}
    axes.plot(x, y, **style)
    if band is not None:
        axes.fill_between(x, *band, color=style["color"], alpha=0.18, linewidth=0)


def shared_legend(figure: Figure, columns: int | None = None) -> None:
    """Put one legend above the panels, with each label once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    columns = columns or min(len(entries), max(2, int(figure.get_figwidth() / 1.4)))
    figure.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=columns)


def diverging_heatmap(axes: Axes, x: ArrayLike, y: ArrayLike, values: ArrayLike, label: str) -> None:
    """Fill the convex hull of the points: red above zero, blue below, and a line where the value is zero."""
    heights = np.asarray(values, dtype=float)
    norm = CenteredNorm(0.0, float(np.abs(heights).max()) or 1.0)
    mesh = Triangulation(x, y)
    colors = axes.tripcolor(mesh, heights, cmap="RdBu_r", norm=norm, shading="gouraud", rasterized=True)
    rim = ConvexHull(np.column_stack([mesh.x, mesh.y])).vertices
    axes.fill(mesh.x[rim], mesh.y[rim], fill=False, edgecolor=GREY, linewidth=0.7)
    if heights.min() < 0 < heights.max():
        zero = axes.tricontour(mesh, heights, levels=[0], colors=BLACK, linewidths=0.7)
        axes.clabel(zero, fmt="equal", fontsize=8)
    axes.grid(False)
    axes.set_aspect("equal")
    axes.locator_params(nbins=5)
    axes.figure.colorbar(colors, cax=axes.inset_axes((1.04, 0, 0.045, 1)), label=label)


def render(figure: Figure, file_format: str) -> bytes:
    """Return the figure as ``"pdf"`` or ``"png"``, without dates or versions: same data, same bytes."""
    blank = ("Creator", "Producer", "CreationDate") if file_format == "pdf" else ("Software",)
    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_format, metadata=dict.fromkeys(blank))
    return buffer.getvalue()
