"""What a user can tell the table reader, and the limits that it enforces."""

from dataclasses import dataclass

MAX_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 500_000_000
MAX_ROWS = 2_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 20_000_000


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the command-line flag of the same name. ``None`` means: tell from the file."""

    columns: tuple[str, ...] = ()
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    date_order: str | None = None
    skip_bad_rows: bool = False
    skip_if: str | None = None
