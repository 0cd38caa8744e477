"""Where a table begins and ends in a grid: its header rows, and the start of whatever follows it."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from wdrro.model.arrays import IndexArray
from wdrro.tables.cells import words
from wdrro.tables.cells.bulk import as_bytes, packed_bytes
from wdrro.tables.cells.dates import is_date, is_month_name
from wdrro.tables.cells.numerals import UNCALCULATED, CellValue, Mask, as_text, is_missing, is_number, is_word
from wdrro.tables.cells.words import means, name_key, name_words
from wdrro.tables.grid import Grid, Row
from wdrro.tables.layout.columns import Kind, TypedColumn, kind_of

_SEARCH_ROWS = 50
_SAMPLE_ROWS = 200
_YEAR_OR_WEEK = r"(19|20)\d\d([0-5]\d)?"
_PERIOD_PREFIX = (
    r"d|w|wk|day|week|month|year|period|quarter|tag|woche|kw|monat|jour|semaine|mois|dia|semana|mes"
    r"|giorno|settimana|mese|dag|maand|vecka|uge|uke|viikko|tydzien|tyden|hafta|день|неделя|месяц|週|周"
)


def sample_kinds(grid: Grid, start: int) -> list[Kind]:
    """Return the kind of each column in the first table from row index ``start``, before it has names."""
    body = grid.rows(start, start + _SAMPLE_ROWS)
    run = 0
    for index, row in enumerate(body):
        values = sum(is_number(cell) or is_date(cell) for cell in row[:20] if cell != "")
        if run >= 3 and values == 0 and any(map(is_word, row)):  # the title or header of the next table
            body = body[index - run : index]
            break
        run = run + 1 if values >= 2 else 0
    return [kind_of(cells) for cells in body[len(body) // 2 :].T]


def find_header(grid: Grid, kinds: list[Kind], wanted: Sequence[str]) -> int | None:
    """Return the index of the row that names the columns, or None if there is none."""
    top = grid.rows(0, _SEARCH_ROWS)
    keys = {name_key(name) for name in wanted}
    needed = max((kinds.count("number") + kinds.count("date") + 1) // 2, 1)

    def names(index: int) -> list[str]:
        return [as_text(c) for c in top[index] if not is_missing(c) and (is_number(c) or not is_date(c))]

    def merit(index: int) -> tuple[bool, int, int, int]:
        distinct = set(names(index))
        text = {name_key(name) for name in distinct if not is_number(name)}
        # A title may repeat the wanted name, but it leaves the other columns unnamed.
        return bool(keys & text) and len(names(index)) >= needed, len(distinct), len(text), index

    data = [index for index, row in enumerate(top) if _is_data(row, kinds)]
    if not data:
        return max(range(len(top)), key=lambda index: (merit(index)[:2], -index))
    # A line such as "Store,17" above the header looks like data, but is narrower or precedes wanted names.
    width = max(at for at, kind in enumerate(kinds) if kind != "empty") + 1
    if grid.delimiter is None:  # a workbook's rows end at their last value
        width = min(width, int(np.median(grid.lengths[data])))
    start = next((index for index in data if grid.lengths[index] >= width), data[0])
    candidates = list(range(start))
    if not any(merit(index)[0] for index in candidates):
        candidates += [index for index in range(len(top)) if merit(index)[0] and index not in data][:1]
    candidates = [index for index in candidates if index < data[0] or merit(index)[2] >= needed]
    best = max((index for index in candidates if len(names(index)) >= needed), key=merit, default=None)
    if best and not merit(best)[0] and are_units(top[best], kinds) and _names_all(top[best - 1], kinds):
        return best - 1
    return best


def _is_data(row: Row, kinds: list[Kind]) -> bool:
    numbers = [is_number(cell) or cell == UNCALCULATED for cell in _under(row, kinds, "number")]
    if "date" in kinds:
        return is_date(row[kinds.index("date")]) and (any(numbers) or not numbers)
    return any(numbers) and sum(numbers) >= len(numbers) / 2


def _under(row: Row, kinds: list[Kind], wanted: Kind) -> list[CellValue]:
    return [cell for cell, kind in zip(row, kinds, strict=True) if kind == wanted]


def _names_all(row: Row, kinds: list[Kind]) -> bool:
    return all(map(is_word, _under(row, kinds, "number")))


def _is_text(row: Row, kinds: list[Kind]) -> bool:
    """Tell whether the row has words, and neither a date nor a number where the table has them."""
    dated = any(map(is_date, _under(row, kinds, "date")))
    return not dated and not any(map(is_number, _under(row, kinds, "number"))) and any(map(is_word, row))


def are_units(row: Row, kinds: list[Kind]) -> bool:
    """Tell whether the row gives units, such as ``kg``, ``%`` or anything in brackets."""
    cells = [as_text(cell) for cell in _under(row, kinds, "number") if not is_missing(cell)]
    units = [cell for cell in cells if means(cell, words.UNIT) or re.fullmatch(r"[(\[]\D*[)\]]", cell)]
    labelled = kinds[0] != "number" and means(as_text(row[0]), words.UNIT_LABEL)
    if set(row) == {"", "-"} and row[0] == "" and kinds[0] != "number":  # a dash for "no unit"
        return True
    return bool(cells) and not any(map(is_number, cells)) and (labelled or len(units) > len(cells) / 2)


def header_block(grid: Grid, header: int, kinds: list[Kind]) -> range:
    """Return the indices of the header and the rows that go with it: units, tickers or fields."""
    names = _under(grid.row(header), kinds, "number")
    incomplete = len(set(names) - {""}) < len(names)
    end = header + 1
    while end < min(header + 6, len(grid.numbers) - 1):
        row = grid.row(end)
        if "date" in kinds:  # tickers may be numbers
            undated = not re.search(r"\d", as_text(row[kinds.index("date")]))
            belongs = undated and (
                are_units(row, kinds)
                or _is_text(row, kinds)
                or (incomplete and end == header + 1 and row[0] != "")
            )
        else:
            belongs = are_units(row, kinds) or (incomplete and _is_text(row, kinds))
        if not belongs:
            break
        end += 1
    if header > 0 and grid.numbers[header - 1] == grid.numbers[header] - 1:
        above = [cell for cell in _under(grid.row(header - 1), kinds, "number") if cell != ""]
        one_ticker = len(above) == len(names) > 1 and len(set(above)) == 1
        if above and (one_ticker or (incomplete and "" not in names) or (incomplete and len(above) > 1)):
            return range(header - 1, end)
    return range(header, end)


def period_positions(row: Row, *, loosely: bool = False) -> list[int]:
    """Return where a header names periods: dates, months, years or ``d_1``, ``d_2`` and so on.

    ``loosely`` admits any series such as ``x1``, ``x2``, which may as well be items.
    """
    texts = [as_text(cell) for cell in row]
    found = [at for at, text in enumerate(texts) if text and (is_month_name(text) or is_date(text))]
    series: dict[str, list[tuple[int, int]]] = {}
    for at, text in enumerate(texts):
        if match := re.fullmatch(r"(.*?)(\d{1,9})(\D*)", text):
            prefix = re.sub(r"\d+", "", name_words(match[1] + match[3])).strip()
            series.setdefault(prefix, []).append((at, int(match[2])))
    for prefix, members in series.items():
        steps = [after - before for (_, before), (_, after) in pairwise(members)]
        counts_on = len(steps) >= 2 and max(steps.count(1), steps.count(-1)) >= 0.75 * len(steps)
        years = not prefix and all(re.fullmatch(_YEAR_OR_WEEK, str(number)) for _, number in members)
        named = re.fullmatch(_PERIOD_PREFIX, prefix) and (len(prefix) > 1 or len(members) > 6)
        if counts_on and (loosely or years or named) and len(members) > len(found):
            found = [at for at, _ in members]
    distinct = len({texts[at] for at in found})
    return found if distinct >= 3 and len(found) >= sum(map(bool, texts)) / 3 else []


def find_end(grid: Grid, block: range, kinds: list[Kind], notices: list[str]) -> IndexArray:
    """Return the indices of the table's rows, up to the next table or a footnote."""
    start, dated = block.stop, "date" in kinds
    header = {tuple(row) for row in grid.rows(block.start, start)}
    key = grid.columns[kinds.index("date") if dated else 0]
    is_long = "text" in kinds or len(set(sample := key[start : start + _SAMPLE_ROWS])) < len(sample) / 2
    after_gap = np.diff(grid.numbers, prepend=0) > 1
    kept = np.arange(len(key)) >= start
    for first, end in _runs_of_text(grid, start, kinds, after_gap):
        text, apart = grid.rows(first, end), after_gap[first:end].any()
        repeated = [tuple(row) in header for row in text]
        if end == len(key):
            if apart:
                notices.append(f"ignored the text from row {grid.numbers[first]} on")
                kept[first:] = False
            break
        is_new = key[end] == key[first - 1] or key[end] not in key[start:first]
        goes_on = is_new and (not dated or is_date(key[end]))
        if all(repeated) and (goes_on and dated if apart else goes_on or is_long):
            kept[first:end] = False  # as at the top of each page
            continue
        names = [len(set(filter(is_word, row))) for row in text]
        names_values = len(set(_under(text[-1], kinds, "number")) - {""}) > 1
        is_header = any(repeated) or (max(names) > 1 and (apart or len(text) > 1 or names_values))
        if is_header or (apart and dated and not goes_on):
            row = grid.numbers[end - 1 - int(np.argmax(names[::-1]))]
            rest = f"pass --header-row {row} for the next one" if is_header else "another one follows"
            notices.append(f"read only the table that ends in row {grid.numbers[first - 1]}; {rest}")
            kept[first:] = False
            break
    rows = np.flatnonzero(kept)
    if len(rows) and len(rows) <= rows[-1] - start:
        repeats = grid.numbers[start : rows[-1]][~kept[start : rows[-1]]]
        notices.append(f"passed over the header, repeated in {words.listed_rows(repeats)}")
    return rows


