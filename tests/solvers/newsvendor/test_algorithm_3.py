"""The newsvendor search against Algorithms 1 to 3 as the paper prints them, written without the solver."""

import numpy as np
import pytest

import wdrro

GOLDEN = (5**0.5 - 1) / 2


def fill_in_order(sizes, budget):
    """Return how much of each size the budget pays for, from the first on."""
    return np.clip(budget - (np.cumsum(sizes) - sizes), 0, sizes)


def algorithm_1(a, d, budget):
    r, far = fill_in_order(d, budget), d > a
    gamma = np.ones(len(d))
    gamma[far] = r[far] / d[far]
    return (a - d + r)[~far].sum() + a * gamma[far].sum(), gamma


def algorithm_2(a, d, budget, p):
    if a == 0:
        return 0.0, np.zeros(len(d))
    if budget >= (d**p).sum():
        return a * len(d), np.ones(len(d))
    thresholds, far = np.full(len(d), np.inf), d > a
    thresholds[far] = np.where(
        a <= d[far] / p, a / d[far] ** p, (p - 1) ** (p - 1) / (p**p * (d[far] - a) ** (p - 1))
    )
    low, high = 1e-20, 1e20
    for _ in range(32):
        price = (low * high) ** 0.5
        x = np.minimum(d, (p * price) ** (-1 / (p - 1)))
        low, high = (price, high) if (x[thresholds > price] ** p).sum() > budget else (low, price)
    gamma, moved = np.ones(len(d)), x > 0
    gamma[moved] = fill_in_order(x[moved] ** p, budget) / x[moved] ** p
    return gamma @ (a - d + x), gamma


def h_and_subgradient(beta, theta, demand, b, s, radius, p):
    if beta <= theta:
        a, constant, d = theta - beta, -(s - b) * (theta - beta), np.maximum(demand - beta, 0)
    else:
        a, constant, d = beta - theta, -b * (beta - theta), np.maximum(beta - demand, 0)[::-1]
    budget = len(demand) * radius**p
    total, gamma = algorithm_1(a, d, budget) if p == 1 else algorithm_2(a, d, budget, p)
    # The mass gamma lies below theta on the left side, where the loss has slope b, and above it on the right.
    below = gamma.mean() if beta <= theta else 1 - gamma.mean()
    return constant + s * total / len(demand), b * below + (b - s) * (1 - below)


def golden_section(function, low, high, tolerance):
    left, right = high - GOLDEN * (high - low), low + GOLDEN * (high - low)
    at_left, at_right = function(left), function(right)
    while high - low > tolerance:
        if at_left[0] > at_right[0]:
            high, right, at_right = right, left, at_left
            at_left = function(left := high - GOLDEN * (high - low))
        else:
            low, left, at_left = left, right, at_right
            at_right = function(right := low + GOLDEN * (high - low))
    return max(at_left, at_right)


def regret_and_subgradient(theta, instance, tolerance):
    def h(beta):
        return h_and_subgradient(beta, theta, *instance)

    reach = 1.0
    while h(theta + 2 * reach)[0] > h(theta + reach)[0]:
        reach *= 2
    return max(golden_section(h, 0, theta, tolerance), golden_section(h, theta, theta + 2 * reach, tolerance))


def algorithm_3(instance, low, high, tolerance):
    while high - low > tolerance:
        theta = (low + high) / 2
        slope = regret_and_subgradient(theta, instance, tolerance / 10)[1]
        if abs(slope) <= tolerance:
            return theta
        low, high = (low, theta) if slope > 0 else (theta, high)
    return (low + high) / 2


@pytest.mark.parametrize(
    ("count", "cost", "radius", "p"),
    [
        (1000, 0.1, 10, 2),  # Table 1
        (40, 1.5, 3, 2),
        (25, 0.4, 5, 1),
        (31, 1.7, 20, 1),
        (12, 1.0, 60, 1.5),
        (7, 0.7, 0.5, 3),
    ],
)
def test_the_search_finds_the_order_and_the_regret_of_algorithm_3(count, cost, radius, p):
    demand = np.sort(np.random.RandomState(0).normal(100, 10, count))
    instance = demand, cost, 2.0, radius, p
    order = algorithm_3(instance, 0, 400, tolerance=1e-4)
    found = wdrro.solve(wdrro.newsvendor(cost, 2.0), wdrro.WassersteinBall(demand, radius, p), tol=1e-8)
    assert found.decision[0] == pytest.approx(order, abs=1e-3)
    assert found.value == pytest.approx(
        regret_and_subgradient(found.decision[0], instance, 1e-7)[0], rel=1e-5
    )
