from argparse import Namespace

import numpy as np
import pandas as pd
import pytest

import wdrro
from wdrro.cli import portfolio
from wdrro.cli.portfolio.output import print_portfolios
from wdrro.cli.portfolio.plot import _figure
from wdrro.cli.portfolio.study import Portfolio

RETURNS = pd.DataFrame(
    np.random.RandomState(0).normal([0.02, 0.01], [0.06, 0.02], (24, 2)).round(4), columns=["A", "$\\nomath$"]
)


@pytest.fixture
def path(tmp_path):
    RETURNS.to_csv(tmp_path / "returns.csv", index=False)
    return tmp_path / "returns.csv"


def test_csv_agrees_with_arithmetic_and_the_api(command, path):
    flags = "--radius 0.01 --alpha 0.75 --risk-aversion 0.3 --riskless-return 0.001 --format csv"
    frame = command("portfolio", path, flags).frame
    assert (
        ",".join(frame) == "asset,policy,radius,weight,expected_return,cvar,regret_lower,regret_upper,status"
    )
    for _, rows in frame.groupby("policy"):
        assert list(rows.asset) == [*RETURNS, "cash"]
        assert rows.weight.min() >= 0
        assert rows.weight.sum() == pytest.approx(1)
        earned = RETURNS.assign(cash=0.001).to_numpy() @ rows.weight.to_numpy()
        assert rows.expected_return.iloc[0] == pytest.approx(earned.mean(), abs=1e-7)
        assert rows.cvar.iloc[0] == pytest.approx(-np.sort(earned)[:6].mean(), abs=1e-7)

    problem = wdrro.mean_cvar(2, alpha=0.75, risk_aversion=0.3, riskless_return=0.001)
    least = wdrro.solve(problem, wdrro.WassersteinBall(RETURNS, 0.01, p=1, norm=1), tol=1e-3)
    drro = frame.iloc[-1]
    assert drro.regret_lower <= least.upper_bound
    assert least.lower_bound <= frame.regret_upper.min()
    assert drro.status == "optimal"
    assert drro.regret_upper <= 1.011 * drro.regret_lower


def test_prices_give_the_answer_of_their_returns(command, path, tmp_path):
    prices = pd.concat([RETURNS[:1] * 0, RETURNS]).add(1).cumprod() * 50
    prices.to_csv(tmp_path / "prices.csv", index=False)
    flags = "--radius 0 --fully-invested --risk-aversion 1 --format csv"
    frame = command("portfolio", tmp_path / "prices.csv", f"--prices {flags}").frame
    pd.testing.assert_frame_equal(frame, command("portfolio", path, flags).frame, atol=1e-6)
    assert (frame.weight[frame.asset == "cash"] == 0).all()
    assert "pass --prices" in command("portfolio", tmp_path / "prices.csv", flags).error
    assert "omit --prices" in command("portfolio", path, f"--prices {flags}").error


def test_table_rounds_its_bounds_outwards(command, path):
    frame = command("portfolio", path, "--radius 0.01 --format csv").frame[::3]
    lines = command("portfolio", path, "--radius 0.01").out.splitlines()
    lower, upper = (
        np.array(
            [float(cell[:-1]) / 100 for line in lines if line.startswith(label) for cell in line.split()[3:]]
        )
        for label in ("regret at least", "regret at most")
    )
    assert np.all((lower <= frame.regret_lower) & (frame.regret_lower < lower + 1e-6))
    assert np.all((upper >= frame.regret_upper) & (frame.regret_upper > upper - 1e-6))


@pytest.fixture
def table(capsys):
    def show(*bounds, status="optimal", radii=(0.01, 0.01, 0.01)):
        portfolios = {
            policy: Portfolio(radius, np.ones(1), 0.0, 0.0, *pair, status)
            for policy, radius, pair in zip(("ERM", "DRO", "DRRO"), radii, bounds, strict=True)
        }
        print_portfolios(
            ["cash"], portfolios, 9, Namespace(tol=0.01, alpha=0.8, risk_aversion=1, nested=False)
        )
        return capsys.readouterr().out

    return show


