import contextlib
import re

import numpy as np
import openpyxl
import pytest

from wdrro import InputError
from wdrro.tables import options as limits
from wdrro.tables.options import ReadOptions
from wdrro.tables.pipeline import read_files


def refused(message):
    return pytest.raises(InputError, match=re.escape(message))


def values(table):
    return table.values.T.tolist()


def notices(table):
    return "\n".join(table.notices)


@pytest.mark.parametrize(
    "content",
    ['day,x\n1,"1,234"\n2,12\n', "day;x\n1;1,234\n2;12\n", "day\tx\n1\t1,234\n2\t12\n", "x\n1,234\n12\n"],
)
def test_an_ambiguous_number_is_named_and_an_option_settles_it(read, content):
    with refused("row 2, column 'x': '1,234' is ambiguous; pass --decimal point if it means 1234, or"):
        read(content)
    assert values(read(content, decimal=".")) == [[1234, 12]]
    assert values(read(content, decimal=",")) == [[1.234, 12]]


def test_a_point_before_three_digits(read):
    assert values(read("a,b\n1.234,21.434\n")) == [[1.234], [21.434]]
    assert "--decimal comma" in notices(read("a\tb\n1.234\t21.434\n"))
    for content in ("a;b\n1.234;21.434\n", "a\n987\n1.234\n"):
        with refused("'1.234' is ambiguous"):
            read(content)


def test_another_column_can_prove_the_decimal_mark(read):
    assert values(read("a;b\n1.234;0,5\n", columns=("a",))) == [[1234]]


def test_one_column_with_decimal_commas(read):
    assert values(read("Sales, May\nsteak\n12,5\n13,25\n")) == [[12.5, 13.25]]


@pytest.mark.parametrize("position", [0, 2, 4])
@pytest.mark.parametrize("cell", ["", "n/a", "NaN", "#DIV/0!", "about 7"])
@pytest.mark.parametrize("first", ["2024-01-0{}", "{}"])
def test_a_bad_cell_is_named_and_skipped_only_on_request(read, position, cell, first):
    cells = ["5", "9", "6", "2"]
    cells.insert(position, cell)
    content = "day,x\n" + "".join(f"{first.format(at + 1)},{each}\n" for at, each in enumerate(cells))
    with pytest.raises(InputError, match=f"row {position + 2}, column 'x'.*--skip-bad-rows"):
        read(content)
    table = read(content, skip_bad_rows=True)
    assert values(table) == [[5, 9, 6, 2]]
    assert f"left out row {position + 2}" in notices(table)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x\nn/a\n5\n6\n", "row 2, column 'x': 'n/a' is not a number"),
        ('x\n5\n""\n6\n', "row 3, column 'x'"),
        ("x\nclosed\n5\n6\n", "row 2, column 'x': 'closed' is not a number"),
        ("day,x\n1,980\n2,1,234\n3,870\n", "row 3 has more cells than the header"),
        ("y,x\n1,5\n2\n3,6\n", "row 3, column 'x' is empty"),
        ("x\n1.5%\n0.7\n2%\n", "row 3, column 'x': '0.7' lacks the percent sign"),
        ("x;y\n1,5;1\n2,5;1\n3.5;1\n", "row 4, column 'x': '3.5' is not a number with ','"),
        (
            "date,x\n2024-01-01,5\n2024-13-45,6\n2024-01-03,7\n",
            "row 3, column 'date': '2024-13-45' is not a date",
        ),
        ('x,note\n5,"open\n6,b\n7,c\n', "row 2 opens a quotation mark"),
        ("x,x\n1,2\n", "2 columns are named 'x'"),
        ("x\n12\n15\n11\n14\n52\n", "row 6 looks like a total"),
        (b"\xd0\xcf\x11\xe0 cut short", "save it as xlsx or CSV"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "the file"),
    ],
)
def test_faults_are_named(read, content, message):
    with refused(message):
        read(content, columns=("x",))


def test_empty_rows_are_reported_by_number(read):
    assert "passed over 2 rows (2, 4)" in notices(read("x\n\n5\n\n6\n\n"))


def test_only_the_chosen_columns_need_to_be_sound(read):
    assert values(read('a,b,note\n1,n/a,"two\nlines"\n2,3,\n', columns=("a",))) == [[1, 2]]


def test_columns_that_hold_no_quantities_are_left_out_aloud(read):
    table = read("week,is_open,rare,T,shop,unused\n1,1,0,0.5,a,\n2,0,1,0.25,b,\n")
    assert table.names == ("rare", "T")
    assert all(repr(name) in notices(table) for name in ("week", "is_open", "shop", "unused"))


def test_headers(read):
    assert read("date,1001,1002\n2024-01-01,5,6\n2024-01-02,7,8\n").names == ("1001", "1002")
    assert read("1001,1002\n5,6\n", header_row=1).names == ("1001", "1002")
    assert values(read("Shop,17\nday,x\n1,5\n2,6\n3,8\n", columns=("x",))) == [[5, 6, 8]]
    bare = read("5\n6\n8\n")
    assert values(bare) == [[5, 6, 8]]
    assert "no header" in notices(bare)


