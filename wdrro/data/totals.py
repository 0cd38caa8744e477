"""Rows that sum up a table instead of belonging to it."""

import re

import numpy as np

from wdrro.data.layout import Layout, name_words
from wdrro.data.numerals import is_number
from wdrro.model.arrays import Array

_LABEL = re.compile(
    r"(\w+ )?(totals?|subtotal|sum|average|avg|mean|median|min|max|count"
    r"|summe|gesamt\w*|insgesamt|mittelwert|totale|totaal|somme|suma|合计|合計|итого)( .*)?"
)
_FOOTER_ROWS = 6


def labelled_totals(layout: Layout) -> list[int]:
    """Return the index of each row that has a label such as "Total" in place of its date, or at the end."""
    found: set[int] = set()
    dates = next((column for column in layout.columns if column.kind in ("date", "counter")), None)
    if dates is not None:
        # A dated row is data, whatever the remarks beside it say.
        undated = [
            i for i, cell in enumerate(dates.cells) if isinstance(cell, str) and not cell[:1].isdigit()
        ]
        for index in undated:
            beside = [column.cells[index] for column in layout.columns if dates.cells[index] == ""]
            if any(map(_is_label, beside or [dates.cells[index]])):
                found.add(index)
        return sorted(found)
    last = len(layout.row_numbers) - 1
    for index in range(last, max(last - _FOOTER_ROWS, 0), -1):
        cells = [(column.cells[index], column.cells) for column in layout.columns]
        if not any(_is_label(cell) and column.count(cell) == 1 for cell, column in cells):
            break
        found.add(index)
    return sorted(found)


def _is_label(cell: str | float) -> bool:
    return isinstance(cell, str) and not is_number(cell) and _LABEL.fullmatch(name_words(cell)) is not None


def ends_in_sum(values: Array) -> bool:
    """Tell whether the last row is the sum of the others up to rounding, and too many for chance."""
    above = np.nan_to_num(values[:-1])
    if np.count_nonzero(above) < 4 or len(above) < 3 or not values[-1].any():
        return False
    return bool(np.allclose(values[-1], above.sum(axis=0), rtol=1e-3, atol=0))
