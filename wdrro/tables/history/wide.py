"""A table with a column for each item, as a panel."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wdrro.model.arrays import Array, IndexArray
from wdrro.model.errors import InputError
from wdrro.tables.cells import dates, words
from wdrro.tables.cells.numerals import Mask, as_text, is_blank, quoted
from wdrro.tables.cells.words import only_if
from wdrro.tables.history.clock import Clock, settle_date_order
from wdrro.tables.history.panel import Panel, framed, late_start
from wdrro.tables.history.periods import in_periods
from wdrro.tables.history.quotes import find_closes
from wdrro.tables.history.rows import SKIP_ADVICE, Rows
from wdrro.tables.history.totals import ends_in_sum, is_sum_of_others, is_total
from wdrro.tables.layout.columns import TypedColumn, names_of

_REASONS = {"text": "text", "counter": "dates or counts rows", "flag": "a flag", "empty": "empty"}


def choose_columns(
    rows: Rows, clock: Clock | None, free: list[TypedColumn], chosen: list[TypedColumn], stem: str
) -> dict[str, TypedColumn]:
    """Return the items by name: the ``chosen`` columns, or else all that hold numbers, or their closes."""
    columns = chosen or [column for column in free if column.kind == "number"]
    if not columns:
        raise InputError(
            f"found no column of numbers among {names_of(free)}; see --column NAME and --delimiter CHAR"
            + only_if(
                rows.options.kind == "demand", ", or pass --item-column NAME to count the rows of each item"
            )
        )
    by_label = all(column.labels for column in columns)
    may_be_quotes = rows.options.kind != "demand" and len(columns) > 1 and (by_label or not chosen)
    if may_be_quotes and (closes := find_closes(columns, _oldest_first(rows, clock))):
        ticker = next((as_text(c.cells[0]) for c in free if c.kind == "text" and c.means(words.TICKER)), stem)
        unused = [column for column in columns if column not in closes.values()]
        columns = list(closes.values())
        names = [name or ticker or column.name for name, column in closes.items()]
        rows.notices.append(
            f"took the columns as quotes: used {names_of(columns)}, not {names_of(unused)} (--column NAME)"
        )
    elif by_label and len(columns) > 1:
        shared = set.intersection(*({"", *column.labels} for column in columns))
        names = [" ".join(label for label in c.labels if label not in shared) or c.name for c in columns]
    else:
        names = [column.name for column in columns]
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} columns are named {quoted(name)}; rename all but one")
    if not chosen:
        _report_unused(rows, free)
    return dict(zip(names, columns, strict=True))


def _report_unused(rows: Rows, free: list[TypedColumn]) -> None:
    for kind, reason in _REASONS.items():
        others = [c for c in free if c.kind == kind and (kind != "empty" or not c.name.startswith("column "))]
        if others:
            labels = (c for c in others if kind == "text" or c.means(words.IDENTIFIER))
            recurs = any(1 < len(set(c.factors[1]) - {""}) < len(c.cells) / 2 for c in labels)
            hint = only_if(
                recurs and not rows.options.item_column,
                "; pass --item-column NAME if a column names the items",
            )
            rows.notices.append(f"did not use column {names_of(others)} ({reason}){hint}")


def _oldest_first(rows: Rows, clock: Clock | None) -> IndexArray:
    if clock is None:
        return np.flatnonzero(rows.kept)
    order = np.flatnonzero(rows.kept & ~np.isnan(clock.times))
    return order[dates.oldest_first(clock.times[order])] if len(order) else order


def read_wide(
    rows: Rows, clock: Clock | None, items: dict[str, TypedColumn], group: TypedColumn | None, source: str
) -> Panel:
    """Return the items' columns, oldest row first."""
    options, names, columns = rows.options, list(items), list(items.values())
    values = np.column_stack([rows.values(column) for column in columns])
    groups = rows.labels(group) if group else None
    _catch_sum(rows, clock, values)
    rows.settle_faults(*_advice(rows, clock, items, values))
    if clock:
        clock = settle_date_order(rows, clock)
    order = _oldest_first(rows, clock)
    if options.need_order and clock is None:
        rows.notices.append("found no date column, so the first row counts as the oldest")
    elif options.need_order and clock and np.any(np.diff(order) < 0):
        rows.notices.append(f"sorted the rows by {quoted(clock.column.name)}, oldest first")
    if options.kind == "demand" and not options.columns:
        # A pivot table has its totals both below and beside the items.
        if np.any(~rows.kept & ~rows.skipped) and is_sum_of_others(names[-1], values[order], -1):
            rows.notices.append(f"left out {quoted(names[-1])}, the sum of the other items")
            names, columns, values = names[:-1], columns[:-1], values[:, :-1]
        _doubt_items(rows, columns, values[order])
    times = clock.times[order] if clock else np.arange(len(order), dtype=float)
    labels = np.array(groups[1], dtype=object)[groups[0][order]] if groups else ""
    frame = framed(values[order], names, times, labels, rows.numbers[order])
    skipped = clock.times[rows.skipped & ~np.isnan(clock.times)] if clock else np.empty(0)
    panel = Panel(source, frame, bool(clock and clock.dated), clock is not None, skipped=skipped)
    if options.kind != "demand" or clock is None or not clock.is_irregular:
        return panel
    if not options.period:
        rows.notices.append("took each row as a sale, as the times are irregular, and summed each day")
    return replace(in_periods(panel, replace(options, period="day"), rows.notices), is_log=True)


