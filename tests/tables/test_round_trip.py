"""Random histories, written in each layout, language, column order and format, are read back."""

import bz2
import gzip
import io
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest

from wdrro.tables import read_history

SEEDS = range(6)
FIELDS = "date item quantity price receipt open high low close volume"
LANGUAGES = [
    dict(zip(FIELDS.split(), names.split(), strict=True))
    for names in (
        FIELDS,
        "Datum Artikel Menge Preis Beleg Eröffnung Hoch Tief Schluss Volumen",
        "Päivä Tuote Määrä Hinta Kuitti Avaus Ylin Alin Päätös Vaihto",  # unknown to the reader
    )
]


class Case:
    """One random history, and one random way to save it."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.words = LANGUAGES[seed % len(LANGUAGES)]
        shape = random.integers(20, 40), random.integers(2, 5)
        days = pd.date_range(
            pd.Timestamp("2023-01-01") + pd.Timedelta(days=random.integers(700)), periods=shape[0]
        )
        names = ["Äpfel", "bun", "KELP", "rye loaf"][: shape[1]]
        demand = random.poisson(random.uniform(1, 12, shape[1]), shape)
        demand[[0, -1]] += 1
        self.demand = pd.DataFrame(demand, days.rename("date"), names)
        walk = np.exp(random.normal(0, 0.015, shape).cumsum(axis=0))
        self.prices = pd.DataFrame(
            random.uniform(20, 300, shape[1]) * walk, days.rename("date"), names
        ).round(2)
        self.day = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y"][random.integers(4)]
        self.dialect = [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}][random.integers(3)]

    def quotes(self, name):
        close, noise = self.prices[name], lambda: self.random.normal(0, 0.004, len(self.prices))
        opening = close.shift().bfill() * (1 + noise())
        high, low = (
            np.maximum(opening, close) * (1 + abs(noise())),
            np.minimum(opening, close) * (1 - abs(noise())),
        )
        volume = self.random.integers(10_000, 900_000, len(close))
        return pd.DataFrame(
            {"open": opening, "high": high, "low": low, "close": close, "volume": volume}
        ).round(2)

    def long(self, frame, value):
        return frame.rename_axis(columns="item").stack().rename(value).reset_index()

    def till(self):
        sales = self.long(self.demand, "quantity")
        part = self.random.binomial(sales.quantity, 0.5)
        sales = pd.concat([sales.assign(quantity=part), sales.assign(quantity=sales.quantity - part)])
        sales = sales[sales.quantity > 0].reset_index(drop=True)
        sales["date"] += pd.to_timedelta(self.random.integers(8 * 60, 18 * 60, len(sales)), "min")
        sales["price"] = sales["item"].map(self.prices.iloc[0] / 10).round(2)
        return sales.sort_values("date").assign(receipt=500 + np.arange(len(sales)) // 2)

    def save(self, table, name="export", shuffle=True, **settings):
        if shuffle:
            table = table.iloc[:: self.random.choice([1, -1]), self.random.permutation(table.shape[1])]
            timed = (table["date"].dt.hour > 0).any()
            table = table.assign(date=table["date"].dt.strftime(self.day + " %H:%M" * int(timed)))
        table = table.rename(columns=self.words)
        settings = {"index": False} | settings
        container, buffer = self.random.integers(7), io.BytesIO()
        if container == 0:
            table.to_excel(buffer, **settings)
        else:
            encoding = self.random.choice(["utf-8", "utf-16"])
            content = table.to_csv(**self.dialect, **settings).encode(encoding)
            if container == 1:
                with zipfile.ZipFile(buffer, "w") as archive:
                    archive.writestr(f"{name}.csv", content)
            else:
                buffer.write({2: gzip.compress, 3: bz2.compress}.get(container, bytes)(content))
        buffer.seek(0)
        buffer.name = f"{name}.csv"
        return buffer


def plain(case):
    return case.save(case.demand.reset_index()), {}, case.demand


def blanks_and_absent_days(case):
    case.demand.iloc[[3, 7, 8]] = 0
    sparse = case.demand.where(case.demand > 0).dropna(how="all")
    return case.save(sparse.reset_index()), {"missing": "zero"}, case.demand


def long_demand(case):
    return case.save(case.long(case.demand, "quantity")), {}, case.demand


def till_log(case):
    return case.save(case.till()), {"missing": "zero"}, case.demand


def till_log_by_week(case):
    weeks = case.demand.resample("W-MON", label="left", closed="left").sum()
    return case.save(case.till()), {"period": "week", "missing": "zero"}, weeks


def till_log_without_quantity(case):
    sales = case.till()
    return case.save(sales.loc[sales.index.repeat(sales.pop("quantity"))]), {"missing": "zero"}, case.demand


def till_log_in_two_files(case):
    sales = case.till()
    half = len(sales) // 2
    files = [case.save(sales[half:], "later"), case.save(sales[:half], "earlier")]
    return files, {"missing": "zero", "date_order": "mdy" if "/" in case.day else None}, case.demand


def items_in_rows(case):
    table = case.demand.set_axis(case.demand.index.strftime(case.day)).T.rename_axis("item").reset_index()
    return case.save(table, shuffle=False), {}, case.demand


def units_and_a_second_table(case):
    table = case.demand.reset_index().astype(object).assign(date=case.demand.index.strftime(case.day))
    rest = [
        [None] * table.shape[1],
        ["Forecast", *[None] * case.demand.shape[1]],
        [case.words["date"], *case.demand],
        *table.to_numpy().tolist(),
    ]
    rows = [[None, *["kg"] * case.demand.shape[1]], *table.to_numpy().tolist(), *rest]
    return case.save(pd.DataFrame(rows, columns=table.columns), shuffle=False), {}, case.demand


def long_prices(case):
    return case.save(case.long(case.prices, "close")), {}, case.prices


def long_quotes(case):
    table = pd.concat({name: case.quotes(name) for name in case.prices}, names=["item"]).reset_index()
    return case.save(table), {}, case.prices


def a_file_for_each_ticker(case):
    return [case.save(case.quotes(name).reset_index(), name) for name in case.prices], {}, case.prices


def two_header_rows(case):
    table = pd.concat({name: case.quotes(name) for name in case.prices}, axis=1)
    table = table.swaplevel(axis=1).sort_index(axis=1) if case.random.integers(2) else table
    return case.save(table, shuffle=False, index=True), {}, case.prices


def tickers_in_the_names(case):
    parts = [case.quotes(name).rename(columns=case.words).add_prefix(f"{name}.") for name in case.prices]
    return case.save(pd.concat(parts, axis=1).reset_index()), {}, case.prices


def monthly_prices(case):
    return case.save(case.long(case.prices, "close")), {"period": "month"}, case.prices.resample("MS").last()


LAYOUTS = [
    *(plain, blanks_and_absent_days, long_demand, items_in_rows, units_and_a_second_table),
    *(till_log, till_log_by_week, till_log_without_quantity, till_log_in_two_files),
    *(
        long_prices,
        long_quotes,
        a_file_for_each_ticker,
        two_header_rows,
        tickers_in_the_names,
        monthly_prices,
    ),
]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_history_is_read_back(layout, seed):
    case = Case(seed + 3000 * LAYOUTS.index(layout))
    source, options, expected = layout(case)
    kind = "demand" if expected.dtypes.iloc[0].kind == "i" else "prices"
    with warnings.catch_warnings(action="ignore"):
        frame = read_history(source, kind, **options)
    assert list(frame.index) == list(expected.index)
    assert frame.to_dict("list") == expected.to_dict("list")
