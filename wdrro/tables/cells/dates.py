"""Dates in their usual spellings. A time is a number of seconds since 1970 on the local clock."""

import contextlib
import functools
import re
from collections.abc import Sequence
from datetime import UTC, datetime, time
from typing import ClassVar

import numpy as np
import pandas as pd
from dateutil import parser
from numpy.typing import NDArray

from wdrro.model.arrays import Array, IndexArray
from wdrro.tables.cells.bulk import FIRST_ROWS, Bytes, as_bytes, factorize, factorize_bytes, packed_bytes
from wdrro.tables.cells.numerals import Cells, CellValue, as_text

DATE_ORDERS = ("dmy", "mdy", "ymd")
DAY = 86_400
_PIECE_ROWS = 100_000

_NUMERIC = re.compile(r"(?:[^\W\d]+\.?,? )?(\d{1,4})([-/. ]) ?(\d{1,2})\2 ?(\d{1,4})\.?(?:,?[ T](\d.*))?")
_YEAR = r"(?P<year>(?:1[89]|2[01])\d\d)"
_CLOCK = re.compile(
    r"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.? ?m\.?)?",
    flags=re.IGNORECASE,
)
_PERIODS = [
    re.compile(pattern, flags=re.IGNORECASE)
    for pattern in (
        rf"{_YEAR}[-/.m](?P<month>\d\d?)",
        rf"(?P<month>\d\d?)[-/.]{_YEAR}",
        rf"{_YEAR}(?P<month>0[1-9]|1[0-2])",
        rf"{_YEAR}[-/ ]?q(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4])[-/ ]?{_YEAR}",
        rf"{_YEAR} ?年 ?(?P<month>\d\d?) ?月 ?(?:(?P<day>\d\d?) ?日)?",
    )
]


class _Vocabulary(parser.parserinfo):
    """Month names in English, German, French, Spanish, Italian, Portuguese and Dutch."""

    JUMP: ClassVar = [*parser.parserinfo.JUMP, "de", "er"]  # type: ignore[misc]
    MONTHS: ClassVar = [  # type: ignore[misc]
        tuple(names.split())  # type: ignore[misc]
        for names in (
            "jan january januar jän janv janvier ene enero gen gennaio janeiro januari",
            "feb february februar févr février febrero febbraio fev fevereiro februari",
            "mar march mär mrz märz mars marzo março mrt maart",
            "apr april avr avril abr abril aprile",
            "may mai mayo mag maggio maio mei",
            "jun june juni juin junio giu giugno junho",
            "jul july juli juil juillet julio lug luglio julho",
            "aug august août ago agosto augustus",
            "sep sept september septembre septiembre set settembre setembro",
            "oct october okt oktober octobre octubre ott ottobre out outubro",
            "nov november novembre noviembre novembro",
            "dec december dez dezember déc décembre dic diciembre dicembre dezembro",
        )
    ]


_VOCABULARY = _Vocabulary()
_PARSER = parser.parser(_VOCABULARY)


def parse_date(cell: CellValue, order: str) -> float:
    """Return the cell's time, or NaN. ``order`` says how to read the likes of ``01/02/24``."""
    try:
        return _parse(as_text(cell), order).replace(tzinfo=UTC).timestamp()
    except (ValueError, OverflowError):
        return np.nan


def parse_time(cell: CellValue) -> float:
    """Return the seconds since midnight of a cell that begins with a time of day, or NaN."""
    match = _CLOCK.match(cell) if isinstance(cell, str) else None
    if match is None or int(match[1]) > 24 or int(match[2]) > 59:
        return np.nan
    hour = int(match[1]) % 12 + 12 * (match[4].lower() == "p") if match[4] else int(match[1])
    return 3600 * hour + 60 * int(match[2]) + float((match[3] or "0").replace(",", "."))


