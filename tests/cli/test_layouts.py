"""Exports in each layout give the answer of the same data as a plain table, or a message that leads to it."""

import io
import re
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest

from wdrro.cli import main, reading
from wdrro.cli.arguments import build_parser
from wdrro.model.errors import InputError

P = "portfolio --fully-invested --radius 0.001"
N = "newsvendor --cost 4 --price 10 --radius 1"


@pytest.fixture(autouse=True)
def among_the_exports(monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[1] / "fixtures" / "exports")


def history(command, files, by=None):
    arguments = build_parser().parse_args([*command.split(), *files.split()])
    return reading.read_returns(arguments) if command.startswith(P) else reading.read_demand(arguments, by=by)


def assert_same(got, twin):
    assert got.values.tolist() == twin.values.tolist()
    assert got.names == twin.names or len(twin.names) == 1


@pytest.mark.parametrize(
    ("command", "files", "twin", "notice"),
    [
        (f"{P} --prices", "ohlcv_yahoo.csv", "prices1", "used 'Adj Close'"),
        (f"{P} --prices", "ohlcv_nasdaq.csv", "prices1", "used 'Close/Last'"),
        (f"{P} --prices", "yf_history.csv", "prices1", "used 'Close'"),
        (f"{P} --prices", "yf_single.csv", "prices1", "used 'Close'"),
        (f"{P} --prices", "yf_multi.csv", "prices3", "used 'Close KELP'"),
        (f"{P} --prices", "yf_multi.csv --skip-bad-rows", "prices3", "used 'Close KELP'"),
        (f"{P} --prices", "yf_multi.csv --column close", "prices3", "one header"),
        (f"{P} --prices", "yf_multi.csv --column KELP", "prices1", "used 'Close KELP'"),
        (f"{P} --prices", "long_prices.csv", "prices3", "'ticker'"),
        (f"{P} --prices", "long_prices.csv --column kelp", "prices1", "'ticker'"),
        (f"{P} --prices", "per_ticker/KELP.csv per_ticker/MOSS.csv per_ticker/REED.csv", "prices3", "quotes"),
        (f"{P} --prices", "per_ticker/KELP.csv per_ticker/MOSS.csv --column KELP", "prices1", "quotes"),
        *((f"{P} --prices", f"prices.{suffix}", "prices3", "") for suffix in ("csv.gz", "ods", "xls")),
        (f"{P} --percent", "blocks.csv", "blocks", "--header-row 32"),
        (f"{P} --percent", "blocks.csv --skip-bad-rows", "blocks", "--header-row 32"),
        (f"{P} --percent", "sentinel.csv --skip-bad-rows", "sentinel", "missing value"),
        (f"{P} --prices", "late_start.csv --skip-bad-rows", "late_start", "'REED' starts last"),
        (N, "long_demand.csv", "demand", "'sku'"),
        (N, "long_demand.csv --column quantity", "demand", "'sku'"),
        (N, "till_log.csv", "demand", "summed the rows of each item and day"),
        (N, "till_no_quantity.csv", "till_no_quantity", "each row as one sale"),
        (N, "till_no_quantity.csv --item-column item", "till_no_quantity", "each row as one sale"),
        (N, "items_in_rows.csv", "demand", "'d_1' to 'd_14'"),
        (N, "items_in_rows.csv --items-in-rows", "demand", "'store_id'"),
        (N, "missing_days.csv --missing zero", "missing_days", "added 9"),
        (N, "store_and_covariates.csv --column bun", "store_and_covariates", ""),
        (N, "twin_demand.csv --cost 1 --price 3", "demand", "--items"),
    ],
)
def test_an_export_is_read_as_its_twin(command, files, twin, notice):
    got, plain = history(command, files), history(command, f"twin_{twin}.csv")
    assert_same(got, plain)
    assert notice in "\n".join(got.notices)
    assert plain.notices == ()


def test_parquet_is_read_or_names_its_extra(monkeypatch):
    with monkeypatch.context() as without:
        without.setitem(sys.modules, "pyarrow.parquet", None)
        with pytest.raises(InputError, match=re.escape("wdrro[parquet]")):
            history(f"{P} --prices", "prices.parquet")
    pytest.importorskip("pyarrow")
    assert_same(history(f"{P} --prices", "prices.parquet"), history(f"{P} --prices", "twin_prices3.csv"))


