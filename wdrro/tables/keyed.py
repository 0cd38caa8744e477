"""The table of ``--items``: a row of numbers for each item, such as its cost and price.

It goes through steps 1 to 3 like a history. Its columns are then found by their names alone.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from wdrro.model.arrays import Array
from wdrro.model.errors import InputError
from wdrro.tables.cells import words
from wdrro.tables.cells.messages import quoted
from wdrro.tables.cells.numerals import as_text, is_blank, proven_decimal
from wdrro.tables.grid import Grid, read_grid
from wdrro.tables.grid.text import is_valid
from wdrro.tables.history.rows import Rows
from wdrro.tables.layout import find_layout
from wdrro.tables.layout.columns import TypedColumn, find_column, match_columns, names_of
from wdrro.tables.options import HEADER_SEARCH_ROWS, ReadOptions
from wdrro.tables.sources import Location, errors_about, read_sources


def read_keyed(
    location: Location, required: Sequence[str], optional: Sequence[str], spelling: ReadOptions
) -> tuple[pd.DataFrame, list[str]]:
    """Return the named columns by the column ``item``, NaN where an optional one is blank, and the notices.

    The decimal mark and the encoding of ``spelling`` were given for the history, so they apply only where
    this file does not show its own.
    """
    notices: list[str] = []
    source, *others = read_sources(location, notices)
    with errors_about(source.name):
        if others:
            raise InputError("there are several tables; give only the one with the items")
        is_unicode = b"\0" in source.content or is_valid(source.content, "utf-8")  # UTF-16 has zero bytes
        encoding = None if is_unicode else spelling.encoding
        grid = read_grid(source.content, ReadOptions(encoding=encoding), notices)
        layout = find_layout(grid, ReadOptions(header_row=_header_row(grid, required)), notices)

        synonyms = [column for column in layout.columns if column.is_named(words.ITEM)]
        key = synonyms[0] if len(synonyms) == 1 else find_column(layout.columns, "item")
        present = [*required, *(name for name in optional if match_columns(layout.columns, name))]
        columns = {name: find_column(layout.columns, name) for name in present}

        shows_decimal = proven_decimal(cell for column in columns.values() for cell in column.cells)
        rows = Rows(layout, ReadOptions(decimal=None if shows_decimal else spelling.decimal), notices)
        items = pd.Index(rows.texts(key), dtype=object, name="item")
        values = {name: _values(rows, column, name, name in required) for name, column in columns.items()}
        first_faulty = next(iter(items[rows.faulty]), "")
        rows.raise_or_skip(f"correct the row of {quoted(first_faulty)}" if first_faulty else "correct it")
        if items.has_duplicates:
            raise InputError(f"the item {quoted(items[items.duplicated()][0])} has two rows")
        if unused := [c for c in layout.columns if c not in (key, *columns.values()) and c.kind != "empty"]:
            known = ", ".join((*required, *optional))
            notices.append(f"did not use column {names_of(unused)}; the known ones are {known}")
    return pd.DataFrame(values, items), [f"{source.name}: {notice}" for notice in notices]


def _header_row(grid: Grid, required: Sequence[str]) -> int:
    """Return the number of the first row with a required name, such as "Cost", or else of the first row."""
    keys = set(map(words.name_key, required))
    top = grid.rows(0, HEADER_SEARCH_ROWS)
    has_name = [any(words.name_key(as_text(cell)) in keys for cell in row) for row in top]
    return int(grid.numbers[np.argmax(has_name)])


def _values(rows: Rows, column: TypedColumn, name: str, is_required: bool) -> Array:
    """Return a column's numbers. An optional one may be blank, and a limit such as ``max_order`` inf."""
    unlimited = column.map(lambda cell: str(cell).casefold() == "inf") & name.startswith("max")
    blank = column.map(is_blank) & (not is_required)
    numbers = rows.values(replace(column, cells=np.where(unlimited | blank, "0", column.cells)))
    return np.select([unlimited, blank], [np.inf, np.nan], numbers)
