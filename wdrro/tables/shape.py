"""From a layout to a panel: give each column its part, and read the table as wide or as long."""

from dataclasses import replace

import numpy as np

from wdrro.model.errors import InputError
from wdrro.tables import words
from wdrro.tables.clock import Clock, filled_down, read_clock
from wdrro.tables.columns import Column, find_column, match_columns, names_of, split_names
from wdrro.tables.layout import Layout
from wdrro.tables.long import LongTable
from wdrro.tables.numerals import is_number, is_percent, quoted
from wdrro.tables.options import ReadOptions
from wdrro.tables.panel import Panel
from wdrro.tables.periods import in_periods
from wdrro.tables.quotes import find_closes
from wdrro.tables.roles import find_item_column
from wdrro.tables.rows import Rows
from wdrro.tables.sources import Source
from wdrro.tables.totals import labelled_totals
from wdrro.tables.wide import choose_columns, read_wide
from wdrro.tables.words import name_key


class Selection:
    """Which of the names after ``--column`` were found, as a column, an item or a file, in any table."""

    def __init__(self) -> None:
        self.asked: list[str] = []
        self.found: list[str] = []
        self.known: list[str] = []

    def among(self, names: list[str], items: list[str]) -> list[str]:
        """Return the ``items`` that one of the ``names`` means."""
        self.known += items
        by_name = {name_key(item): item for item in reversed(items)} | {item: item for item in items}
        matches = {name: by_name.get(name) or by_name.get(name_key(name)) for name in names}
        self.found += [name for name, item in matches.items() if item]
        return list(dict.fromkeys(filter(None, matches.values())))


def read_panel(
    layout: Layout, source: Source, options: ReadOptions, selection: Selection, notices: list[str]
) -> Panel | None:
    """Return the table's numbers by period and item, or None if it has none of the wanted columns."""
    names = split_names(options.columns, layout.columns)
    matches = {name: [] if layout.stacked else match_columns(layout.columns, name) for name in names}
    chosen = list(dict.fromkeys(column for columns in matches.values() for column in columns))
    unmatched = [name for name in names if not matches[name]]
    selection.asked += names
    selection.found += [name for name in names if matches[name]]
    selection.known += [] if layout.stacked else [column.name for column in layout.columns]
    if dated := [c for c in chosen if c.kind == "date" and not is_number(c.cells[0])]:
        raise InputError(f"column {names_of(dated)} holds dates, not quantities")

    rows = Rows(layout, options, notices)
    clock = read_clock(rows, chosen)
    totals = labelled_totals(layout, clock.times if clock and clock.dated else None)
    rows.leave_out(totals, "with a label such as 'Total'", is_data=False)
    rows.apply_flag(chosen)
    if not rows.kept.any():
        raise InputError("no rows of data are left")
    by_date = options.by is None or (name_key(options.by) == "weekday" and clock is not None and clock.dated)
    group = None if by_date else _group_column(layout, str(options.by))
    flags = [
        find_column(layout.columns, name)
        for name in split_names([options.skip_if] if options.skip_if else [], layout.columns)
    ]
    if group in chosen:
        raise InputError(
            f"column {names_of(chosen[chosen.index(group) :][:1])} cannot be both an item and the groups"
        )
    free = [column for column in layout.columns if column not in (*chosen, *flags, group)]

    item, clock = _item_column(rows, clock, free, chosen)
    if clock and (clock.dated or item is None):
        rows.fault(clock.column, np.isnan(clock.times), "is not a date")
    if item:
        table = LongTable(rows, clock, filled_down(rows, item) if item.kind != "empty" else item, group)
        wanted = selection.among(unmatched, table.names)
        if unmatched and not wanted and not chosen:
            return None
        panel = table.panel(
            table.choose_value([c for c in free if c is not item], chosen), wanted, source.name
        )
    else:
        unsaid = len(notices)
        if (
            unmatched
            and not chosen
            and options.kind == "demand"
            and name_key(source.stem) not in map(name_key, unmatched)
        ):
            return None
        items = choose_columns(
            rows, clock, free, chosen, "" if source.name == "standard input" else source.stem
        )
        if not selection.among(unmatched, [source.stem]) and unmatched and not chosen:
            items = {name: items[name] for name in selection.among(unmatched, list(items))}
            if not items:
                del notices[unsaid:]
                return None
        panel = read_wide(rows, clock, items, group, source.name)
        if options.kind == "demand" and clock and clock.is_irregular and not options.period:
            notices.append(
                "took each row as a sale, since the times are irregular, and summed each day (--period day)"
            )
            panel = replace(in_periods(panel, replace(options, period="day"), notices), is_log=True)
    if rows.blanks_filled:
        notices.append(f"took {rows.blanks_filled:,} blank cell(s) as no sale")
    if rows.in_percent and options.kind == "percent":
        notices.append(
            f"column {names_of(rows.in_percent)} already has percent signs, so --percent did not divide it "
            "again"
        )
    return panel


def _group_column(layout: Layout, name: str) -> Column:
    if name_key(name) == "weekday" and not match_columns(layout.columns, name):
        raise InputError("found no column of dates to take the weekday from")
    return find_column(layout.columns, name)


def _item_column(
    rows: Rows, clock: Clock | None, free: list[Column], chosen: list[Column]
) -> tuple[Column | None, Clock | None]:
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
