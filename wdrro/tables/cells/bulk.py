"""Long text files at the speed of pandas: no Python string is made for a cell that is one of millions."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wdrro.model.arrays import IndexArray
from wdrro.tables.cells.numerals import Cells
from wdrro.tables.options import check_size

FIRST_ROWS = 2000
PIECE_CHARACTERS = 4_000_000  # Fresh memory costs more than parsing does, and a small piece reuses it.
Bytes = NDArray[np.uint8]

_CODE = re.compile(r"(?=.*\d)[ -~]{1,38}")


@dataclass(frozen=True, eq=False)
class Packed:
    """A long column that acts as an array of strings: ``data`` indexes ``texts``, or is the bytes itself."""

    data: NDArray[Any]
    texts: Cells | None = None

    def __len__(self) -> int:
        return len(self.data)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, int | np.integer):
            return self[[key]][0]
        part = Packed(self.data[key], self.texts)
        return part if len(part) > FIRST_ROWS else np.asarray(part)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Cells:
        if self.texts is not None:
            return self.texts[self.data]
        return np.array([cell.decode(errors="replace") for cell in self.data.tolist()], dtype=object)

    def __iter__(self) -> Iterator[str]:
        return iter(np.asarray(self))

    def __contains__(self, cell: object) -> bool:
        return bool(np.any(self == cell))

    def __eq__(self, other: object) -> Any:
        if not isinstance(other, str):
            return np.asarray(self) == np.asarray(other)
        return self.data == other.encode() if self.texts is None else (self.texts == other)[self.data]

    def __ne__(self, other: object) -> Any:
        return ~(self == other)


def split_in_bulk(text: str, delimiter: str) -> tuple[list[list[str]], list[Any]] | None:
    """Return the first rows and the whole columns, trimmed, or None if the text is short or needs care.

    pandas cannot say in which row a quotation mark or a delimiter goes astray.
    """
    count = text.count("\n") + (not text.endswith("\n"))
    check_size(rows=count - 1)
    if count <= FIRST_ROWS or not delimiter.isascii() or ("`" in text and "```" in text):
        return None
    lines = text[: 1000 * FIRST_ROWS].split("\n", FIRST_ROWS)[:-1]
    try:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        top = [list(map(str.strip, row)) or [""] for row in reader]
        if len(top) < FIRST_ROWS or (width := max(map(len, top))) < 2:
            return None
        check_size(columns=width, cells=count * width)
        samples = [[row[at] if at < len(row) else "" for row in top] for at in range(width)]
        for types in (list(map(_storage, samples)), ["object"] * width):
            packers = [_Packer(count, storage) for storage in types]
            for frame in _pieces(text, delimiter, types):
                for at, packer in enumerate(packers):
                    packer.add(frame[at].array[2:])
            if packers[0].filled != count:  # some cell spans lines
                break
            if all(packer.fits(sample) for packer, sample in zip(packers, samples, strict=True)):
                return top, [packer.column() for packer in packers]
    except (csv.Error, pd.errors.ParserError, UnicodeError):
        pass
    return None


def _storage(sample: list[str]) -> str:
    """Keep times and receipt numbers as bytes, and names as codes."""
    body = set(sample[100:]) - {""}
    if len(body) > len(sample) / 8 and all(map(_CODE.fullmatch, body)):
        return f"S{8 * ((max(map(len, body)) + 3) // 8 + 1)}"
    return "category" if len(body) < len(sample) / 2 else "object"


def _pieces(text: str, delimiter: str, types: list[str]) -> Iterator[pd.DataFrame]:
    """Yield the rows piece by piece, each after two empty ones: pandas does not check the first for width."""
    start, lead = 0, 2 * (delimiter * (len(types) - 1) + "\n")
    while start < len(text):
        end = text.find("\n", start + PIECE_CHARACTERS) + 1 or len(text)
        yield pd.read_csv(
            io.BytesIO((lead + text[start:end]).encode()),
            sep=delimiter,
            header=None,
            dtype=dict(enumerate(types)),
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
        start = end


class _Packer:
    """Gathers the pieces of one column, trimmed."""

    def __init__(self, count: int, storage: str) -> None:
        self.data = np.empty(count, np.int32 if storage == "category" else storage)
        self.codes = {"": 0}
        self.too_long: list[int] = []
        self.filled = 0

    def add(self, piece: Any) -> None:
        if isinstance(piece, pd.Categorical):
            texts = [*map(str.strip, piece.categories), ""]
            cells = np.array([self.codes.setdefault(text, len(self.codes)) for text in texts])[piece.codes]
        elif self.data.dtype.kind == "O":
            cells = np.frompyfunc(str.strip, 1, 1)(np.asarray(piece))
        else:
            cells = np.ascontiguousarray(piece, dtype=self.data.dtype)
            matrix = as_bytes(cells)
            self.too_long += (self.filled + np.flatnonzero(matrix[:, -1])[-1:]).tolist()
            last = matrix[np.arange(len(cells)), np.strings.str_len(cells) - 1]
            cells = np.strings.strip(cells) if np.any((last > 0) & (last <= 32)) else cells
            if last.max(initial=0) > 127:  # perhaps a space that only Unicode knows
                cells = np.array([cell.decode(errors="ignore").strip().encode() for cell in cells.tolist()])
        self.data[self.filled : self.filled + len(cells)] = cells
        self.filled += len(cells)

    def fits(self, sample: list[str]) -> bool:
        """Tell whether no cell was cut short, but for titles and headers, which are read from the top."""
        return all(at < 100 and not any(map(_CODE.fullmatch, sample[:at])) for at in self.too_long)

    def column(self) -> Any:
        if self.data.dtype.kind == "i":
            return Packed(self.data, np.array(list(self.codes), dtype=object))
        return self.data if self.data.dtype.kind == "O" else Packed(self.data)


def packed_bytes(cells: Any) -> NDArray[np.bytes_] | None:
    """Return the cells as an array of bytes, if that is how they are kept."""
    return cells.data if isinstance(cells, Packed) and cells.texts is None else None


def as_bytes(cells: NDArray[np.bytes_]) -> Bytes:
    """Return a view with a row of bytes for each cell."""
    return cells[:, None].view(np.uint8)


def factorize(cells: Any) -> tuple[IndexArray, Cells]:
    """Return a code for each cell, and the distinct cells."""
    if not isinstance(cells, Packed):
        # A table sized for millions of distinct cells would spend its time on cache misses.
        return pd.factorize(cells, size_hint=1024, use_na_sentinel=cells.dtype.kind == "O")
    if cells.texts is None:
        return factorize_bytes(as_bytes(cells.data))
    codes, used = factorize(cells.data)
    return codes, cells.texts[used]


def factorize_bytes(matrix: Bytes) -> tuple[IndexArray, Cells]:
    """Return a code for each row of bytes, and the text of each code."""
    padded = np.zeros((len(matrix), -(-matrix.shape[1] // 8) * 8), dtype=np.uint8)
    padded[:, : matrix.shape[1]] = matrix
    first, *others = padded.view(np.uint64).T
    codes = factorize(first)[0]
    for word in filter(np.any, others):
        part, distinct = factorize(word)
        codes = factorize(codes * len(distinct) + part)[0]
    examples = np.empty(codes.max() + 1, dtype=np.intp)
    examples[codes] = np.arange(len(codes))
    texts = padded[examples].view(f"S{padded.shape[1]}")[:, 0].tolist()
    return codes, np.array([text.lstrip(b"\0").decode(errors="replace") for text in texts], dtype=object)
