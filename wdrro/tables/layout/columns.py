"""A column of cells, what kind of thing it holds, and how a user's name finds it."""

import difflib
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from wdrro.model.arrays import Array, IndexArray
from wdrro.model.errors import InputError
from wdrro.tables.cells import words
from wdrro.tables.cells.bulk import factorize
from wdrro.tables.cells.dates import DAY, is_date, parse_time
from wdrro.tables.cells.numerals import (
    UNCALCULATED,
    Cells,
    CellValue,
    as_text,
    is_missing,
    is_number,
    parse_number,
    parse_numbers,
    proven_decimal,
    quoted,
)
from wdrro.tables.cells.words import listed, name_key, name_words

# A counter numbers or dates the rows (a week, an index, a serial date); a flag marks some of them.
Kind = Literal["number", "date", "time", "counter", "flag", "text", "empty"]

_SAMPLE_CELLS = 100


@dataclass(frozen=True, eq=False)
class TypedColumn:
    """The cells below one name. ``labels`` has the parts of the name if the header has several rows."""

    name: str
    kind: Kind
    cells: Cells
    labels: tuple[str, ...] = ()
    unit: str = ""
    hidden: bool = False
    origins: Cells | None = None  # if it was stacked from several columns: the name of each cell's own

    @cached_property
    def factors(self) -> tuple[IndexArray, Cells]:
        """The code of each cell and the distinct cells. Long files are fast as each is read only once."""
        return factorize(self.cells)

    def each(self, function: Callable[[CellValue], Any], dtype: type = bool) -> NDArray[Any]:
        """Return the function's value at each cell."""
        codes, distinct = self.factors
        return np.fromiter(map(function, distinct), dtype, len(distinct))[codes]

    def glance(self, rows: IndexArray) -> Array:
        """Return the numbers in some rows, well enough to tell what the column is for."""
        cells = np.asarray(self.cells[rows])
        return parse_numbers(cells, proven_decimal(cells) or ".")

    def means(self, *patterns: str) -> bool:
        """Tell whether the name matches one of the patterns of ``words``."""
        return any(words.means(self.name, pattern) for pattern in patterns)


def kind_of(cells: Cells, name: str | None = None) -> Kind:
    """Return what most of the cells are. Without a name, no column is a counter or a flag."""
    some = np.asarray(cells[:: len(cells) // 5000 + 1])
    filled = some[some != ""] if np.count_nonzero(some != "") >= _SAMPLE_CELLS else cells[cells != ""]
    sample = [cell for cell in filled[:: len(filled) // _SAMPLE_CELLS + 1] if not is_missing(cell)]
    sample = sample or list(islice((cell for cell in filled if not is_missing(cell)), _SAMPLE_CELLS))
    if not sample:
        return "empty"
    plain = None if name is None else name_words(name)
    is_time = plain is not None and re.fullmatch(words.TIME, plain) is not None
    numbers = [cell for cell in sample if is_number(cell) or cell == UNCALCULATED]
    dates = [cell for cell in sample if not is_number(cell) and is_date(cell)]
    # 20240131 is a date wherever it stands; 01.2024 only under a name that says so; 202401 may be a week.
    digits = [as_text(cell) for cell in numbers]
    if all(text.isdigit() and is_date(text) for text in digits):
        dates += numbers if is_time or len(set(digits)) > 2 or all(len(text) > 6 for text in digits) else []
    elif is_time:
        dates += [text for text in digits if not (text.isdigit() and len(text) == 6) and is_date(text)]
    if len(dates) >= len(sample) / 2 and len(dates) >= len(numbers):
        return "date"
    if len(numbers) < len(sample) / 2:
        return "time" if np.isfinite(list(map(parse_time, sample))).mean() > 0.5 else "text"
    if plain is not None and (is_time or re.fullmatch(words.INDEX, plain)) and _are_whole(digits, is_time):
        return "counter"
    if (
        plain is not None
        and re.fullmatch(words.FLAG, plain)
        and all(flag_value(c) is not None for c in numbers)
    ):
        return "flag"
    return "number"


def is_unix_grid(cells: Cells) -> bool:
    """Tell whether the cells are Unix times a whole number of minutes, hours or days apart."""
    if not all(re.fullmatch(r"1\d{9}(\d{3}){0,2}", as_text(cell)) for cell in cells[:_SAMPLE_CELLS]):
        return False
    steps = np.diff(np.unique([int(as_text(cell)[:10]) for cell in cells[:_SAMPLE_CELLS]]))
    return len(steps) >= 3 and (step := int(np.gcd.reduce(steps))) % 60 == 0 and 7 * DAY % step == 0


def _are_whole(numbers: list[str], is_time: bool) -> bool:
    # T and DIA are tickers as well. A serial date may carry the time of day as a fraction.
    pattern = r"\d+([.,]0*)?|\d{5}[.,]\d+|=\?" if is_time else r"\d+(\.0*)?|=\?"
    return all(re.fullmatch(pattern, number) for number in numbers)


def flag_value(cell: CellValue) -> bool | None:
    """Return what a cell of a yes-or-no column says, or None if it is neither."""
    text = as_text(cell).casefold()
    number = parse_number(text.replace(",", "."), ".")
    if number == 1 or text in ("true", "yes", "y", "x"):
        return True
    return False if number == 0 or text in ("", "false", "no", "n") else None


def names_of(columns: Sequence[TypedColumn]) -> str:
    """Return the columns' names for a message."""
    return listed([column.name for column in columns])


def match_columns(columns: Sequence[TypedColumn], name: str) -> list[TypedColumn]:
    """Return the column called ``name``, or those under it in a header of several rows, or none."""
    matches = [column for column in columns if column.name == name.strip()]
    matches = matches or [column for column in columns if name_key(column.name) == name_key(name)]
    if len(matches) > 1:
        raise InputError(f"{len(matches)} columns are named {quoted(name)}; rename all but one")
    return matches or [column for column in columns if name_key(name) in map(name_key, column.labels)]


def find_column(columns: Sequence[TypedColumn], name: str) -> TypedColumn:
    """Return the column called ``name``."""
    if matches := match_columns(columns, name):
        return matches[0]
    raise no_such_column(name, [column.name for column in columns])


def no_such_column(name: str, known: Sequence[str]) -> InputError:
    """Return the error for a name that is none of the ``known`` ones."""
    by_key = {name_key(other): other for other in known}
    close = difflib.get_close_matches(name_key(name), by_key, n=1, cutoff=0.75)
    hint = f" (did you mean {quoted(by_key[close[0]])}?)" if close else ""
    return InputError(f"there is no column {quoted(name)}{hint}; the columns are {listed(known)}")


def split_names(names: Sequence[str], columns: Sequence[TypedColumn]) -> list[str]:
    """Return the names, with each list such as ``a,b`` taken apart unless a column is called so."""
    return [part for name in names for part in ([name] if match_columns(columns, name) else name.split(","))]
