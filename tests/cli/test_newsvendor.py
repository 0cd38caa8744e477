import numpy as np
import pandas as pd
import pytest

import wdrro
from wdrro.data import YAZ_DEMAND

PRICES = "--cost 4 --price 10"
STEAK = f"--column steak {PRICES} --radius 2"
YAZ = pd.read_csv(YAZ_DEMAND)


def test_csv_agrees_with_arithmetic_and_each_policy_wins_its_own_column(command):
    frame = command("newsvendor", YAZ_DEMAND, f"{STEAK} --format csv").frame
    assert ",".join(frame) == (
        "item,policy,radius,order,expected_profit,worst_case_profit,best_case_profit,regret"
    )
    frame = frame.set_index("policy")
    assert list(frame.index) == ["ERM", "DRO", "DRRO"]
    for row in frame.itertuples():
        assert row.expected_profit == pytest.approx(
            10 * np.minimum(YAZ.steak, row.order).mean() - 4 * row.order
        )
        assert row.worst_case_profit < row.expected_profit < row.best_case_profit
    assert frame.order["ERM"] == np.quantile(YAZ.steak, 0.6, method="inverted_cdf")
    assert frame.expected_profit.idxmax() == "ERM"
    assert frame.worst_case_profit.idxmax() == "DRO"
    assert frame.regret.idxmin() == "DRRO"


def test_table_shows_the_numbers_of_the_csv(command):
    frame = command("newsvendor", YAZ_DEMAND, f"{STEAK} --format csv").frame
    lines = command("newsvendor", YAZ_DEMAND, STEAK).out.splitlines()
    for line, row in zip(lines[1:4], frame.to_numpy(), strict=True):
        assert line.split() == [*row[:2], "2", *(f"{value:.2f}" for value in row[3:])]


def test_every_flag_reaches_the_model(command):
    flags = "--salvage -1 --shortage-penalty 3 --max-order 24 --max-demand 90 --p 1.5 --format csv"
    row = command("newsvendor", YAZ_DEMAND, f"{STEAK} {flags}").frame.iloc[-1]
    problem = wdrro.newsvendor(4, 10, salvage=-1, shortage_penalty=3, max_order=24, max_demand=90)
    expected = wdrro.solve(problem, wdrro.WassersteinBall(YAZ.steak, 2, p=1.5))
    assert (row.order, row.regret) == pytest.approx((expected.decision[0], expected.value))


@pytest.mark.parametrize(
    ("flags", "items"),
    [
        ("", list(YAZ.columns[2:])),
        ("--column lamb --column Fish", ["lamb", "fish"]),
        ("--column lamb,fish,lamb", ["lamb", "fish"]),
    ],
)
def test_choice_of_columns(command, flags, items):
    frame = command("newsvendor", YAZ_DEMAND, f"{PRICES} --radius 1 --format csv {flags}").frame
    assert list(frame["item"][::3]) == items


def test_closed_days_stay_unless_the_user_says_otherwise(command):
    kept = command("newsvendor", YAZ_DEMAND, STEAK)
    assert "765 rows" in kept.out
    assert "--skip-if is_closed" in kept.err
    skipped = command("newsvendor", YAZ_DEMAND, f"{STEAK} --skip-if is_closed")
    assert "760 rows" in skipped.out
    assert "left out 5 rows" in skipped.err


def test_automatic_radius_is_chosen_for_each_policy(command):
    outcome = command(
        "newsvendor", YAZ_DEMAND, "--column steak --cost 1 --price 10 --radius auto --format csv"
    )
    radii = outcome.frame.set_index("policy").radius
    for policy, criterion in (("DRO", "worst_case"), ("DRRO", "regret")):
        choice = wdrro.choose_radius(wdrro.newsvendor(1, 10), YAZ.steak, criterion=criterion)
        assert radii[policy] == pytest.approx(choice.radius)
        assert f"steak, {policy}: {choice}" in outcome.err
    assert radii["ERM"] == radii["DRRO"]


def test_names_stay_text_in_csv_and_plots(command, tmp_path):
    path, plot = tmp_path / "sales.csv", tmp_path / "orders.svg"
    path.write_text("=1+1,$\\nomath$\n3,5\n4,8\n6,7\n")
    outcome = command("newsvendor", path, f"{PRICES} --radius 1 --format csv --plot {plot}")
    assert list(outcome.frame["item"][::3]) == ["'=1+1", "$\\nomath$"]
    assert "$\\nomath$" in plot.read_text("utf-8")


@pytest.mark.parametrize(
    ("content", "flags", "cause"),
    [
        (None, "", "no such file"),
        ("", "", "empty"),
        ("steak\n", "", "no rows of data"),
        ("steak\n3\nNaN\n5\n", "", "row 3, column 'steak': 'NaN'"),
        ("steak\n3\ninf\n5\n", "", "row 3, column 'steak': 'inf'"),
        ("steak\n3\n-4\n", "", "row 3, column 'steak' holds -4, but demand cannot be negative"),
        ("steak\n3\n40\n", "--max-demand 30", "above --max-demand 30"),
        ("steak\n3\n4\n", "--column stek", "no column 'stek' (did you mean 'steak'?)"),
        ("steak\n3\n4\n", "--radius -1", "--radius: must not be negative"),
        ("steak\n3\n4\n", "--radius nan", "--radius: must be a finite number"),
        ("steak\n3\n4\n", "--radius auto", "at least 8 periods"),
        ("steak\n3\n4\n", "--p 0.5", "--p: must be at least 1"),
        ("steak\n3\n4\n", "--cost four", "--cost: 'four' is not a number"),
        ("steak\n3\n4\n", "--salvage 5", "salvage"),
        ("steak\n3\n4\n", "--plot orders.txt", "must end in .png"),
        ("steak\n3\n4\n", "--plot missing/orders.png", "does not exist"),
        ("steak\n3\n4\n", "--colour red", "unrecognized arguments: --colour"),
    ],
)
def test_bad_input_gets_one_line(command, tmp_path, content, flags, cause):
    path = tmp_path / "sales.csv"
    if content is not None:
        path.write_text(content)
    assert cause in command("newsvendor", path, f"{PRICES} --radius 2 {flags}").error
