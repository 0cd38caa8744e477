"""The closing price among open, high, low, close and volume, told by the names or by the values."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import permutations

import numpy as np

from wdrro.model.arrays import Array, IndexArray
from wdrro.model.errors import InputError
from wdrro.tables.cells import words
from wdrro.tables.layout.columns import TypedColumn, names_of

_SAMPLE_ROWS = 400
_MAX_FIELDS = 16


def find_closes(columns: Sequence[TypedColumn], rows: IndexArray) -> dict[str, TypedColumn]:
    """Return each ticker's adjusted close, else its close, or nothing if the columns are no quotes.

    ``rows`` run oldest first. The ticker is ``""`` where the header does not name it.
    """
    for groups in _groupings(columns):
        found = {
            ticker: _close(group, rows[-_SAMPLE_ROWS:]) for ticker, group in groups.items() if len(group) > 1
        }
        closes = {ticker: close for ticker, close in found.items() if close}
        if sum(len(groups[ticker]) for ticker in closes) > len(columns) / 2 or (
            closes and len(closes) == len(found)
        ):
            rest = (column for ticker, group in groups.items() if ticker not in closes for column in group)
            fields = {column: split_field(column.name) for column in rest}
            # A plain column beside the quotes of named tickers is one more asset.
            return closes | {
                t or c.name: c
                for c, (field, t) in fields.items()
                if "" not in closes and field in ("", "close", "adjusted")
            }
    return {}


def split_field(name: str) -> tuple[str, str]:
    """Return the field that a name such as ``KELP.Close`` begins or ends with, and the rest of it."""
    cuts = [match.start() for match in re.finditer(r"[\W_]+", name)][:6]
    parts = [
        (name, ""),
        *((name[:cut], name[cut:]) for cut in cuts),
        *((name[cut:], name[:cut]) for cut in cuts),
    ]
    for part, rest in sorted(parts, key=lambda pair: -len(words.name_words(pair[0]))):
        for field, pattern in words.QUOTE_FIELDS.items():
            if words.means(part, pattern):
                return field, rest.strip(" ._-/:,'\"()[]<>*%")
    return "", ""


def _groupings(columns: Sequence[TypedColumn]) -> Iterator[dict[str, list[TypedColumn]]]:
    """Yield ways to sort the columns by ticker."""
    mark = next((mark for mark in "_:/." if all(mark in column.name for column in columns)), " ")
    parts = [column.labels or column.name.split(mark) for column in columns]
    by_part = [[part[at] for part in parts] for at in (0, -1) if not columns[0].name.startswith("column ")]
    by_field = [[split_field(column.name)[1] for column in columns]]
    fields_known = any(split_field(column.name)[0] for column in columns) and not columns[0].labels
    for tickers in (*(by_field + by_part if fields_known else by_part + by_field), [""] * len(columns)):
        groups = defaultdict(list)
        for ticker, column in zip(tickers, columns, strict=True):
            groups[ticker].append(column)
        if not any(
            split_field(ticker) in (("close", ""), ("adjusted", ""), ("volume", "")) for ticker in groups
        ):
            yield groups


def _close(group: list[TypedColumn], rows: IndexArray) -> TypedColumn | None:
    fields = {column: split_field(column.name)[0] for column in group}
    named = {field: column for column, field in reversed(fields.items())}
    price = next((c for c in group if any(words.means(n, words.PRICE) for n in (c.name, *c.labels))), None)
    close = named.get("adjusted") or named.get("close") or named.get("last") or price
    if close and set(named) <= {"", "other", fields[close]}:
        close = None  # prices alone are no quotes
    if close and fields[close] in ("adjusted", "close") and list(fields.values()).count(fields[close]) > 1:
        raise InputError(f"several of {names_of(group)} are closes; name each, and pass --column NAME")
    if close is None and not 4 <= len(group) <= _MAX_FIELDS:
        return None
    values = np.column_stack([column.glance(rows) for column in group])
    series = _price_series(group, values)
    spare = [column for column in group if not fields[column]]
    if close is None:
        bar = _bar(series, has_volume=any(map(looks_like_volume, values.T)))
        if not bar and not {"open", "high", "low"} <= set(named):
            return None
        inner = [column for column in bar[2:] if fields[column] in ("", "last")]
        close = inner[0] if len(inner) == 1 else _close_before_open(bar[2:], series)
        if close is None or _bar({c: series[c] for c in series if c not in bar}, has_volume=True):
            raise InputError(
                f"columns {names_of(group)} look like open, high, low and close, but the close is unclear; "
                "pass --column NAME for it, or for each column if all are assets"
            )
        spare = [column for column in spare if column not in bar[:2]]
    if fields[close] != "adjusted" and close in series:
        return next(
            (c for c in spare if c is not close and c in series and _adjusts(series[c], series[close])), close
        )
    return close


def _price_series(group: list[TypedColumn], values: Array) -> dict[TypedColumn, Array]:
    """Return the logarithm of the columns that could be prices, on the rows where all of them are known."""
    positive = [
        at for at, series in enumerate(values.T) if (series > 0).sum() >= 0.9 * np.isfinite(series).sum() > 0
    ]
    complete = values[:, positive][(values[:, positive] > 0).all(axis=1)]
    return (
        dict(zip((group[at] for at in positive), np.log(complete).T, strict=True))
        if len(complete) >= 5
        else {}
    )


def _bar(series: dict[TypedColumn, Array], has_volume: bool) -> list[TypedColumn]:
    """Return the low, the high and the columns between them, or nothing.

    Assets at different levels also lie between each other. But their spread wanders, and is wide beside
    the moves of a day.
    """
    bars = []
    for low, high in permutations(series, 2):
        spread = series[high] - series[low]
        if (
            spread.min() < -0.01
            or spread.mean() <= 0
            or spread.mean() > 8 * np.abs(np.diff(series[low])).mean()
        ):
            continue
        inner = [
            column
            for column, values in series.items()
            if column not in (low, high)
            and np.mean((series[low] <= values) & (values <= series[high])) > 0.97
        ]
        restless = np.var(np.diff(spread)) >= np.clip(60 / len(spread), 0.5, 1) * np.var(spread)
        convincing = (
            restless and len(spread) >= 10 and (len(spread) >= 40 or _close_before_open(inner, series))
        )
        if len(inner) >= 2 and (has_volume or (convincing and len(series) <= len(inner) + 4)):
            bars.append((spread.mean(), [low, high, *inner]))
    return min(bars, key=lambda bar: bar[0], default=(0, []))[1]


def _close_before_open(inner: list[TypedColumn], series: dict[TypedColumn, Array]) -> TypedColumn | None:
    """Return the column whose value another one takes up on the next row, as the open does the close."""
    gaps = {(a, b): np.abs(series[a][:-1] - series[b][1:]).mean() for a, b in permutations(inner, 2)}
    close, opening = min(gaps, key=gaps.__getitem__, default=(None, None))
    return close if close and opening and gaps[close, opening] < 0.7 * gaps[opening, close] else None


def _adjusts(other: Array, close: Array) -> bool:
    """Tell whether ``other`` is the close times a factor, at most 1, that changes only now and then."""
    factor = other - close
    steady = np.median(np.abs(np.diff(factor))) < 0.1 * np.median(np.abs(np.diff(close)))
    return bool(steady and -0.7 < factor[-1] < 1e-3 and np.any(factor))


def looks_like_volume(values: Array) -> bool:
    """Tell whether a series is large and jumps from row to row, as no price does."""
    values = values[values > 0]
    jumps = np.abs(np.diff(np.log(values)))
    return bool(len(values) >= 4 and np.median(values) > 500 and np.median(jumps) > 0.12)
