import numpy as np

from wdrro.experiments.many_items import Config, random_shop
from wdrro.report.many_items import sections


def test_no_policy_beats_the_least_regret_and_the_report_follows_the_data(smoke_results):
    results = smoke_results("many_items")
    table = results["policies"].set_index(["policy", "n_items"])
    for policy in "ERM", "DRO":
        assert (table.loc[policy].lower_bound > table.loc["DRRO"].upper_bound).all()
    assert table.regret.between(table.lower_bound, table.upper_bound).all()
    assert f"at 4 items it is {table.regret['DRRO', 4]:,.0f}," in sections(results)[0].findings[0]


def test_a_larger_shop_extends_a_smaller_one():
    (few, few_ball), (many, many_ball) = (random_shop(Config([2], 5, 3.0, 0.8, 0), count) for count in (2, 8))
    assert np.array_equal(many.prices[:2], few.prices)
    assert np.array_equal(many_ball.samples[:, :2], few_ball.samples)
    assert many_ball.radius == 2 * few_ball.radius
