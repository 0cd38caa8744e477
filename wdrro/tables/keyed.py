"""A small table with a row of numbers for each item, such as its cost and price."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from wdrro.model.errors import InputError
from wdrro.tables.cells import words
from wdrro.tables.cells.numerals import as_text, is_blank, proven_decimal, quoted
from wdrro.tables.grid import read_grid
from wdrro.tables.history.rows import Rows
from wdrro.tables.layout import find_layout
from wdrro.tables.layout.columns import find_column, match_columns, names_of
from wdrro.tables.options import ReadOptions
from wdrro.tables.sources import Location, blaming, read_sources


def read_keyed(
    location: Location, required: Sequence[str], optional: Sequence[str], spelling: ReadOptions
) -> tuple[pd.DataFrame, list[str]]:
    """Return the named columns by the column ``item``, NaN where an optional one is blank, and the notices.

    The decimal mark and the encoding of ``spelling`` apply only where the file does not show its own.
    """
    notices: list[str] = []
    source, *others = read_sources(location, notices)
    with blaming(source.name):
        if others:
            raise InputError("the archive holds several tables; unpack the one with the items")
        is_unicode = (
            b"\0" in source.content or source.content.decode(errors="ignore").encode() == source.content
        )
        options = ReadOptions(encoding=None if is_unicode else spelling.encoding)
        grid = read_grid(source.content, options, notices)
        keys = {words.name_key(name) for name in required}
        named = (
            at for at, row in enumerate(grid.rows(0, 50)) if keys & {words.name_key(as_text(c)) for c in row}
        )
        layout = find_layout(grid, replace(options, header_row=int(grid.numbers[next(named, 0)])), notices)
        synonyms = [column for column in layout.columns if column.means(words.ITEM)]
        key = synonyms[0] if len(synonyms) == 1 else find_column(layout.columns, "item")
        present = [*required, *(name for name in optional if match_columns(layout.columns, name))]
        columns = {name: find_column(layout.columns, name) for name in present}
        shown = proven_decimal(cell for column in columns.values() for cell in column.cells)
        rows = Rows(layout, replace(options, decimal=None if shown else spelling.decimal), notices)
        codes, items = rows.labels(key)
        frame = pd.DataFrame(index=pd.Index([items[code] for code in codes], dtype=object, name="item"))
        for name, column in columns.items():
            unlimited = column.each(lambda cell: str(cell).casefold() == "inf") & name.startswith("max")
            blank = unlimited | (column.each(is_blank) & (name not in required))
            numbers = rows.values(replace(column, cells=np.where(blank, "0", column.cells)))
            frame[name] = np.where(unlimited, np.inf, np.where(blank, np.nan, numbers))
        faulty = frame.index[np.any([marked for marked, _ in rows.faults], axis=0)]
        rows.settle_faults(f"correct the row of {quoted(faulty[0])}" if any(faulty[:1]) else "correct it")
        if frame.index.has_duplicates:
            raise InputError(f"the item {quoted(frame.index[frame.index.duplicated()][0])} has two rows")
        if unused := [c for c in layout.columns if c not in (key, *columns.values()) and c.kind != "empty"]:
            notices.append(
                f"did not use column {names_of(unused)}; "
                f"the known ones are {', '.join((*required, *optional))}"
            )
    return frame, [f"{source.name}: {notice}" for notice in notices]