def _catch_sum(rows: Rows, clock: Clock | None, values: Array) -> None:
    kept = np.flatnonzero(rows.kept)
    if len(kept) == 0 or not ends_in_sum(values[kept]):
        return
    last, number = np.arange(len(values)) == kept[-1], rows.numbers[kept[-1]]
    if clock is None:
        rows.faults.append((last, lambda _: f"row {number} looks like a total: it sums the rows above"))
    elif np.isnan(clock.times[kept[-1]]):
        rows.leave_out(last, "as a total: it has no date and sums the rows above", is_data=False)
    elif len(kept) > 20 and np.all(values[last] > 2 * np.nanmax(np.abs(values[kept[:-1]]), axis=0)):
        rows.notices.append(f"kept row {number} for its date, but it looks like a total")


def _advice(rows: Rows, clock: Clock | None, items: dict[str, TypedColumn], values: Array) -> tuple[str, str]:
    """Return what to do about faulty rows, and what to add to the notice if they are skipped."""
    order = _oldest_first(rows, clock)
    holes = np.isnan(values[order])
    if not holes.any():
        return SKIP_ADVICE, ""
    start = late_start(
        holes, list(items), clock.times[order] if clock else np.zeros(len(order)), bool(clock and clock.dated)
    )
    if rows.options.kind == "demand" and not rows.options.missing:
        blank = np.column_stack([column.each(is_blank)[order] for column in items.values()])
        if blank.any():
            is_log = (
                clock is not None and (clock.is_irregular or clock.repeats > 0.2) and not rows.options.period
            )
            return blank_advice(
                values[order], blank, only_if(is_log, "--period day ")
            ), "; --missing zero would count a blank as no sale"
    if start:
        return (
            f"{start}; pass --skip-bad-rows to use the rows that have every column, or choose others with "
            "--column NAME",
            f"; {start}",
        )
    return SKIP_ADVICE, ""


def blank_advice(values: Array, blank: Mask, also: str = "") -> str:
    """Advise on blank demand. Skipping is not offered where it would drop the days without a sale."""
    between = blank & np.maximum.accumulate(~blank) & np.maximum.accumulate(~blank[::-1])[::-1]
    sparse = (between.mean(axis=0) > 0.15) | (values == 1).any(axis=0)
    advice = f"pass {also}--missing zero if a blank means no sale"
    if np.any(sparse & (between.sum(axis=0) > 1) & ~(values == 0).any(axis=0)):
        return f"{advice}, or else fill the blanks in"
    return f"{advice}, or --skip-bad-rows if it means that the demand is unknown"


def _doubt_items(rows: Rows, columns: Sequence[TypedColumn], values: Array) -> None:
    """Point to columns that are solved as items, but look like something else."""
    whole = np.all(values % 1 == 0, axis=0)
    odd = (~whole & whole.any()) | ((np.ptp(values, axis=0) == 0) & (len(values) > 4) & values.any(axis=0))
    odd |= np.all(np.diff(values, axis=0) >= 0, axis=0) & (len(values) > 7) & values.any(axis=0)
    odd |= np.all(np.isin(values, (0, 1)), axis=0) & (len(values) > 7) & (values.max() > 10)
    doubtful = [
        c
        for c, is_odd in zip(columns, odd, strict=True)
        if is_odd or c.means(*words.NO_QUANTITY) or is_total(c.name)
    ]
    if doubtful and (len(columns) > 1 or columns[0].means(*words.NO_QUANTITY)):
        rows.notices.append(
            f"column {names_of(doubtful)} may not be the demand for an item; "
            "choose the items with --column NAME"
        )
