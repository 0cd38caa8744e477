"""Long tables and till logs: which column names the item, and which holds its value."""

import calendar
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from wdrro.model.arrays import Array, IndexArray
from wdrro.model.errors import InputError
from wdrro.tables.cells import words
from wdrro.tables.cells.bulk import factorize
from wdrro.tables.cells.dates import DAY, is_month_name
from wdrro.tables.cells.numerals import as_text
from wdrro.tables.history.clock import Clock
from wdrro.tables.history.quotes import find_closes, looks_like_volume
from wdrro.tables.history.rows import Rows
from wdrro.tables.layout.columns import TypedColumn, names_of

_SAMPLE_ROWS = 5000
_WEEKDAYS = "|".join(f"{day[:3]}({day[3:]})?" for day in calendar.day_name)


def find_item_column(
    rows: Rows, clock: Clock | None, free: list[TypedColumn], chosen: list[TypedColumn]
) -> TypedColumn | None:
    """Return the column among ``free`` that names each row's item, or None if the table is wide."""
    height, demand = len(rows.numbers), rows.options.kind == "demand"
    slots = period_codes(rows, clock)
    repeats = 0.0 if slots is None else 1 - (slots.max() + 1) / height
    is_log = demand and clock is not None and clock.is_irregular
    numeric = [column for column in (*free, *chosen) if column.kind == "number"]

    def recurs(column: TypedColumn) -> bool:
        if column.kind == "text":
            return (0 if is_log else 1) < len(set(column.factors[1]) - {""}) < height
        codes = (
            column.kind in ("number", "counter")
            and (repeats >= 0.2 or is_log)
            and _is_whole(_sample(rows, column))
        )
        return codes and 1 < len(column.factors[1]) <= height / 2

    if named := [c for c in free if c.means(words.ITEM) and recurs(c)]:
        named.sort(key=lambda column: column.kind != "text")
        return _finest(named) if repeats or demand or slots is None else None
    others = (words.TIME, words.HOUR, words.REMARK, words.IDENTIFIER, words.FLAG)
    labels = [c for c in free if c.kind == "text" and not c.means(*others) and _names_things(c) and recurs(c)]
    if slots is None:
        return next((c for c in labels if _repeats_with_counter(c, free)), None)
    if not is_log and (repeats < 0.2 or any(_is_hour(rows, column, slots) for column in numeric)):
        return None
    days = factorize(np.floor(clock.times / DAY))[0] if clock and clock.is_intraday else slots
    labels = [
        c for c in labels if not _determines(days, c.factors[0]) and not _determines(c.factors[0], days)
    ]
    groups = [c for c in free if c.means(words.GROUP) and recurs(c) and not _determines(days, c.factors[0])]
    # A count of weeks that starts again repeats itself too, but not once for each value.
    labels = [c for c in labels if c not in groups and ((clock and clock.dated) or _fill(slots, c) > 0.7)]
    if not labels and len(numeric) > 1:
        labels = [
            c
            for c in free
            if c not in groups and c.kind in ("number", "counter") and _is_code(rows, c, slots, is_log)
        ]
    values = [c for c in numeric if c not in labels and c not in groups]
    if len(values) > 1 and np.mean([c.cells[:_SAMPLE_ROWS] == "" for c in values]) > 0.3:
        return None  # a column for each item, blank where it was not sold
    amounts = [c for c in values if not c.means(words.MONEY, words.CONDITION)] or values
    if not labels and (
        len(amounts) == 1 or not demand or any(c.means(words.QUANTITY, words.SALES) for c in values)
    ):
        labels = groups
    return _finest(labels) if labels else None


def _finest(columns: list[TypedColumn]) -> TypedColumn:
    """Return the column from which the others follow, as a category does from a product."""
    for column in columns:
        if all(_determines(column.factors[0], other.factors[0]) for other in columns if other is not column):
            return column
    raise InputError(f"the items could be named by any of {names_of(columns)}; pass --item-column NAME")


def _sample(rows: Rows, column: TypedColumn) -> Array:
    return column.glance(np.flatnonzero(rows.kept)[:_SAMPLE_ROWS])


