"""One ball at p = 1, where one item can take all the transport, and the choice where bounds stay apart."""

from functools import partial

import numpy as np
import pytest

import wdrro
from tests.solvers.items.brute_force import random_shop
from wdrro.solvers.items import constants, entry, minimax
from wdrro.solvers.items.master import Master


def high_margins(size, budget=np.inf, **keywords):
    rng = np.random.default_rng(size)
    demand, costs = rng.poisson(rng.uniform(10, 60, size), (30, size)), rng.uniform(1, 8, size)
    budget *= costs @ demand.max(axis=0)
    problem = wdrro.multi_item_newsvendor(costs, costs * rng.uniform(10, 50, size), budget=budget, **keywords)
    return problem, wdrro.WassersteinBall(demand, 0.3 * demand.std(axis=0).sum(), p=1, norm=1)


@pytest.mark.parametrize("keywords", [{}, {"shortage_penalty": 9.0}, {"integer": True}, {"budget": 1.5}])
def test_high_margins_get_a_better_order_than_erm_and_a_narrow_gap(monkeypatch, keywords):
    monkeypatch.setattr(constants, "LONG_WORK", 0.1)
    problem, ball = high_margins(60, **keywords)
    result = wdrro.solve(problem, ball, tol=0.02)
    wdrro.verify(problem, ball, result)
    assert result.status == "optimal"
    erm = wdrro.solve(problem, ball, criterion="expected").decision
    assert result.upper_bound < 0.9 * wdrro.evaluate(problem, ball, erm, tol=0.01).lower_bound


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_subproblems_within_the_ball_bound_the_same_regret(monkeypatch, seed, integer):
    problem, ball = random_shop(seed, integer=integer, size=3, budgeted=seed % 2 == 0)
    ball = wdrro.WassersteinBall(ball.samples, 1 + seed, p=1, norm=1)
    order = wdrro.solve(problem, ball, criterion="expected").decision
    plain = wdrro.evaluate(problem, ball, order)
    monkeypatch.setattr(entry, "FEW_ITEMS", 1)
    capped = wdrro.evaluate(problem, ball, order)
    assert capped.status == "optimal"
    assert plain.lower_bound - 1e-9 <= capped.upper_bound and capped.lower_bound <= plain.upper_bound + 1e-9


def test_the_order_of_least_regret_found_beats_that_of_least_upper_bound(monkeypatch):
    # The plain subproblems leave the bounds far apart.
    monkeypatch.setattr(entry, "FEW_ITEMS", 100)
    monkeypatch.setattr(constants, "LONG_WORK", 0.3)
    problem, ball = high_margins(20)
    found, bounded = wdrro.solve(problem, ball), wdrro.solve(problem, ball, choose="upper_bound")
    wdrro.verify(problem, ball, found)
    monkeypatch.undo()
    regret = partial(wdrro.evaluate, problem, ball, tol=1e-3)
    proved = regret(found.decision)
    assert proved.upper_bound < regret(bounded.decision).lower_bound
    assert found.value <= proved.upper_bound and proved.lower_bound <= found.upper_bound


def test_a_rival_that_was_only_searched_less_is_not_chosen(monkeypatch):
    problem, ball = high_margins(20, integer=True)
    searched, search, highest = [], minimax._search, Master.highest
    monkeypatch.setattr(constants, "SHORT_WORK", 0.05)
    bounded = wdrro.solve(problem, ball, choose="upper_bound")
    rival = bounded.decision + 1
    monkeypatch.setattr(Master, "propose", lambda *args, **keywords: rival)
    monkeypatch.setattr(minimax, "_search", lambda *args: searched.append(args[2]) or search(*args))
    # An order seems free of regret until it is searched.
    monkeypatch.setattr(
        Master, "highest", lambda self, order: highest(self, order) * any(order is each for each in searched)
    )
    found = wdrro.solve(problem, ball)
    assert searched[-1] is rival
    assert np.array_equal(found.decision, searched[0])


def test_where_the_bounds_meet_the_choice_changes_nothing():
    problem, ball = high_margins(3)
    found, bounded = (wdrro.solve(problem, ball, tol=1e-2, choose=c) for c in ("regret_found", "upper_bound"))
    assert found.status == "optimal"
    assert np.array_equal(found.decision, bounded.decision)
    assert (found.lower_bound, found.upper_bound) == (bounded.lower_bound, bounded.upper_bound)
