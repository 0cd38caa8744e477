"""The sheets of xlsx, xls and ods workbooks, with what each hides and what it shows as a percentage."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any, TypeVar
from xml.etree import ElementTree

from wdrro.model.errors import InputError
from wdrro.tables import options
from wdrro.tables.cells.numerals import UNCALCULATED, CellValue, as_cell, is_number

Rows = Iterator[list[CellValue]]
T = TypeVar("T")

# Strict xlsx is the usual kind under other namespaces.
_STRICT = {
    b"purl.oclc.org/ooxml/spreadsheetml/main": b"schemas.openxmlformats.org/spreadsheetml/2006/main",
    b"purl.oclc.org/ooxml/officeDocument/": b"schemas.openxmlformats.org/officeDocument/2006/",
}
_FORMULA = re.compile(
    rb"<(?:\w+:)?c\b([^>]*)>\s*<(?:\w+:)?f\b[^>]*(?:/>|>[^<]*</(?:\w+:)?f>)\s*(?:<(?:\w+:)?v>([^<]*))?"
)
_TABLE, _OFFICE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}" for part in ("table", "office", "text")
)


@dataclass
class Sheet:
    """One sheet. Reading its ``rows`` fills in the hidden rows (from 1) and columns (from 0)."""

    title: str
    visible: bool
    rows: Callable[["Sheet"], Rows]
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)


def read_sheet(
    content: bytes, name: str | None, collect: Callable[[Rows], T], notices: list[str]
) -> tuple[T, Sheet]:
    """Collect the rows of the sheet ``name``, or of the first visible one with numbers."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no data
            sheet = _choose(_sheets(content), name, notices)
            return collect(map(_trimmed, sheet.rows(sheet))), sheet
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the libraries pass on whatever their zip and XML layers raise
        raise InputError(
            f"the workbook is damaged, password-protected or of an unknown kind ({error}); "
            "save it as xlsx or CSV"
        ) from None


def _sheets(content: bytes) -> list[Sheet]:
    if not content.startswith(b"PK"):
        return _xls_sheets(content)
    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(member.file_size for member in archive.infolist()) > options.MAX_WORKBOOK_BYTES:
        raise InputError(
            f"the workbook unpacks to over the limit of {options.MAX_WORKBOOK_BYTES // 10**6} MB"
        )
    return _ods_sheets(archive) if "content.xml" in archive.namelist() else _xlsx_sheets(content, archive)


def _choose(sheets: list[Sheet], name: str | None, notices: list[str]) -> Sheet:
    titles = ", ".join(repr(sheet.title) for sheet in sheets)
    if name is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == name.strip().casefold():
                return sheet
        raise InputError(f"there is no sheet {name!r}; the sheets are {titles}")
    if len(sheets) == 1:
        return sheets[0]
    filled = [sheet for sheet in sheets if sheet.visible and _has_numbers(sheet)]
    if len(filled) > 1:
        notices.append(f"read the sheet {filled[0].title!r} of {titles}; pass --sheet NAME for another")
    return (filled or sheets)[0]


def _has_numbers(sheet: Sheet) -> bool:
    return any(
        is_number(cell) or cell == UNCALCULATED for row in islice(sheet.rows(sheet), 1000) for cell in row
    )


def _trimmed(row: list[CellValue]) -> list[CellValue]:
    while row and row[-1] == "":
        row.pop()
    return row


def _xlsx_sheets(content: bytes, archive: zipfile.ZipFile) -> list[Sheet]:
    import openpyxl

    file = io.BytesIO(content)
    if b"purl.oclc.org" in archive.read("_rels/.rels"):
        with zipfile.ZipFile(file := io.BytesIO(), "w") as usual:
            for name in archive.namelist():
                part = archive.read(name)
                for strict, transitional in _STRICT.items():
                    part = part.replace(strict, transitional)
                usual.writestr(name, part)
    book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    return [
        Sheet(page.title, page.sheet_state == "visible", partial(_xlsx_rows, page, archive))
        for page in book.worksheets
    ]


def _xlsx_rows(page: Any, archive: zipfile.ZipFile, sheet: Sheet) -> Rows:
    # In its fast mode openpyxl tells neither what is hidden nor which values come from formulas.
    xml = archive.read(page._worksheet_path)
    for tag, attributes in re.findall(rb"<(?:\w+:)?(row|col)( [^>]*\bhidden=.(?:1|true)[^>]*)", xml):
        number = {key: int(value) for key, value in re.findall(rb" (r|min|max)=.(\d+)", attributes)}
        if tag == b"col":
            sheet.hidden_columns.update(range(number[b"min"] - 1, min(number[b"max"], options.MAX_COLUMNS)))
        elif b"r" in number:
            sheet.hidden_rows.add(number[b"r"])
    books = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
    uncalculated = _uncalculated(xml, any(re.search(rb"fullCalcOnLoad=.(1|true)", part) for part in books))
    page.reset_dimensions()  # some programs record a wrong size
    for row in page.iter_rows():
        yield [
            UNCALCULATED
            if uncalculated and getattr(cell, "coordinate", None) in uncalculated
            else as_cell(cell.value, cell.number_format or "")
            for cell in row
        ]


