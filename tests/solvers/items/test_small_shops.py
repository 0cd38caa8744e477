"""Shops small enough for enumeration, for the general search or for the one-item solver."""

import numpy as np
import pytest

import wdrro
from tests.solvers.items.brute_force import criterion_values, grid_of_orders, random_shop, whole_orders

CRITERIA = ["regret", "worst_case", "best_case", "expected"]


def solved(problem, ball, order=None, **keywords):
    if order is None:
        result = wdrro.solve(problem, ball, **keywords)
    else:
        result = wdrro.evaluate(problem, ball, order, **keywords)
    wdrro.verify(problem, ball, result)
    assert result.status == "optimal"
    return result


def assert_overlap(first, second, unit=1.0):
    slack = 1e-6 * (1 + abs(first.value))
    assert first.lower_bound <= second.upper_bound / unit + slack
    assert second.lower_bound / unit <= first.upper_bound + slack


def changed(problem, amounts=1.0, money=1.0, far=np.inf):
    """Return the problem in other units, with ``far`` in place of every missing limit."""
    return wdrro.multi_item_newsvendor(
        problem.costs * money / amounts,
        problem.prices * money / amounts,
        salvage=problem.salvage * money / amounts,
        shortage_penalty=problem.shortage_penalty * money / amounts,
        max_order=np.minimum(problem.max_order * amounts, far),
        max_demand=np.minimum(problem.max_demand * amounts, far),
        budget=min(problem.budget, far),
        usage=problem.usage / amounts,
    )


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("seed", range(10))
def test_bounds_enclose_what_enumeration_finds(seed, criterion):
    problem, ball = random_shop(seed, own_radii=seed % 4 < 2)
    grid = grid_of_orders(problem, 4)
    best = solved(problem, ball, criterion=criterion)
    for result in best, solved(problem, ball, grid[-1], criterion=criterion):
        (value,) = criterion_values(problem, ball, criterion, result.decision[None], grid)
        assert value <= result.upper_bound + 1e-5
        assert criterion == "regret" or value >= result.lower_bound - 1e-5
    if criterion != "regret":
        assert criterion_values(problem, ball, criterion, grid).min() >= best.lower_bound - 1e-5


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("seed", range(2, 8))
def test_whole_orders_agree_with_brute_force(seed, criterion):
    problem, ball = random_shop(seed, integer=True, own_radii=seed % 4 < 2, size=2)
    orders = whole_orders(problem)
    values = criterion_values(problem, ball, criterion, orders, orders)
    result = solved(problem, ball, criterion=criterion, method="exact")
    (attained,) = values[(orders == result.decision).all(axis=1)]
    assert result.lower_bound - 1e-5 <= values.min() <= attained <= result.upper_bound + 1e-5


@pytest.mark.parametrize("budget", [None, 0.7])
@pytest.mark.parametrize(("size", "p"), [(2, 1), (2, 2), (3, 1), (3, 2)])
def test_few_items_agree_with_the_general_search(size, p, budget):
    rng = np.random.default_rng(10 * size + p)
    costs, samples = rng.uniform(1, 5, size), rng.uniform(10, 40, (5, size))
    limit = budget and budget * costs @ samples.mean(axis=0)
    problem = wdrro.multi_item_newsvendor(costs, costs * rng.uniform(1.5, 4, size), budget=limit)
    written = wdrro.Problem(
        problem.A, problem.B, problem.c, decisions=problem.decisions, support=problem.support
    )
    ball = wdrro.WassersteinBall(samples, 3, p, p)
    assert_overlap(solved(problem, ball, method="exact"), solved(written, ball, method="exact", tol=5e-3))


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("integer", [False, True])
def test_one_item_is_the_newsvendor_and_a_budget_is_its_cap(criterion, integer):
    ball = wdrro.WassersteinBall([18, 22, 22, 25, 31, 40], 2, p=3)
    many = wdrro.multi_item_newsvendor([4], [10], salvage=1, budget=102, integer=integer)
    one = wdrro.newsvendor(4, 10, salvage=1, max_order=25.5, integer=integer)
    first, second = (solved(problem, ball, criterion=criterion) for problem in (many, one))
    assert (*first.decision, first.value) == pytest.approx((*second.decision, second.value))


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize(("p", "integer"), [(1, False), (2, True), (1.5, False)])
def test_a_slack_budget_gives_the_separate_orders(criterion, p, integer):
    samples, radii = np.random.default_rng(0).poisson([8, 30, 55], (12, 3)), [1.0, 0.0, 4.0]
    problem = wdrro.multi_item_newsvendor([3, 4, 1], [9, 5, 8], budget=1000, integer=integer)
    together = solved(problem, wdrro.WassersteinBall(samples, radii, p), criterion=criterion)
    alone = [
        wdrro.solve(item, wdrro.WassersteinBall(column, radius, p), criterion=criterion)
        for item, column, radius in zip(problem.items, samples.T, radii, strict=True)
    ]
    assert together.decision == pytest.approx([result.decision[0] for result in alone])
    assert together.value == pytest.approx(sum(result.value for result in alone))


