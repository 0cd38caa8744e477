"""Step 1: from a path, standard input or an open file to the bytes of each table in it.

An archive is told by its first bytes, not by its suffix, and is unpacked in memory.
"""

import bz2
import glob
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import PurePath
from typing import IO, Any

from wdrro.model.errors import InputError
from wdrro.tables import options
from wdrro.tables.cells.messages import SHOWN_ROWS

Location = str | os.PathLike[str] | IO[Any]

# The first bytes of each format, as a regular expression, and how to open it.
_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_TABLE_SUFFIXES = r"\.(csv|tsv|tab|dat|xls[xm]?|ods|parquet|pq|gz|bz2|xz|zip)"
_DAMAGE = (OSError, EOFError, RuntimeError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_MAX_DEPTH = 3  # of archives within archives; without a limit, one that holds itself would never end


@dataclass(frozen=True)
class Source:
    """The unpacked ``content`` of one file, and its ``name`` for messages."""

    name: str
    content: bytes

    @property
    def stem(self) -> str:
        """The name without folders and suffixes. ``BRK.B.csv.gz`` gives ``BRK.B``."""
        return re.sub(rf"({_TABLE_SUFFIXES}|\.txt)+$", "", PurePath(self.name).name, flags=re.IGNORECASE)


@contextmanager
def errors_about(name: str) -> Iterator[None]:
    """Put the name of a file before the message of any error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def read_sources(location: Location, notices: list[str]) -> list[Source]:
    """Return the file at ``location``, or the tables in it if it is an archive.

    ``-`` is standard input. A pattern such as ``*.csv``, which the shells of Windows pass on as it is, stands
    for the files that match it.
    """
    if isinstance(location, str) and re.search(r"[*?]", location) and not os.path.lexists(location):
        if not (paths := glob.glob(location.replace("[", "[[]"))):  # as on Windows, [ is a plain character
            raise InputError(f"{location}: no such file")
        return [source for path in sorted(paths) for source in read_sources(PurePath(path), notices)]
    if isinstance(location, str | os.PathLike):
        name = "standard input" if location == "-" else os.fspath(location)
    elif hasattr(location, "read"):
        name = str(getattr(location, "name", "input"))
    else:
        raise InputError(f"a source must be a path or an open file, not {type(location).__name__}")
    with errors_about(name):
        try:
            content = _read(location)
        except FileNotFoundError:
            raise InputError("no such file") from None
        except (OSError, UnicodeError) as error:
            raise InputError(f"cannot read it ({getattr(error, 'strerror', None) or error})") from None
        try:
            return _unpack(Source(name, content), options.MAX_BYTES, _MAX_DEPTH, notices)
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"the archive or workbook is damaged or encrypted ({error})") from None


def _read(location: Location) -> bytes:
    if location == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("nothing is piped in; name a file")
        location = getattr(sys.stdin, "buffer", sys.stdin)
    if isinstance(location, str | os.PathLike):
        with open(location, "rb") as file:
            return _limited(file, options.MAX_BYTES)
    return _limited(location, options.MAX_BYTES)


def _limited(file: IO[Any], room: int, state: str = "") -> bytes:
    """Read the whole file, or refuse it if it has more than ``room`` bytes."""
    content = file.read(room + 1)  # a pipe has no size to ask for, and an archive may state a wrong one
    if len(content) > room:
        raise InputError(f"the file is larger than the limit of {options.MAX_BYTES // 10**6} MB{state}")
    return content.encode() if isinstance(content, str) else content


def _unpack(source: Source, room: int, depth: int, notices: list[str]) -> list[Source]:
    """Return the files inside ``source``, which may take up ``room`` bytes in all."""
    if depth < 0:
        raise InputError("the archive holds archives within archives; unpack it")
    for signature, opener in _COMPRESSED.items():
        if re.match(signature, source.content):
            with opener(io.BytesIO(source.content)) as file:
                inner = Source(source.name, _limited(file, room, " once unpacked"))
            return _unpack(inner, room, depth - 1, notices)
    if not source.content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return [source]
    sources: list[Source] = []
    with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
        if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):  # a workbook
            return [source]
        for name in _tables_among(archive.namelist(), notices):
            with archive.open(name) as file:
                member = Source(f"{source.name}/{name}", _limited(file, room, " once unpacked"))
            unpacked = _unpack(member, room, depth - 1, notices)
            room -= sum(len(each.content) for each in unpacked)
            sources += unpacked
    return sources


def _tables_among(names: list[str], notices: list[str]) -> list[str]:
    """Return the members of an archive that hold tables, told by their names.

    Those with a suffix such as ``.csv`` are tables. If there is none, so is all but documentation.
    """
    files = [name for name in names if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)]
    data = [name for name in files if not re.search(r"(?i)readme|licen[cs]e|\.(md|pdf|html?|json)$", name)]
    tables = [name for name in data if re.search(rf"(?i){_TABLE_SUFFIXES}$", name)] or data
    if not tables:
        raise InputError("the archive holds no table")
    if others := [name for name in files if name not in tables]:
        notices.append(f"did not read {', '.join(map(repr, others[:SHOWN_ROWS]))} in the archive")
    return tables
