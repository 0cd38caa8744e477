"""Read the numbers of a user's table, oldest row first, without dropping or guessing anything silently."""

from collections import Counter
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from wdrro.data import dates
from wdrro.data.grid import read_grid
from wdrro.data.layout import (
    TIME_NAME,
    Column,
    Layout,
    find_columns,
    find_layout,
    flag_value,
    listed,
    listed_rows,
    name_words,
)
from wdrro.data.numerals import Cell, as_text, is_ambiguous, is_number, parse_number, proven_decimal, quoted
from wdrro.data.options import ReadOptions
from wdrro.data.totals import ends_in_sum, labelled_totals
from wdrro.model.arrays import Array, IndexArray
from wdrro.model.errors import InputError

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Table:
    """Finite ``values`` of shape ``(N, n)``, with each column's name and each row's number in the file.

    ``times`` is None if nothing dates the rows. ``notices`` say what the reader left out or assumed.
    """

    names: tuple[str, ...]
    values: Array
    row_numbers: IndexArray
    times: Array | None
    notices: tuple[str, ...]

    def first_cell(self, mask: Mask) -> str:
        """Describe the first cell where ``mask`` is true, for a message."""
        row, column = np.argwhere(mask)[0]
        place = f"row {self.row_numbers[row]}, column {quoted(self.names[column])}"
        return f"{place} holds {self.values[row, column]:.10g}"


def read_table(path: str | Path, options: ReadOptions | None = None, *, need_order: bool = True) -> Table:
    """Return the chosen columns of a CSV, TSV or xlsx file, by default all that hold quantities.

    With ``need_order=False``, dates that could be sorted in two ways are no error.
    """
    options = options or ReadOptions()
    notices: list[str] = []
    try:
        grid = read_grid(Path(path), options, notices)
        layout = find_layout(grid, options, notices)
        return _Reader(layout, grid.delimiter, options, notices).table(need_order)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


