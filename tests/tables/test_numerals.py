import math

import pytest

from wdrro.tables.cells.numerals import is_ambiguous, parse_number


@pytest.mark.parametrize(
    ("cell", "decimal", "value"),
    [
        ("1,234,567.5", ".", 1234567.5),
        ("1.234.567,5", ",", 1234567.5),
        ("12,34,567", ".", 1234567),
        ("1\u00a0234,5 €", ",", 1234.5),
        ("-$1,200", ".", -1200),
        ("1.1%", ".", 0.011),
        ("\u22120,5 %", ",", -0.005),
        ("(2.5%)", ".", -0.025),
        ("1,5E-03", ",", 0.0015),
        (".5", ".", 0.5),
        ("\uff11\uff0e\uff15", ".", 1.5),
    ],
)
def test_spellings(cell, decimal, value):
    assert parse_number(cell, decimal) == value


@pytest.mark.parametrize(
    "cell", ["", "-", ".", "%", "nan", "inf", "1e999", "1_000", "12 kg", "1,23", "1 2", "12²", "1.2.3", "--1"]
)
def test_what_is_no_number(cell):
    assert math.isnan(parse_number(cell, "."))


def test_only_three_digits_after_a_mark_are_ambiguous():
    assert all(map(is_ambiguous, ["1,234", "-12.500", "1.234%"]))
    assert not any(map(is_ambiguous, ["0,234", "1234,567", "1,23", "1,234.5", "1,234,567", "12", "x"]))
