"""When each row of a table happened."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.errors import InputError
from wdrro.tables.cells import dates, words
from wdrro.tables.cells.dates import DAY
from wdrro.tables.cells.numerals import as_text, parse_number, quoted
from wdrro.tables.history.periods import absent_times, is_intraday
from wdrro.tables.history.rows import Rows
from wdrro.tables.layout import Layout
from wdrro.tables.layout.columns import TypedColumn, is_unix_grid, names_of

_SAMPLE_TIMES = 50_000
_SERIAL_EPOCH = 25_569  # a spreadsheet's number for 1 January 1970


@dataclass(frozen=True, eq=False)
class Clock:
    """The ``times`` of the rows, NaN where unreadable: seconds if ``dated``, else whatever counts them.

    ``rivals`` are the times under other orders of day and month that fit as well.
    """

    column: TypedColumn
    times: Array
    dated: bool
    rivals: Sequence[Array] = ()

    @cached_property
    def distinct(self) -> Array:
        """The times that occur, in order."""
        times = np.sort(self.times[~np.isnan(self.times)])
        return times[np.diff(times, prepend=-np.inf) > 0]

    @cached_property
    def is_intraday(self) -> bool:
        """Whether some day has two different times."""
        return self.dated and is_intraday(self.distinct[:_SAMPLE_TIMES])

    @cached_property
    def repeats(self) -> float:
        """The share of rows whose time another row has had."""
        return 1 - len(self.distinct) / max(int(np.isfinite(self.times).sum()), 1)

    @cached_property
    def is_irregular(self) -> bool:
        """Whether the rows fall at odd moments of each day, as sales do and hourly figures do not."""
        if not self.dated:
            return False
        days, of_day = np.divmod(self.distinct[:_SAMPLE_TIMES], DAY)
        steps = np.diff(of_day)[np.diff(days) == 0]
        if len(steps) < max(3, 0.2 * len(days)):
            return False
        usual, day_count = np.median(steps), len(days) - len(steps)
        if usual < 300 and self.repeats > 0.1:  # so busy that no minute passes without a sale
            return True
        same_each_day = day_count > 1 and 0.7 * day_count * len(np.unique(of_day)) <= len(days)
        return not (
            same_each_day or np.all(steps % 900 == 0) or np.mean(np.abs(steps - usual) <= 0.15 * usual) >= 0.6
        )


def read_clock(rows: Rows, taken: Sequence[TypedColumn]) -> Clock | None:
    """Return the times from the first column of dates, or else from one that counts periods."""
    layout, options = rows.layout, rows.options
    if dated := [column for column in layout.of_kind("date") if column not in taken]:
        column = _date_of_sale(rows, dated) if options.kind == "demand" else dated[0]
        times, *rivals = dates.readings(column.cells, options.date_order)
        if not np.any(times[:_SAMPLE_TIMES] % DAY > 0):
            of_day = _time_of_day(layout)
            times, rivals = times + of_day, [rival + of_day for rival in rivals]
        elif options.kind != "demand" and not options.period and is_intraday(times[:_SAMPLE_TIMES]):
            # Markets meet at instants, not at local hours.
            times = times - column.each(dates.utc_offset, float)
        return Clock(column, times, True, rivals)
    for column in layout.of_kind("counter"):
        if column not in taken and (column.means(words.TIME) or is_unix_grid(column.cells)):
            times = column.each(lambda cell: parse_number(as_text(cell).replace(",", "."), "."), float)
            known = times[~np.isnan(times)]
            if np.all((known > 20_000) & (known < 80_000)):
                return Clock(column, np.round((times - _SERIAL_EPOCH) * DAY) + _time_of_day(layout), True)
            for per_second in (1, 1e3, 1e6):  # Unix time
                if np.all((known > 3e8 * per_second) & (known < 2e9 * per_second)):
                    return Clock(column, times / per_second, True)
            # Years can be sorted. Weeks and months start again, so they must run one way.
            if np.all(known >= 1800) or np.all(np.diff(known) > 0) or np.all(np.diff(known) < 0):
                return Clock(column, times, False)
    return None


def _date_of_sale(rows: Rows, columns: list[TypedColumn]) -> TypedColumn:
    """Return the first column of dates that is not about paying or shipping, and name those that differ."""
    column = min(columns, key=lambda column: column.means(words.AFTER_SALE))
    if others := [other for other in columns if np.any(other.cells[:200] != column.cells[:200])]:
        rows.notices.append(
            f"took the dates from {quoted(column.name)}, not {names_of(others)}; to use those, delete it"
        )
    return column


def _time_of_day(layout: Layout) -> Array | float:
    """Return the seconds that a column of times or of hours adds to the dates."""
    for column in layout.columns:
        if column.kind == "time":
            return np.nan_to_num(column.each(dates.parse_time, float))
        if column.kind in ("number", "counter") and column.means(words.HOUR, "time"):
            hours = np.nan_to_num(column.each(lambda cell: parse_number(cell, "."), float))
            if hours.min() >= 0 and hours.max() <= 24:
                return 3600 * hours - (hours.max() == 24) * 3600 * (hours.min() > 0)
    return 0.0


def filled_down(rows: Rows, column: TypedColumn) -> TypedColumn:
    """Return the column with each label repeated, if it is written only above a group of rows."""
    if column.cells[0] == "" or np.mean(column.cells[:_SAMPLE_TIMES] != "") > 0.7:
        return column
    written = column.cells != ""
    rows.notices.append(f"took an empty cell in {quoted(column.name)} to repeat the one above")
    return replace(column, cells=column.cells[written][np.cumsum(written) - 1])


def settle_date_order(rows: Rows, clock: Clock) -> Clock:
    """Choose among the readings of dates such as 01/02/24, or refuse if the answer depends on it."""
    kept, options = rows.kept, rows.options
    readings = [clock.times, *(t for t in clock.rivals if not np.array_equal(t[kept], clock.times[kept]))]
    if len(readings) == 1:
        return clock
    index = int(np.argmax(kept & (np.ptp(readings, axis=0) > 0)))
    cell = clock.column.cells[index]
    orders = [dates.oldest_first(times[kept]) for times in readings]
    disordered = any(not np.array_equal(orders[0], order) for order in orders)
    # A few days of one month are likelier than one day of many years. Before a point stands the day.
    shortest = min(np.ptp(times[kept]) for times in readings)
    readings = [times for times in readings if np.ptp(times[kept]) <= max(40 * shortest, 366 * DAY)]
    if "." in as_text(cell)[:3] and not disordered:
        readings = readings[:1]
    gaps = [len(absent_times(np.unique(times[kept]))) for times in readings]
    matters = options.need_dates or options.period or (options.missing and min(gaps) > 0)
    if (disordered and options.need_order) or (len(readings) > 1 and matters):
        raise InputError(
            f"{rows.place(clock.column, index)}: {quoted(cell)} is ambiguous, and the result depends on it; "
            "pass --date-order dmy (day first), --date-order mdy (month first) or --date-order ymd"
        )
    return Clock(clock.column, readings[int(np.argmin(gaps))], True)
