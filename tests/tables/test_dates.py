from datetime import UTC, datetime

import numpy as np
import pytest

from wdrro.tables.cells.dates import is_date, parse_date, readings


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-03-01", "2024/3/1", "2024.03.01", "20240301", "2024-03-01T00:00:00Z", "2024-W09-5"),
        *("01.03.2024", "1/3/24", "01-03-2024 12:00 AM", "Fr, 01.03.2024", "1. 3. 2024"),
        *("1 Mar 2024", "01-Mar-24", "March 1st, 2024", "Friday, March 1, 2024", "1. März 2024"),
        *("1 mars 2024", "1 de marzo de 2024", "2024年3月1日"),
        *("2024-03", "03/2024", "2024M03", "Mar 2024", "Mar-24", "2024Q1", "Q1 2024"),
    ],
)
def test_spellings_of_one_day(cell):
    assert parse_date(cell, "dmy") == datetime(2024, 3, 1, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    "cell", ["", "12", "2024", "2024.56", "1.234.567", "May", "1 Mar", "Total", "2024-13-45"]
)
def test_what_is_no_date(cell):
    assert not is_date(cell)


def test_the_reading_that_finds_the_rows_sorted_wins():
    (times,) = readings(np.array(["11/01/2024", "12/01/2024", "01/02/2024"], dtype=object), None)
    assert datetime.fromtimestamp(times[-1], UTC) == datetime(2024, 2, 1, tzinfo=UTC)
