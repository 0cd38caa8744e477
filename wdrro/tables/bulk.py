"""Long text files at the speed of pandas: no Python string is made for a cell that is one of millions.

A column of names holds references to its few distinct strings. A column of times or receipt numbers is an
array of fixed-width text.
"""

import csv
import io
import re
from itertools import takewhile

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wdrro.model.arrays import IndexArray
from wdrro.tables.numerals import Cells
from wdrro.tables.options import check_size

FIRST_ROWS = 2000
Bytes = NDArray[np.uint8]

_CODE = re.compile(r"(?=.*\d)[ -~]{1,38}")


def split_in_bulk(text: str, delimiter: str) -> tuple[list[list[str]], list[Cells]] | None:
    """Return the first rows and the whole columns, trimmed, or None if the text is short or needs care.

    pandas cannot say in which row a quotation mark or a delimiter goes astray.
    """
    count = text.count("\n") + (not text.endswith("\n"))
    check_size(rows=count - 1)
    if count <= FIRST_ROWS or not delimiter.isascii() or ("`" in text and "```" in text):
        return None
    lines = text[: 1000 * FIRST_ROWS].split("\n", FIRST_ROWS)[:-1]
    try:
        top = [
            list(map(str.strip, row)) or [""]
            for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        ]
        if len(top) < FIRST_ROWS or (width := max(map(len, top))) < 2:
            return None
        check_size(columns=width, cells=count * width)
        samples = [[row[at] if at < len(row) else "" for row in top] for at in range(width)]
        for types in (list(map(_storage, samples)), [object] * width):
            frame = pd.read_csv(
                io.BytesIO(text.encode()),
                sep=delimiter,
                header=None,
                names=range(width),
                dtype=dict(enumerate(types)),
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
            )
            if len(frame) != count:  # some cell spans lines
                break
            columns = [_cells(frame[at], types[at], samples[at]) for at in range(width)]
            if len(complete := [column for column in columns if column is not None]) == width:
                return top, complete
    except (csv.Error, pd.errors.ParserError, UnicodeError):
        pass
    return None


def _storage(sample: list[str]) -> str | type:
    body = set(sample[100:]) - {""}
    if len(body) > len(sample) / 8 and all(map(_CODE.fullmatch, body)):
        return f"S{8 * ((max(map(len, body)) + 3) // 8 + 1)}"
    return "category" if len(body) < len(sample) / 2 else object


def _cells(column: pd.Series, storage: str | type, sample: list[str]) -> Cells | None:
    """Return the trimmed cells, or None if one below the header does not fit the fixed width."""
    if storage == "category":
        return np.array([*map(str.strip, column.cat.categories), ""], dtype=object)[column.cat.codes]
    if storage is object:
        return np.frompyfunc(str.strip, 1, 1)(column.to_numpy())
    cells = np.ascontiguousarray(column, dtype=storage)
    heading = list(takewhile(lambda cell: not _CODE.fullmatch(cell), sample))  # read in full from the top
    body = cells[len(heading) :]
    matrix, lengths = body.view(np.uint8).reshape(len(body), -1), np.strings.str_len(body)
    if (width := lengths.max()) == matrix.shape[1] or matrix.max() > 127:
        return None
    if np.any((matrix[np.arange(len(body)), lengths - 1] <= 32) & (lengths > 0)):
        matrix = np.strings.strip(body).astype(storage).view(np.uint8).reshape(matrix.shape)
    text = np.empty(len(cells), dtype=f"U{width}")
    text[: len(heading)] = [cell.encode("ascii", "replace").decode() for cell in heading]
    text[len(heading) :, None].view(np.uint32)[:] = matrix[:, :width]
    return text


def factorize(cells: Cells) -> tuple[IndexArray, Cells]:
    """Return a code for each cell, and the distinct cells."""
    if cells.dtype.kind == "U":
        return factorize_bytes(as_bytes(cells))
    # A table sized for millions of distinct cells would spend its time on cache misses.
    return pd.factorize(cells, size_hint=1024, use_na_sentinel=cells.dtype.kind == "O")


def as_bytes(cells: Cells) -> Bytes:
    """Return fixed-width ASCII cells with a row of bytes for each."""
    return cells[:, None].view(np.uint32).astype(np.uint8)


def factorize_bytes(matrix: Bytes) -> tuple[IndexArray, Cells]:
    """Return a code for each row of bytes, and the text of each code."""
    padded = np.zeros((len(matrix), -(-matrix.shape[1] // 8) * 8), dtype=np.uint8)
    padded[:, : matrix.shape[1]] = matrix
    first, *others = padded.view(np.uint64).T
    codes = factorize(first)[0]
    for word in others:
        part, distinct = factorize(word)
        codes = factorize(codes * len(distinct) + part)[0]
    examples = np.empty(codes.max() + 1, dtype=np.intp)
    examples[codes] = np.arange(len(codes))
    texts = padded[examples].view(f"S{padded.shape[1]}")[:, 0].tolist()
    return codes, np.array([text.lstrip(b"\0").decode() for text in texts], dtype=object)
