"""``wdrro newsvendor --by``."""

import numpy as np
import pandas as pd
import pytest

import wdrro
from wdrro.data import YAZ_DEMAND
from wdrro.groups import WEEKDAYS, choose_group_radius, group_samples

PRICES = "--cost 4 --price 10"
SALES = pd.read_csv(YAZ_DEMAND, usecols=["date", "fish", "steak"], nrows=70, parse_dates=["date"])
DAYS = SALES.date.dt.day_name()


@pytest.fixture
def order(command, tmp_path):
    def run(flags, sales=SALES):
        sales.to_csv(tmp_path / "sales.csv", index=False)
        return command("newsvendor", tmp_path / "sales.csv", f"{PRICES} {flags}")

    return run


def test_each_weekday_orders_from_its_pooled_samples(order):
    outcome = order("--by weekday --column steak --radius 2 --format csv")
    frame = outcome.frame
    assert list(frame)[-2:] == ["regret", "group"]
    assert tuple(frame.group[::3]) == WEEKDAYS
    groups = group_samples(SALES.steak, DAYS)
    for row in frame.query("policy == 'DRRO'").itertuples():
        best = wdrro.solve(wdrro.newsvendor(4, 10), wdrro.WassersteinBall(groups[row.group].samples, 2))
        assert (row.order, row.regret) == pytest.approx((best.decision[0], best.value))
    assert frame.group[frame.order.idxmax()] == "Saturday"
    assert f"Pooled in {sum(group.pooled for group in groups.values())} of 7" in outcome.err
    assert "weekly pattern" not in outcome.err


@pytest.mark.parametrize(
    "flags", ["--radius 2", "--radius auto --column steak", "--radius 2 --budget 80 --integer"]
)
def test_one_group_gives_the_plain_order(order, flags):
    grouped = order(f"{flags} --by shop --format csv", SALES.assign(shop="north")).frame
    assert set(grouped.pop("group")) == {"north"}
    pd.testing.assert_frame_equal(grouped, order(f"{flags} --format csv").frame)


def test_values_of_a_column_are_sorted_as_numbers_and_are_no_item(order):
    sales = pd.DataFrame({"store": [10, 9] * 8, "bread": [50, 5] * 8})
    frame = order("--by store --radius 0 --format csv", sales).frame[::3]
    assert frame[["item", "group", "order"]].to_numpy().tolist() == [["bread", 9, 5], ["bread", 10, 50]]


def test_a_weekday_without_history_gets_no_order_and_a_thin_one_a_notice(order):
    sales = SALES[(DAYS != "Sunday") & ((DAYS != "Monday") | (SALES.index < 14))]
    outcome = order("--by weekday --radius 1 --format csv", sales)
    assert set(outcome.frame.group) == set(WEEKDAYS[:6])
    assert "no history for Sunday" in outcome.err
    assert "fewer than 8 rows for Monday (2), so" in outcome.err


def test_a_weekday_without_a_sale_is_named(order):
    sales = SALES.assign(steak=SALES.steak.where(DAYS != "Sunday", 0))
    assert "nothing was ever sold for Sunday" in order("--by weekday --column steak --radius 1", sales).err


def test_an_automatic_radius_grows_with_the_group(order):
    frame = order("--by weekday --column steak --radius auto --format csv").frame
    choice = choose_group_radius(wdrro.newsvendor(4, 10), SALES.steak, DAYS, criterion="worst_case")
    assert choice.radius > 0
    scales = SALES.steak.groupby(DAYS).mean()[list(WEEKDAYS)] / SALES.steak.mean()
    assert list(frame.query("policy == 'DRO'").radius) == pytest.approx(list(choice.radius * scales))


def test_the_budget_holds_for_each_day_and_the_plot_shows_the_days(order, tmp_path):
    weekend = SALES[DAYS.isin(WEEKDAYS[5:])]
    flags = "--by weekday --radius 1 --integer --format csv"
    frame = order(f"{flags} --budget 140 --plot {tmp_path}/days.svg", weekend).frame
    assert list(frame)[-1] == "group"
    assert (4 * frame.groupby(["group", "policy"]).order.sum() <= 140).all()
    assert frame.groupby("group").regret_of.first().to_dict() == {"Saturday": "whole order", "Sunday": "item"}
    assert list(frame.order[6:]) == list(order(flags, weekend).frame.order[6:])
    assert "Saturday" in (tmp_path / "days.svg").read_text("utf-8")
    assert "It is slack for Sunday" in order("--by weekday --radius 1 --budget 140", weekend).out


def test_only_a_weekly_pattern_in_daily_rows_gets_the_notice(order):
    (line,) = (line for line in order("--radius 1").err.splitlines() if "--by weekday" in line)
    assert f"steak averages {SALES.steak[DAYS == 'Saturday'].mean():.0f} on Saturdays" in line
    shuffled = SALES.assign(steak=np.random.default_rng(0).permutation(SALES.steak))
    sparse = SALES.assign(date=pd.date_range("2020-01-03", periods=len(SALES), freq="29D"))
    for sales in (shuffled, sparse, SALES.drop(columns="date")):
        assert "--by weekday" not in order("--radius 1 --column steak", sales).err


@pytest.mark.parametrize(
    ("sales", "flags", "cause"),
    [
        (SALES.drop(columns="date"), "--by weekday", "date"),
        (SALES, "--by shop", "'shop'"),
        (SALES.assign(shop=SALES.index % 35), "--by shop --plot days.png", "up to 31 groups"),
    ],
)
def test_impossible_groups_get_one_line(order, sales, flags, cause):
    assert cause in order(f"--radius 1 {flags}", sales).error
