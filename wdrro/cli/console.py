"""Results go to standard output, as an aligned table or as CSV. Everything else goes to standard error."""

import csv
import io
import math
import sys
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any


def notice(message: str, kind: str = "note") -> None:
    """Print one line to standard error."""
    print(f"wdrro: {kind}: {' '.join(message.splitlines())}", file=sys.stderr)


def print_csv(rows: Sequence[Any]) -> None:
    """Print dataclass instances as CSV in UTF-8, with their fields as the columns."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(asdict(rows[0]))
    writer.writerows([_csv_cell(value) for value in asdict(row).values()] for row in rows)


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


def fixed(values: Sequence[float]) -> list[str]:
    """Format numbers with the same decimals: two, or more if the largest needs them for three digits."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    decimals = min(max(2, 2 - math.floor(math.log10(largest))), 10) if largest > 1e-12 else 2
    return [f"{value:z.{decimals}f}" for value in values]
