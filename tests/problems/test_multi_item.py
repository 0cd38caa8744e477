import numpy as np
import pytest

import wdrro
from wdrro import InputError, WassersteinBall, multi_item_newsvendor

SAMPLES = np.random.default_rng(0).uniform(0, 20, (6, 9))


def test_the_loss_and_the_written_pieces_are_the_sum_of_the_items():
    problem = multi_item_newsvendor([3, 4, 5], 9, salvage=[1, 0, -1], shortage_penalty=2)
    order, samples = np.array([5.0, 10.0, 15.0]), SAMPLES[:, :3]
    alone = [wdrro.newsvendor(cost, 9, salvage=4 - cost, shortage_penalty=2) for cost in (3, 4, 5)]
    total = sum(item.loss(order[j], samples[:, j]) for j, item in enumerate(alone))
    assert problem.loss(order, samples) == pytest.approx(total)
    assert problem.pieces(order, samples).max(axis=1) == pytest.approx(total)


def test_whole_orders_can_spend_a_budget_that_rounding_hides():
    problem = multi_item_newsvendor([0.1, 0.2], [9, 1], budget=0.3, integer=True)
    assert wdrro.solve(problem, WassersteinBall([[5, 5]], 0), criterion="expected").decision.tolist() == [
        3,
        0,
    ]
    assert multi_item_newsvendor([0.4, 0.6], 9, budget=1.1, integer=True).usable_budget == 1.0


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"prices": [9, 9, 9]}, "prices has 3 entries but costs has 2"),
        ({"usage": [1]}, "costs has 2 entries but usage has 1"),
        ({"costs": [3, -1]}, "costs must not be negative, got -1 for item 1"),
        ({"salvage": [0, 20]}, "salvage of item 1"),
        ({"costs": [], "prices": []}, "empty"),
        ({"budget": -1}, "budget must be at least 0"),
        ({"max_order": np.nan}, "NaN"),
        ({"integer": "no"}, "True or False"),
    ],
)
def test_bad_items(keywords, message):
    with pytest.raises(InputError, match=message):
        multi_item_newsvendor(**{"costs": [3, 4], "prices": 9} | keywords)


@pytest.mark.parametrize(("radius", "message"), [([1, 2, 3], "one for each of 2"), ([1, -2], "at index 1")])
def test_bad_radii(radius, message):
    with pytest.raises(InputError, match=message):
        WassersteinBall(SAMPLES[:, :2], radius)


@pytest.mark.parametrize("keywords", [{"method": "relaxation"}, {"criterion": "ex_post_regret"}])
@pytest.mark.parametrize(
    ("problem", "radius", "message"),
    [
        (multi_item_newsvendor([3] * 9, 9), 1, "more than 8 items"),
        (multi_item_newsvendor([3, 4], 9), [1, 2], "a radius for each item"),
        (multi_item_newsvendor([3, 4], 9, integer=True), 1, "whole orders"),
        (wdrro.newsvendor(3, 9, integer=True), 1, "whole orders"),
    ],
)
def test_a_refusal_names_what_works(problem, radius, message, keywords):
    with pytest.raises(InputError, match=f"does not serve {message}; what does is method 'auto'"):
        wdrro.solve(problem, WassersteinBall(SAMPLES[:, : problem.n_outcomes], radius), **keywords)


def test_cases_without_a_solver_or_an_answer():
    ball = WassersteinBall(SAMPLES[:, :2], [1, 2])
    with pytest.raises(InputError, match="norm = p = 1 or norm = p = 2"):
        wdrro.solve(multi_item_newsvendor([3] * 9, 9), WassersteinBall(SAMPLES, 1, p=1))
    with pytest.raises(InputError, match="sum over columns"):
        wdrro.solve(wdrro.two_item_newsvendor([3, 4], [9, 9], 0.1), ball)
    with pytest.raises(InputError, match="whole numbers"):
        wdrro.evaluate(multi_item_newsvendor([3, 4], 9, integer=True), ball, [1, 2.5])
    with pytest.raises(InputError, match="outside the decision set"):
        wdrro.evaluate(multi_item_newsvendor([3, 4], 9, budget=10), ball, [1, 2])
    for each in ball, ball.with_radius(1):
        with pytest.raises(wdrro.UnboundedError, match="item 1"):
            wdrro.solve(multi_item_newsvendor([3, 4], 9, salvage=[0, 5]), each)