def _uncalculated(xml: bytes, asks_to_calculate: bool) -> set[str]:
    """Return the formulas without a value. Libraries that cannot calculate save none, or 0 throughout."""
    formulas = [
        (place[1].decode(), place[2].decode(), value, re.search(rb" t=.str", attributes))
        for attributes, value in (_FORMULA.findall(xml) if re.search(rb"[<:]f[ >/]", xml) else [])
        if (place := re.search(rb" r=.(([A-Z]+)\d+)", attributes))
    ]
    calculated = {column for _, column, value, _ in formulas if value not in (b"", b"0")}
    return {
        place
        for place, column, value, is_text in formulas
        if (asks_to_calculate and column not in calculated if value else not is_text)
    }


def _xls_sheets(content: bytes) -> list[Sheet]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )

    def value(cell: Any) -> CellValue:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return as_cell(moment if cell.value >= 1 else moment.time())
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        if cell.ctype != xlrd.XL_CELL_NUMBER:
            return as_cell(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return as_cell(cell.value, (style and style.format_str) or "")

    def rows(page: Any, sheet: Sheet) -> Rows:
        sheet.hidden_rows.update(at + 1 for at, info in page.rowinfo_map.items() if info.hidden)
        sheet.hidden_columns.update(at for at, info in page.colinfo_map.items() if info.hidden)
        return ([value(cell) for cell in row] for row in page.get_rows())

    return [Sheet(page.name, page.visibility == 0, partial(rows, page)) for page in book.sheets()]


def _ods_sheets(archive: zipfile.ZipFile) -> list[Sheet]:
    # The libraries for ods drop percent formats and hidden rows, and expand repeated cells without a limit.
    xml = archive.read("content.xml").decode()
    if "<!DOCTYPE" in xml:  # no spreadsheet writes one, and its entities could expand past any limit
        raise InputError("the workbook declares a document type; save it again from a spreadsheet")
    root = ElementTree.fromstring(xml)
    invisible = {
        style.get("{urn:oasis:names:tc:opendocument:xmlns:style:1.0}name")
        for style in root.iterfind("{*}automatic-styles/*")
        if any(part.get(f"{_TABLE}display") == "false" for part in style)
    }
    return [
        Sheet(
            page.get(f"{_TABLE}name", ""),
            page.get(f"{_TABLE}style-name", "") not in invisible,
            partial(_ods_rows, page),
        )
        for page in root.iter(f"{_TABLE}table")
    ]


def _ods_rows(page: Any, sheet: Sheet) -> Rows:
    def runs(elements: Any, axis: str) -> Iterator[tuple[Any, int, int]]:
        end = 0
        for element in elements:
            start, end = end, end + int(element.get(f"{_TABLE}number-{axis}-repeated", 1))
            yield element, start, end

    for column, start, end in runs(page.iter(f"{_TABLE}table-column"), "columns"):
        if column.get(f"{_TABLE}visibility", "visible") != "visible":
            sheet.hidden_columns.update(range(start, min(end, options.MAX_COLUMNS)))
    done = 0
    for row, first, last in runs(page.iter(f"{_TABLE}table-row"), "rows"):
        cells: list[CellValue] = []
        for cell, start, end in runs(row, "columns"):
            if (value := _ods_value(cell)) != "":
                options.check_size(last, end, (last - first) * end)
                cells += [""] * (start - len(cells)) + [value] * (end - start)
        if cells:  # a sheet often ends in a million empty rows
            if row.get(f"{_TABLE}visibility", "visible") != "visible":
                sheet.hidden_rows.update(range(first + 1, last + 1))
            yield from (cells if at >= first else [] for at in range(done, last))
            done = last


def _ods_value(cell: Any) -> CellValue:
    kind = cell.get(f"{_OFFICE}value-type")
    if kind in ("float", "currency", "percentage") and (number := cell.get(f"{_OFFICE}value")):
        return as_cell(float(number), "%" if kind == "percentage" else "")
    if kind == "time" and (clock := re.match(r"PT(\d+)H(\d+)M(\d+)", cell.get(f"{_OFFICE}time-value", ""))):
        return ":".join(part.zfill(2) for part in clock.groups())
    for space in cell.iter(f"{_TEXT}s"):
        space.text = " "
    text = "\n".join("".join(line.itertext()) for line in cell.findall(f"{_TEXT}p"))
    if not text and kind != "string" and cell.get(f"{_TABLE}formula"):
        return UNCALCULATED
    return as_cell(cell.get(f"{_OFFICE}date-value") or cell.get(f"{_OFFICE}boolean-value") or text)
