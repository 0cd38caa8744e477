"""What a user can tell the reader, and the limits that it enforces."""

from dataclasses import dataclass

from wdrro.model.errors import InputError
from wdrro.tables.cells.words import name_key

MAX_BYTES = 250_000_000
MAX_WORKBOOK_BYTES = 500_000_000  # of XML, which is wordier than the table that it holds
MAX_ROWS = 5_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 40_000_000


@dataclass(frozen=True)
class ReadOptions:
    """Most fields are the command-line flag of the same name. ``None`` means: tell from the file.

    ``kind`` is ``"demand"``, ``"prices"``, ``"returns"`` or ``"percent"``. Returns that look like something
    else are refused unless ``trusted``. Dates that can be read in two ways are refused if they sort
    differently and ``need_order``, or differ at all and ``need_dates``.
    """

    kind: str | None = None
    trusted: bool = False
    need_order: bool = True
    need_dates: bool = False
    columns: tuple[str, ...] = ()
    item_column: str | None = None
    items_in_rows: bool = False
    period: str | None = None
    missing: str | None = None
    by: str | None = None
    skip_bad_rows: bool = False
    skip_if: str | None = None
    header_row: int | None = None
    sheet: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    delimiter: str | None = None
    encoding: str | None = None

    @property
    def by_weekday(self) -> bool:
        """Whether the groups are the days of the week."""
        return name_key(self.by or "") == "weekday"


def check_size(rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    """Refuse a table that is past a limit."""
    for count, limit, unit in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (cells, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(f"the table has more than the limit of {limit:,} {unit}")
