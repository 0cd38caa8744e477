"""Where the table sits in a grid: its header, and what each column holds."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Literal

from wdrro.data.dates import is_date
from wdrro.data.grid import Grid, Row, cell_at
from wdrro.data.numerals import Cell, as_text, is_missing, is_number, parse_number, quoted
from wdrro.data.options import ReadOptions
from wdrro.model.errors import InputError

# A counter numbers or dates the rows (a week, an index, a serial date); a flag marks some of them.
Kind = Literal["number", "date", "counter", "flag", "text", "empty"]

_HEADER_SEARCH_ROWS = 50
_SAMPLE_CELLS = 100
TIME_NAME = re.compile(
    r"(\w+ )?(date|datum|fecha)|datetime|timestamp|time|day|week|month|quarter|year|period"
    r"|tag|woche|kw|monat|jahr|jour|mois|dia|mes"
)
_INDEX_NAME = re.compile(r"|(\w+ )?id|index|row|no|nr|t|weekday|unnamed \d+")
_FLAG_NAME = re.compile(r"(is|has) .*|.*\b(closed|open|holiday|weekend|promo|promotion|flag)")


@dataclass(frozen=True)
class Column:
    """One column below the header."""

    name: str
    kind: Kind
    cells: Sequence[Cell]


@dataclass(frozen=True)
class Layout:
    """The columns, the row number of each of their cells, and the rows that are wider than the header."""

    columns: list[Column]
    row_numbers: list[int]
    overfull: list[int]


def find_layout(grid: Grid, options: ReadOptions, notices: list[str]) -> Layout:
    """Split the grid into named columns, and report the rows that this leaves out."""
    header_row = options.header_row or _find_header(grid, options.columns)
    if header_row and header_row not in grid.rows:
        raise InputError(f"row {header_row} is empty, so --header-row cannot point to it")
    row_numbers = [number for number in grid.rows if number > header_row]
    if not row_numbers:
        raise InputError("there are no rows of data below the header")
    if not header_row:
        notices.append("found no header, so columns go by position; pass --header-row if a row holds names")
    elif len(row_numbers) < len(grid.rows) - 1 and not options.header_row:
        notices.append(f"took row {header_row} as the header and ignored the text above it (--header-row)")
    span = range(header_row + 1 if header_row else row_numbers[0], row_numbers[-1])
    if gaps := [number for number in span if number not in grid.rows]:
        notices.append(f"passed over {listed_rows(gaps)} with nothing in any cell")

    rows = [grid.rows[number] for number in row_numbers]
    header = grid.rows[header_row or row_numbers[0]]
    # In a text file, cells past the header's end mean that a delimiter has split a value.
    width = len(header) if grid.delimiter else max(len(header), *map(len, rows))
    columns = []
    for position in range(width):
        cells = [cell_at(row, position) for row in rows]
        name = unicodedata.normalize("NFC", as_text(cell_at(header, position))) if header_row else None
        columns.append(Column(name or f"column {position + 1}", _kind(cells, name), cells))
    overfull = [index for index, row in enumerate(rows) if len(row) > width and any(row[width:])]
    return Layout(columns, row_numbers, overfull)


def _find_header(grid: Grid, wanted: Sequence[str]) -> int:
    """Return the number of the row that names the columns, or 0 if there is none."""
    top = dict(islice(grid.rows.items(), _HEADER_SEARCH_ROWS))
    body = list(islice(grid.rows.values(), 4 * _HEADER_SEARCH_ROWS))
    kinds = [_kind([cell_at(row, at) for row in body[len(body) // 2 :]]) for at in range(max(map(len, body)))]
    keys = {name_key(name) for name in wanted}

    def merit(number: int) -> tuple[bool, int, int, int]:
        names = {as_text(cell) for cell in top[number] if not is_missing(cell) and not is_date(cell)}
        words = {name_key(name) for name in names if not is_number(name)}
        # A title may repeat the wanted name, but it leaves the other columns unnamed.
        return bool(keys & words) and len(names) >= needed, len(names), len(words), number

    needed = max((kinds.count("number") + kinds.count("date") + 1) // 2, 1)
    first_data = next((number for number, row in top.items() if _is_data(row, kinds)), None)
    if first_data is None:
        return max(top, key=lambda number: (merit(number)[:2], -number))
    # A line such as "Store,17" above the header looks like data, but is narrower or precedes wanted names.
    width = len(body[len(body) // 2])
    start = next((n for n, row in top.items() if len(row) >= width and _is_data(row, kinds)), first_data)
    candidates = [number for number in top if number < start]
    if not any(merit(number)[0] for number in candidates):
        candidates += [number for number in top if merit(number)[0]][:1]
    above_data = [number for number in candidates if number < first_data or merit(number)[2] >= needed]
    best = max(above_data, key=merit, default=0)
    return best if best and merit(best)[1] >= needed else 0


def _is_data(row: Row, kinds: list[Kind]) -> bool:
    numbers = [is_number(cell_at(row, at)) for at, kind in enumerate(kinds) if kind == "number"]
    if "date" in kinds:
        return any(numbers) and is_date(cell_at(row, kinds.index("date")))
    return any(numbers) and sum(numbers) >= len(numbers) / 2


def _kind(cells: Sequence[Cell], name: str | None = None) -> Kind:
    filled = [cell for cell in cells if cell != ""]
    sample = [cell for cell in filled[:: len(filled) // _SAMPLE_CELLS + 1] if not is_missing(cell)]
    sample = sample or list(islice((cell for cell in filled if not is_missing(cell)), _SAMPLE_CELLS))
    if not sample:
        return "empty"
    words = None if name is None else name_words(name)
    is_time = words is not None and TIME_NAME.fullmatch(words) is not None
    numbers = [cell for cell in sample if is_number(cell)]
    # 20240131 is a date wherever it stands; 01.2024 only under a name that says so.
    dates = [cell for cell in sample if is_date(cell)] if is_time or len(numbers) < len(sample) else []
    if not is_time:
        dates = [cell for cell in dates if not is_number(cell)]
        if all(as_text(cell).isdigit() and is_date(cell) for cell in numbers):
            dates += numbers
    if len(dates) >= len(sample) / 2 and len(dates) >= len(numbers):
        return "date"
    if len(numbers) < len(sample) / 2:
        return "text"
    if words is not None and (is_time or _INDEX_NAME.fullmatch(words)) and _are_whole(numbers, is_time):
        return "counter"
    if words is not None and _FLAG_NAME.fullmatch(words) and all(flag_value(c) is not None for c in numbers):
        return "flag"
    return "number"


def _are_whole(numbers: list[Cell], is_time: bool) -> bool:
    # T and DIA are tickers as well. A serial date may carry the time of day as a fraction.
    pattern = r"\d+([.,]0*)?|\d{5}[.,]\d+" if is_time else r"\d+(\.0*)?"
    return all(re.fullmatch(pattern, as_text(cell)) for cell in numbers)


def flag_value(cell: Cell) -> bool | None:
    """Return what a cell of a yes-or-no column says, or None if it is neither."""
    text = as_text(cell).casefold()
    number = parse_number(text.replace(",", "."), ".")
    if number == 1 or text in ("true", "yes", "y", "x"):
        return True
    return False if number == 0 or text in ("", "false", "no", "n") else None


def name_words(name: str) -> str:
    """Return a name as lower-case words without accents or punctuation."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", plain.casefold()))


