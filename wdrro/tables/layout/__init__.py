"""Step 3, layout: the grid as named columns, with time running down the rows."""

import re
import unicodedata
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

import numpy as np

from wdrro.model.arrays import IndexArray
from wdrro.model.errors import InputError
from wdrro.tables.cells import words
from wdrro.tables.cells.dates import is_date
from wdrro.tables.cells.numerals import Mask, as_text, is_number, is_word, quoted
from wdrro.tables.cells.words import listed, listed_rows
from wdrro.tables.grid import Grid
from wdrro.tables.layout.columns import (
    Kind,
    TypedColumn,
    is_unix_grid,
    kind_of,
    match_columns,
    names_of,
    split_names,
)
from wdrro.tables.layout.header import (
    are_units,
    find_end,
    find_header,
    header_block,
    period_positions,
    sample_kinds,
)
from wdrro.tables.options import ReadOptions, check_size


@dataclass(frozen=True, eq=False)
class Layout:
    """The columns, the row number of each of their cells, and the rows that are wider than the header.

    A table that had its items in rows is ``stacked``: its columns are the item, the period, the value, and
    then the other labels.
    """

    columns: list[TypedColumn]
    row_numbers: IndexArray
    overfull: Mask
    delimiter: str | None
    stacked: bool = False

    def of_kind(self, *kinds: Kind) -> list[TypedColumn]:
        """Return the columns of these kinds."""
        return [column for column in self.columns if column.kind in kinds]


def find_layouts(grid: Grid, options: ReadOptions, notices: list[str]) -> list[Layout]:
    """Return the first table of the grid, or those beside it that hold the wanted columns."""
    layout = find_layout(grid, options, notices)
    if periods := _period_columns(layout, options, notices):
        return [_stacked(layout, periods, options, notices)]
    first, *others = _side_by_side(layout)
    if others and not options.columns:
        rest = [column for other in others for column in other.of_kind("number")]
        notices.append(f"read only the table on the left; pass --column NAME for {names_of(rest)} beside it")
        return [first]
    return [first, *others]


def find_layout(grid: Grid, options: ReadOptions, notices: list[str]) -> Layout:
    """Split the grid into named columns, and report the rows that this leaves out."""
    given = options.header_row or grid.header_row
    if given and given not in grid.numbers:
        raise InputError(f"row {given} is empty, so --header-row cannot point to it")
    header = int(np.searchsorted(grid.numbers, given)) if given else None
    kinds = sample_kinds(grid, 0 if header is None else min(header + 1, len(grid.numbers) - 1))
    if header is None and ("date" not in kinds or options.items_in_rows):
        header = _header_of_periods(grid, options)
    if header is None:
        header = find_header(grid, kinds, options.columns)
    block = range(0) if header is None else header_block(grid, header, kinds)
    rows = find_end(grid, block, kinds, notices)
    if len(rows) == 0:
        raise InputError("there are no rows of data below the header")
    if header is None:
        notices.append("found no header, so columns go by position; pass --header-row N if a row holds names")
    elif block.start > 0 and not given:
        notices.append(
            f"took row {grid.numbers[header]} as the header and ignored the text above it (--header-row N)"
        )
    numbers = grid.numbers[rows]
    _report_unseen_rows(grid, grid.numbers[max(block.stop - 1, 0) : rows[-1] + 1], numbers, notices)

    span = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows
    body = [column[span] for column in grid.columns]
    # In a text file, cells past the header's end mean that a delimiter has split a value.
    width = int(grid.lengths[block or [0]].max()) if grid.delimiter else len(body)
    columns = [
        TypedColumn(
            name or f"column {at + 1}",
            "counter" if is_unix_grid(body[at]) else kind_of(body[at], name),
            body[at],
            labels,
            unit,
            at in grid.hidden_columns,
        )
        for at, (name, labels, unit) in enumerate(_names(grid, header, block, kinds, notices)[:width])
    ]
    overfull = np.any([np.zeros(len(rows), dtype=bool), *(cells != "" for cells in body[width:])], axis=0)
    return Layout(columns, numbers, overfull, grid.delimiter)


def _header_of_periods(grid: Grid, options: ReadOptions) -> int | None:
    """Return a header of dates or numbers above rows of values. Elsewhere such a row counts as data."""
    for index, (row, below) in enumerate(pairwise(grid.rows(0, 20))):
        counts_from_one = "1 2 3 4 5" in " ".join(map(as_text, row)) and is_word(row[0])
        periods = period_positions(row, loosely=options.items_in_rows or counts_from_one)
        if periods and any(map(is_number, below[periods])):
            return index
        if sum(map(is_number, row)) > max(2, len(row) / 2):
            break
    return None


