"""What the reader assumes, what it asks, and that each flag it names leads to the right answer."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

EXPORTS = Path(__file__).parents[1] / "fixtures" / "exports"
WIDE, LONG, TILL, PRICES, LONG_PRICES, YAHOO = (
    pd.read_csv(EXPORTS / f"{name}.csv")
    for name in ("twin_demand", "long_demand", "till_log", "twin_prices3", "long_prices", "ohlcv_yahoo")
)
ACROSS = WIDE.set_index("date").T.rename_axis("item").reset_index()
DEMAND = WIDE.drop(columns="date").to_dict("list")
RETURNS = PRICES.set_index("Date").pct_change().dropna().round(4).reset_index()
RANDOM = np.random.default_rng(0)
HOURLY = pd.DataFrame(
    {"when": pd.date_range("2025-01-01", periods=72, freq="h"), "bun": RANDOM.poisson(5, 72)}
)
SKY = RANDOM.choice(["sun", "rain"], 72)


def items(history):
    return dict(zip(history.names, history.values.T.tolist(), strict=True))


def notices(history):
    return "\n".join(history.notices)


def unnamed(frame):
    return frame.set_axis(list("abcefgh")[: frame.shape[1]], axis=1)


def csv(*frames):
    return "".join(part if isinstance(part, str) else part.to_csv(index=False) for part in frames)


UNIT_PRICES = LONG.sku.map({"bun": 1.4, "tart": 3, "torte": 20})
CLEAR = {
    "prices and revenue beside the quantity": unnamed(
        LONG.assign(p=UNIT_PRICES, r=UNIT_PRICES * LONG.quantity)
    ),
    "a category beside the item": unnamed(LONG.assign(kind=LONG.sku.str[0])),
    "no rows for zeros": LONG[LONG.quantity > 0],
    "numbered weeks": LONG.assign(date=np.arange(42) // 3 + 1).rename(columns={"date": "week"})[::-1],
    "no periods": LONG[["sku", "quantity"]],
    "each date once": LONG.assign(date=LONG.date.where(LONG.sku == "bun")),
    "subtotals": pd.concat([LONG, LONG.groupby("date", as_index=False).quantity.sum().assign(sku="Total")]),
    "a total below a log": csv(TILL, "Total,,454\n"),
    "Unix time": TILL.assign(
        timestamp=pd.to_datetime(TILL.timestamp).astype("datetime64[s]").astype("int64")
    ),
    "a refund": csv(TILL, "2025-05-18 20:00,Bun,2\n2025-05-18 20:07,bun ,-2\n"),
    "years across, newest first": ACROSS.set_axis(["x", *range(2001, 2015)], axis=1).iloc[
        :, [0, *range(14, 0, -1)]
    ],
    "totals across": pd.concat([ACROSS, ACROSS.iloc[:, 1:].sum().to_frame().T.assign(item="Sum")]).assign(
        Total=9
    ),
    "weeks of a year across": ACROSS.set_axis(["x", *range(202401, 202415)], axis=1),
    "weeks in Finnish across": ACROSS.set_axis(["x", *(f"viikko {n}" for n in range(14))], axis=1),
    "a pivot table": LONG.pivot_table(
        "quantity", "date", "sku", "sum", margins=True, margins_name="Total"
    ).reset_index(),
    "a price beside the orders of each meal": LONG.assign(price=UNIT_PRICES).rename(
        columns={"sku": "meal", "quantity": "orders"}
    ),
    "a date of shipping first": LONG.assign(shipped="2025-06-30")[["shipped", *LONG]],
    "a header on each page": csv(WIDE[:5], WIDE[5:]),
    "a second table without a gap": csv(WIDE, WIDE.assign(bun=1)),
    "a narrower second table": csv(WIDE, "\nitem,cost\nbun,3\ntart,4\n"),
    "a longer and wider second table": csv(WIDE, "\nLater\n", pd.concat([WIDE.assign(x=1, y=2)] * 3)),
    "a table beside it": pd.concat([WIDE, pd.DataFrame({"": None, "item": ["bun"], "cost": 3})], axis=1),
    "a footnote": csv(WIDE, "\nPrinted by the till\n"),
    "units": csv(WIDE).replace("\n", "\nyyyy-mm-dd,pcs,kg,[cakes]\n", 1),
    "a dash for no unit": csv(LONG).replace("\n", "\n,,-\n", 1),
    "spellings of an item": csv(TILL).replace("bun", "\uff42un.", 2).replace("\uff42un.", "bun", 1),
    "a file for each week": {"second": WIDE[7:], "first": WIDE[:7]},
    "files that overlap": {"first": WIDE[:9], "second": WIDE[7:]},
    "a file for each item": {name: unnamed(WIDE[["date", name]]) for name in DEMAND},
}


@pytest.mark.parametrize("case", CLEAR)
@pytest.mark.parametrize("skip_bad_rows", [False, True])
def test_a_clear_layout_is_read(read, case, skip_bad_rows):
    history = read(CLEAR[case], skip_bad_rows=skip_bad_rows)
    assert items(history) == DEMAND
    assert history.notices or case == "a file for each item"


@pytest.mark.parametrize(
    ("content", "flag", "options"),
    [
        (
            unnamed(TILL.assign(paid=RANDOM.choice(["cash", "card"], len(TILL)))),
            "--item-column",
            {"item_column": "b"},
        ),
        (unnamed(LONG.assign(stock=RANDOM.integers(9, size=42))), "--column", {"columns": ("c",)}),
        (LONG.drop(5), "--missing zero", {"missing": "zero"}),
        (LONG.assign(quantity=LONG.quantity.where(LONG.quantity > 0)), "--missing zero", {"missing": "zero"}),
        (
            ACROSS.set_axis(["name", *(f"wiki {n}" for n in range(14))], axis=1),
            "--items-in-rows",
            {"items_in_rows": True},
        ),
        (ACROSS.set_axis(["x", *range(1, 15)], axis=1), "--items-in-rows", {"items_in_rows": True}),
        (csv(TILL, "2025-05-06 20:00,torte,-1\n"), "--skip-bad-rows", {"skip_bad_rows": True}),
        (
            pd.concat([WIDE.assign(x="n"), (WIDE * 0).assign(date=WIDE.date, x="s")]),
            "--item-column none",
            {"item_column": "none", "period": "day"},
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and value.startswith("--") else "",
)
def test_an_unclear_layout_names_the_flag_that_settles_it(read, refusal, content, flag, options):
    refusal(flag, content)
    assert items(read(content, **options)) == DEMAND


@pytest.mark.parametrize("codes", [(1, 2, 3), (4711, 4712, 5000)])
def test_items_may_be_numbers(read, codes):
    history = read(unnamed(LONG.assign(sku=LONG.sku.map(dict(zip(DEMAND, codes, strict=True))))))
    assert items(history) == dict(zip(map(str, codes), DEMAND.values(), strict=True))


@pytest.mark.parametrize(
    "table",
    [
        HOURLY.assign(sky=SKY),
        HOURLY.assign(sky=SKY, when=HOURLY.when.dt.date, klo=HOURLY.when.dt.strftime("%H:%M")),
        HOURLY.assign(sky=SKY, when=HOURLY.when.dt.date, tunti=HOURLY.when.dt.hour),
        HOURLY.assign(when=HOURLY.when + pd.to_timedelta(RANDOM.integers(180, size=72), "s")),
        HOURLY[HOURLY.when.dt.hour.isin([8, 12, 13, 19])],
        HOURLY.assign(sky=SKY, week=np.arange(72) % 52 + 1).drop(columns="when"),
        HOURLY.assign(when=[f"obs {n}" for n in range(72)], **{f"d{n}": 3 for n in range(1, 9)}),
    ],
)
def test_a_plain_table_keeps_a_period_for_each_row(read, table):
    assert items(read(table))["bun"] == table.bun.tolist()


@pytest.mark.parametrize(
    ("label", "names", "doubt"),
    [
        ({"scenario": ["low", "mid", "high"]}, [f"Store {n}" for n in range(1, 13)], False),
        ({"season": ["spring", "summer", "fall"]}, [f"P{n}" for n in range(1, 13)], True),
        ({"date": WIDE.date[:3]}, [str(n) for n in range(200101, 200113)], False),
    ],
)
def test_few_periods_of_many_items_stay_as_they_are(read, label, names, doubt):
    table = pd.DataFrame(np.arange(36).reshape(3, 12) % 7 + 20, columns=names)
    history = read(pd.DataFrame(label).join(table))
    assert items(history) == table.to_dict("list")
    assert ("--items-in-rows" in notices(history)) == doubt


@pytest.mark.parametrize(("usual", "doubt"), [(300, True), (3000, False), (9990, False)])
def test_demand_may_be_9999(read, usual, doubt):
    demand = [usual, usual + 7, 9999, usual - 20, usual + 1]
    history = read(pd.DataFrame({"bun": demand}))
    assert (items(history), "a code" in notices(history)) == ({"bun": demand}, doubt)


def test_the_name_of_a_file_picks_it_only_among_several(read, refusal):
    refusal("no column 'table'", WIDE, columns=("table",))
    assert items(read(CLEAR["a file for each item"], columns=("tart",))) == {"tart": DEMAND["tart"]}


@pytest.mark.parametrize("quantity", [2, -2])
def test_a_refund_that_counts_as_a_sale_gets_a_notice(read, quantity):
    history = read(csv(TILL.assign(status="Paid"), f"2025-05-18 20:07,bun,{quantity},Refunded\n"))
    assert ("says 'Refunded'" in notices(history)) == (quantity > 0)


def test_a_log_whose_dates_cannot_be_read_is_refused(refusal):
    refusal("no dates could be read", TILL.assign(timestamp=TILL.timestamp.str.replace("-05-", " toukokuu ")))


def test_hours_are_summed_only_on_request(read):
    long = pd.concat([HOURLY.assign(x="a"), HOURLY.assign(x="b")])
    assert items(read(long))["b"] == HOURLY.bun.tolist()
    assert items(read(long, period="day"))["b"] == HOURLY.bun.to_numpy().reshape(3, 24).sum(axis=1).tolist()


@pytest.mark.parametrize(
    ("first", "second", "last", "absent"),
    [
        ("2024-01", "2024-02", "2024-05", 2),
        ("2024-01-31", "2024-02-29", "2024-04-30", 1),
        ("2024-01-01", "2024-01-08", "2024-01-29", 2),
        ("01.03.24", "02.03.24", "04.03.24", 1),
        ("1", "2", "6", 3),
    ],
)
def test_absent_periods_have_the_length_of_the_others(read, first, second, last, absent):
    content = f"period,x\n{first},5\n{second},6\n{last},7\n"
    assert f"no row for {absent} period" in notices(read(content))
    assert items(read(content, missing="zero")) == {"x": [5, 6, *[0] * absent, 7]}


def test_a_calendar_needs_the_order_of_day_and_month(read, refusal):
    content = "date,x\n01/03/2024,1\n02/03/2024,2\n04/03/2024,3\n"
    assert items(read(content)) == {"x": [1, 2, 3]}
    for options in ({"missing": "zero"}, {"period": "week"}, {"by": "weekday"}):
        refusal("--date-order", content, **options)
    assert items(read(content, period="month", date_order="dmy")) == {"x": [6]}


@pytest.mark.parametrize("table", [WIDE, LONG])
def test_a_closed_day_does_not_come_back_as_a_zero(read, table):
    history = read(table.assign(closed=table.date == "2025-05-08"), skip_if="closed", missing="zero")
    assert items(history)["bun"] == DEMAND["bun"][:3] + DEMAND["bun"][4:]


def test_a_skipped_cell_of_a_long_table_is_not_taken_as_zero(read):
    history = read(csv(LONG).replace("05-05,tart,3", "05-05,tart,x"), skip_bad_rows=True)
    assert items(history) == {name: values[1:] for name, values in DEMAND.items()}


def test_periods_of_returns_compound_and_partial_ones_are_named(read):
    weekly = read(RETURNS, "returns", period="week")
    assert weekly.values[1, 0] == pytest.approx(np.prod(1 + RETURNS.KELP[4:9]) - 1)
    assert "2 weeks (2025-03-03, 2025-03-24) with fewer days" in notices(weekly)


def test_a_group_of_each_item_needs_one_item(read, refusal):
    table = LONG.assign(promo=np.arange(42) % 2)
    refusal("choose one item with --column", table, by="promo")
    history = read(table, by="promo", columns=("bun",))
    assert (items(history), list(history.groups)) == ({"bun": DEMAND["bun"]}, ["0", "1"] * 7)


@pytest.mark.parametrize(
    ("content", "close"),
    [
        (unnamed(YAHOO), "Adj Close"),
        (YAHOO.to_csv(index=False, header=False), "Adj Close"),
        (unnamed(YAHOO[["Close", "Low", "Date", "High", "Open"]]), "Close"),
        (YAHOO.drop(columns="Adj Close").rename(columns={"Close": "Price"}), "Close"),
        (YAHOO[["Date", "Close", "Volume"]], "Close"),
        (pd.DataFrame({"Date": YAHOO.Date, "NAV": YAHOO.Close, "Shares Outstanding": 5e6}), "Close"),
        (
            pd.DataFrame({"Date": YAHOO.Date, "Bid": YAHOO.Low, "Ask": YAHOO.High, "Last": YAHOO.Close}),
            "Close",
        ),
    ],
    ids=range(7),
)
def test_the_close_is_found_among_quotes(read, content, close):
    assert read(content, "prices").values[:, 0].tolist() == YAHOO[close].tolist()


def test_quotes_that_do_not_show_their_close_are_refused(refusal):
    refusal("--column", unnamed(YAHOO[["Date", "Close", "Volume"]]), "prices")
    bars = YAHOO.drop(columns="Adj Close").assign(Open=(YAHOO.Close + 0.01).clip(upper=YAHOO.High))
    refusal("--column", unnamed(bars), "prices")


@pytest.mark.parametrize("ticker", ["", "KELP "])
def test_bid_and_ask_are_not_two_assets(read, refusal, ticker):
    table = pd.DataFrame(
        {"Date": YAHOO.Date, f"{ticker}Bid": YAHOO.Close, f"{ticker}Ask": YAHOO.Close + 0.02}
    )
    refusal("--column", table, "prices")
    assert read(table, "prices", columns=(f"{ticker}Bid",)).values[:, 0].tolist() == YAHOO.Close.tolist()


@pytest.mark.parametrize("per_second", [1, 10**3, 10**6])
@pytest.mark.parametrize("header", [True, False])
def test_unix_times_are_told_by_their_values(read, per_second, header):
    times = pd.to_datetime(YAHOO.Date).astype("datetime64[s]").astype("int64") * per_second
    table = YAHOO.assign(Date=times, close_time=times + 86_400 * per_second - 1)
    history = read(
        table.rename(columns={"Date": "open_time"})[::-1].to_csv(index=False, header=header), "prices"
    )
    assert history.values.T.tolist() == [YAHOO["Adj Close"].tolist()]
    assert history.dates.strftime("%Y-%m-%d").tolist() == YAHOO.Date.tolist()


def test_a_crash_and_a_rally_are_no_jumps(read):
    changes = [*np.tile([1.03, 0.95, 1.02, 0.88, 1.04, 1.13], 8), 0.47, 1.2, 2.56]
    assert "jump" not in notices(read(pd.DataFrame({"a": 50 * np.cumprod(changes)}), "prices"))


def test_assets_at_similar_prices_are_no_quotes(read):
    for seed in range(30):
        steps = np.random.default_rng(seed).normal(0, 0.01, (15 + 4 * seed, 5))
        table = pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), columns=["LOW", "OPEN", "a", "b", "c"])
        assert read(table.round(2), "prices").names == tuple(table)


def test_a_ticker_that_starts_late_is_named_in_each_layout(read, refusal):
    late, cause = PRICES.assign(REED=PRICES.REED[2:]), "'REED' starts last, on 2025-03-05"
    for content in (late, LONG_PRICES.drop([2, 5]), late.melt("Date")):
        refusal(cause, content, "prices")
        assert (
            read(content, "prices", skip_bad_rows=True).values.tolist() == PRICES.iloc[2:, 1:].values.tolist()
        )
    assert cause in notices(
        read({name: late[["Date", name]].dropna() for name in ("KELP", "REED")}, "prices")
    )


def test_a_ticker_may_start_after_the_rows_that_show_the_header(read):
    days = pd.date_range("2020-01-01", periods=300, name="Date")
    quotes = pd.DataFrame({"Close": 50 + np.arange(300) / 8, "Volume": 900.0}, days)
    table = pd.concat({"A": quotes, "B": quotes[250:]}, axis=1).swaplevel(axis=1)
    history = read(table.to_csv(), "prices", skip_bad_rows=True)
    assert items(history) == dict.fromkeys("AB", quotes.Close[250:].tolist())


def test_serial_dates_under_several_header_rows(read, refusal):
    quotes = pd.read_csv(EXPORTS / "yf_multi.csv", header=[0, 1], index_col=0)
    content = quotes.set_axis(pd.RangeIndex(45000, 45016, name="Date")).to_csv()
    assert read(content, "prices").values.tolist() == PRICES.iloc[:, 1:].values.tolist()
    refusal("are closes", quotes.droplevel(1, axis=1).to_csv(), "prices")


def test_tables_side_by_side_keep_their_own_dates(read):
    table = pd.concat([PRICES[["Date", "KELP"]], PRICES[["Date", "MOSS"]][2:].reset_index(drop=True)], axis=1)
    assert read(table, "prices").names == ("KELP",)
    assert (
        read(table, "prices", columns=("KELP,MOSS",)).values.tolist() == PRICES.iloc[2:, 1:3].values.tolist()
    )


@pytest.mark.parametrize(
    ("table", "kind", "value"),
    [(WIDE, "demand", -999), (WIDE, "demand", 9999), (PRICES, "prices", 0), (RETURNS, "returns", -99)],
)
def test_codes_are_missing_values(read, refusal, table, kind, value):
    table = table.copy()
    table.iloc[3, 1] = value
    refusal("is a code for a missing value", table, kind)
    assert len(read(table, kind, skip_bad_rows=True).values) == len(table) - 1


@pytest.mark.parametrize(
    ("table", "kind", "factor"),
    [(WIDE, "demand", 100), (RETURNS, "returns", 100), (PRICES, "prices", 100), (PRICES, "prices", 0.5)],
)
@pytest.mark.parametrize("rows", [slice(3, 4), slice(11, None)])
def test_a_jump_gets_a_notice(read, table, kind, factor, rows):
    assert read(table, kind).notices == ()
    table = table.copy()
    table.iloc[rows, 1] *= factor
    assert "jump" in notices(read(table, kind))


@pytest.mark.parametrize(
    ("content", "kind", "cause"),
    [
        (PRICES.assign(change=PRICES.KELP.pct_change().fillna(0)), "prices", "of one kind with --column"),
        (PRICES.assign(change=PRICES.KELP.pct_change().fillna(0)), "returns", "of one kind with --column"),
        (RETURNS.set_index("Date") + 1, "returns", "subtract 1"),
        (PRICES, "percent", "pass --prices in place of --percent"),
        ("a\n$3.5\n-$0.2\n", "percent", "these are amounts"),
    ],
    ids=range(5),
)
def test_advice_on_the_form_does_not_go_round_in_a_circle(refusal, content, kind, cause):
    refusal(cause, content, kind)


@pytest.mark.parametrize("kind", ["returns", "percent"])
@pytest.mark.parametrize("rows", ["2025-01-01,0.2%\n2025-01-02,-0.4%", ",%\n2025-01-01,0.2\n2025-01-02,-0.4"])
def test_percent_is_divided_once(read, rows, kind):
    assert items(read(f"date,a\n{rows}", kind)) == {"a": [0.002, -0.004]}
    assert "omit --percent" in notices(read(RETURNS, "percent"))


def test_a_period_takes_its_last_price(read):
    last = PRICES.groupby(pd.to_datetime(PRICES.Date).dt.to_period("W")).last().drop(columns="Date")
    for table in (PRICES, LONG_PRICES):
        assert items(read(table, "prices", period="week")) == last.to_dict("list")


def test_a_date_that_one_file_lacks_may_mean_no_sale(read):
    files = {"a": WIDE[["date", "bun"]], "b": WIDE[["date", "torte"]][WIDE.torte > 0]}
    assert "pass --missing zero" in notices(read(files))
    assert items(read(files, missing="zero")) == {name: DEMAND[name] for name in ("bun", "torte")}


def test_numbered_items_are_summed_over_numbered_stores(read):
    table = LONG.assign(sku=pd.factorize(LONG.sku)[0] + 1)
    history = read(pd.concat([table.assign(store=1), table.assign(store=2)]))
    assert (history.values.T / 2).tolist() == list(DEMAND.values())
