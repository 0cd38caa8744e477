"""Numbers as people write them: decimal commas, thousands separators, percent and currency signs."""

import math
import re
from collections.abc import Iterable

Cell = str | float  # a workbook's numbers arrive as floats, and need no reading

_CURRENCY = r"(?:R\$|US\$|[$€£¥₹]|EUR|USD|GBP|CHF)"
_SPACING = r" '\u2019\u00a0\u202f\u2009"
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_PLAIN = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
_MISSING = {
    "",
    '""',
    "-",
    "--",
    "\u2013",
    "\u2014",
    "?",
    "na",
    "n/a",
    "n.a.",
    "nan",
    "null",
    "none",
    "inf",
    "-inf",
}


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    western = rf"[1-9]\d{{0,2}}(?P<mark>[{grouping}{_SPACING}])\d{{3}}(?:(?P=mark)\d{{3}})*"
    indian = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if grouping == "," else ""
    return re.compile(
        rf"(?:{_CURRENCY}\s*)?(?P<sign>[-+\u2212\u2013]?)(?:{_CURRENCY}\s*)?(?=[{decimal}]?\d)"
        rf"(?P<whole>{western}{indian}|\d*)(?:[{decimal}](?P<fraction>\d*))?"
        rf"(?:[eE](?P<exponent>[-+]?\d{{1,3}}))?\s*(?:(?P<percent>%)|{_CURRENCY})?"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def parse_number(cell: Cell, decimal: str) -> float:
    """Return the cell's value with ``decimal`` as the decimal mark, or NaN if it is no finite number."""
    if isinstance(cell, float) or (decimal == "." and _PLAIN.fullmatch(cell)):
        value = float(cell)
    else:
        cell = cell.translate(_FULL_WIDTH)
        in_brackets = cell.startswith("(") and cell.endswith(")")  # an accountant's minus sign
        match = _PATTERNS[decimal].fullmatch(cell[1:-1] if in_brackets else cell)
        if match is None:
            return math.nan
        sign = "-" if in_brackets or match["sign"] not in ("", "+") else ""
        whole = re.sub(r"\D", "", match["whole"])
        # Shifting the exponent gives 1.1% exactly the value of 0.011, which dividing would not.
        exponent = int(match["exponent"] or 0) - (2 if match["percent"] else 0)
        value = float(f"{sign}{whole or 0}.{match['fraction'] or 0}e{exponent}")
    return value if math.isfinite(value) else math.nan


def is_number(cell: Cell) -> bool:
    """Tell whether the cell is a number under either decimal mark."""
    return any(not math.isnan(parse_number(cell, decimal)) for decimal in ".,")


def is_missing(cell: Cell) -> bool:
    """Tell whether the cell is empty or a usual stand-in for a value, such as ``n/a`` or ``#DIV/0!``."""
    return isinstance(cell, str) and (
        cell.casefold() in _MISSING or re.fullmatch(r"#(N/A|[A-Z/0]+[!?]|#+)", cell) is not None
    )


def is_ambiguous(cell: Cell) -> bool:
    """Tell whether the two decimal marks give the cell different values, as with ``1,234``."""
    if isinstance(cell, float) or cell.isdigit():
        return False
    return abs(parse_number(cell, ".") - parse_number(cell, ",")) > 0


def proven_decimal(cells: Iterable[Cell], enough: int = 100) -> str | None:
    """Return the decimal mark that most of the first ``enough`` telling cells need, or None if none tell."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            fitting = [decimal for decimal in votes if not math.isnan(parse_number(cell, decimal))]
            if len(fitting) == 1:
                votes[fitting[0]] += 1
                if sum(votes.values()) >= enough:
                    break
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def as_text(cell: Cell) -> str:
    """Return the cell as it would be shown, on one line."""
    if isinstance(cell, float):
        return f"{cell:.15g}"
    return "".join(filter(str.isprintable, " ".join(cell.split())))


def quoted(cell: Cell) -> str:
    """Return the cell for a message: in quotation marks, and cut if long."""
    text = as_text(cell)
    return repr(text if len(text) <= 40 else text[:37] + "...")
