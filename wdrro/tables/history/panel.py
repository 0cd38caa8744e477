"""A table of numbers by period and item, which each layout becomes."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from wdrro.model.arrays import Array
from wdrro.tables.cells.dates import shown
from wdrro.tables.cells.numerals import Mask, quoted
from wdrro.tables.cells.words import only_if

KEYS = ["time", "group"]


@dataclass(frozen=True, eq=False)
class Panel:
    """Finite numbers with a column for each item, oldest first.

    The index has the levels ``time``, ``group`` and ``row``, the number in the file or 0 for a sum of rows.
    The time is in seconds if ``dated``, and a mere position unless ``timed``.
    """

    source: str
    frame: pd.DataFrame
    dated: bool
    timed: bool
    period: str | None = None  # if the rows were gathered into periods
    is_log: bool = False  # then an item that it does not mention was not sold
    skipped: Array = field(default_factory=lambda: np.empty(0))  # times left out on request

    @property
    def times(self) -> Array:
        """The time of each row."""
        return self.frame.index.get_level_values("time").to_numpy()

    def shown(self, time: float) -> str:
        """Return a time for a message."""
        return shown(time) if self.dated else f"{time + (not self.timed):g}"

    def place(self, row: int, column: int) -> str:
        """Return where a value comes from, for a message."""
        time, _, number = self.frame.index[row]
        when = f"row {number}" if number else only_if(not self.dated, "period ") + self.shown(time)
        return f"{when}, column {quoted(self.frame.columns[column])}"

    def first_cell(self, mask: Mask, scale: float = 1) -> str:
        """Describe the first value where ``mask`` is true."""
        row, column = np.argwhere(mask)[0]
        return f"{self.place(row, column)} holds {scale * self.frame.iat[row, column]:.10g}"


def framed(
    values: Array, names: list[str], times: Array, groups: object = "", rows: object = 0
) -> pd.DataFrame:
    """Return the frame of a ``Panel``."""
    index = pd.MultiIndex.from_frame(pd.DataFrame({"time": times, "group": groups, "row": rows}))
    return pd.DataFrame(values, index, pd.Index(names, dtype=object))


def as_sums(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the frame of a ``Panel`` for values by time and group that have no row in the file."""
    frame = frame.sort_index(level="time", sort_remaining=False, kind="stable")
    return framed(frame.to_numpy(float), list(frame.columns), *map(frame.index.get_level_values, KEYS))


def late_start(holes: Mask, names: list[str], times: Array, dated: bool) -> str:
    """Name the column that starts last or, failing that, ends first. The rows run oldest first."""
    if len(names) > 1 and len(holes) and not holes.all(axis=0).any():
        for verb, rows in (("starts last", slice(None)), ("ends first", slice(None, None, -1))):
            waits = holes[rows].argmin(axis=0)
            if waits.max() > waits.min():
                when = (
                    f"on {shown(times[rows][waits.max()])}"
                    if dated
                    else f"{waits.max()} period(s) from the edge"
                )
                return f"{quoted(names[int(waits.argmax())])} {verb}, {when}"
    return ""
