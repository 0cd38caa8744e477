"""Archives, workbooks, Parquet and long text files."""

import gzip
import io
import lzma
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from wdrro.tables import grid, options
from wdrro.tables.cells import bulk

TABLE = b"date,x\n2025-01-01,5\n2025-01-02,7\n"


def archive(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in members.items():
            file.writestr(name, content)
    return buffer.getvalue()


def rewritten(content, replacements):
    with zipfile.ZipFile(io.BytesIO(content)) as file:
        members = {name: file.read(name) for name in file.namelist()}
    for old, new in replacements.items():
        assert any(re.search(old, part) for part in members.values())
        members = {name: re.sub(old, new, part) for name, part in members.items()}
    return archive(members)


def xlsx(rows):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(buffer)
    return buffer.getvalue()


def ods(rows, prologue=""):
    spaces = " ".join(
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text")
    )
    header = "<table:table-row><table:table-cell><text:p>x</text:p></table:table-cell></table:table-row>"
    body = "".join(
        f"<table:table-row {row}><table:table-cell {cell}/></table:table-row>" for row, cell in rows
    )
    table = f'<table:table table:name="a">{header}{body}</table:table>'
    return archive({"content.xml": f"{prologue}<office:document {spaces}>{table}</office:document>"})


def test_an_archive_is_its_tables(read):
    history = read(
        archive({"a.csv": TABLE, "in/b.csv.gz": gzip.compress(TABLE.replace(b"7", b"8")), "README": "x"})
    )
    assert (history.names, history.values.tolist()) == (("a", "b"), [[5, 5], [7, 8]])
    assert "README" in history.notices[0]
    assert read(lzma.compress(xlsx([["x"], [5]]))).values.tolist() == [[5]]


@pytest.mark.parametrize(
    "pack", [gzip.compress, lambda data: archive({"a.csv": data[:900], "b.csv": data[:900]})]
)
def test_the_limit_applies_after_unpacking(refusal, monkeypatch, pack):
    monkeypatch.setattr(options, "MAX_BYTES", 1000)
    refusal("once unpacked", pack(b"1\n" * 5000))
    refusal("damaged", pack(TABLE)[:-9])


def test_strict_xlsx(read):
    strict = {
        rb"schemas.openxmlformats.org/spreadsheetml/2006/main": b"purl.oclc.org/ooxml/spreadsheetml/main",
        rb"schemas.openxmlformats.org/officeDocument/2006/rel": b"purl.oclc.org/ooxml/officeDocument/rel",
        rb"<workbook ": b'<workbook conformance="strict" ',
        rb't="n"><v>1([12])<': rb't="d"><v>2025-01-0\1<',
    }
    history = read(rewritten(xlsx([["when", "x"], [12, 7], [11, 5]]), strict))
    assert history.values.tolist() == [[5], [7]]


def test_only_formulas_that_were_never_calculated_are_refused(read, refusal):
    book = xlsx([["a", "b"], [3, "=A2-3"], [3, "=A3-3"]])
    refusal("row 2, column 'b' holds a formula", book)
    assert read(book, columns=("a",)).names == ("a",)
    zeros = {rb"</f><v ?(/>|></v>)": b"</f><v>0</v>"}
    refusal("recalculate", rewritten(book, zeros))
    assert read(rewritten(book, zeros | {b' fullCalcOnLoad="1"': b""})).values.tolist() == [[3, 0], [3, 0]]
    refusal("recalculate", ods([("", 'table:formula="of:=1+1"')]))


def test_xls_and_ods_tell_percentages_and_hidden_rows(read, exports):
    cell = 'office:value-type="percentage" office:value="{}"'.format
    rows = [("", cell(0.015)), ('table:visibility="filter"', cell(-0.02)), ("", cell(0.005))]
    for book in (
        (exports / "percent_and_hidden.xls").read_bytes(),
        ods([*rows, ('table:number-rows-repeated="999999"', "")]),
    ):
        history = read(book, "percent")
        assert history.values[:, 0].tolist() == [0.015, -0.02, 0.005]
        assert "row 3 that the sheet has hidden" in history.notices[0]


def test_a_small_ods_cannot_grow_past_the_limits(refusal):
    cell = 'office:value-type="float" office:value="1" table:number-columns-repeated="1000"'
    refusal("limit", ods([('table:number-rows-repeated="1000000"', cell)]))
    refusal("document type", ods([], prologue='<!DOCTYPE x [<!ENTITY a "a">]>'))


def test_parquet_keeps_its_index_and_its_levels(read, exports):
    pytest.importorskip("pyarrow")
    quotes = pd.read_csv(exports / "yf_multi.csv", header=[0, 1], index_col=0, parse_dates=True)
    history = read(quotes.astype("float32").tz_localize("Asia/Tokyo")[::-1].to_parquet(), "prices")
    assert (history.names, history.values.tolist()) == (tuple(quotes.Close), quotes.Close.values.tolist())
    assert list(history.dates) == list(quotes.index)


@pytest.mark.parametrize(
    ("pattern", "delimiter", "last_row"),
    [
        ("%Y-%m-%d %H:%M:%S", ",", ""),
        ("%Y-%m-%dT%H:%M:%S.%fZ", ",", "Total,,,9"),
        ("%Y-%m-%d %H:%M+09:00", "\t", ""),
        ("%d.%m.%Y %H:%M ", ";", "Übertrag und weitere lange Bemerkungen;;;"),
        ("%m/%d/%Y %I:%M %p", ",", 'x,1,"two\nlines",1'),
        ("%d %b %Y %H:%M", ",", "x,1,bun,1,too many"),
    ],
)
def test_a_long_log_is_summed_as_pandas_does(read, monkeypatch, pattern, delimiter, last_row):
    random, count = np.random.default_rng(0), bulk.FIRST_ROWS + 300
    times = pd.Timestamp("2025-01-05") + pd.to_timedelta(
        np.sort(random.integers(20 * 86400, size=count)), "s"
    )
    log = pd.DataFrame(
        {"Päivä": times, "nro": 9000 + np.arange(count), "x": random.choice(["bun", "rye "], count)}
    )
    log["y"] = random.integers(1, 5, count)
    expected = log.groupby([times.date, "x"]).y.sum().unstack()
    content = "Myynti\n\n" + log.to_csv(index=False, sep=delimiter, date_format=pattern) + last_row
    monkeypatch.setattr(bulk, "PIECE_CHARACTERS", 20_000)
    history = read(content, skip_bad_rows=True)
    assert (history.names, history.values.tolist()) == (("bun", "rye"), expected.values.tolist())
    assert list(history.dates.date) == list(expected.index)
    assert (bulk.split_in_bulk(content, delimiter) is None) == last_row.startswith("x")
    monkeypatch.setattr(grid, "split_in_bulk", lambda *_: None)
    assert read(content, skip_bad_rows=True).notices == history.notices
