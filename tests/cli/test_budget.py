"""``wdrro newsvendor`` with --items, --budget and --integer."""

import io
import itertools
import re

import numpy as np
import pandas as pd
import pytest
import tqdm
from scipy.optimize import linprog

import wdrro
from wdrro.data import YAZ_DEMAND

DEMAND = pd.read_csv(YAZ_DEMAND, usecols=["fish", "lamb", "steak"], nrows=20)
COSTS, PRICES = np.array([4, 3, 6]), np.array([11, 12, 16])
ITEMS = "item,cost,price\nsteak,6,16\n FISH ,4,11\nlamb,3,12\n"
RELEASED = [
    "item",
    "policy",
    "radius",
    "order",
    "expected_profit",
    "worst_case_profit",
    "best_case_profit",
    "regret",
]


@pytest.fixture
def order(command, tmp_path):
    def run(flags="", items=ITEMS, demand=DEMAND):
        demand.to_csv(tmp_path / "sales.csv", index=False)
        (tmp_path / "items.csv").write_text(items)
        radius = "" if "--radius" in flags else "--radius 2"
        return command("newsvendor", tmp_path / "sales.csv", f"--items {tmp_path}/items.csv {radius} {flags}")

    return run


def profit(orders):
    return (PRICES * np.minimum(DEMAND.to_numpy(), orders).mean(axis=0) - COSTS * orders).sum()


def best_profit(budget):
    """The variables are the orders, then the sales of each day and item."""
    days = len(DEMAND)
    rows = np.block([[-np.tile(np.eye(3), (days, 1)), np.eye(3 * days)], [COSTS, np.zeros(3 * days)]])
    bounds = [(0, None)] * 3 + [(0, sold) for sold in DEMAND.to_numpy().ravel()]
    objective = np.r_[COSTS, -np.tile(PRICES, days) / days]
    return -linprog(objective, rows, np.r_[np.zeros(3 * days), budget], bounds=bounds).fun


def test_each_item_gets_its_own_prices_and_blanks_take_the_flags(order):
    items = (
        "Item,Cost,Price,salvage,shortage_penalty,max_order\nsteak,6,16,2,,\nfish,4,11,,3,\nlamb,3,12,,,30\n"
    )
    frame = order("--salvage -1 --format csv", items).frame
    assert list(frame) == RELEASED
    problems = {
        "fish": wdrro.newsvendor(4, 11, salvage=-1, shortage_penalty=3),
        "lamb": wdrro.newsvendor(3, 12, salvage=-1, max_order=30),
        "steak": wdrro.newsvendor(6, 16, salvage=2),
    }
    for row in frame.query("policy == 'DRRO'").itertuples():
        best = wdrro.solve(problems[row.item], wdrro.WassersteinBall(DEMAND[row.item], 2))
        assert (row.order, row.regret) == pytest.approx((best.decision[0], best.value))


def test_a_binding_budget_gives_joint_orders_and_one_regret(order):
    frame = order("--budget 200 --format csv").frame
    assert list(frame) == [*RELEASED, "regret_lower", "regret_of", "budget_used", "budget_worth"]
    assert set(frame.regret_of) == {"whole order"}
    problem = wdrro.multi_item_newsvendor(COSTS, PRICES, budget=200)
    ball = wdrro.WassersteinBall(DEMAND, [2, 2, 2])
    for _, rows in frame.groupby("policy"):
        orders = rows.order.to_numpy()
        assert rows.budget_used.sum() == pytest.approx(COSTS @ orders)
        assert COSTS @ orders <= 200 + 1e-8
        assert rows.expected_profit.sum() == pytest.approx(profit(orders))
        ((lower, upper),) = set(zip(rows.regret_lower, rows.regret, strict=True))
        regret = wdrro.evaluate(problem, ball, orders * (1 - 1e-11))
        assert lower <= regret.upper_bound + 1e-6
        assert regret.lower_bound <= upper + 1e-6
    totals = frame.groupby("policy").sum(numeric_only=True)
    assert totals.expected_profit["ERM"] == pytest.approx(best_profit(200))
    assert (totals.worst_case_profit.idxmax(), totals.regret.idxmin()) == ("DRO", "DRRO")
    assert frame.budget_worth.to_numpy() == pytest.approx(best_profit(201) - best_profit(200), abs=1e-6)


