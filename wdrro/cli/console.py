"""Results go to standard output, as an aligned table or as CSV. Everything else goes to standard error."""

import csv
import io
import math
import sys
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any

_MOST_LISTED = 7


def notice(message: str, kind: str = "note") -> None:
    """Print one line to standard error."""
    print(f"wdrro: {kind}: {' '.join(message.splitlines())}", file=sys.stderr)


def listed(names: Sequence[str], *, quote: bool = True) -> str:
    """Join names for a message, and count those that would make it too long."""
    shown = ", ".join(repr(name) if quote else name for name in names[:_MOST_LISTED])
    return shown + (f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else "")


def progress(doing: str, steps: int) -> Any:
    """Return a bar that appears on a terminal after two seconds, and is wiped when it closes."""
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}"
    return tqdm(desc=doing, total=steps, bar_format=layout, delay=2, disable=None, leave=False, miniters=1)


def print_csv(rows: Sequence[dict[str, Any]]) -> None:
    """Print the rows as CSV in UTF-8, with their keys as the columns."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows([_csv_cell(value) for value in row.values()] for row in rows)


def _csv_cell(value: str | float) -> str:
    if not isinstance(value, str):
        return f"{value + 0.0:.12g}"
    # A spreadsheet would run such a name as a formula.
    return f"'{value}" if value.startswith(("=", "+", "-", "@")) else value


def print_table(rows: Sequence[Sequence[str]], *, text_columns: int, footer: Iterable[str]) -> None:
    """Print a header and rows, the first ``text_columns`` flush left and the others flush right."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        paddings = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
        cells = [
            cell + paddings[at] if at < text_columns else paddings[at] + cell for at, cell in enumerate(row)
        ]
        print("  ".join(cells).rstrip())
    print("", *footer, sep="\n", flush=True)


def _width(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(character) in "WF" else 1 for character in text)


def decimals_for(values: Sequence[float]) -> int:
    """Return two, or more if the largest value needs them for three digits."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    return min(max(2, 2 - math.floor(math.log10(largest))), 10) if largest > 1e-12 else 2


def fixed(values: Sequence[float]) -> list[str]:
    """Format numbers with the same decimals."""
    decimals = decimals_for(values)
    return [f"{value:z.{decimals}f}" for value in values]


def outward(lower: float, upper: float, decimals: int) -> tuple[Decimal, Decimal]:
    """Round the bounds on a regret, which is never negative, so that they stay bounds."""

    def rounded(value: float, rounding: str) -> Decimal:
        exact = Decimal(repr(float(value)) if value > 0 else 0)
        step = Decimal(1).scaleb(-decimals)
        return exact.quantize(step, context=Context(400, rounding)) if exact.is_finite() else exact

    return rounded(lower, ROUND_FLOOR), rounded(upper, ROUND_CEILING)
