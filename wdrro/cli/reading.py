"""The flags that say how to read a file, and the history that they lead to.

The reader is imported late, so that ``--help`` needs only the standard library.
"""

import argparse
from collections.abc import Sequence
from dataclasses import fields, replace
from os import PathLike
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

    from wdrro.tables import History
    from wdrro.tables.options import ReadOptions

_PER_ITEM = ("cost", "price", "salvage", "shortage_penalty", "max_order")


class KeepLast(argparse.Action):
    """Stores a flag's value, and leaves a notice in ``arguments.repeats`` if it replaces an earlier one."""

    def __call__(
        self, parser: argparse.ArgumentParser, arguments: argparse.Namespace, value: Any, flag: Any = None
    ) -> None:
        repeats = vars(arguments).setdefault("repeats", {})
        hint = "; for a value per item, pass --items FILE" if self.dest in _PER_ITEM else ""
        shown = f"{value:g}" if isinstance(value, float) else "auto" if value is None else value
        message = f"{flag} was given more than once; the last value, {shown}, counts{hint}"
        repeats[self.dest] = message if self.dest in repeats else None
        setattr(arguments, self.dest, value)


def add_file_flags(parser: argparse.ArgumentParser, *, demand: bool) -> None:
    """Add the files, and the flags that say how to read them."""
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="CSV, TSV, xlsx, xls, ods or Parquet, also in gzip or zip; - is standard input; "
        "several files are joined on their dates",
    )
    add = parser.add_argument_group("the layout (default: told from the file)").add_argument
    value, item = ("quantity", "item") if demand else ("price or return", "ticker")
    add(
        "--column",
        dest="columns",
        action="append",
        default=[],
        metavar="NAME",
        help=f"repeat for several (default: all numeric); in a long table, the {value}",
    )
    add("--item-column", metavar="NAME", help=f"in a long table, the column of the {item}; or 'none'")
    add("--items-in-rows", action="store_true", help=f"one row per {item}, one column per period")
    summary = "sum the sales" if demand else "take the last price, or compound the returns,"
    add("--period", choices=("day", "week", "month"), help=f"{summary} in each period")
    if demand:
        add("--missing", choices=("zero",), help="blank cells and absent periods mean no sale")
    add("--skip-bad-rows", action="store_true", help="leave out rows with a missing or unreadable cell")
    add("--skip-if", metavar="NAME", help="leave out rows where this column is 1, true or yes")
    add("--header-row", type=_row_number, metavar="N", help="the row that names the columns")
    add("--sheet", metavar="NAME", help="the sheet of a workbook (default: the first)")

    add = parser.add_argument_group("the spelling (default: told from the file)").add_argument
    add(
        "--decimal", type=_decimal, metavar="{point,comma}", help="the decimal mark, where 1,234 is ambiguous"
    )
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="how to read 01/02/24")
    add("--delimiter", type=_delimiter, metavar="CHAR", help="one character, or 'tab'")
    add("--encoding", metavar="NAME", help="such as cp1250")


def read_demand(arguments: argparse.Namespace, *, by: str | None = None) -> "History":
    """Return the demand in the files. ``by`` is ``"weekday"`` or a column, and fills ``groups``."""
    from wdrro.tables.pipeline import read_files

    options = _options(arguments, kind="demand", by=by, need_order=arguments.radius is None)
    return _with_repeats(read_files(arguments.files, options, arguments.max_demand), arguments)


def read_returns(arguments: argparse.Namespace) -> "History":
    """Return the simple returns in the files, or those of the prices in them."""
    from wdrro.tables.pipeline import read_files

    options = _options(arguments, kind=arguments.form or "returns", trusted=arguments.form == "returns")
    return _with_repeats(read_files(arguments.files, options).as_returns(), arguments)


def read_items(
    path: str | PathLike[str], arguments: argparse.Namespace, required: Sequence[str], optional: Sequence[str]
) -> tuple["pd.DataFrame", list[str]]:
    """Return a table with a row for each ``item``, NaN in blank optional cells, and its notices."""
    from wdrro.tables.keyed import read_keyed

    return read_keyed(path, required, optional, _options(arguments))


def _options(arguments: argparse.Namespace, **settled: Any) -> "ReadOptions":
    from wdrro.tables.options import ReadOptions

    given = vars(arguments) | {"columns": tuple(arguments.columns)} | settled
    return ReadOptions(
        **{field.name: given[field.name] for field in fields(ReadOptions) if field.name in given}
    )


def _with_repeats(history: "History", arguments: argparse.Namespace) -> "History":
    return replace(history, notices=(*filter(None, arguments.repeats.values()), *history.notices))


def _decimal(text: str) -> str:
    mark = {"point": ".", "comma": ","}.get(text.casefold(), text)
    if mark not in (".", ","):
        raise argparse.ArgumentTypeError(f"must be 'point' or 'comma', got {text!r}")
    return mark


def _delimiter(text: str) -> str:
    character = "\t" if text in ("tab", r"\t") else text
    if len(character) != 1 or character in '"\r\n':
        raise argparse.ArgumentTypeError(f"must be one character or 'tab', got {text!r}")
    return character


def _row_number(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a row number from 1, got {text!r}")
    return int(text)