@pytest.mark.parametrize("size", [1e-8, 3.3e-6, 1.2345e-4, 0.5])
def test_bounds_called_optimal_meet_as_printed(table, size):
    out = table(*[(0.9901 * size, size)] * 3)
    lower, upper = (float(line.split()[-1][:-1]) / 100 for line in out.splitlines() if "regret at " in line)
    assert 0.99 * upper * (1 - 1e-12) <= lower <= 0.9901 * size
    assert size <= upper * (1 + 1e-12)
    assert "they meet within 1%." in out


def test_the_footer_owns_up_to_a_gap_next_to_zero(table):
    assert "within 1%, or 0.0001 percentage points" in table((0, 1e-12), (0.01, 0.01), (0, 1e-12))


def test_the_footer_claims_only_what_the_bounds_show(table):
    assert "show that DRRO has less regret than ERM and DRO." in table((3, 3), (4, 4), (2, 2))
    assert "than DRO, but not that it has less than ERM" in table((2, 2), (4, 4), (2, 2))
    out = table((1, 3), (1, np.inf), (1, 2), status="bounded")
    assert "do not show that DRRO has less regret than ERM or DRO" in out
    assert "best portfolio found" in out and "is no bound" in out and "Proved: " in out
    assert "optimal" not in out
    assert "unknown" in out
    assert "less regret than ERM.\nEach policy" in table((3, 3), (4, 4), (2, 2), radii=(1, 2, 1))


def test_nested_regret_is_minimized_and_named(command, path):
    flags = "--radius 0.01 --risk-aversion 0.3"
    drro = command("portfolio", path, f"{flags} --nested --format csv").frame.iloc[-1]
    problem = wdrro.mean_cvar(2, alpha=0.8, risk_aversion=0.3)
    ball = wdrro.WassersteinBall(RETURNS, 0.01, p=1, norm=1)
    least = wdrro.solve(problem, ball, criterion="nested_regret", tol=1e-2)
    assert drro.regret_lower <= least.upper_bound
    assert least.lower_bound <= drro.regret_upper < wdrro.solve(problem, ball, tol=1e-2).lower_bound
    assert "threshold" in command("portfolio", path, "--radius 0").out
    nested = command("portfolio", path, "--radius 0.01 --column A --nested").out
    assert "Nested regret" in nested
    assert "threshold" not in nested


def test_the_cap_binds_every_asset_but_cash(command, path):
    frame = command("portfolio", path, "--radius 0.002 --max-weight 0.3 --format csv").frame
    assert frame.weight[frame.asset != "cash"].max() <= 0.3
    assert list(frame.weight[:3]) == pytest.approx([0.3, 0.3, 0.4])


@pytest.fixture
def falling(tmp_path):
    """The second asset loses 2% a period, so a short position in it pays."""
    (RETURNS - [0, 0.03]).to_csv(tmp_path / "falling.csv", index=False)
    return tmp_path / "falling.csv"


@pytest.mark.parametrize(
    ("flags", "weights"),
    [
        ("--min-weight -0.5", [1.5, -0.5, 0]),
        ("--min-weight -5e-1 --max-weight 1.2", [1.2, -0.5, 0.3]),
        ("--min-weight -inf --max-weight 1.25 --fully-invested", [1.25, -0.25, 0]),
        ("--min-weight -.5 --max-weight 0.5", [0.5, -0.5, 1]),
        ("--min-weight 0.2", [0.8, 0.2, 0]),
    ],
)
def test_shorts_and_floors_are_printed_as_they_are(command, falling, flags, weights):
    outcome = command("portfolio", falling, f"--radius 0 {flags} --format csv")
    assert list(outcome.frame.weight) == pytest.approx(weights * 3, abs=1e-6)
    assert "beats cash" not in outcome.err
    assert f" {weights[1]:.1%}" in command("portfolio", falling, f"--radius 0 {flags}").out


