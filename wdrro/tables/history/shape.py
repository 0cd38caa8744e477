"""From a layout to a panel: give each column its part, and read the table as wide or as long."""

from collections.abc import Mapping, Sequence

import numpy as np

from wdrro.model.errors import InputError
from wdrro.tables.cells import words
from wdrro.tables.cells.numerals import is_number, is_percent, quoted
from wdrro.tables.cells.words import name_key
from wdrro.tables.history.clock import Clock, filled_down, read_clock
from wdrro.tables.history.long import LongTable
from wdrro.tables.history.panel import Panel
from wdrro.tables.history.quotes import find_closes
from wdrro.tables.history.roles import find_item_column
from wdrro.tables.history.rows import Rows
from wdrro.tables.history.totals import labelled_totals
from wdrro.tables.history.wide import choose_columns, read_wide
from wdrro.tables.layout import Layout
from wdrro.tables.layout.columns import (
    TypedColumn,
    find_column,
    match_columns,
    names_of,
    no_such_column,
    split_names,
)
from wdrro.tables.options import ReadOptions
from wdrro.tables.sources import Source


class Selection:
    """Keeps track of the names after ``--column``. Each may be a column, an item or a file, in any table."""

    def __init__(self, asked: Sequence[str], several_files: bool) -> None:
        self.asked, self.several_files = asked, several_files
        self.found: dict[str, bool] = {}
        self.known: list[str] = []

    def columns(self, layout: Layout) -> tuple[list[TypedColumn], list[str]]:
        """Return the columns that were asked for, and the names that mean none of them."""
        columns = [] if layout.stacked else layout.columns
        matches = {name: match_columns(columns, name) for name in split_names(self.asked, layout.columns)}
        self._note(matches, [column.name for column in columns])
        chosen = list(dict.fromkeys(column for found in matches.values() for column in found))
        if dated := [column for column in chosen if column.kind == "date" and not is_number(column.cells[0])]:
            raise InputError(f"column {names_of(dated)} holds dates, not quantities")
        return chosen, [name for name in matches if not matches[name]]

    def items(self, names: list[str], items: list[str]) -> list[str]:
        """Return the ``items`` that one of the ``names`` means."""
        by_name = {name_key(item): item for item in reversed(items)} | {item: item for item in items}
        matches = {name: by_name.get(name) or by_name.get(name_key(name)) for name in names}
        self._note(matches, items)
        return list(dict.fromkeys(filter(None, matches.values())))

    def _note(self, matches: Mapping[str, object], known: list[str]) -> None:
        self.found |= {name: bool(match or self.found.get(name)) for name, match in matches.items()}
        self.known += known

    def check(self) -> None:
        """Refuse a name that no table had."""
        for name in (name for name, found in self.found.items() if not found):
            raise no_such_column(name, list(dict.fromkeys(self.known)))


def read_panel(
    layout: Layout, source: Source, options: ReadOptions, selection: Selection, notices: list[str]
) -> Panel | None:
    """Return the table's numbers by period and item, or None if it has none of the wanted columns."""
    chosen, other_names = selection.columns(layout)
    rows = Rows(layout, options, notices)
    clock = read_clock(rows, chosen)
    totals = labelled_totals(layout, clock.times if clock and clock.dated else None)
    rows.leave_out(totals, "with a label such as 'Total'", is_data=False)
    flags = rows.apply_flags(chosen)
    group = _group_column(rows, clock, chosen)
    free = [column for column in layout.columns if column not in (*chosen, *flags, group)]
    item, clock = _item_column(rows, clock, free, chosen)
    if clock and (clock.dated or item is None):
        rows.fault(clock.column, np.isnan(clock.times), "is not a date")

    if item:
        table = LongTable(rows, clock, filled_down(rows, item), group)
        wanted = selection.items(other_names, table.names)
        if other_names and not (wanted or chosen):
            return None
        value = table.choose_value([column for column in free if column is not item], chosen)
        panel = table.panel(value, wanted, source.name)
    else:
        items = choose_columns(rows, clock, free, chosen, source.stem)
        if other_names and not chosen:
            if not (selection.several_files and selection.items(other_names, [source.stem])):
                items = {name: items[name] for name in selection.items(other_names, list(items))}
            elif len(items) == 1:
                items = dict.fromkeys([source.stem], *items.values())
        if not items:
            return None
        panel = read_wide(rows, clock, items, group, source.name)
    rows.report_conversions()
    return panel


def _group_column(rows: Rows, clock: Clock | None, chosen: list[TypedColumn]) -> TypedColumn | None:
    """Return the column of ``--by``. The weekday comes from the dates, if there are any."""
    name, columns = rows.options.by, rows.layout.columns
    if name is None or (rows.options.by_weekday and clock and clock.dated):
        return None
    if rows.options.by_weekday and not match_columns(columns, name):
        raise InputError("found no column of dates to take the weekday from")
    if (group := find_column(columns, name)) in chosen:
        raise InputError(f"column {quoted(group.name)} cannot be both an item and the groups")
    return group


def _item_column(
    rows: Rows, clock: Clock | None, free: list[TypedColumn], chosen: list[TypedColumn]
) -> tuple[TypedColumn | None, Clock | None]:
    """Return the column that names the items, and the clock, whose blanks a long table fills."""
    layout, name = rows.layout, rows.options.item_column
    if layout.stacked:
        return layout.columns[0], clock
    if (name is None and len(chosen) > 1) or (name == "none" and not match_columns(free, name)):
        return None, clock
    written, said = clock, len(rows.notices)
    if clock and clock.dated and (column := filled_down(rows, clock.column)) is not clock.column:
        above = np.maximum.accumulate(np.where(clock.column.cells != "", np.arange(len(clock.times)), 0))
        clock = Clock(column, clock.times[above], True, [times[above] for times in clock.rivals])
    item = find_column(layout.columns, name) if name else find_item_column(rows, clock, free, chosen)
    if item is None:
        del rows.notices[said:]
        return None, written
    if item not in free or item.kind == "date":
        raise InputError(
            f"column {quoted(item.name)} cannot name the items, as it holds dates or has another part"
        )
    return item, clock


def guess_kind(layout: Layout) -> str:
    """Return what a table most likely holds, for a caller who does not say."""
    columns = layout.of_kind("number")
    rows = np.arange(min(len(layout.row_numbers), 400))
    values = [numbers[np.isfinite(numbers)] for numbers in (column.glance(rows) for column in columns)]
    if not columns or any(column.means(words.QUANTITY, words.SALES) for column in columns):
        return "demand"
    try:
        if len(columns) > 1 and (find_closes(columns, rows) or find_closes(columns, rows[::-1])):
            return "prices"
    except InputError:  # quotes, in whichever order
        return "prices"
    if any(np.all(numbers % 1 == 0) for numbers in values):
        return "demand"
    small = all(np.all(numbers < 0.5) for numbers in values) or any(map(is_percent, columns[0].cells[rows]))
    return (
        "returns" if small or any(np.any((numbers < 0) & (numbers > -99)) for numbers in values) else "prices"
    )