def _is_whole(values: Array) -> bool:
    return bool(np.all(np.nan_to_num(values) % 1 == 0))


def _determines(codes: IndexArray, values: Array | IndexArray) -> bool:
    """Tell whether rows with the same code have the same value."""
    table = np.zeros(codes.max() + 2)
    table[codes] = values
    return bool(np.allclose(table[codes], values, rtol=1e-9, atol=0, equal_nan=True))


def _fill(slots: IndexArray, column: TypedColumn) -> float:
    """Return the share of the pairs of period and value that have a row, or 0 if one has two."""
    codes, distinct = column.factors
    unique = len(pd.unique(slots * len(distinct) + codes)) == len(codes)
    return unique * len(codes) / (len(distinct) * len(pd.unique(slots)))


def _names_things(column: TypedColumn) -> bool:
    """Tell a column of names from one of weekdays, months, answers or scattered remarks."""
    sample = column.cells[:_SAMPLE_ROWS]
    texts = [as_text(cell) for cell in set(sample)]
    other = all(
        is_month_name(text) or re.fullmatch(rf"(?i){_WEEKDAYS}|[qh]\d|true|false|yes|no|[ap]m", text)
        for text in texts
    )
    return not other and np.mean(sample == "") < 0.1 and len(texts) < _SAMPLE_ROWS / 4


def _repeats_with_counter(column: TypedColumn, free: list[TypedColumn]) -> bool:
    """Tell whether the column and an unnamed one of periods have a row for each pair, and it is no week."""
    counters = (other for other in free if other is not column and len(other.factors[1]) > 2)
    return len(column.factors[1]) not in (5, 6, 7, 12) and any(
        _fill(c.factors[0], column) == 1 for c in counters
    )


def _is_hour(rows: Rows, column: TypedColumn, slots: IndexArray) -> bool:
    values = _sample(rows, column)
    fits = _is_whole(values) and np.all((values >= 0) & (values <= 24)) and len(np.unique(values)) >= 6
    return bool(fits and (values.min() != 1 or values.max() == 24) and _fill(slots, column) > 0.9)


def _is_code(rows: Rows, column: TypedColumn, slots: IndexArray, is_log: bool) -> bool:
    """Tell whether a column of numbers names items: the same few recur."""
    values = _sample(rows, column)
    if column.means(words.TIME, words.HOUR, words.MONEY, words.QUANTITY) or not _is_whole(values):
        return False
    if not np.all(values >= 100):  # small numbers must stand in each period exactly once
        return not rows.options.columns and len(values) >= 8 and _fill(slots, column) == 1
    few = 1 < len(np.unique(values)) <= len(values) / 3 and not _counts_up(values)
    return few and (is_log or _fill(slots, column) > 0.5)


def _counts_up(values: Array) -> bool:
    steps = np.sign(np.diff(values[np.isfinite(values)]))
    moves = np.count_nonzero(steps)
    return bool(
        (moves >= 8 and abs(steps.sum()) >= 0.7 * moves)
        or (moves >= 2 and abs(steps.sum()) == moves and np.nanmin(values) > 20)
    )


def period_codes(rows: Rows, clock: Clock | None) -> IndexArray | None:
    """Return a number for each row's period, in a till log its day. Without dates they rise with time."""
    if clock and clock.dated:
        times = (
            np.floor(clock.times / DAY)
            if rows.options.kind == "demand" and clock.is_irregular
            else clock.times
        )
        return factorize(times)[0]
    layout = rows.layout
    keys = (
        layout.columns[1:2]
        if layout.stacked
        else [c for c in layout.of_kind("counter", "text") if c.means(words.TIME)]
    )
    if not keys:
        return None
    codes = pd.MultiIndex.from_arrays([key.factors[0] for key in keys]).factorize()[0]
    if any(key.kind == "text" for key in keys):
        return codes
    firsts = np.unique(codes, return_index=True)[1]
    counts = sorted((key.glance(firsts) for key in keys), key=lambda count: np.nanmax(count) > 1800)
    falls = np.flatnonzero(np.diff(counts[0]) < 0)
    starts_again = (
        len(keys) == 1 and len(falls) == 1 and counts[0][falls[0] + 1] == 1 and counts[0][-1] < counts[0][0]
    )
    return (
        codes
        if starts_again or len(keys) > 1 + (np.nanmax(counts[-1]) > 1800)
        else np.argsort(np.lexsort(counts))[codes]
    )