def _report_unseen_rows(grid: Grid, span: IndexArray, numbers: IndexArray, notices: list[str]) -> None:
    if span[-1] - span[0] >= len(span):
        gaps = np.setdiff1d(np.arange(span[0], span[-1]), span, assume_unique=True)
        notices.append(f"passed over {listed_rows(gaps)} with nothing in any cell")
    if grid.hidden_rows and (hidden := sorted(set(grid.hidden_rows).intersection(numbers.tolist()))):
        notices.append(
            f"also read {listed_rows(hidden)} that the sheet has hidden or filtered out; "
            "to do without, copy the visible rows to a new sheet"
        )


def _names(
    grid: Grid, header: int | None, block: range, kinds: list[Kind], notices: list[str]
) -> list[tuple[str | None, tuple[str, ...], str]]:
    """Return each column's name, its label in each row of the header, and its unit."""
    if header is None:
        return [(None, (), "")] * len(kinds)
    text = {at: [unicodedata.normalize("NFC", as_text(cell)) for cell in grid.row(at)] for at in block}
    # An asset that starts late is empty in the first rows.
    numeric = [
        at
        for at, kind in enumerate(kinds)
        if kind == "number" or (kind == "empty" and text[block[-1]][at] + text[header][at])
    ]
    if len(block) > 2 and not any(text[block[-1]][1:]):  # pandas names the index in a row of its own
        numeric = [at for at in numeric if at > 0]
    unit_row = next((at for at in block if at > header and are_units(grid.row(at), kinds)), None)
    units = [""] * len(kinds) if unit_row is None else text[unit_row]
    if unit_row is not None:
        named = listed(list(dict.fromkeys(units[at] for at in numeric if units[at])))
        notices.append(f"took row {grid.numbers[unit_row]} as units ({named})")
    rows = [at for at in block if at == header or (at != unit_row and any(text[at][c] for c in numeric))]
    if len(rows) == 1:
        return [
            (
                name or next((text[row][at] for row in block if row != unit_row and text[row][at]), ""),
                (),
                units[at],
            )
            for at, name in enumerate(text[header])
        ]
    notices.append(f"took {listed_rows(grid.numbers[rows])} as one header")
    # A merged cell holds its text in its first column only.
    levels = [*(list(accumulate(text[at], _or_left)) for at in rows[:-1]), text[rows[-1]]]
    telling = [level for level in levels if len({level[at] for at in numeric}) > 1]
    if not telling or len({text[header][at] for at in numeric} - {""}) == len(numeric):
        telling = [text[header]]
    return [
        (
            " ".join(filter(None, (level[at] for level in telling))),
            tuple(level[at] for level in levels),
            units[at],
        )
        if at in numeric
        else (
            next((text[row][at] for row in reversed(block) if row != unit_row and text[row][at]), ""),
            (),
            "",
        )
        for at in range(len(kinds))
    ]


def _or_left(left: str, cell: str) -> str:
    return cell or left


def _side_by_side(layout: Layout) -> list[Layout]:
    """Split the columns where a table with dates or a length of its own begins."""
    columns, starts = layout.columns, [0]
    for at, column in enumerate(columns[1:], start=1):
        left = columns[starts[-1] : at]
        if column.kind not in ("date", "counter", "text") or not all(
            any(other.kind == "number" for other in side) for side in (left, columns[at:])
        ):
            continue
        key = next(other for other in left if other.kind != "empty")
        spaced = left[-1].kind == "empty" and left[-1].name.startswith("column ")
        if column.kind == key.kind != "text" and (spaced or column.name == key.name):
            differs = column.cells != key.cells
        else:
            right = np.any([other.cells != "" for other in columns[at:]], axis=0) if spaced else None
            differs = np.False_ if right is None else right != (key.cells != "")
        if differs.any():
            starts.append(at)
    if len(starts) == 1:
        return [layout]
    parts = []
    for start, end in pairwise([*starts, len(columns)]):
        rows = np.any([column.cells != "" for column in columns[start:end]], axis=0)
        part = [replace(column, cells=column.cells[rows]) for column in columns[start:end]]
        parts.append(Layout(part, layout.row_numbers[rows], layout.overfull[rows], layout.delimiter))
    return parts