class _Reader:
    """Turns cells into numbers, and keeps track of the rows that are still in."""

    def __init__(
        self, layout: Layout, delimiter: str | None, options: ReadOptions, notices: list[str]
    ) -> None:
        self.layout, self.delimiter, self.options, self.notices = layout, delimiter, options, notices
        self.row_numbers = np.array(layout.row_numbers)
        self.kept = np.ones(len(self.row_numbers), dtype=bool)
        self.faults: dict[int, str] = {}  # row index -> what is wrong there
        self.file_decimal = options.decimal or proven_decimal(
            chain.from_iterable(column.cells for column in layout.columns if column.kind == "number")
        )

    def table(self, need_order: bool) -> Table:
        columns = self._choose_columns()
        self._leave_out(labelled_totals(self.layout), "with a label such as 'Total'")
        self._apply_flags(columns)
        for index in self.layout.overfull:
            self.faults[index] = (
                f"row {self.row_numbers[index]} has more cells than the header "
                f"(a value with {self.delimiter!r} in it needs quotation marks)"
            )
        values = np.column_stack([self._numbers(column) for column in columns])
        date_column, readings = self._read_dates(columns)
        self._catch_sum(values, readings)
        self._settle_faults()
        if not self.kept.any():
            raise InputError("no rows of data are left")
        order = np.flatnonzero(self.kept)
        times = None
        if date_column is not None:
            order = order[self._time_order(date_column, readings, need_order)]
            times = readings[0][order]
        elif need_order:
            self.notices.append("found no date column, so the first row counts as the oldest")
        names = tuple(column.name for column in columns)
        return Table(names, values[order], self.row_numbers[order], times, tuple(self.notices))

    def _choose_columns(self) -> list[Column]:
        every = self.layout.columns
        if self.options.columns:
            named = (column for name in self.options.columns for column in find_columns(every, name))
            chosen = list({id(column): column for column in named}.values())
            if dated := [
                column for column in chosen if column.kind == "date" and not is_number(column.cells[0])
            ]:
                raise InputError(f"column {listed(dated)} holds dates, not quantities")
            return chosen
        flags = find_columns(every, self.options.skip_if) if self.options.skip_if else []
        every = [column for column in every if not any(column is flag for flag in flags)]
        chosen = [column for column in every if column.kind == "number"]
        if not chosen:
            raise InputError(
                f"found no column of numbers among {listed(every)}; see --column and --delimiter"
            )
        name, count = Counter(column.name for column in chosen).most_common(1)[0]
        if count > 1:
            raise InputError(f"{count} columns are named {quoted(name)}; rename all but one")
        reasons = {"text": "text", "counter": "dates or counts rows", "flag": "a flag", "empty": "empty"}
        for kind, reason in reasons.items():
            others = [column for column in every if column.kind == kind]
            if others := [c for c in others if kind != "empty" or not c.name.startswith("column ")]:
                self.notices.append(f"did not use column {listed(others)} ({reason})")
        return chosen

    def _leave_out(self, indices: list[int], reason: str) -> None:
        if indices:
            self.kept[indices] = False
            self.notices.append(f"left out {self._rows(indices)} {reason}")

    def _rows(self, indices: list[int]) -> str:
        return listed_rows(self.row_numbers[indices].tolist())

    def _apply_flags(self, chosen: list[Column]) -> None:
        if self.options.skip_if is None:
            for column in self.layout.columns:
                if "closed" in name_words(column.name).split() and not any(column is c for c in chosen):
                    marked = [i for i, cell in enumerate(column.cells) if self.kept[i] and flag_value(cell)]
                    if marked:
                        name = column.name if column.name.isidentifier() else f'"{column.name}"'
                        self.notices.append(
                            f"kept {self._rows(marked)} marked by {quoted(column.name)}; "
                            f"pass --skip-if {name} to leave closed days out"
                        )
            return
        for column in find_columns(self.layout.columns, self.options.skip_if):
            flags = [flag_value(cell) if self.kept[i] else False for i, cell in enumerate(column.cells)]
            for index in (index for index, flag in enumerate(flags) if flag is None):
                self._fault(column, index, "is neither yes (1, true) nor no (0, false, empty)")
            self._leave_out([i for i, flag in enumerate(flags) if flag], f"marked by {quoted(column.name)}")

    def _place(self, column: Column, index: int) -> str:
        return f"row {self.row_numbers[index]}, column {quoted(column.name)}"

    def _fault(self, column: Column, index: int, complaint: str) -> None:
        cell = column.cells[index]
        problem = " is empty" if cell == "" else f": {quoted(cell)} {complaint}"
        self.faults.setdefault(index, self._place(column, index) + problem)

    def _numbers(self, column: Column) -> Array:
        decimal = self.options.decimal or proven_decimal(column.cells) or self.file_decimal
        decimal = decimal or self._assume_decimal(column)
        parsed = {cell: parse_number(cell, decimal) for cell in set(column.cells)}
        values = np.array([parsed[cell] for cell in column.cells])
        for index in np.flatnonzero(np.isnan(values)).tolist():
            mark = (
                f" with {decimal!r} as the decimal mark (--decimal)" if is_number(column.cells[index]) else ""
            )
            self._fault(column, index, f"is not a number{mark}")
        if any(_is_percent(cell) for cell in parsed):
            bare = [isinstance(cell, str) and not _is_percent(cell) for cell in column.cells]
            for index in np.flatnonzero(np.array(bare) & (np.abs(values) > 0)).tolist():
                self._fault(column, index, "lacks the percent sign that other cells of the column have")
        return values

    def _assume_decimal(self, column: Column) -> str:
        """Return the decimal mark of a file in which no cell proves it, if that is safe."""
        index = next((i for i, cell in enumerate(column.cells) if self.kept[i] and is_ambiguous(cell)), None)
        if index is None:
            return "."
        cell = column.cells[index]
        # 987 beside 1.234 suggests that the point groups thousands, whatever the delimiter.
        has_hundreds = any(len(text := as_text(other)) == 3 and text.isdigit() for other in column.cells)
        has_commas = any("," in as_text(other) and is_ambiguous(other) for other in column.cells)
        if has_commas or has_hundreds or self.delimiter == ";":
            raise InputError(
                f"{self._place(column, index)}: {quoted(cell)} is ambiguous; "
                f"pass --decimal point if it means {parse_number(cell, '.'):g}, "
                f"or --decimal comma if it means {parse_number(cell, ','):g}"
            )
        if self.delimiter != ",":
            self.notices.append(
                f"{self._place(column, index)}: took the point in {quoted(cell)} as the decimal mark; "
                "pass --decimal comma if it groups thousands"
            )
        return "."

    def _read_dates(self, chosen: list[Column]) -> tuple[Column | None, list[Array]]:
        """Return the column that dates the rows, and its times under each reading that fits."""
        others = [column for column in self.layout.columns if not any(column is c for c in chosen)]
        for column in sorted(others, key=lambda column: column.kind != "date"):
            if column.kind == "date":
                readings = dates.readings(column.cells, self.options.date_order)
            elif column.kind == "counter" and (times := self._counted_times(column)) is not None:
                readings = [times]
            else:
                continue
            for index in np.flatnonzero(np.isnan(readings[0])).tolist():
                self._fault(column, index, "is not a date")
            return column, readings
        return None, []

    def _counted_times(self, column: Column) -> Array | None:
        if not TIME_NAME.fullmatch(name_words(column.name)):
            return None
        times = np.array([parse_number(as_text(cell).replace(",", "."), ".") for cell in column.cells])
        known = times[self.kept & ~np.isnan(times)]
        steps = np.diff(known)
        # Years and serial dates can be sorted. Weeks and months start again, so they must run one way.
        return times if np.all(known >= 1800) or np.all(steps > 0) or np.all(steps < 0) else None

    def _catch_sum(self, values: Array, readings: list[Array]) -> None:
        rows = np.flatnonzero(self.kept)
        if len(rows) == 0 or not ends_in_sum(values[rows]):
            return
        last = int(rows[-1])
        if not readings:
            self.faults[last] = f"row {self.row_numbers[last]} looks like a total: it sums the rows above"
        elif np.isnan(readings[0][last]):
            self._leave_out([last], "as a total: it has no date and sums the rows above")
        elif len(rows) > 20 and np.all(values[last] > 2 * np.nanmax(np.abs(values[rows[:-1]]), axis=0)):
            self.notices.append(f"kept row {self.row_numbers[last]} for its date, but it looks like a total")

    def _settle_faults(self) -> None:
        bad = sorted(index for index in self.faults if self.kept[index])
        if bad and not self.options.skip_bad_rows:
            more = f" ({len(bad) - 1} more row(s) have faults)" if len(bad) > 1 else ""
            raise InputError(
                f"{self.faults[bad[0]]}{more}; correct it, or pass --skip-bad-rows to leave such rows out"
            )
        if bad:
            self._leave_out(bad, f"as bad; {self.faults[bad[0]]}")

    def _time_order(self, column: Column, readings: list[Array], need_order: bool) -> IndexArray:
        first, *others = (dates.oldest_first(times[self.kept]) for times in readings)
        if not need_order:
            return first
        if any(not np.array_equal(first, other) for other in others):
            index = int(np.argmax(self.kept & (np.ptp(readings, axis=0) > 0)))
            raise InputError(
                f"{self._place(column, index)}: {quoted(column.cells[index])} is ambiguous, and the order of "
                "the rows depends on it; pass --date-order dmy (day first), mdy (month first) or ymd"
            )
        if np.any(np.diff(first) < 0):
            self.notices.append(f"sorted the rows by {quoted(column.name)}, oldest first")
        return first


def _is_percent(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.endswith(("%", "%)")) and is_number(cell)
