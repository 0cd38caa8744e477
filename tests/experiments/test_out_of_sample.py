import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import norm

import wdrro
from wdrro.data import YAZ_DEMAND, YAZ_FEATURES
from wdrro.experiments.out_of_sample import with_context
from wdrro.experiments.out_of_sample.intervals import block_resamples, describe, resampled, tail_mean
from wdrro.experiments.out_of_sample.rivals import smoothed_quantiles, walk
from wdrro.experiments.out_of_sample.scoring import as_weights, follow_the_leader, roll, true_regret

PROBLEM = wdrro.newsvendor(cost=1, price=10)


def test_no_order_depends_on_its_own_period_or_a_later_one():
    demand = np.random.RandomState(0).gamma(9, 3, 49)
    starts = range(7, 49, 7)

    def all_orders(days):
        orders, regrets = roll(PROBLEM, days, starts, 7, 7, [0.5, 2.0], 2)
        return np.concatenate([orders, follow_the_leader(orders, regrets)[..., None]], axis=-1)

    before = all_orders(demand)
    for period in (1, 3):
        for factor in (0.1, 3):
            after = all_orders(np.where(np.arange(49) >= starts[period], factor * demand, demand))
            assert np.array_equal(after[: period + 1], before[: period + 1])
            assert not np.array_equal(after[period + 1], before[period + 1])


def test_no_order_with_context_depends_on_its_own_days_demand_or_a_later_day():
    config = SimpleNamespace(
        costs=[1.0], price=10.0, radii=[0.5, 1.0], p=2, horizon=7, refit=14, trees=3, leaf_size=3, seed=0
    )
    days, demand = pd.read_csv(YAZ_FEATURES)[:70], pd.read_csv(YAZ_DEMAND).steak.to_numpy(float)[:70]
    before = walk(config, days, demand, range(28, 70), 28)
    assert len(before) == 13
    for today in (28, 42, 49, 52):  # the first day, a refit, a new period, and neither
        warmer = days.assign(temperature=days.temperature + 9 * (days.index > today))
        after = walk(config, warmer, np.where(days.index >= today, 3 * demand, demand), range(28, 70), 28)
        for name, orders in before.items():
            assert np.array_equal(after[name][:, : today - 27], orders[:, : today - 27]), name
            assert not np.array_equal(after[name], orders), name


def test_the_smoothed_quantile_has_its_level_under_the_kernel():
    sets = [np.array([20.0, 25, 25, 40]), np.array([7.0, 7])]
    spread, constant = smoothed_quantiles(*as_weights(sets), 0.9)
    assert norm.cdf(spread, sets[0], 1.06 * sets[0].std() * 4**-0.2).mean() == pytest.approx(0.9, abs=1e-5)
    assert constant == pytest.approx(7, abs=1e-4)


def test_weekday_quantiles_equal_a_direct_computation(smoke_results):
    rows = smoke_results("out_of_sample", "experiment.costs=[5]")["context"].set_index(["context", "policy"])
    days = pd.read_csv(YAZ_DEMAND).merge(pd.read_csv(YAZ_FEATURES)).query("is_closed == 0")
    errors = []
    for start in (28, 70):
        medians = days[start - 28 : start].groupby("weekday").steak.quantile(0.5, interpolation="lower")
        coming = days[start : start + 42]
        errors += list(coming.steak - coming.weekday.map(medians))
    weekday = rows.loc["weekday", "ERM"]
    assert weekday.mismatch_cost == pytest.approx(5 * np.abs(errors).mean())
    assert weekday.change == pytest.approx(weekday.mismatch_cost / rows.mismatch_cost["none", "ERM"] - 1)


def test_without_scikit_learn_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    with pytest.raises(wdrro.WdrroError, match=r"wdrro\[sklearn\]"):
        with_context(None, 28)


def test_the_leader_is_the_best_radius_so_far():
    regrets = np.array([[[3.0, 1.0]], [[0.0, 5.0]], [[7.0, 2.0]]])
    assert follow_the_leader(regrets, regrets).ravel().tolist() == [3, 5, 7]


@pytest.mark.parametrize("mean", [100, 10, -40])
def test_true_regret_equals_numerical_integration(mean):
    demand = np.maximum(norm.ppf((np.arange(20_000) + 0.5) / 20_000, mean, 20), 0)
    orders = np.array([0.0, 30.0, 120.0])
    least = PROBLEM.loss(np.quantile(demand, 0.9), demand).mean()
    expected = [PROBLEM.loss(order, demand).mean() - least for order in orders]
    assert true_regret(PROBLEM, orders, mean, 20) == pytest.approx(expected, abs=0.01)


def test_tail_counts_the_marginal_value_in_part():
    assert tail_mean(np.array([1.0, 8.0, 2.0, 5.0]), 0.375) == pytest.approx((8 + 0.5 * 5) / 1.5)


def test_blocks_keep_the_coverage_that_serial_dependence_takes_from_single_draws():
    series = lfilter([1], [1, -0.6], np.random.RandomState(0).normal(size=(150, 105)))

    def coverage(block_length):
        draws = block_resamples(105, block_length, 200, seed=0)
        rows = [describe(own, own, 0.95) for own in (resampled(values, draws, 0.1) for values in series)]
        return np.mean([row["mean_regret_low"] < 0 < row["mean_regret_high"] for row in rows])

    assert coverage(1) < 0.75 < 0.83 < coverage(8)


def test_erm_on_the_restaurant_data_equals_a_direct_computation(smoke_results):
    results = smoke_results("out_of_sample", "experiment.costs=[5]")
    weeks = pd.read_csv(YAZ_DEMAND).query("is_closed == 0").steak.to_numpy()[: 13 * 7].reshape(13, 7)
    medians = np.median(weeks, axis=1, keepdims=True)  # the best order at an even margin
    regrets = 5 * (np.abs(weeks[1:] - medians[:-1]) - np.abs(weeks[1:] - medians[1:])).mean(axis=1)
    for table in ("restaurant", "validated"):
        rows = results[table].set_index("policy")
        assert rows.mean_regret["ERM"] == pytest.approx(regrets.mean())
        assert rows.mean_excess.to_numpy() == pytest.approx(rows.mean_regret.to_numpy() - regrets.mean())
