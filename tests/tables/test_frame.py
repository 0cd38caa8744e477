import io
import re

import numpy as np
import pandas as pd
import pytest

from wdrro.model.errors import InputError
from wdrro.tables import read_history
from wdrro.tables.keyed import read_keyed
from wdrro.tables.options import ReadOptions


@pytest.mark.parametrize(
    ("files", "twin", "kind"),
    [
        ("till_log.csv", "demand", "demand"),
        ("per_ticker/*", "prices3", "prices"),
        ("long_prices.csv", "prices3", "prices"),
    ],
)
def test_the_frame_is_the_plain_table_and_notices_are_warnings(exports, files, twin, kind):
    with pytest.warns(UserWarning) as caught:
        frame = read_history(sorted(exports.glob(files)))
    expected = pd.read_csv(exports / f"twin_{twin}.csv", index_col=0, parse_dates=True)
    assert frame.to_dict() == expected.to_dict()
    assert frame.attrs["kind"] == kind
    assert {warning.filename for warning in caught} == {__file__}
    assert not any("--" in str(warning.message) for warning in caught)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("file", "advice", "twin"),
    [
        ("till_wide_blanks", 'period="day", missing="zero"', "demand"),
        ("late_start", "skip_bad_rows=True", "late_start"),
        ("blocks", 'kind="percent"', "blocks"),
    ],
)
def test_advice_is_python(exports, file, advice, twin):
    with pytest.raises(InputError, match=re.escape(f"pass {advice} ")):
        read_history(exports / f"{file}.csv")
    arguments = eval(f"dict({advice})")
    assert read_history(exports / f"{file}.csv", **arguments).equals(
        read_history(exports / f"twin_{twin}.csv", **arguments)
    )


@pytest.mark.parametrize(
    "arguments",
    [
        {"kind": "sales"},
        {"period": "year"},
        {"missing": 0},
        {"header_row": 0},
        {"delimiter": ";;"},
        {"missing": "zero", "kind": "prices"},
    ],
)
def test_a_bad_argument_is_named(exports, arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        read_history(exports / "twin_demand.csv", **arguments)


@pytest.mark.parametrize("source", [[], None, 3, b"a,b", pd.DataFrame({"a": [1]})])
def test_a_bad_source_is_refused(source):
    with pytest.raises(InputError, match="source"):
        read_history(source)


def keyed(text):
    return read_keyed(io.StringIO(text), ("cost", "price"), ("salvage", "max_order"), ReadOptions())


def test_a_keyed_table():
    frame, notices = keyed("Menu\n\nPrice;Item;Cost;Max order;note\n2,5;007;1;;x\n9;tart;4;30;\n")
    assert (list(frame.index), list(frame)) == (["007", "tart"], ["cost", "price", "max_order"])
    np.testing.assert_array_equal(frame, [[1, 2.5, np.nan], [4, 9, 30]])
    assert "'note'" in notices[-1]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("bun,1,\n", "'price' is empty; correct the row of 'bun'"),
        ("bun,1,2\nBun,1,3\n", "'bun' has two rows"),
    ],
)
def test_faults_of_a_keyed_table_name_the_item(rows, cause):
    with pytest.raises(InputError, match=cause):
        keyed(f"item,cost,price\n{rows}")
