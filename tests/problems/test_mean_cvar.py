import numpy as np
import pytest

import wdrro

RETURNS = np.random.default_rng(0).normal(0.01, 0.03, (40, 2))


@pytest.mark.parametrize("start", [0.5, 100])
def test_prices_are_doubted_and_returns_are_not(start):
    problem, prices = wdrro.mean_cvar(2, alpha=0.8, risk_aversion=1), start * np.cumprod(1 + RETURNS, axis=0)
    with pytest.warns(Warning, match="column 0 of the samples looks like prices"):
        wdrro.solve(problem, wdrro.WassersteinBall(prices, 0.01), criterion="expected")
    for returns in RETURNS, np.abs(RETURNS), np.full((40, 2), 0.004):
        assert problem.doubt(wdrro.WassersteinBall(returns, 0.01)) is None