def utc_offset(cell: CellValue) -> float:
    """Return by how many seconds the clock of a cell such as ``2024-03-01 09:00+01:00`` is ahead of UTC."""
    match = re.search(r":\d\d(?:\.\d+)? ?([-+])(\d\d):?(\d\d)?$", cell) if isinstance(cell, str) else None
    return int(f"{match[1]}1") * (3600 * int(match[2]) + 60 * int(match[3] or 0)) if match else 0


def is_month_name(word: str) -> bool:
    """Tell whether the word names a month."""
    return _VOCABULARY.month(word) is not None


@functools.lru_cache(maxsize=4096)
def is_date(cell: CellValue) -> bool:
    """Tell whether the cell is a date under any order of day, month and year."""
    return any(not np.isnan(parse_date(cell, order)) for order in DATE_ORDERS)


def _parse(text: str, order: str) -> datetime:
    if len(text) > 60:
        raise ValueError(text)
    if text.startswith(("18", "19", "20", "21")) and (len(text) == 8 or not text.isdigit()):
        with contextlib.suppress(ValueError):
            if "." not in text[:10]:  # fromisoformat takes any character between the date and the time
                return datetime.fromisoformat(text)
    if match := _NUMERIC.fullmatch(text):
        order = "ymd" if len(match[1]) == 4 else order
        parts = dict(zip(order, (match[1], match[3], match[4]), strict=True))
        if len(parts["y"]) not in (2, 4):
            raise ValueError(text)
        day = datetime(_full_year(int(parts["y"])), int(parts["m"]), int(parts["d"]))
        return datetime.combine(day, _time_of_day(match[5])) if match[5] else day
    for pattern in _PERIODS:
        if match := pattern.fullmatch(text):
            fields = {name: int(value) for name, value in match.groupdict().items() if value}
            month = 3 * fields["quarter"] if "quarter" in fields else fields["month"]
            return datetime(fields["year"], month, fields.get("day", 1))
    return _parse_month_name(text)


@functools.lru_cache(maxsize=2048)  # the general parser is slow, and the same times recur each day
def _time_of_day(text: str) -> time:
    return _PARSER.parse(text, ignoretz=True).time()


def _parse_month_name(text: str) -> datetime:
    months = [month for word in re.findall(r"[^\W\d]+", text) if (month := _VOCABULARY.month(word))]
    if not months:
        raise ValueError(text)
    if match := re.fullmatch(r"[^\W\d]+\.?(?:-| ')(\d\d)", text):  # a spreadsheet's Jan-24
        return datetime(_full_year(int(match[1])), months[0], 1)
    moment = _PARSER.parse(text, default=datetime(4, 1, 1), ignoretz=True)
    if moment.year == 4:  # without a year there is no order
        raise ValueError(text)
    return moment


def _full_year(year: int) -> int:
    return year if year >= 100 else year + (1900 if year >= 69 else 2000)


def readings(cells: Cells, order: str | None) -> list[Array]:
    """Return the column's times under each order of day, month and year that fits it best.

    Orders that leave fewer cells unread win, and then those under which the rows are already sorted.
    """
    depends_on_order = any(
        (match := _NUMERIC.fullmatch(as_text(cell))) and len(match[1]) < 4 for cell in set(cells[:1000])
    )
    candidates = _parse_all(cells, [order] if order else DATE_ORDERS if depends_on_order else DATE_ORDERS[:1])
    unread = [np.isnan(times).sum() for times in candidates]
    candidates = [times for times, count in zip(candidates, unread, strict=True) if count == min(unread)]
    in_order = [times for times in candidates if len(candidates) > 1 and _is_sorted(times[~np.isnan(times)])]
    return in_order or candidates


