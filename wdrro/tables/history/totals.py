"""Rows that sum up a table instead of belonging to it."""

import numpy as np

from wdrro.model.arrays import Array
from wdrro.tables.cells import words
from wdrro.tables.cells.numerals import CellValue, Mask, is_number
from wdrro.tables.layout import Layout

_FOOTER_ROWS = 6


def labelled_totals(layout: Layout, times: Array | None) -> Mask:
    """Mark each row that has a label such as "Total" in place of its date, or at the end."""
    found = np.zeros(len(layout.row_numbers), dtype=bool)
    if layout.stacked:
        return found  # its total is an item, and is told by its values
    if keys := layout.of_kind("date") or layout.of_kind("counter"):
        # A dated row is data, whatever the remarks beside it say.
        undated = ~keys[0].each(is_number) if times is None else np.isnan(times)
        for index in np.flatnonzero(undated).tolist():
            beside = layout.columns if keys[0].cells[index] == "" else keys[:1]
            found[index] = any(is_total(column.cells[index]) for column in beside)
        return found
    last = len(found) - 1
    for index in range(last, max(last - _FOOTER_ROWS, 0), -1):
        if not any(
            is_total(c.cells[index]) and (c.cells == c.cells[index]).sum() == 1 for c in layout.columns
        ):
            break
        found[index] = True
    return found


def is_total(cell: CellValue) -> bool:
    """Tell whether the cell is a label such as "Total" or "Average"."""
    return isinstance(cell, str) and words.means(cell, words.TOTAL)


def is_sum_of_others(name: str, table: Array, at: int) -> bool:
    """Tell whether a column is called a total, and is the sum of the other columns."""
    return is_total(name) and np.allclose(
        2 * np.nan_to_num(table[:, at]), np.nansum(table, axis=1), rtol=1e-3
    )


def ends_in_sum(values: Array) -> bool:
    """Tell whether the last row is the sum of the others up to rounding, and too many for chance."""
    above = np.nan_to_num(values[:-1])
    if np.count_nonzero(above) < 4 or len(above) < 3 or not values[-1].any():
        return False
    return bool(np.allclose(values[-1], above.sum(axis=0), rtol=1e-3, atol=0))
