"""Each problem's coefficients against its loss written out directly."""

import numpy as np
import pytest

import wdrro


def test_newsvendor():
    demand, order = np.random.default_rng(0).uniform(0, 20, 50), 9.0
    sold = np.minimum(order, demand)
    profit = 10 * sold - 4 * order + 1 * (order - sold) - 2 * (demand - sold)
    assert wdrro.newsvendor(4, 10, salvage=1, shortage_penalty=2).loss(order, demand) == pytest.approx(
        -profit
    )


def test_two_items():
    demand, order = np.random.default_rng(1).uniform(0, 60, (200, 2)), np.array([30.0, 35.0])
    sold = np.minimum(order[0], demand[:, 0])
    profit = 20 * sold + 7 * np.minimum(order[1], demand[:, 1] + 0.4 * sold) - order @ [6, 5]
    assert wdrro.two_item_newsvendor([6, 5], [20, 7], 0.4).loss(order, demand) == pytest.approx(-profit)


@pytest.mark.parametrize(("riskless_return", "weights"), [(0.01, [0.2, 0.5]), (None, [0.4, 0.6])])
def test_mean_cvar_at_its_best_threshold(riskless_return, weights):
    returns = np.random.default_rng(2).normal(0.02, 0.05, (50, 2))
    losses = -(returns @ weights + (1 - sum(weights)) * (riskless_return or 0))
    problem = wdrro.mean_cvar(2, alpha=0.8, risk_aversion=3, riskless_return=riskless_return)
    decision = problem.with_best_threshold(np.array(weights), returns, np.full(50, 0.02))
    expected = losses.mean() + 3 * np.sort(losses)[-10:].mean()
    assert problem.loss(decision, returns).mean() == pytest.approx(expected)
