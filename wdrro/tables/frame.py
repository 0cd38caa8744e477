"""The reader for Python programs: a DataFrame, with warnings for notices and arguments for flags."""

import re
import warnings
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

import pandas as pd

from wdrro.model.errors import InputError
from wdrro.tables.cells.dates import DATE_ORDERS
from wdrro.tables.cells.messages import only_if
from wdrro.tables.options import ReadOptions
from wdrro.tables.pipeline import read_files
from wdrro.tables.sources import Location

_KINDS = ("demand", "prices", "returns", "percent")
_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
# A flag in a message, with its value if it has one: ``--prices``, ``--skip-bad-rows``, ``--period day``.
_FLAG = re.compile(
    r"(?<![\w'-])--(?:(?P<kind>prices|percent|returns)|(?P<switch>skip-bad-rows|items-in-rows)"
    r"|(?P<name>column|item-column|period|missing|header-row|sheet|decimal|date-order|delimiter|encoding"
    r"|skip-if)(?: (?P<value>NAME|CHAR|N|\d+|none|day|week|month|zero|point|comma|[dmy]{3}"
    r'|(?<=skip-if )(?:\w+|"[^"]*"))(?!\w))?)'
)


def read_history(
    source: Location | Iterable[Location],
    kind: str | None = None,
    *,
    columns: str | Sequence[str] = (),
    item_column: str | None = None,
    items_in_rows: bool = False,
    period: str | None = None,
    missing: str | None = None,
    skip_bad_rows: bool = False,
    skip_if: str | None = None,
    header_row: int | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    strict: bool = False,
) -> pd.DataFrame:
    """Read demand, prices or returns from files as people export them.

    Where the layout is clear it is read, and each assumption is a ``UserWarning``. Where it is not, the
    error names the argument that settles it. ``docs/files.md`` lists the layouts and formats.

    Parameters
    ----------
    source : path, open file, or a list of them
        Several are joined on their dates. ``"-"`` is standard input.
    kind : {"demand", "prices", "returns", "percent"}, optional
        What the files hold; ``"percent"`` is returns where 1.5 means 1.5%. By default it is guessed from
        the values, and ``attrs["kind"]`` of the result tells the guess.
    columns : str or list of str, optional
        The columns or items to read; in a long table, also the column of the quantity or price.
    item_column : str, optional
        The column that names the item in a long table, or ``"none"`` if the table is not long.
    items_in_rows : bool
        There is a row for each item and a column for each period.
    period : {"day", "week", "month"}, optional
        Sum the demand, take the last price, or compound the returns in each period.
    missing : {"zero"}, optional
        Blank cells and absent periods mean no sale.
    skip_bad_rows : bool
        Leave out rows with a missing or unreadable cell.
    skip_if : str, optional
        Leave out rows where this column is 1, true or yes.
    header_row : int, optional
        The row that names the columns, counted from 1.
    sheet, decimal, date_order, delimiter, encoding : str, optional
        The sheet of a workbook; ``"point"`` or ``"comma"``; ``"dmy"``, ``"mdy"`` or ``"ymd"``; one
        character; a codec.
    strict : bool
        Refuse values that look like prices or percentages even under ``kind="returns"``.

    Returns
    -------
    pandas.DataFrame
        Finite floats with a column for each item, oldest row first, indexed by date if the files have dates.
        Percentages become fractions. Prices stay prices: ``pct_change().dropna()`` gives their returns.

    Raises
    ------
    InputError
        If a file cannot be read, is ambiguous, or holds values that cannot be meant.

    Examples
    --------
    >>> import io
    >>> sales = io.StringIO("day,sku,sold\\n1,bun,19\\n1,tart,3\\n2,bun,37\\n2,tart,5")
    >>> read_history(sales, item_column="sku", columns="sold").to_dict("list")
    {'bun': [19.0, 37.0], 'tart': [3.0, 5.0]}
    """
    for name, value, choices in (
        ("kind", kind, _KINDS),
        ("period", period, ("day", "week", "month")),
        ("missing", missing, ("zero",)),
        ("decimal", decimal, tuple(_MARKS)),
        ("date_order", date_order, DATE_ORDERS),
    ):
        if value is not None and value not in choices:
            raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
    if missing and kind not in (None, "demand"):
        raise InputError(f'missing="zero" means no sale, so it does not go with kind={kind!r}')
    if header_row is not None and not (isinstance(header_row, Integral) and header_row >= 1):
        raise InputError(f"header_row must be a row number from 1, got {header_row!r}")
    delimiter = "\t" if delimiter == "tab" else delimiter
    if delimiter is not None and not (isinstance(delimiter, str) and re.fullmatch(r'[^"\r\n]', delimiter)):
        raise InputError(f"delimiter must be one character, got {delimiter!r}")
    # A string, an open file and a DataFrame can be iterated too, but are no list of sources.
    is_single = isinstance(source, str | bytes | pd.DataFrame) or hasattr(source, "read")
    locations: list[Any] = list(source) if isinstance(source, Iterable) and not is_single else [source]
    if not locations:
        raise InputError("source is empty; name at least one file")
    if isinstance(columns, str) or not isinstance(columns, Iterable):
        columns = [] if columns is None else [columns]
    options = ReadOptions(
        kind="demand" if missing else kind,
        trusted=kind == "returns" and not strict,
        need_dates=True,
        columns=tuple(map(str, columns)),
        item_column=_text(item_column),
        items_in_rows=items_in_rows,
        period=period,
        missing=missing,
        skip_bad_rows=skip_bad_rows,
        skip_if=_text(skip_if),
        header_row=header_row,
        sheet=_text(sheet),
        decimal=decimal and _MARKS[decimal],
        date_order=date_order,
        delimiter=delimiter,
        encoding=_text(encoding),
    )
    try:
        history = read_files(locations, options)
    except InputError as error:
        raise InputError(_with_arguments(str(error))) from None
    guess = f'took the values as {history.kind} to gather them by {period}; pass kind="..." if they are not'
    for notice in (*history.notices, guess) if period and not options.kind else history.notices:
        warnings.warn(_with_arguments(notice), stacklevel=2)
    index = None if history.dates is None else history.dates.rename("date")
    frame = pd.DataFrame(history.values, index, list(history.names))
    frame.attrs["kind"] = "returns" if history.kind == "percent" else history.kind
    return frame


def _text(name: object) -> str | None:
    return None if name is None else str(name)


def _with_arguments(message: str) -> str:
    """Respell a message's flags: ``--period day --missing zero`` becomes ``period="day", missing="zero"``."""
    return re.sub(r"(=\S+) (?=missing=)", r"\1, ", _FLAG.sub(_as_argument, message))


def _as_argument(flag: re.Match[str]) -> str:
    if flag["kind"]:
        return f'kind="{flag["kind"]}"'
    if flag["switch"]:
        return flag["switch"].replace("-", "_") + "=True"
    name = "columns" if flag["name"] == "column" else flag["name"].replace("-", "_")
    value = flag["value"] or ""
    needs_quotes = not re.fullmatch(r'NAME|CHAR|N|\d+|".*"', value)
    return name + only_if(value, f'="{value}"' if needs_quotes else f"={value}")