@pytest.mark.parametrize(
    ("command", "files", "cause"),
    [
        (f"{P} --percent", "sentinel.csv", "'-99.99' is a code for a missing value"),
        (f"{P} --prices", "late_start.csv", "'REED' starts last, on 2025-03-11"),
        *(
            (f"{P} {form}", "pnl_dollars.csv", "are amounts")
            for form in ("", "--percent", "--returns", "--prices")
        ),
        (N, "formulas_not_calculated.xlsx --column demand", "recalculate"),
        (N, "formulas_not_calculated.xlsx --column demand --skip-bad-rows --missing zero", "recalculate"),
        (P, "ohlcv_yahoo.csv", "pass --prices"),
        (N, "long_demand.csv --column torta", "did you mean 'torte'"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(command, files, cause):
    with pytest.raises(InputError, match=cause):
        history(command, files)


@pytest.mark.parametrize(
    ("command", "files", "notice"),
    [
        (f"{P} --prices", "price_100x.csv", "row 9, column 'KELP': the price jumps from 40.75 to 0.4017"),
        (N, "filtered_rows.xlsx", "20 rows .* hidden"),
        (N, "missing_days.csv", "no row for 9 .*--missing zero"),
        (N, "store_and_covariates.csv", "'Store', 'Temperature', 'Unit_Price' .*--column"),
        (
            N,
            "twin_demand.csv --radius auto",
            "--radius was given more than once; the last value, auto, counts$",
        ),
    ],
)
def test_what_may_not_be_meant_gets_a_notice(command, files, notice):
    assert any(re.search(notice, each) for each in history(command, files).notices)


@pytest.mark.parametrize("file", ["till_wide_blanks.csv", "blank_is_zero.csv"])
def test_the_flags_that_a_refusal_names_give_the_right_answer(file):
    with pytest.raises(InputError) as refusal:
        history(N, file)
    flags = " ".join(re.findall(r"--[\w-]+ \w+", str(refusal.value)))
    assert_same(history(N, f"{file} {flags}"), history(N, "twin_demand.csv"))


def test_percent_cells_are_divided_once():
    got = history(f"{P} --percent", "percent_cells.xlsx")
    assert got.values[0].tolist() == [-0.0278, 0.0554]
    assert "did not divide it again" in got.notices[0]


def test_a_till_log_on_standard_input_gives_the_orders_of_its_twin(monkeypatch, capsys):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("till_log.csv").read_bytes())))
    printed = []
    for file in ("-", "twin_demand.csv"):
        assert main([*N.split(), file, "--format", "csv"]) == 0
        printed.append(capsys.readouterr())
    assert printed[0].out == printed[1].out
    assert "wdrro: note: took the items from column 'item'" in printed[0].err


def test_groups_follow_the_rows(tmp_path):
    weekly = history(N, "till_log.csv", by="weekday")
    assert list(weekly.groups[:2]) == ["Monday", "Tuesday"]
    sales = pd.read_csv("till_log.csv").assign(
        shop=lambda log: ["north", "south", "south"] * (len(log) // 3) + ["north"] * (len(log) % 3)
    )
    sales.to_csv(tmp_path / "log.csv", index=False)
    got = history(N, f"{tmp_path}/log.csv", by="Shop")
    expected = sales.pivot_table("quantity", [sales.timestamp.str[:10], "shop"], "item", "sum", fill_value=0)
    frame = pd.DataFrame(got.values, [got.dates.strftime("%Y-%m-%d"), got.groups], got.names).sort_index()
    assert frame.to_dict() == expected.to_dict()
    assert history(N, "store_and_covariates.csv", by="store").names == ("bun", "Temperature", "Unit_Price")


def test_a_pattern_that_the_shell_left_alone_stands_for_its_files(tmp_path):
    folder = shutil.copytree("per_ticker", tmp_path / "prices [2024]")
    named = history(f"{P} --prices", "per_ticker/KELP.csv per_ticker/MOSS.csv per_ticker/REED.csv")
    for pattern in ("*.csv", "????.csv"):
        found = reading.read_returns(
            build_parser().parse_args([*P.split(), "--prices", f"{folder}/{pattern}"])
        )
        assert (found.names, found.values.tolist()) == (named.names, named.values.tolist())
    with pytest.raises(InputError, match=r"\*\.tsv: no such file"):
        history(P, "per_ticker/*.tsv")
