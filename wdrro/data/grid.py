"""A file as a grid of cells, whatever its format, within the size limits."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from wdrro.data.numerals import Cell
from wdrro.data.options import MAX_BYTES, MAX_CELLS, MAX_COLUMNS, MAX_ROWS, ReadOptions
from wdrro.data.text import decode, find_delimiter, split_rows
from wdrro.data.workbook import sheet_rows
from wdrro.model.errors import InputError

Row = Sequence[Cell]


@dataclass(frozen=True)
class Grid:
    """The rows that are not empty, by the number that a spreadsheet shows beside them."""

    rows: dict[int, Row]
    delimiter: str | None  # None for a workbook


def read_grid(path: Path, options: ReadOptions, notices: list[str]) -> Grid:
    """Return the cells of a CSV, TSV or xlsx file. The content tells the format; the suffix does not."""
    content = _read_bytes(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("the file is an old or password-protected workbook; save it as xlsx or CSV")
    if content.startswith(b"PK\x03\x04"):
        return Grid(_collect(sheet_rows(content, options.sheet, notices)), None)
    if options.sheet is not None:
        raise InputError("--sheet needs an xlsx workbook, but this is a text file")
    text = decode(content, options.encoding, notices)
    _check_size(rows=text.count("\n"))
    delimiter = options.delimiter or find_delimiter(text)
    _check_size(cells=text.count(delimiter))
    return Grid(_collect(split_rows(text, delimiter)), delimiter)


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)  # a pipe has no size to ask for
    except FileNotFoundError:
        raise InputError("no such file") from None
    except OSError as error:
        raise InputError(f"cannot read it ({error.strerror})") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"the file is larger than the limit of {MAX_BYTES // 10**6} MB")
    return content


def _collect(rows: Iterable[Row]) -> dict[int, Row]:
    kept: dict[int, Row] = {}
    width = 0
    for number, row in enumerate(rows, start=1):
        if row.count("") < len(row):
            kept[number] = tuple(row)
            width = max(width, len(row))
        _check_size(number, width, len(kept) * width)
    if not kept:
        raise InputError("the file is empty")
    return kept


def _check_size(rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"the table has more than the limit of {MAX_ROWS:,} rows")
    if columns > MAX_COLUMNS:
        raise InputError(f"the table has more than the limit of {MAX_COLUMNS:,} columns")
    if cells > MAX_CELLS:
        raise InputError(f"the table has more than the limit of {MAX_CELLS:,} cells")


def cell_at(row: Row, column: int) -> Cell:
    """Return a row's cell; a short row counts as ending in empty cells."""
    return row[column] if column < len(row) else ""
