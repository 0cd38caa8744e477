"""A table with a row for each period and item, or for each sale, as a panel."""

from dataclasses import replace

import numpy as np
import pandas as pd

from wdrro.model.arrays import Array, IndexArray
from wdrro.model.errors import InputError
from wdrro.tables.cells import words
from wdrro.tables.cells.dates import oldest_first, shown
from wdrro.tables.cells.numerals import Mask, is_blank, quoted
from wdrro.tables.cells.words import only_if
from wdrro.tables.history.clock import Clock, settle_date_order
from wdrro.tables.history.panel import Panel, framed, late_start
from wdrro.tables.history.periods import period_start
from wdrro.tables.history.roles import counted_periods, find_price, find_quantity, period_codes
from wdrro.tables.history.rows import SKIP_ADVICE, Rows
from wdrro.tables.history.totals import is_sum_of_others, is_total
from wdrro.tables.history.wide import blank_advice
from wdrro.tables.layout.columns import TypedColumn, names_of
from wdrro.tables.options import check_size


class LongTable:
    """Pivots the rows. ``names`` are the items, and ``items`` each row's position among them."""

    def __init__(self, rows: Rows, clock: Clock | None, item: TypedColumn, group: TypedColumn | None) -> None:
        self.rows, self.options, self.item, self.group = rows, rows.options, item, group
        self.clock = clock if clock and clock.dated else None
        self.demand = self.options.kind == "demand"
        self.items, self.names = rows.labels(item)
        self.groups, self.group_names = rows.labels(group) if group else (np.zeros_like(self.items), [""])
        slots = period_codes(rows, clock)
        self.slots = self._by_position() if slots is None else slots
        counts = None if self.clock else counted_periods(rows, self.slots)
        self.counted = counts is not None
        self.times = (
            self.clock.times if self.clock else self.slots.astype(float) if counts is None else counts
        )
        keys = np.sort(
            ((self.slots * len(self.names) + self.items) * len(self.group_names) + self.groups)[rows.kept]
        )
        pairs = np.count_nonzero(np.diff(keys)) + 1
        # In a table each period has a row for most items, and only one. In a log a row is a sale.
        self.has_repeats = pairs < len(keys)
        sparse = pairs < 0.7 * (self.slots.max() + 1) * len(self.names)
        if self.clock is None and len(self.names) > 1 and self.slots.max() > 0.7 * len(keys):
            raise InputError(
                f"column {quoted(item.name)} names items, but few rows share a period and no dates could be "
                "read; write times as 2024-03-01 09:30, or pass --item-column none if each row is a period"
            )
        moments = self.clock is not None and self.clock.is_intraday and (sparse or self.clock.is_irregular)
        self.is_log = self.demand and bool(pairs < 0.95 * len(keys) or moments)

    def _by_position(self) -> IndexArray:
        kept = self.rows.kept
        if len(set(np.bincount(self.items[kept])) - {0}) > 1:
            raise InputError(
                f"column {quoted(self.item.name)} names items, but no column dates the rows; "
                "add one, or pass --item-column none if each row is a period"
            )
        self.rows.notices.append("found no dates, so each item's first row counts as the oldest period")
        return pd.Series(self.items).groupby(self.items).cumcount().to_numpy()

    def choose_value(self, free: list[TypedColumn], chosen: list[TypedColumn]) -> TypedColumn | None:
        """Return the column of the quantity or price, or None to count rows, and say what was assumed."""
        rows, item = self.rows, quoted(self.item.name)
        if rows.layout.stacked:
            return rows.layout.columns[2]
        if len(chosen) > 1:
            raise InputError(
                f"with the items in {item}, one column holds the values; pass --column NAME once"
            )
        candidates = [column for column in free if column.kind == "number"]
        wide = (
            ""
            if self.options.item_column
            else f", or --item-column none if the columns are the items, not {item}"
        )
        try:
            if chosen:
                value: TypedColumn | None = chosen[0]
            elif self.demand:
                value = find_quantity(rows, candidates, self.items, self.times, self.is_log)
            else:
                value = find_price(rows, candidates, self.items, self.times)
        except InputError as error:
            raise InputError(
                error if "--column" in str(error) else f"{error}; pass --column NAME{wide}"
            ) from None
        if not (chosen and self.options.item_column):
            what = f"their values from {quoted(value.name)}" if value else "each row as one sale"
            unused = [
                c
                for c in free
                if c is not value and c.kind in ("number", "text", "counter") and not c.means(words.TIME)
            ]
            rest = f"; did not use {names_of(unused)}" if unused else ""
            rows.notices.append(
                f"took the items from column {item} and {what} (--item-column NAME, --column NAME){rest}"
            )
        return value

    def panel(self, value: TypedColumn | None, wanted: list[str], source: str) -> Panel:
        """Return the ``wanted`` items, or all if there are none."""
        rows, options = self.rows, self.options
        present = rows.kept.copy()  # a sale of another item shows that the shop was open
        per_item = self.group is not None and not self.is_log and self._group_is_per_item()
        if wanted:
            rows.kept &= np.isin(self.items, [self.names.index(name) for name in wanted])
        values = rows.values(value) if value else np.ones(len(self.items))
        rows.settle_faults(*self._advice(value, values))
        if self.demand:
            self._report_undone_sales(values)
        clock = self.clock and settle_date_order(rows, self.clock)
        times = clock.times if clock else self.times
        present = rows.kept | (present & ~rows.skipped & ~np.isnan(times) & (self.demand and not per_item))
        period = None
        if clock and options.kind == "prices" and options.period:
            period = options.period
        elif clock and self.is_log:
            period = "day" if self.clock and self.clock.is_intraday else None
        starts = period_start(np.nan_to_num(times), period) if period else times

        keys, steps = np.zeros(len(times), dtype=np.intp), np.unique(pd.unique(starts[present]))
        keys[present] = np.searchsorted(steps, starts[present]) * len(self.group_names) + self.groups[present]
        check_size(cells=len(steps) * len(self.group_names) * len(self.names))
        table = self._pivot(keys, values, times, len(steps) * len(self.group_names), period)
        moments = np.repeat(steps, len(self.group_names))
        used = np.bincount(keys[present], minlength=len(table)) > 0
        skipped = starts[rows.skipped & ~np.isnan(times)]
        if not self.is_log and not self.has_repeats and period is None:
            used &= ~np.isin(moments, skipped)  # or else the item left out would count as unsold
        columns = [self.names.index(name) for name in wanted] or self._listed_items(table)
        groups = np.tile(np.array(self.group_names, dtype=object), len(steps))
        frame = framed(
            table[used][:, columns], [self.names[at] for at in columns], moments[used], groups[used]
        )
        if per_item and frame.isna().to_numpy().mean() > 0.2:
            raise InputError(
                f"the items of one period are in different groups of {quoted(str(options.by))}; "
                "choose one item with --column NAME"
            )
        if frame.empty:
            raise InputError("no period is left that has every item")
        return self._without_holes(
            Panel(source, frame, bool(clock), bool(clock) or self.counted, period, self.is_log, skipped)
        )

    def _report_undone_sales(self, values: Array) -> None:
        """Point to rows that a column of states calls refunded or void, but whose quantity is positive."""
        rows = self.rows
        for column in rows.layout.of_kind("text"):
            if column.name != self.item.name and len(set(column.cells[:200])) <= 8:
                states = [cell for cell in column.factors[1][:20] if words.means(str(cell), words.UNDONE)]
                if states and (undone := column.each(states.__contains__) & rows.kept & (values > 0)).any():
                    rows.notices.append(
                        f"counted {rows.listed(undone)} as sold, though {quoted(column.name)} says "
                        f"{quoted(states[0])}; delete what was void, and give a refund a negative quantity"
                    )

    def _advice(self, value: TypedColumn | None, values: Array) -> tuple[str, str]:
        if value is None or not (unread := np.isnan(values) & self.rows.kept).any():
            return SKIP_ADVICE, ""
        if self.demand and not self.options.missing and (blank := unread & value.each(is_blank)).any():
            item = self.items == self.items[blank.argmax()]
            return blank_advice(
                values[item, None], blank[item, None]
            ), "; --missing zero would count a blank as no sale"
        firsts = pd.Series(self.times[~unread]).groupby(self.items[~unread]).min()
        if self.clock and not self.demand and firsts.max() > firsts.min():
            start = f"{quoted(self.names[firsts.idxmax()])} starts last, on {shown(firsts.max())}"
            return f"{start}; {SKIP_ADVICE}", f"; {start}"
        return SKIP_ADVICE, ""

    def _pivot(self, keys: IndexArray, values: Array, times: Array, height: int, period: str | None) -> Array:
        """Return the sum of the demand, or the last price, by key and item; NaN without a row."""
        kept = np.flatnonzero(self.rows.kept)
        cells, size = keys[kept] * len(self.names) + self.items[kept], height * len(self.names)
        if self.demand:
            counts = np.bincount(cells, minlength=size)
            table = np.where(counts > 0, np.bincount(cells, values[kept], size), np.nan)
            if counts.max() > 1 or period:
                refunds = np.count_nonzero(values[kept] < 0)
                net = f", net of {refunds:,} negative one(s)" if refunds else ""
                self.rows.notices.append(f"summed the rows of each item and {period or 'period'}{net}")
            return table.reshape(height, -1)
        rows = pd.DataFrame(
            {"time": times[kept], "item": self.items[kept], "value": values[kept]}
        ).drop_duplicates()
        if self.has_repeats and not period and (clash := rows.duplicated(["time", "item"])).any():
            index = kept[clash.idxmax()]
            raise InputError(
                f"row {self.rows.numbers[index]} gives {quoted(self.names[self.items[index]])} a second "
                "value for "
                "one date; correct it"
                + only_if(self.options.kind == "prices", ", or pass --period day to take the last")
            )
        order = oldest_first(times[kept])
        table = np.full(size, np.nan)
        last = pd.Series(values[kept][order]).groupby(cells[order]).last()
        table[last.index] = last
        return table.reshape(height, -1)

    def _listed_items(self, table: Array) -> list[int]:
        """Return the items that have rows, without a total. A log has no order, so its items are sorted."""
        found = np.flatnonzero(~np.isnan(table).all(axis=0)).tolist()
        for at in (at for at in list(found) if is_total(self.names[at])):
            if len(found) > 1 and is_sum_of_others(self.names[at], table, at):
                self.rows.notices.append(f"left out {quoted(self.names[at])}, the sum of the other items")
                found.remove(at)
            elif self.demand:
                self.rows.notices.append(
                    f"{quoted(self.names[at])} may not be an item; choose the items with --column NAME"
                )
        sparse = self.is_log or (self.demand and np.isnan(table[:, found]).any())
        return (
            sorted(found, key=lambda at: self.names[at].casefold())
            if sparse and not self.rows.layout.stacked
            else found
        )

    def _without_holes(self, panel: Panel) -> Panel:
        """Settle the periods in which an item has no row."""
        frame, notices = panel.frame, self.rows.notices
        holes: Mask = frame.isna().to_numpy()
        if not holes.any():
            return panel
        first = f"{panel.place(*np.argwhere(holes)[0]).replace(', column ', ' for ', 1)}"
        start = late_start(holes, list(frame), panel.times, panel.dated)
        # A table that spells out its zeros means something else by leaving a row out.
        if self.demand and (self.options.missing or self.is_log or not (frame == 0).any(axis=None)):
            late = holes.argmin(axis=0).max() > max(10, len(holes) / 4)
            notices.append(
                f"took an item without a row in a period as unsold ({holes.sum():,} time(s), first {first})"
                + only_if(late, f"; {start}")
            )
            return replace(panel, frame=frame.fillna(0.0), is_log=True)
        lacking = holes.any(axis=1)
        cause = f"{lacking.sum():,} period(s) lack a row for some item, first {first}" + (
            f"; {start}" if start else ""
        )
        if lacking.all() or not self.options.skip_bad_rows:
            zero = only_if(self.demand, "--missing zero if that means no sale, or ")
            skip = only_if(not lacking.all(), "--skip-bad-rows to leave those periods out, or ")
            raise InputError(f"{cause}; pass {zero}{skip}--column NAME to choose others")
        notices.append(f"left out as bad: {cause}")
        return replace(panel, frame=frame[~lacking], skipped=np.append(panel.skipped, panel.times[lacking]))

    def _group_is_per_item(self) -> bool:
        pairs = (self.slots * len(self.names) + self.items)[self.rows.kept]
        return (
            len(pd.unique(pairs)) == len(pairs)
            and len(pd.unique(self.slots * len(self.group_names) + self.groups)) > self.slots.max() + 1
        )
