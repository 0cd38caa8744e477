"""The rows of an xlsx sheet."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from wdrro.data.numerals import Cell, is_number
from wdrro.data.options import MAX_UNPACKED_BYTES
from wdrro.model.errors import InputError


def sheet_rows(content: bytes, sheet: str | None, notices: list[str]) -> Iterator[list[Cell]]:
    """Yield the rows of ``sheet``, or of the first visible one with numbers. Formulas give their values."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"the workbook unpacks to over the limit of {MAX_UNPACKED_BYTES // 10**6} MB"
                )
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no data
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for page in book.worksheets:
                page.reset_dimensions()  # some programs record a wrong size
            for row in _choose_sheet(book.worksheets, sheet, notices).iter_rows(values_only=True):
                cells = [_cell(value) for value in row]
                while cells and cells[-1] == "":
                    cells.pop()
                yield cells
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML layers raise
        raise InputError(f"the file is not a readable xlsx workbook ({error}); save it again") from None


def _choose_sheet(pages: list[Any], name: str | None, notices: list[str]) -> Any:
    titles = ", ".join(repr(page.title) for page in pages)
    if name is not None:
        for page in pages:
            if page.title.strip().casefold() == name.strip().casefold():
                return page
        raise InputError(f"there is no sheet {name!r}; the sheets are {titles}")
    filled = [page for page in pages if page.sheet_state == "visible" and _has_numbers(page)]
    if len(filled) > 1:
        notices.append(f"read the sheet {filled[0].title!r} of {titles}; pass --sheet for another")
    return (filled or pages)[0]


def _has_numbers(page: Any) -> bool:
    rows = page.iter_rows(max_row=1000, values_only=True)
    return any(is_number(_cell(value)) for row in rows for value in row if value is not None)


def _cell(value: object) -> Cell:
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()