def _runs_of_text(grid: Grid, start: int, kinds: list[Kind], after_gap: Mask) -> Iterator[tuple[int, int]]:
    """Yield the bounds of each run of titles or headers below the data. One column tells where to look."""
    columns = [(column[start:], kind) for column, kind in zip(grid.columns, kinds, strict=True)]
    numeric = [column for column, kind in columns if kind == "number"]
    probe = min(numeric, key=lambda cells: len(set(cells[:_SAMPLE_ROWS])), default=None)
    if probe is None:
        suspect = after_gap[start:] | (grid.columns[0][start:] == grid.columns[0][start - 1])
    elif (packed := packed_bytes(probe)) is not None:
        suspect = after_gap[start:] | (as_bytes(packed)[:, 0] > ord("9"))
    else:
        column = TypedColumn("", "number", probe)
        suspect = column.each(is_word) | (after_gap[start:] & ~column.each(is_number))
    end = start
    for index in (np.flatnonzero(suspect) + start).tolist():
        if index >= end and _is_text(grid.row(index), kinds):
            first, end = index, index + 1
            while first > start and _is_text(grid.row(first - 1), kinds):
                first -= 1
            while end < len(grid.numbers) and _is_text(grid.row(end), kinds):
                end += 1
            if first > start:
                yield first, end