def test_shorts_are_drawn_below_zero():
    held = Portfolio(0.0, np.array([1.3, -0.2, -0.4, 0.3]), 0.0, 0.0, 0.0, 0.0, "optimal")
    policies = ("ERM", "DRO", "DRRO")
    figure = _figure(
        [*"ABC", "cash"], {0.0: dict.fromkeys(policies, held)}, dict.fromkeys(policies, 0.0), False
    )
    spans = [(bar.get_y(), bar.get_height()) for bar in figure.axes[0].patches if bar.get_height()]
    assert np.array(spans) == pytest.approx(np.array([(0, -0.2), (-0.2, -0.4), (0, 1.3), (1.3, 0.3)]))
    assert figure.axes[0].get_ylim() == pytest.approx((-0.6, 1.6))
    assert [text.get_text() for text in figure.legends[0].get_texts()] == [*"ABC", "cash"]


@pytest.mark.parametrize(("flags", "expected"), [("", False), ("--time-limit 60", True)])
def test_only_a_limit_that_was_given_is_used_up(command, path, monkeypatch, flags, expected):
    calls = {}

    def recorded(name, function):
        def call(*given, **named):
            if named["criterion"] == "regret":
                calls.setdefault(name, set()).add((named["use_all_time"], named["time_limit"] <= 120))
            return function(*given, **named)

        return call

    for name in ("solve", "evaluate", "choose_radius"):
        monkeypatch.setattr(wdrro, name, recorded(name, getattr(wdrro, name)))
    assert command("portfolio", path, f"--radius auto --column A {flags}").code == 0
    assert calls == {
        "choose_radius": {(False, True)},
        "solve": {(expected, True)},
        "evaluate": {(expected, True)},
    }


def test_automatic_radius_and_plot(command, path, tmp_path):
    plot = tmp_path / "weights.svg"
    outcome = command("portfolio", path, f"--radius auto --format csv --plot {plot}")
    for policy, radius in outcome.frame.groupby("policy").radius.first().drop("ERM").items():
        assert f"{policy}: radius {radius:.3g}" in outcome.err
    assert "$\\nomath$" in plot.read_text("utf-8")


def test_with_no_time_left_it_still_answers_and_says_so(command, path, tmp_path):
    outcome = command("portfolio", path, f"--radius auto --time-limit 0 --format csv --plot {tmp_path}/w.png")
    assert (outcome.frame.regret_lower <= outcome.frame.regret_upper).all()
    assert "cut the validation short" in outcome.err
    assert "1 of the plot's 5 radii" in outcome.err


def test_a_dro_solve_that_ran_out_of_time_is_not_passed_off(command, path):
    outcome = command("portfolio", path, "--radius 0.01 --p 2 --norm 2 --time-limit 0 --format csv")
    assert "DRO ran out of time" in outcome.err
    assert set(outcome.frame.query("policy == 'DRO'").status) == {"time_limit"}


def test_all_in_cash_is_explained(command, path):
    outcome = command("portfolio", path, "--radius 0 --risk-aversion 50 --format csv")
    assert outcome.frame.weight[2] == pytest.approx(1)
    assert "no portfolio beats cash" in outcome.err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--alpha 80", "alpha must lie strictly between 0 and 1"),
        ("--prices --percent", "not allowed with"),
        ("--fully-invested --riskless-return 0.01", "not allowed with"),
        ("--max-weight 25", "0.25 means 25%"),
        ("--max-weight 0.4 --fully-invested", "2 asset(s) hold at most 80%"),
        ("--max-weight 0", "must be above 0"),
        ("--min-weight 0.6", "sums to 1.2"),
        ("--min-weight 0.4 --max-weight 0.3", "leave asset 0 no weight"),
        ("--min-weight -inf", "nothing limits the short position"),
        ("--time-limit -1", "--time-limit: must not be negative"),
    ],
)
def test_bad_flags_get_one_line(command, path, flags, cause):
    assert cause in command("portfolio", path, f"--radius 0.01 {flags}").error


def test_too_many_assets_are_refused(command, tmp_path):
    count = portfolio.MAX_ASSETS + 1
    pd.DataFrame(np.full((3, count), 0.01)).add_prefix("s").to_csv(tmp_path / "wide.csv", index=False)
    assert f"{count} assets" in command("portfolio", tmp_path / "wide.csv", "--radius 0").error