@pytest.mark.parametrize("criterion", CRITERIA[:3])
@pytest.mark.parametrize("seed", range(4))
def test_units_and_far_limits_change_nothing(seed, criterion):
    problem, ball = random_shop(seed, own_radii=seed < 2, size=2)
    amounts = np.array([1e-6, 1e6]) if ball.per_column else 1e5
    scaled = wdrro.WassersteinBall(
        ball.samples * amounts, ball.radius * amounts, ball.p, ball.p, ball.weights
    )
    other = solved(changed(problem, amounts, 1e-7, far=1e20), scaled, criterion=criterion)
    assert_overlap(solved(problem, ball, criterion=criterion), other, unit=1e-7)


@pytest.mark.parametrize("radius", [0.25, [0.25, 0.5]])
def test_an_outlier_beyond_the_budget_and_a_sample_without_weight_change_nothing(radius):
    problem = wdrro.multi_item_newsvendor([1.8, 2], [9, 7.5], budget=12)
    near = wdrro.WassersteinBall([[0, 4], [3, 4], [3, 1], [50, 50]], radius)
    far = wdrro.WassersteinBall(
        [[0, 4], [3, 4], [3, 1], [1e13, 1e13], [2, 2]], radius, weights=[1, 1, 1, 1, 0]
    )
    assert_overlap(solved(problem, near), solved(problem, far))


def test_other_balls_and_criteria_go_to_the_general_solvers():
    problem = wdrro.multi_item_newsvendor([3, 4], [9, 11], max_demand=50, budget=150)
    ball = wdrro.WassersteinBall([[18, 30], [22, 24], [25, 33]], 2)
    least = solved(problem, ball).lower_bound
    assert wdrro.solve(problem, ball, method="relaxation").upper_bound >= least
    assert solved(problem, ball, criterion="ex_post_regret").value > least
    narrower = wdrro.WassersteinBall(ball.samples, 2, p=2, norm=1)
    worst = [solved(problem, each, criterion="worst_case").value for each in (narrower, ball)]
    assert worst[0] < worst[1]


def test_benchmarks_whose_mean_rounds_to_above_their_cap():
    solved(*random_shop(174, own_radii=True, size=3))


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize(
    ("problem", "radius"),
    [
        (wdrro.newsvendor(4, 10), 2),
        (wdrro.multi_item_newsvendor([4], [10]), 2),
        (wdrro.multi_item_newsvendor([4, 3], [10, 9]), [2, 1]),
        (wdrro.multi_item_newsvendor([4, 3], [10, 9], budget=120, integer=True), 2),
    ],
)
def test_every_newsvendor_takes_and_checks_the_options_of_auto(problem, radius, criterion):
    ball = wdrro.WassersteinBall(np.array([[18, 30], [22, 24], [25, 33]])[:, : problem.n_outcomes], radius)
    plain, order = solved(problem, ball, criterion=criterion), [10] * problem.n_outcomes
    options = {"criterion": criterion, "use_all_time": False, "progress": False}
    assert_overlap(plain, solved(problem, ball, candidates=[order], **options))
    assert_overlap(plain, solved(problem, ball, plain.decision, **options))
    for keywords in (
        {"candidates": [[1, 2, 3]]},
        {"use_all_time": "no"},
        {"method": "exact", "candidates": []},
    ):
        with pytest.raises(wdrro.InputError, match=r"candidate|use_all_time"):
            wdrro.solve(problem, ball, criterion=criterion, **keywords)
    with pytest.raises(wdrro.InputError, match="evaluate takes none"):
        wdrro.evaluate(problem, ball, order, criterion=criterion, candidates=[order])
