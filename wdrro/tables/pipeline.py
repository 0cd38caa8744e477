"""The four steps in order: bytes, grid, layout, history."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wdrro.model.arrays import Array
from wdrro.model.errors import InputError
from wdrro.tables.cells.dates import as_timestamps
from wdrro.tables.grid import read_grid
from wdrro.tables.history import checks, joining, periods
from wdrro.tables.history.panel import Panel
from wdrro.tables.history.shape import Selection, guess_kind, read_panel
from wdrro.tables.layout import find_layouts
from wdrro.tables.options import ReadOptions
from wdrro.tables.sources import Location, Source, blaming, read_sources


@dataclass(frozen=True, eq=False)
class History:
    """Finite ``values`` of shape ``(N, n)``, oldest first, with the name of each column.

    ``dates`` is None if nothing dates the rows, and ``groups`` unless they were asked for. ``notices`` say
    what the reader left out or assumed.
    """

    kind: str
    names: tuple[str, ...]
    values: Array
    dates: pd.DatetimeIndex | None
    groups: NDArray[np.object_] | None
    notices: tuple[str, ...]

    def as_returns(self) -> "History":
        """Return the simple returns, each under the date on which it ends."""
        if self.kind != "prices":
            return self
        if len(self.values) < 2:
            raise InputError("--prices needs at least two rows to make a return")
        dates = None if self.dates is None else self.dates[1:]
        return replace(self, kind="returns", values=self.values[1:] / self.values[:-1] - 1, dates=dates)


def read_files(locations: Sequence[Location], options: ReadOptions, max_demand: float = math.inf) -> History:
    """Return the history in the files, without dropping or guessing anything silently."""
    notices: list[str] = []
    sources = _distinct([source for location in locations for source in read_sources(location, notices)])
    if options.by_weekday and options.period in ("week", "month"):
        raise InputError(f"a {options.period} has no weekday; omit --period or --by")
    options = replace(options, need_dates=options.need_dates or options.by_weekday or len(sources) > 1)

    panels, selection = [], Selection(options.columns, len(sources) > 1)
    for source in sources:
        own: list[str] = []
        with blaming(source.name):
            grid = read_grid(source.content, options, own)
            for layout in find_layouts(grid, options, own):
                options = replace(options, kind=options.kind or guess_kind(layout))
                if panel := read_panel(layout, source, options, selection, own):
                    _check(panel, options, own)
                    panels.append(panel)
        notices += own if len(sources) == 1 else [f"{source.name}: {notice}" for notice in own]
    with blaming(", ".join(source.name for source in sources[:3])):
        selection.check()
    return _history(panels, sources, options, max_demand, notices)


def _history(
    panels: list[Panel], sources: list[Source], options: ReadOptions, max_demand: float, notices: list[str]
) -> History:
    """Join the tables, and settle their calendar."""
    panels = [
        periods.in_periods(panel, options, notices) for panel in joining.stacked(panels, options, notices)
    ]
    stems = Counter(source.stem for source in sources)
    labels = {source.name: source.stem if stems[source.stem] == 1 else source.name for source in sources}
    panel = joining.joined(panels, labels, options, notices)
    if options.kind == "demand":
        panel = periods.with_absent_periods(panel, options, notices)
        with blaming(panel.source):
            panel = checks.checked_demand(panel, options, max_demand, notices)

    dates = as_timestamps(panel.times) if panel.dated else None
    groups = panel.frame.index.get_level_values("group").to_numpy(object) if options.by else None
    if options.by_weekday and dates is not None:
        groups = dates.day_name().to_numpy(object)
    values = np.array(panel.frame, dtype=float)
    return History(str(options.kind), tuple(panel.frame), values, dates, groups, tuple(notices))


def _distinct(sources: list[Source]) -> list[Source]:
    """Number the sources that share a name, as open files may."""
    if twice := [source.name for source, count in Counter(sources).items() if count > 1]:
        raise InputError(f"{twice[0]} is named twice")
    counts = Counter(source.name for source in sources)
    return [
        replace(each, name=f"{each.name} {at}") if counts[each.name] > 1 else each
        for at, each in enumerate(sources, 1)
    ]


def _check(panel: Panel, options: ReadOptions, notices: list[str]) -> None:
    checks.check_repeats(panel, options, notices)
    if options.kind == "prices":
        checks.check_prices(panel, options, notices)
    elif options.kind != "demand":
        checks.check_returns(panel, options, notices)
