import numpy as np
import pytest
from scipy.stats import f_oneway

import wdrro
from wdrro import groups as module
from wdrro.groups import WEEKDAYS, choose_group_radius, group_samples, side_by_side, strong_pattern

PROBLEM = wdrro.newsvendor(cost=1, price=10)
LEVELS = np.array([10.0, 12, 15, 20, 30, 40, 8])


def weeks(count, seed=0):
    """Return demand whose weekdays differ only in scale, and its labels."""
    noise = np.random.default_rng(seed).gamma(9, 1 / 9, (count, 7))
    return (LEVELS * noise).ravel(), list(WEEKDAYS) * count


def test_one_group_keeps_the_plain_samples_and_radius():
    demand, _ = weeks(3)
    (group,) = group_samples(demand, ["all"] * 21).values()
    assert np.array_equal(group.samples, demand)
    assert (group.periods, group.pooled, group.scale) == (21, False, 1.0)
    grouped, plain = choose_group_radius(PROBLEM, demand, ["all"] * 21), wdrro.choose_radius(PROBLEM, demand)
    assert np.array_equal(grouped.losses, plain.losses)


def test_groups_that_differ_in_scale_share_their_ratios():
    demand, labels = weeks(8)
    table = demand.reshape(8, 7)
    saturday = group_samples(demand, labels)["Saturday"]
    assert saturday.samples == pytest.approx((table / table.mean(axis=0)).ravel() * table[:, 5].mean())
    assert saturday.scale == pytest.approx(table[:, 5].mean() / table.mean())
    assert group_samples(demand, labels, max_demand=demand.max())["Saturday"].samples.max() <= demand.max()


def test_pooling_is_the_rule_for_such_groups_and_lowers_the_cost():
    future = weeks(500, seed=99)[0].reshape(-1, 7)
    pooled, gains = [], []
    for seed in range(30):
        demand, labels = weeks(6, seed)
        for day, group in enumerate(group_samples(demand, labels).values()):
            orders = (np.quantile(x, 0.9, method="inverted_cdf") for x in (demand[day::7], group.samples))
            gains.append(np.subtract(*(PROBLEM.loss(order, future[:, day]).mean() for order in orders)))
            pooled.append(group.pooled)
    assert np.mean(pooled) > 0.95
    assert np.mean(gains) > 2 * np.std(gains) / np.sqrt(len(gains))


@pytest.mark.parametrize(
    "sunday", [np.full(20, 8.0), np.tile([0.0, 0, 0, 30], 5), np.tile([1.0, 15], 10), np.zeros(20)]
)
def test_a_group_of_another_shape_keeps_its_own_samples_and_lends_none(sunday):
    demand, labels = weeks(20)
    demand[6::7] = sunday
    groups = group_samples(demand, labels)
    assert np.array_equal(groups["Sunday"].samples, sunday)
    assert [len(groups[day].samples) for day in WEEKDAYS[:6]] == [120] * 6


def test_a_single_row_borrows_a_spread_and_lends_none():
    groups = group_samples([8, 12, 50], "aab")
    assert groups["a"].samples.tolist() == [8, 12]
    assert groups["b"].samples.tolist() == [40, 60]


def test_columns_of_unequal_length_keep_their_distributions():
    columns = [np.random.default_rng(size).random(size) for size in (3, 7, 21)]
    rows, weights = side_by_side(columns)
    for merged, column in zip(rows.T, columns, strict=True):
        assert [weights[merged == x].sum() for x in column] == pytest.approx([1 / len(column)] * len(column))


def test_the_validated_losses_equal_a_direct_computation_from_earlier_rows():
    demand, labels = weeks(3)
    choice = choose_group_radius(PROBLEM, demand, labels)
    losses = []
    for day in range(10, 21):
        start = max(edge for edge in (10, 12, 14, 16, 18) if edge <= day)
        group = group_samples(demand[:start], labels[:start])[labels[day]]
        ball = wdrro.WassersteinBall(group.samples, choice.radii[-2] * group.scale)
        losses.append(PROBLEM.loss(wdrro.solve(PROBLEM, ball).decision, demand[day : day + 1]))
    assert choice.losses[-2] == pytest.approx(np.mean(losses))
    later = np.where(np.arange(21) >= 10, 3 * demand, demand)
    assert np.array_equal(choose_group_radius(PROBLEM, later, labels).radii, choice.radii)


def test_groups_that_never_recur_get_radius_zero():
    assert choose_group_radius(PROBLEM, np.arange(10.0), range(10)).radius == 0


def test_no_demand_at_all_is_no_error():
    assert choose_group_radius(PROBLEM, np.zeros(14), WEEKDAYS * 2).radius == 0
    assert strong_pattern(np.zeros(14), WEEKDAYS * 2) is None


def test_a_strong_pattern_is_named_and_noise_or_a_faint_one_is_not():
    pattern = strong_pattern(*weeks(8))
    assert (pattern.highest, pattern.lowest) == ("Saturday", "Sunday")
    random = np.random.default_rng(0)
    assert sum(strong_pattern(random.poisson(20, 28), WEEKDAYS * 4) is not None for _ in range(300)) <= 2
    assert strong_pattern(random.poisson(np.tile([20] * 6 + [22], 500)), WEEKDAYS * 500) is None


def test_the_pattern_test_agrees_with_scipy(monkeypatch):
    monkeypatch.setattr(module, "_STRONG_SHARE", 0.0)
    verdicts = set()
    for seed in range(60):
        table = np.random.default_rng(seed).normal(100 + LEVELS, 10, (4, 7))
        chance = f_oneway(*table.T).pvalue
        if not 0.001 < chance < 0.002:
            verdicts.add((strong_pattern(table.ravel(), WEEKDAYS * 4) is not None, chance < 0.001))
    assert verdicts == {(True, True), (False, False)}


@pytest.mark.parametrize(("demand", "labels"), [([1, 2], "a"), ([], ""), ([1, -2], "ab")])
def test_bad_input_is_refused(demand, labels):
    with pytest.raises(wdrro.InputError):
        group_samples(demand, labels)