def name_key(name: str) -> str:
    """Return what is left of a name when case, accents, spaces and punctuation do not count."""
    return name_words(name).replace(" ", "") or name


def find_columns(columns: list[Column], name: str) -> list[Column]:
    """Return the column called ``name``, or the columns of a comma-separated list of names."""
    matches = [column for column in columns if column.name == name.strip()]
    matches = matches or [column for column in columns if name_key(column.name) == name_key(name)]
    if len(matches) > 1:
        raise InputError(f"{len(matches)} columns are named {quoted(name)}; rename all but one")
    if matches:
        return matches
    if "," in name:
        return [column for part in name.split(",") for column in find_columns(columns, part)]
    by_key = {name_key(column.name): column.name for column in columns}
    close = difflib.get_close_matches(name_key(name), by_key, n=1, cutoff=0.75)
    hint = f" (did you mean {quoted(by_key[close[0]])}?)" if close else ""
    raise InputError(f"there is no column {quoted(name)}{hint}; the columns are {listed(columns)}")


def listed(columns: Sequence[Column], most: int = 12) -> str:
    """Return the columns' names for a message."""
    rest = f" and {len(columns) - most} more" if len(columns) > most else ""
    return ", ".join(quoted(column.name) for column in columns[:most]) + rest


def listed_rows(numbers: Sequence[int], most: int = 8) -> str:
    """Return row numbers for a message."""
    if len(numbers) == 1:
        return f"row {numbers[0]}"
    return (
        f"{len(numbers)} rows ({', '.join(map(str, numbers[:most]))}{', ...' if len(numbers) > most else ''})"
    )