def test_the_table_has_the_regret_only_beside_the_totals(order):
    frame = order("--budget 200 --format csv").frame
    out = order("--budget 200").out
    rows = [line.split() for line in out.splitlines()[1:13]]
    assert [len(row) for row in rows] == [8, 8, 8, 10] * 3
    for label, policy, units, used, expected, _, _, lower, _, upper in rows[3::4]:
        own = frame[frame.policy == policy]
        assert (label, used) == ("total", "200.00")
        assert [units, expected] == [f"{own[name].sum():.2f}" for name in ("order", "expected_profit")]
        assert float(lower) <= own.regret_lower.iloc[0] <= own.regret.iloc[0] <= float(upper)
    assert "belongs to the whole order" in out
    assert f"is worth {frame.budget_worth[0]:.2f}" in out


@pytest.mark.parametrize("flags", ["", "--integer", "--radius auto --p 1"])
def test_a_slack_budget_changes_nothing(order, flags):
    frame = order(f"{flags} --budget 1e4 --format csv").frame
    pd.testing.assert_frame_equal(frame[RELEASED], order(f"{flags} --format csv").frame)
    assert (set(frame.regret_of), set(frame.budget_worth)) == ({"item"}, {0})


def test_a_budget_that_binds_only_in_hindsight_is_not_called_slack(order):
    free = order("--budget 1e4 --format csv").frame
    budget = free.groupby("policy").budget_used.sum().max() + 0.01
    frame = order(f"--budget {budget} --format csv").frame
    assert (set(frame.regret_of), set(frame.budget_worth)) == ({"whole order"}, {0})
    rivals = frame.policy != "DRRO"
    assert list(frame.order[rivals]) == list(free.order[rivals])


def test_whole_orders_within_shelf_space_agree_with_enumeration(order):
    items = "item,cost,price,usage\nfish,4,11,1\nlamb,3,12,2\nsteak,6,16,3\n"
    frame = order("--budget 25 --integer --format csv", items).frame
    assert (frame.order % 1 == 0).all()
    assert (frame.order.to_numpy().reshape(3, 3).T @ [1, 2, 3] <= 25).all()
    fitting = (q for q in itertools.product(range(26), range(13), range(9)) if np.dot(q, [1, 2, 3]) <= 25)
    best = max(profit(np.array(orders)) for orders in fitting)
    assert frame.query("policy == 'ERM'").expected_profit.sum() == pytest.approx(best)


def test_column_may_leave_out_priced_items(order):
    outcome = order("--column steak --budget 60 --format csv")
    assert outcome.frame.order.to_numpy() == pytest.approx(10)
    assert re.search("left out the prices of .*'lamb'", outcome.err)


def test_names_that_differ_only_in_punctuation_keep_their_own_prices(order):
    demand = pd.DataFrame({"C": [1, 2, 3], "C++": [1, 2, 3]})
    frame = order("--radius 0 --format csv", "item,cost,price\nC++,9,10\nC,1,10\n", demand).frame
    assert list(frame.order[::3]) == [3, 1]


def test_a_long_run_shows_progress_on_a_terminal(order, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    terminal, bar = Terminal(), tqdm.tqdm
    at_once = {"delay": 0, "mininterval": 0, "file": terminal}
    monkeypatch.setattr(tqdm, "tqdm", lambda **settings: bar(**settings | at_once))
    assert order("--budget 1e4").code == 0
    assert "ordering 100%" in terminal.getvalue()


def test_the_plot_shows_the_regret_of_the_whole_order(order, tmp_path):
    assert order(f"--budget 100 --column fish,steak --plot {tmp_path}/orders.svg").code == 0
    assert all(
        title in (tmp_path / "orders.svg").read_text("utf-8") for title in ("fish", "steak", "Whole order")
    )


@pytest.mark.parametrize(
    ("items", "flags", "cause"),
    [
        (ITEMS.replace("lamb", "lamp"), "", "no prices for 'lamb', and prices for 'lamp'"),
        (ITEMS + "tofu,1,2\n", "", "has prices for 'tofu', but the demand has no such item"),
        (ITEMS.replace("3,12", "-3,12"), "", "'lamb'"),
        (ITEMS.replace("3,12", "3,"), "", "lamb"),
        (ITEMS, "--salvage 3.5", "item 'lamb'"),
        (
            "item,cost,price,usage\nfish,4,11,1\nlamb,3,12,\nsteak,6,16,3\n",
            "--budget 9",
            "'lamb': usage is blank",
        ),
        (ITEMS, "--cost 4", "omit --cost"),
        (ITEMS, "--budget -1", "--budget: must not be negative"),
    ],
)
def test_bad_prices_get_one_line(order, items, flags, cause):
    assert cause in order(flags, items).error


def test_prices_are_required(command):
    assert (
        "required: --price; or else --items" in command("newsvendor", YAZ_DEMAND, "--cost 4 --radius 1").error
    )