def counted_periods(rows: Rows, slots: IndexArray) -> Array | None:
    """Return each row's week, day or year, if one column counts them and does not start again."""
    counters = [column for column in rows.layout.of_kind("counter") if column.means(words.TIME)]
    if len(counters) != 1:
        return None
    counts = counters[0].glance(np.unique(slots, return_index=True)[1])
    return counts[slots] if np.all(np.diff(counts) > 0) else None


def find_quantity(
    rows: Rows, candidates: Sequence[TypedColumn], items: IndexArray, times: Array, is_log: bool
) -> TypedColumn | None:
    """Return the column that says how much was sold, or None if each row is one sale."""
    unnamed = [column for column in candidates if not column.means(*words.NO_QUANTITY)]
    left = [column for column in unnamed if column.means(words.QUANTITY)]
    if not left and len(candidates) == 1 and not is_log and not candidates[0].means(words.IDENTIFIER):
        left = list(candidates)
    if not left:
        sample = np.flatnonzero(rows.kept)[:_SAMPLE_ROWS]
        values = {column: column.glance(sample) for column in unnamed}
        items, slots = items[sample], pd.factorize(times[sample])[0]
        left = [
            column
            for column in unnamed
            if column.means(words.SALES) or _may_be_quantity(values[column], items, slots, is_log)
        ]
        left = [
            c for c in left if not any(_is_amount(values[c], values[o], items) for o in left if o is not c)
        ]
        left = [c for c in left if c.means(words.SALES) and _is_whole(values[c])] or left
    if len(left) > 1 or (not left and candidates and not is_log):
        raise InputError(f"the quantity could be any of {names_of(left or candidates)}")
    return left[0] if left else None


def _may_be_quantity(values: Array, items: IndexArray, slots: IndexArray, is_log: bool) -> bool:
    """Rule out prices, which go with the item, and receipt numbers and weather, which go with the time."""
    for codes in (items, slots):
        if len(codes) - len(np.unique(codes)) >= 6 and _determines(codes, values):
            return False
    return not (_is_whole(values) and (_counts_up(values) or (is_log and np.all(values >= 10_000))))


def _is_amount(values: Array, quantities: Array, items: IndexArray) -> bool:
    """Tell whether the values are whole quantities times a price for each item."""
    sold = (quantities > 0) & np.isfinite(values)
    if (
        sold.sum() < 6
        or not _is_whole(quantities)
        or (_is_whole(values) and values[sold].sum() <= quantities[sold].sum())
    ):
        return False
    return _determines(items[sold], np.round(values[sold] / quantities[sold], 6))


def find_price(rows: Rows, candidates: Sequence[TypedColumn], items: IndexArray, times: Array) -> TypedColumn:
    """Return the column of a long table that holds the price or the return."""
    if rows.options.kind != "prices" and len(named := [c for c in candidates if c.means(words.RETURN)]) == 1:
        return named[0]
    one_ticker = np.flatnonzero(rows.kept & (items == np.bincount(items).argmax()))
    one_ticker = one_ticker[np.argsort(times[one_ticker], kind="stable")]
    left = [c for c in candidates if not c.means(words.IDENTIFIER, words.ITEM)]
    if len(left) > 1 and len(closes := find_closes(left, one_ticker)) == 1:
        return next(iter(closes.values()))
    if len(left) > 1:
        closing = (words.PRICE, words.QUOTE_FIELDS["adjusted"], words.QUOTE_FIELDS["close"])
        left = [c for c in left if c.means(*closing)] or [
            c for c in left if not looks_like_volume(c.glance(one_ticker[-400:]))
        ]
    if len(left) != 1:
        raise InputError(
            f"the price or return could be any of {names_of(left or candidates or rows.layout.columns)}"
        )
    return left[0]