def test_summary_rows_go_but_remarks_do_not_make_one(read):
    table = read("name,x\nMon,5\nTue,6\nTotal,11\nAverage,5.5\n")
    assert values(table) == [[5, 6]]
    assert "left out 2 rows (4, 5)" in notices(table)
    assert values(read("date,x,trade\n2024-01-01,5,good\n2024-01-02,6,average\n")) == [[5, 6]]


def test_ambiguous_dates_matter_only_when_the_order_does(read):
    content = "date,x\n02/03/2024,1\n01/05/2024,2\n04/04/2024,3\n03/01/2024,4\n"
    with refused("row 2, column 'date': '02/03/2024' is ambiguous"):
        read(content)
    assert values(read(content, date_order="dmy")) == [[4, 1, 3, 2]]
    assert values(read(content, date_order="mdy")) == [[2, 1, 4, 3]]
    assert len(read(content, need_order=False).values) == 4


def test_weeks_that_start_again_are_not_sorted(read):
    assert values(read("week,x\n51,5\n52,6\n1,8\n")) == [[5, 6, 8]]
    assert values(read("week,x\n3,5\n2,6\n1,8\n")) == [[8, 6, 5]]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Größe €", "cp1252"), ("Говядина", "cp1251"), ("ステーキ", "cp932"), ("é", "utf-32")],
)
def test_encodings_are_found(read, name, encoding):
    assert read(f"day,{name}\n1,5\n".encode(encoding)).names == (name,)


def test_a_guessed_code_page_is_announced_and_can_be_overruled(read):
    content = "day,Żółć\n1,5\n".encode("cp1250")
    assert "--encoding" in notices(read(content))
    assert read(content, encoding="cp1250").names == ("Żółć",)
    with refused("encoding 'nonsense' is unknown"):
        read(content, encoding="nonsense")


def test_sheets(tmp_path, monkeypatch):
    path, book = tmp_path / "book.xlsx", openpyxl.Workbook()
    book.active.append(["Exported from the till"])
    for title, number in (("May", 1.234), ("June", 7)):
        sheet = book.create_sheet(title)
        sheet.append(["x"])
        sheet.append([number])
    book.save(path)
    first = read_files([path], ReadOptions())
    assert values(first) == [[1.234]]
    assert "--sheet" in notices(first)
    assert values(read_files([path], ReadOptions(sheet="june"))) == [[7]]
    with refused("no sheet 'July'"):
        read_files([path], ReadOptions(sheet="July"))
    monkeypatch.setattr(limits, "MAX_WORKBOOK_BYTES", 100)
    with refused("limit"):
        read_files([path], ReadOptions())


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS"])
def test_limits(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with refused("limit"):
        read("a,b,c\n1,2,3\n4,5,6\n")


@pytest.mark.parametrize(
    ("numbers", "form", "message"),
    [
        ([101, 103, 99], None, "pass --prices"),
        (np.linspace(0.2, 0.4, 20), None, "pass --prices"),
        ([1.5, -0.8, 2.1], None, "pass --percent"),
        ([0.1, -1.2, 0.1], None, "row 3, column 'x' holds -1.2, a loss of more than 100%"),
        ([101], "prices", "at least two rows"),
    ],
)
def test_returns_in_the_wrong_form_are_caught(read, numbers, form, message):
    with refused(message):
        read("\n".join(["x", *map(str, numbers)]), form or "returns").as_returns()


def test_unusual_returns_pass(read):
    bills = read("\n".join(["x", *map(str, np.linspace(0.001, 0.004, 20))]), "returns")
    assert bills.values[0] == 0.001
    assert values(read("x\n0.9\n0.8\n", "returns", trusted=True)) == [[0.9, 0.8]]


def test_a_repeated_date_is_reported(read):
    content = "date,x\n2024-01-01,5\n2024-01-01,6\n"
    assert "same date" in notices(read(content))
    with refused("rows 2 and 3 have the same date"):
        read(content, "prices")


def test_damaged_files_give_numbers_or_an_input_error(read):
    clean = b'Title\ndate,a,b\n2024-01-01,1.5,"1,200"\n2024-01-02,2,3\n2024-01-03,4,5\nTotal,7.5,1208\n'
    random = np.random.RandomState(0)
    readable = 0
    for _ in range(300):
        content = bytearray(clean[: random.randint(10, 2 * len(clean))])
        for position in random.randint(len(content), size=3):
            content[position] = random.choice(list(b'\n\t,;." -%19e\xe4'))
        with contextlib.suppress(InputError):
            table = read(bytes(content), skip_bad_rows=True)
            assert table.values.size
            assert np.isfinite(table.values).all()
            readable += 1
    assert readable > 100
