import numpy as np
from numpy.testing import assert_allclose

from wdrro.experiments import samplers


def test_normal_demand_is_the_sample_of_table_1():
    demand = samplers.normal_demand(1000, 100, 10)
    assert_allclose(np.sort(demand)[949:951], [116.596, 116.709], atol=1e-3)


def test_clipping_moves_only_the_samples_outside():
    raw = samplers.normal_demand(300, 80, 10, seed=3)
    clipped = samplers.normal_demand(300, 80, 10, seed=3, lower=70, upper=100)
    inside = (raw > 70) & (raw < 100)
    assert (clipped.min(), clipped.max()) == (70, 100)
    assert np.array_equal(clipped[inside], raw[inside])


def test_two_item_demand_draws_item_a_first():
    random = np.random.RandomState(0)
    expected = np.column_stack([random.normal(32.5, 8.75, 100), random.normal(40, 5, 100)])
    assert_allclose(samplers.two_item_demand(100), expected, rtol=1e-14)
    wide = samplers.two_item_demand(100, stds=(90, 90), max_demand=60)
    assert (wide.min(), wide.max()) == (0, 60)


def test_returns_never_fall_below_a_total_loss():
    assert samplers.one_asset_returns(100, std=2).min() == -1
    assert samplers.factor_model_returns(100, std_step=1).min() == -1


def test_factor_model_has_the_stated_moments():
    returns = samplers.factor_model_returns(200_000, 4, seed=1)
    ranks = np.arange(1, 5)
    assert_allclose(returns.mean(axis=0), 0.03 * ranks, atol=1e-3)
    assert_allclose(np.cov(returns.T), 0.02**2 + np.diag((0.025 * ranks) ** 2), atol=1e-4)
