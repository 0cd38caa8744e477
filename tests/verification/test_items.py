"""Each way of forging a result for many items or whole orders is noticed."""

from dataclasses import replace

import numpy as np
import pytest

import wdrro

SAMPLES = [[18, 30, 7], [22, 24, 9], [25, 33, 4], [31, 27, 12]]
KINDS = {
    "one ball": (2, {"budget": 170}),
    "own radii": ([2, 3, 1], {"budget": 170}),
    "separate": ([2, 3, 1], {}),
    "whole": (2, {"budget": 170, "integer": True}),
    "whole and separate": ([2, 3, 1], {"integer": True}),
}


@pytest.fixture(scope="module", params=KINDS)
def solved(request):
    radius, keywords = KINDS[request.param]
    problem = wdrro.multi_item_newsvendor([3, 4, 2], [9, 11, 5], **keywords)
    ball = wdrro.WassersteinBall(SAMPLES, radius)
    result = wdrro.solve(problem, ball)
    wdrro.verify(problem, ball, result)
    return problem, ball, result


def test_forged_bounds(solved):
    problem, ball, result = solved
    for factor, message in (1.01, "lower bound"), (0.99, "above the upper bound"):
        forged = replace(result, lower_bound=factor * result.value, upper_bound=factor * result.value)
        with pytest.raises(wdrro.VerificationError, match=message):
            wdrro.verify(problem, ball, forged)


def test_a_worse_order_is_not_passed_off_as_the_best(solved):
    problem, ball, result = solved
    worse = wdrro.evaluate(problem, ball, np.floor(result.decision) - 1)
    wdrro.verify(problem, ball, worse)
    unshared = tuple(replace(case, share=None) for case in worse.worst_cases)
    for cases in worse.worst_cases, unshared:
        with pytest.raises(wdrro.VerificationError, match=r"(attain|prove) only"):
            wdrro.verify(problem, ball, replace(worse, minimized=True, worst_cases=cases))


def test_forged_worst_cases(solved):
    problem, ball, result = solved
    case = result.worst_cases[0]
    starts = ball.samples[case.origins]
    forgeries = {
        "outside the ball": replace(case, atoms=starts + 1.001 * (case.atoms - starts)),
        "outside the support": replace(case, atoms=-case.atoms),
        "takes mass": replace(case, origins=0 * case.origins),
        "no benchmark": replace(case, benchmark=None),
        "benchmark outside": replace(case, benchmark=case.benchmark - (0.5 if problem.integer else 100)),
    }
    for message, forged in forgeries.items():
        with pytest.raises(wdrro.VerificationError, match=message):
            wdrro.verify(problem, ball, replace(result, worst_cases=(forged, *result.worst_cases[1:])))


def test_a_negative_demand_is_noticed_for_an_item_that_rarely_sells():
    problem = wdrro.multi_item_newsvendor([3, 4], [9, 11])
    ball = wdrro.WassersteinBall([[0, 30], [0, 24], [0, 33], [5, 27]], [2, 3])
    result = wdrro.evaluate(problem, ball, [1, 25], criterion="worst_case")
    wdrro.verify(problem, ball, result)
    forged = wdrro.Distribution(ball.samples - [1, 0], ball.weights, np.arange(4))
    with pytest.raises(wdrro.VerificationError, match="outside the support"):
        wdrro.verify(problem, ball, replace(result, worst_cases=(*result.worst_cases, forged)))


@pytest.mark.parametrize(("demand", "salvage"), [(1e3, 0), (1e13, 0), (1e9, 3.999), (1e18, 0)])
def test_a_better_whole_order_is_found_however_far_it_lies(demand, salvage):
    problem = wdrro.newsvendor(4, 10, salvage=salvage, integer=True)
    ball = wdrro.WassersteinBall([demand], demand)
    nothing = wdrro.evaluate(problem, ball, 0)
    with pytest.raises(wdrro.VerificationError, match="attain only"):
        wdrro.verify(problem, ball, replace(nothing, minimized=True))


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_on_whole_orders_is_as_sharp_as_enumeration(seed):
    random = np.random.default_rng(seed)
    usage = random.choice([0.3, 1, 1.7], 3)
    problem = wdrro.multi_item_newsvendor(
        random.uniform(1, 4, 3), 7, shortage_penalty=1, usage=usage, budget=9 * usage.sum(), integer=True
    )
    ball = wdrro.WassersteinBall(random.uniform(0, 19, (20, 3)), 1)
    shaken = np.clip(ball.samples + random.uniform(-0.55, 0.55, (3, 20, 3)), 0, None)
    orders = np.array([order for order in np.ndindex(21, 21, 21) if usage @ order <= problem.budget + 1e-9])
    benchmarks = orders[random.integers(len(orders), size=3)].astype(float)
    cases = [
        wdrro.Distribution(atoms, ball.weights, np.arange(20), benchmark)
        for atoms, benchmark in zip(shaken, benchmarks, strict=True)
    ]

    def losses(rows, atoms):
        sold = np.minimum(rows[:, None], atoms)
        return rows @ problem.costs + (atoms - 8 * sold).mean(axis=1).sum(axis=1)

    cuts = [
        losses(orders, atoms) - losses(rival[None], atoms)
        for atoms, rival in zip(shaken, benchmarks, strict=True)
    ]
    means = [losses(orders, atoms) for atoms in shaken]
    plain = [replace(case, benchmark=None) for case in cases]
    for criterion, values, proof in ("regret", cuts, cases), ("worst_case", means, plain):
        least = np.max(values, axis=0).min()
        result = wdrro.Result(
            np.zeros(3), 0, least, np.inf, "bounded", tuple(proof), "items", 0, criterion, True
        )
        wdrro.verify(problem, ball, result)
        false = max(least, 0 if criterion == "regret" else least) + 1e-3
        with pytest.raises(wdrro.VerificationError, match="attain only"):
            wdrro.verify(problem, ball, replace(result, lower_bound=false))


def test_a_whole_order_that_highs_finds_only_within_its_tolerance():
    problem = wdrro.multi_item_newsvendor(
        [3, 1.7, 2], [9, 7.7, 6], shortage_penalty=1, budget=33, integer=True
    )
    ball = wdrro.WassersteinBall([[13, 5, 9], [6, 9, 14]], [0.1] * 3, 1)
    result = wdrro.solve(problem, ball, criterion="worst_case")
    wdrro.verify(problem, ball, result)
    with pytest.raises(wdrro.VerificationError, match="lower bound"):
        wdrro.verify(
            problem, ball, replace(result, lower_bound=result.upper_bound + 1e-3, upper_bound=np.inf)
        )


@pytest.mark.parametrize("share", [1, 1e308])
def test_only_the_ratios_of_shares_count(share):
    problem, ball = wdrro.multi_item_newsvendor([3, 4, 2], 9, budget=170), wdrro.WassersteinBall(SAMPLES, 2)
    poor = wdrro.evaluate(problem, ball, [3, 3, 3], criterion="worst_case")
    cases = (replace(poor.worst_cases[0], share=share),) * 2
    with pytest.raises(wdrro.VerificationError, match="prove only"):
        wdrro.verify(problem, ball, replace(poor, minimized=True, worst_cases=cases))