def _parse_all(cells: Cells, orders: Sequence[str]) -> list[Array]:
    """Parse each cell under each order. A till log has millions of times, but few days and times of day."""
    known: dict[CellValue, list[float]] = {}

    def parse(codes: IndexArray, distinct: Cells) -> Array:
        for cell in distinct:
            known[cell] = known.get(cell) or [parse_date(cell, order) for order in orders]
        return np.array([known[cell] for cell in distinct]).reshape(-1, len(orders)).T[:, codes]

    stamps = packed_bytes(cells) if ":" in str(cells[0]) else None
    if isinstance(cells, np.ndarray) and len(cells) > FIRST_ROWS and ":" in str(cells[0]):
        with contextlib.suppress(UnicodeError):
            stamps = cells.astype("S")
    if stamps is None:
        return list(parse(*factorize(cells)))
    results = np.empty((len(orders), len(cells)))
    for start in range(0, len(cells), _PIECE_ROWS):
        piece = slice(start, start + _PIECE_ROWS)
        day_codes, days, seconds = _split_stamps(stamps[piece])
        results[:, piece] = parse(day_codes, days) + seconds
    unread = np.flatnonzero(np.isnan(results).all(axis=0))
    results[:, unread] = parse(*factorize(cells[unread]))
    return list(results)


def _split_stamps(stamps: NDArray[np.bytes_]) -> tuple[IndexArray, Cells, Array]:
    """Return a code for each stamp's day, the text of each day, and the seconds since midnight."""
    matrix = as_bytes(stamps).copy()
    # The cut falls before a two-digit hour, or before the space ahead of one digit.
    cuts = np.maximum(np.strings.find(stamps, b":") - 2, 0)
    seconds = _take_seconds(matrix, cuts + 5)
    days, times = matrix[:, : max(cuts.max(), 1)], matrix[:, cuts.min() :]
    if cuts.min() < cuts.max():
        days = days * (np.arange(days.shape[1]) < cuts[:, None])
        times = times * (np.arange(cuts.min(), matrix.shape[1]) >= cuts[:, None])
    day_codes, day_texts = factorize_bytes(days)
    time_codes, time_texts = factorize_bytes(times)
    seconds += np.array([parse_time(text.lstrip()) for text in time_texts])[time_codes]
    return day_codes, np.array([day.rstrip(" T,") for day in day_texts], dtype=object), seconds


def _take_seconds(matrix: Bytes, colons: IndexArray) -> Array:
    """Return the seconds written from ``colons`` on, and put zeros there, so that few times stay distinct."""
    rows, width = np.arange(len(matrix)), matrix.shape[1]
    seconds, going = np.zeros(len(matrix)), np.ones(len(matrix), dtype=bool)
    aligned = colons.min() == colons.max()
    for offset, part in enumerate([":", 10.0, 1.0, ".", *(0.1 ** np.arange(1, 10))]):
        going &= colons < width - offset
        if not going.any():
            break
        place = (
            (slice(None), colons[0] + offset) if aligned else (rows, np.minimum(colons + offset, width - 1))
        )
        characters = matrix[place]
        if isinstance(part, str):
            going &= characters == ord(part)
        else:
            digits = characters - np.uint8(ord("0"))
            going &= digits < 10
            seconds += part * (digits := digits * going)
            matrix[place] = characters - digits
    return seconds


def _is_sorted(times: Array) -> bool:
    steps = np.diff(times)
    return bool(np.all(steps >= 0) or np.all(steps <= 0))


def oldest_first(times: Array) -> IndexArray:
    """Return the order that sorts ``times``. A file that runs backwards also does so within a date."""
    if times[0] > times[-1] and _is_sorted(times):
        return np.arange(len(times))[::-1]
    return np.argsort(times, kind="stable")


def as_timestamps(times: Array) -> pd.DatetimeIndex:
    """Return times as pandas dates."""
    return pd.DatetimeIndex(np.round(np.asarray(times) * 1e6).astype("int64").astype("datetime64[us]"))


def shown(moment: float) -> str:
    """Return a time for a message."""
    return str(np.datetime64(int(moment), "s")).replace("T", " ").removesuffix(" 00:00:00")
