"""Both commands get the same history however the same table was saved."""

import csv
import io
from datetime import date, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

from wdrro.cli.arguments import build_parser
from wdrro.cli.reading import read_demand, read_returns

HEADER = ["date", "Köfte", "café au lait"]
DAYS = [date(2023, 12, 18) + timedelta(days=3 * step) for step in range(16)]
VALUES = np.round(1000 * np.cumprod(1 + np.random.RandomState(0).normal(0.01, 0.04, (16, 2)), axis=0), 2)
COMMANDS = {
    # Both depend on the order of the rows: one through validation, the other through the returns.
    "newsvendor": "--cost 4 --price 10 --radius auto --format csv --column köfte",
    "portfolio": "--prices --radius 0 --fully-invested --risk-aversion 5 --format csv",
}


def rows(day=date.isoformat, number=str, header=HEADER):
    return [header] + [[day(d), *map(number, row.tolist())] for d, row in zip(DAYS, VALUES, strict=True)]


def text(table=None, encoding="utf-8", lineterminator="\n", **dialect):
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator=lineterminator, **dialect).writerows(table or rows())
    return buffer.getvalue().encode(encoding)


def workbook(table):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in table:
        book.active.append(row)
    book.save(buffer)
    return buffer.getvalue()


def grouped(thousands, decimal):
    return lambda value: f"{value:,.2f}".translate({ord(","): thousands, ord("."): decimal})


def dated(pattern):
    return text(rows(day=lambda day: day.strftime(pattern)))


def newest_first(table):
    return table[:1] + table[:0:-1]


CLEAN = rows()
TYPED = rows(day=lambda day: day, number=float)
TOTALS = VALUES.sum(axis=0).round(2).tolist()
FORMS = {
    "tsv": text(delimiter="\t"),
    "xlsx": workbook(TYPED),
    "xlsx with text cells": workbook(CLEAN),
    "xlsx with a title, a margin and totals": workbook(
        [["Report"], [], *([None, *row] for row in newest_first(TYPED)), [None, "Total", *TOTALS]]
    ),
    "byte-order mark": text(encoding="utf-8-sig"),
    "utf-16": text(encoding="utf-16", delimiter="\t", lineterminator="\r\n"),
    "utf-16 without a mark": text(encoding="utf-16-be"),
    "cp1252": text(encoding="cp1252"),
    "crlf": text(lineterminator="\r\n"),
    "cr": text(lineterminator="\r"),
    "mixed line ends": text().replace(b"\n", b"\r\n", 3).rstrip(),
    "semicolons and decimal commas": text(rows(number=grouped("", ",")), delimiter=";"),
    "quoted decimal commas": text(rows(number=grouped("", ","))),
    "thousands with commas": text(rows(number=grouped(",", "."))),
    "thousands with points": text(rows(number=grouped(".", ",")), delimiter=";"),
    "thousands with spaces": text(rows(number=grouped("\u202f", ",")), delimiter=";"),
    "thousands with apostrophes": text(rows(number=grouped("'", "."))),
    "currency signs": text(rows(number=lambda value: f"${value:,.2f}")),
    "all quoted": text(quoting=csv.QUOTE_ALL),
    "spaces after delimiters": text().replace(b",", b", "),
    "sep line": b"sep=;\n" + text(delimiter=";"),
    "title": text([["Sales; all shops, 2024"], [], *CLEAN]),
    "padded title and details": text([["Köfte", "", ""], ["Shop", "17", ""], ["", "", ""], *CLEAN]),
    "empty rows": text([*CLEAN[:5], [], ["  "], *CLEAN[5:], ["", "", ""], []]),
    "trailing delimiters": text([[*row, ""] for row in CLEAN]),
    "spaces and case in names": text(rows(header=[" DATE", " KÖFTE ", "Café  Au Lait"])),
    "decomposed accents": text(rows(header=["date", "Ko\u0308fte", "cafe\u0301 au lait"])),
    "index and remarks": text([["", *HEADER, "note"], *([i, *r, "a, b"] for i, r in enumerate(CLEAN[1:]))]),
    "date last": text([[*row[1:], row[0]] for row in newest_first(CLEAN)]),
    "newest first": text(newest_first(CLEAN)),
    "newest first, day first": text(newest_first(rows(day=lambda day: day.strftime("%d/%m/%y")))),
    "newest first, serial dates": text(newest_first(rows(day=lambda day: day.toordinal() - 693594))),
    "shuffled": text(CLEAN[:1] + CLEAN[2::2] + CLEAN[1::2]),
    "day first": dated("%d.%m.%Y"),
    "month first": dated("%m/%d/%Y"),
    "compact dates": dated("%Y%m%d"),
    "month names": dated("%b %d, %Y"),
    "timestamps": dated("%Y-%m-%d 00:00:00-05:00"),
    "labelled totals": text([*CLEAN, ["Total", *TOTALS]]),
    "unlabelled totals": text([*CLEAN, ["", *TOTALS]]),
}


def answer(name, path, content, flags=None):
    """Return all that the command takes from a file: the names, and the values in their order."""
    path.write_bytes(content)
    arguments = build_parser().parse_args([name, str(path), *(flags or COMMANDS[name]).split()])
    history = read_demand(arguments) if name == "newsvendor" else read_returns(arguments)
    return pd.DataFrame(history.values, columns=[item.casefold() for item in history.names])


@pytest.mark.parametrize("name", COMMANDS)
@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_history_of_the_clean_file(tmp_path, form, name):
    expected = VALUES[:, :1] if name == "newsvendor" else VALUES[1:] / VALUES[:-1] - 1
    frame = answer(name, tmp_path / "Verkäufe 2024 (copy).dat", FORMS[form])
    assert frame.to_numpy().tolist() == expected.tolist()
    assert list(frame) == ["köfte", "café au lait"][: expected.shape[1]]


@pytest.mark.parametrize("name", COMMANDS)
def test_the_command_follows_the_order_of_the_rows(command, tmp_path, name):
    def printed(table):
        (tmp_path / "table.csv").write_bytes(text(table))
        return command(name, tmp_path / "table.csv", COMMANDS[name]).frame

    clean = printed(CLEAN)
    assert clean.equals(printed(newest_first(CLEAN)))
    assert not clean.equals(printed(newest_first([row[1:] for row in CLEAN])))


@pytest.mark.parametrize(
    ("number", "delimiter", "flag"),
    [
        (lambda value: f"{value:.2f}%", ",", ""),
        (lambda value: f"{value:.2f} %".replace(".", ","), ";", ""),
        (lambda value: f"{value:.2f}", ",", " --percent"),
    ],
)
def test_returns_in_percent(tmp_path, number, delimiter, flag):
    percents = np.round(100 * (VALUES[1:] / VALUES[:-1] - 1), 2)
    flags = COMMANDS["portfolio"].replace("--prices", "")
    plain = text([HEADER[1:], *([f"{value / 100:.4f}" for value in row] for row in percents)])
    written = text([HEADER[1:], *(map(number, row) for row in percents)], delimiter=delimiter)
    pd.testing.assert_frame_equal(
        answer("portfolio", tmp_path / "a.csv", written, flags + flag),
        answer("portfolio", tmp_path / "b.csv", plain, flags),
    )