def _period_columns(layout: Layout, options: ReadOptions, notices: list[str]) -> list[TypedColumn]:
    """Return the columns that are periods, if the items are in rows."""
    columns = layout.columns
    names = ["" if column.name == f"column {at + 1}" else column.name for at, column in enumerate(columns)]
    clear, possible = ([columns[at] for at in period_positions(names, loosely=way)] for way in (False, True))
    if options.items_in_rows:
        others = (words.TOTAL, words.IDENTIFIER, words.ITEM, words.GROUP, words.MONEY)
        rest = [c for c in layout.of_kind("number") if not c.means(*others) and c.name != options.item_column]
        if periods := possible or rest:
            return periods
        raise InputError(f"found no periods for --items-in-rows among {names_of(columns)}")
    numeric = layout.of_kind("number")
    chosen = any(match_columns(numeric, name) for name in split_names(options.columns, columns))
    timed = any(column.kind == "date" or column.means(words.TIME, "weekday") for column in columns)
    # Beside a column of dates, 200101 is the number of an article.
    dated = bool(clear) and is_date(clear[0].name) and not (timed and re.fullmatch(r"\d{6}", clear[0].name))
    if possible and words.means(re.sub(r"\d", "", possible[0].name), f"{words.ITEM}|{words.GROUP}"):
        return []
    if chosen or options.item_column == "none" or (timed and not dated):
        return []
    labels = [c for c in columns if c not in possible and (c.means(words.ITEM) or _names_rows(c))]
    # d1, d2 and so on may be products, unless another column names those.
    spelled_out = bool(clear) and not re.fullmatch(r"\D[\W_]?\d+", clear[0].name)
    if dated or (clear and any(spelled_out or column.means(words.ITEM) for column in labels)):
        notices.append(
            f"took each row as an item, with the periods {quoted(clear[0].name)} to {quoted(clear[-1].name)}"
        )
        return clear
    height = len(layout.row_numbers)
    named = any(c.means(words.ITEM) and (possible or len(c.factors[1]) == height) for c in labels)
    # Few periods of many numbered items look the same, so the shape alone is no reason to stop.
    likely = len(possible) > max(height, 5) and any(
        c.means(words.NAME) or re.fullmatch(r"\d\d?", possible[0].name) for c in labels
    )
    question = "each row may be an item and each column a period; pass --items-in-rows if so"
    if likely or (named and len(numeric) > 2):
        raise InputError(f"{question}, or --item-column none if the columns are the items")
    if spelled_out or named or (labels and possible) or ((labels or clear) and len(numeric) > height):
        notices.append(question)
    return []


def _names_rows(column: TypedColumn) -> bool:
    """Tell whether a column of text has a name for each row, as opposed to remarks or numbered periods."""
    cells = column.cells[:200]
    distinct = column.kind == "text" and "" not in cells and len(set(cells)) > len(cells) / 2
    return distinct and not period_positions(cells, loosely=True)


def _stacked(layout: Layout, periods: list[TypedColumn], options: ReadOptions, notices: list[str]) -> Layout:
    """Return a long table with a row for each cell under the periods."""
    others = [column for column in layout.columns if column not in periods and column.kind != "empty"]
    labels = free = [c for c in others if not (options.by and match_columns([c], options.by))]
    count, height = len(periods), len(layout.row_numbers)
    check_size(cells=count * height)
    if options.item_column:
        naming = match_columns(labels, options.item_column)
        if not naming:
            raise InputError(f"there is no column {quoted(options.item_column)} among {names_of(labels)}")
    else:  # as few labels as tell the rows apart
        labels = [
            c for c in labels if c.kind == "text" or c.means(words.ITEM, words.GROUP, words.IDENTIFIER)
        ] or labels[:1]
        labels.sort(key=lambda column: (not column.means(words.ITEM), column.kind != "text"))
        naming = (
            [c for c in labels if len(set(c.cells)) == height][:1]
            or [c for c in labels if len(set(c.cells)) > 1]
            or labels[:1]
        )
    items = [" ".join(filter(None, (as_text(c.cells[at]) for c in naming))) for at in range(height)]
    items = items if naming else [f"row {number}" for number in layout.row_numbers]
    if unused := [c for c in free if c not in naming]:
        notices.append(f"did not use column {names_of(unused)}")
    counts = [int(found[-1]) for column in periods if (found := re.findall(r"\d+", column.name))]
    if len(counts) == count and np.all(np.diff(counts) < 0):
        periods = periods[::-1]
    names = np.array([column.name for column in periods], dtype=object)
    when = np.repeat(names, height)
    columns = [
        TypedColumn(
            naming[0].name if naming else "item", "text", np.tile(np.array(items, dtype=object), count)
        ),
        TypedColumn("period", "date" if all(map(is_date, names)) else "text", when),
        TypedColumn(
            "value",
            "number",
            np.concatenate([c.cells for c in periods]),
            hidden=any(c.hidden for c in periods),
            origins=when,
        ),
        *(replace(column, cells=np.tile(column.cells, count)) for column in others if column not in naming),
    ]
    return Layout(
        columns, np.tile(layout.row_numbers, count), np.tile(layout.overfull, count), layout.delimiter, True
    )
