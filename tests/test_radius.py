import numpy as np
import pytest

import wdrro
from wdrro import radius as module

PROBLEM = wdrro.newsvendor(cost=1, price=10)
NOISE = np.random.RandomState(0).normal(100, 10, 40)
RISING = NOISE + 3 * np.arange(40)


def test_losses_equal_a_validation_written_out():
    choice = wdrro.choose_radius(PROBLEM, RISING, radii=[5, 1], folds=2, p=1.5)
    assert choice.radii.tolist() == [0, 1, 5]
    for radius, loss in zip(choice.radii, choice.losses, strict=True):
        profits = []
        for start in (20, 30):
            ball = wdrro.WassersteinBall(RISING[:start], radius, p=1.5)
            (order,) = wdrro.solve(PROBLEM, ball, criterion="regret" if radius else "expected").decision
            profits.append(10 * np.minimum(order, RISING[start : start + 10]) - order)
        assert loss == pytest.approx(-np.mean(profits))
    assert choice.radius == choice.radii[choice.losses.argmin()]
    assert choice.gain == pytest.approx(choice.losses[0] - choice.losses.min())


def test_each_policy_gets_the_radius_that_suits_it():
    # At a high margin DRRO orders more than ERM and DRO less, so rising demand favours only DRRO.
    assert wdrro.choose_radius(PROBLEM, RISING).radius > 0
    cautious = wdrro.choose_radius(PROBLEM, RISING, criterion="worst_case")
    assert cautious.radius == 0
    assert "radius 0 (plain ERM) wins" in str(cautious)
    assert wdrro.choose_radius(PROBLEM, RISING[::-1]).radius == 0


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_grid_follows_the_units(unit):
    expected = unit * wdrro.choose_radius(PROBLEM, RISING).radius
    assert wdrro.choose_radius(PROBLEM, unit * RISING).radius == pytest.approx(expected)


def test_the_grid_does_not_see_held_out_samples():
    changed = np.concatenate([NOISE[:20], 5 * NOISE[20:]])
    first, second = (wdrro.choose_radius(PROBLEM, samples, folds=1).radii for samples in (NOISE, changed))
    assert np.array_equal(first, second)


def test_a_tie_goes_to_erm():
    assert wdrro.choose_radius(wdrro.newsvendor(1, 10, max_order=5), NOISE).radius == 0
    assert wdrro.choose_radius(PROBLEM, np.full(10, 7.0)).radius == 0


def test_a_portfolio_is_scored_by_its_weights():
    returns = np.random.RandomState(0).normal(0.01, 0.05, 20)
    problem = wdrro.mean_cvar(1, alpha=0.8, risk_aversion=2, riskless_return=None)
    choice = wdrro.choose_radius(problem, returns, criterion="worst_case", radii=[0.1], folds=1)
    held_out = np.sort(returns[10:])
    assert choice.losses == pytest.approx(-held_out.mean() - 2 * held_out[:2].mean(), abs=1e-7)


def test_the_time_limit_keeps_whole_folds_from_the_newest(monkeypatch):
    class Clock:
        ticks = iter(range(100))

        def now(self):
            return next(self.ticks)

    monkeypatch.setattr(module, "clock", Clock())
    choice = wdrro.choose_radius(PROBLEM, RISING, radii=[1, 5], folds=2, time_limit=3.5)
    (order,) = wdrro.solve(PROBLEM, wdrro.WassersteinBall(RISING[:30], 5)).decision
    assert choice.timed_out
    assert choice.losses[-1] == pytest.approx(PROBLEM.loss(order, RISING[30:]).mean())


@pytest.mark.parametrize(
    ("samples", "options", "cause"),
    [
        (NOISE[:7], {}, "at least 8 samples"),
        ([*NOISE, np.nan], {}, "NaN"),
        ([*NOISE, -1], {}, "outside the support"),
        (NOISE, {"radii": [-1.0]}, "radii must not be negative"),
        (NOISE, {"folds": 0}, "folds"),
        (NOISE, {"criterion": "expected"}, "does not depend on the radius"),
    ],
)
def test_bad_input(samples, options, cause):
    with pytest.raises(wdrro.InputError, match=cause):
        wdrro.choose_radius(PROBLEM, samples, **options)
