"""What the plots of the two decision commands share."""

import io
import warnings
from collections.abc import Callable
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wdrro.cli.console import notice
from wdrro.experiments.store import write_atomically
from wdrro.model.errors import InputError
from wdrro.plots import style


def mark_radii(panel: Axes, used: dict[str, float]) -> None:
    """Draw a vertical line at each radius in use."""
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
