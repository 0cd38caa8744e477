"""From cells to numbers, with an account of the rows that are left out and of those that are faulty."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import chain

import numpy as np

from wdrro.model.arrays import Array, IndexArray
from wdrro.model.errors import InputError
from wdrro.tables.cells.numerals import (
    UNCALCULATED,
    Cells,
    Mask,
    as_text,
    is_ambiguous,
    is_blank,
    is_money,
    is_number,
    is_percent,
    parse_number,
    parse_numbers,
    proven_decimal,
    quoted,
)
from wdrro.tables.cells.words import as_argument, listed_rows, name_words, only_if
from wdrro.tables.layout import Layout
from wdrro.tables.layout.columns import TypedColumn, find_column, flag_value, names_of, split_names
from wdrro.tables.options import ReadOptions

_NINES = re.compile(r"\D*(99+([.,]9*0*)?|0[.,]9999)\D*")
SKIP_ADVICE = "correct it, or pass --skip-bad-rows to leave such rows out"
AMOUNTS = (
    "these are amounts, such as profits and losses, not returns or prices; divide each by the value invested"
)


class Rows:
    """The rows of one table. ``kept`` marks those that are still in, and ``skipped`` the data that is not."""

    def __init__(self, layout: Layout, options: ReadOptions, notices: list[str]) -> None:
        self.layout, self.options, self.notices = layout, options, notices
        self.numbers = layout.row_numbers
        self.kept = np.ones(len(self.numbers), dtype=bool)
        self.skipped = ~self.kept
        self.faults: list[tuple[Mask, Callable[[int], str]]] = []
        self.blanks_filled = 0
        self.in_percent: list[TypedColumn] = []
        advice = f"(a value with {layout.delimiter!r} in it needs quotation marks)"
        self.faults.append(
            (layout.overfull, lambda at: f"row {self.numbers[at]} has more cells than the header {advice}")
        )

    def listed(self, rows: Mask) -> str:
        """Return the rows' numbers for a message."""
        return listed_rows(np.unique(self.numbers[rows]).tolist())

    def place(self, column: TypedColumn, index: int) -> str:
        """Return where a cell is, for a message."""
        name = column.name if column.origins is None else column.origins[index]
        return f"row {self.numbers[index]}, column {quoted(name)}"

    def leave_out(self, rows: Mask, reason: str, *, is_data: bool = True) -> None:
        """Drop rows, and say why."""
        if (rows := rows & self.kept).any():
            self.kept &= ~rows
            self.skipped |= rows & is_data
            self.notices.append(
                f"left out {only_if(self.layout.stacked, 'cells of ')}{self.listed(rows)} {reason}"
            )
            if not self.kept.any():
                raise InputError(f"no rows of data are left: {self.notices[-1]}")

    def fault(self, column: TypedColumn, rows: Mask, complaint: str) -> None:
        """Record that the column's cells in ``rows`` cannot be used."""

        def describe(index: int) -> str:
            cell = column.cells[index]
            return self.place(column, index) + (
                " is empty" if cell == "" else f": {quoted(cell)} {complaint}"
            )

        if rows.any():
            self.faults.append((rows, describe))

    def settle_faults(self, advice: str = SKIP_ADVICE, warning: str = "") -> None:
        """Stop at the first faulty row with ``advice``, or leave all of them out if the user said so."""
        bad = self.kept & np.any([rows for rows, _ in self.faults], axis=0)
        if bad.any():
            index = int(bad.argmax())
            first = next(describe(index) for rows, describe in self.faults if rows[index])
            if not self.options.skip_bad_rows:
                more = (
                    f" ({bad.sum() - 1:,} more row(s) have faults)"
                    if bad.sum() > 1 and not self.layout.stacked
                    else ""
                )
                raise InputError(f"{first}{more}; {advice}")
            self.leave_out(bad, f"as bad; {first}{warning}")

    def apply_flags(self, chosen: Sequence[TypedColumn]) -> list[TypedColumn]:
        """Leave out the rows that ``--skip-if`` marks and return its columns, or point to closed days."""
        columns, name = self.layout.columns, self.options.skip_if
        flags = [find_column(columns, part) for part in split_names([name] if name else [], columns)]
        for column in flags:
            unclear = column.each(lambda cell: flag_value(cell) is None)
            self.fault(column, unclear, "is neither yes (1, true) nor no (0, false, empty)")
            self.leave_out(column.each(flag_value), f"marked by {quoted(column.name)}")
        for column in columns:
            closed = "closed" in name_words(column.name).split() and column not in chosen and not flags
            if closed and (marked := self.kept & column.each(flag_value)).any():
                self.notices.append(
                    f"kept {self.listed(marked)} marked by {quoted(column.name)}; "
                    f"pass --skip-if {as_argument(column.name)} to leave closed days out"
                )
        return flags

    def report_conversions(self) -> None:
        """Say, once for all columns, what became of blanks and percentages."""
        if self.blanks_filled:
            self.notices.append(f"took {self.blanks_filled:,} blank cell(s) as no sale")
        if self.in_percent and self.options.kind == "percent":
            self.notices.append(
                f"column {names_of(self.in_percent)} has percent signs, so --percent did not divide it again"
            )

    def labels(self, column: TypedColumn) -> tuple[IndexArray, list[str]]:
        """Return a code for each row and the text of each code. Case and spacing do not tell texts apart."""
        self.fault(column, column.each(lambda cell: cell == ""), "")
        codes, distinct = column.factors
        known: dict[str, tuple[int, str]] = {}
        texts = [unicodedata.normalize("NFC", as_text(cell)) for cell in distinct]
        keys = (unicodedata.normalize("NFKC", text).casefold().rstrip(".") for text in texts)
        merged = [known.setdefault(key, (len(known), text))[0] for key, text in zip(keys, texts, strict=True)]
        return np.array(merged)[codes], [text for _, text in known.values()]

    def values(self, column: TypedColumn) -> Array:
        """Return the column's numbers, percentages as fractions. A faulty cell is recorded and gives NaN."""
        codes, distinct = column.factors
        if UNCALCULATED in distinct and (rows := self.kept & (column.cells == UNCALCULATED)).any():
            raise InputError(
                f"{self.place(column, int(rows.argmax()))} holds a formula that was never calculated; "
                "open the workbook in a spreadsheet, recalculate it and save it"
                + only_if(not self.options.columns, ", or choose other columns with --column NAME")
            )
        decimal = self.options.decimal or proven_decimal(distinct) or self._file_decimal
        decimal = decimal or self._assume_decimal(column)
        numbers = parse_numbers(distinct, decimal)
        unread = np.isnan(numbers)
        if self.options.missing == "zero":
            blank = _marked(distinct, unread, is_blank)
            self.blanks_filled += int(np.count_nonzero(blank[codes] & self.kept))
            numbers[blank], unread[blank] = 0.0, False
        if unread.any():
            other_mark = _marked(distinct, unread, is_number)[codes]
            self.fault(
                column, other_mark, f"is not a number with {decimal!r} as the decimal mark (--decimal)"
            )
            self.fault(column, unread[codes], "is not a number")
        is_code = self._missing_codes(column, numbers)
        self.fault(column, is_code[codes], "is a code for a missing value")
        numbers[is_code] = np.nan
        if column.hidden:
            self.notices.append(f"also read column {quoted(column.name)}, which the sheet has hidden")
        return self._as_fractions(column, numbers[codes])

    @cached_property
    def _file_decimal(self) -> str | None:
        return proven_decimal(chain.from_iterable(c.cells[:20_000] for c in self.layout.of_kind("number")))

    def _assume_decimal(self, column: TypedColumn) -> str:
        """Return the decimal mark of a file in which no cell proves it, if that is safe."""
        ambiguous = self.kept & column.each(is_ambiguous)
        if not ambiguous.any():
            return "."
        index, distinct = int(ambiguous.argmax()), column.factors[1]
        cell = column.cells[index]
        # 987 beside 1.234 suggests that the point groups thousands, whatever the delimiter.
        has_hundreds = any(len(text := as_text(other)) == 3 and text.isdigit() for other in distinct)
        has_commas = any("," in as_text(other) and is_ambiguous(other) for other in distinct)
        if has_commas or has_hundreds or self.layout.delimiter == ";":
            raise InputError(
                f"{self.place(column, index)}: {quoted(cell)} is ambiguous; "
                f"pass --decimal point if it means {parse_number(cell, '.'):g}, "
                f"or --decimal comma if it means {parse_number(cell, ','):g}"
            )
        if self.layout.delimiter != ",":
            self.notices.append(
                f"{self.place(column, index)}: took the point in {quoted(cell)} as the decimal mark; "
                "pass --decimal comma if it groups thousands"
            )
        return "."

    def _missing_codes(self, column: TypedColumn, numbers: Array) -> Mask:
        """Mark the likes of -99.99, and of 9999 where no other value comes near, and a price of 0 or -1."""
        distinct, sizes = column.factors[1], np.abs(numbers)
        nines = _marked(
            distinct, (numbers <= -0.99) | (sizes >= 999), lambda cell: _NINES.fullmatch(as_text(cell))
        )
        usual = np.nanmax(sizes[~nines], initial=0)
        far = 100 if self.options.kind == "demand" else 20  # demand has peaks
        is_code = nines & np.where(numbers < 0, sizes > min(usual, 99), (sizes / far > usual) & (usual > 0))
        if (doubtful := nines & ~is_code & (numbers / 10 > usual) & (usual > 0)).any():
            self.notices.append(
                f"kept {quoted(distinct[doubtful.argmax()])} in column {quoted(column.name)}; "
                "delete it if it is a code for a missing value"
            )
        if self.options.kind == "prices":
            filler = (numbers == 0) | (numbers == -1) | (nines & (numbers < 0))
            is_code |= filler & ~np.any(numbers[~filler] < 0)
        return is_code & (self.options.kind is not None)

    def _as_fractions(self, column: TypedColumn, values: Array) -> Array:
        distinct = column.factors[1]
        signed = any(map(is_percent, distinct))
        if signed:
            bare = column.each(lambda cell: isinstance(cell, str) and not is_percent(cell))
            self.fault(
                column,
                bare & (np.abs(values) > 0),
                "lacks the percent sign that other cells of the column have",
            )
        if self.options.kind in ("returns", "percent"):
            if np.any(values < 0) and (money := column.each(is_money)).any():
                raise InputError(f"{self.place(column, int(money.argmax()))} has a currency sign; {AMOUNTS}")
            # Shown as 150%, a cell was meant as 1.5% and formatted by mistake.
            if signed and np.median(np.abs(np.nan_to_num(values))) <= 0.5:
                self.in_percent.append(column)
            elif self.options.kind == "percent" or (
                not signed and re.search(r"(?i)%|percent|pct|prozent", column.unit)
            ):
                return values / 100
        return values


def _marked(cells: Cells, among: Mask, test: Callable[..., object]) -> Mask:
    marks = among.copy()
    marks[among] = [bool(test(cell)) for cell in cells[among]]
    return marks
