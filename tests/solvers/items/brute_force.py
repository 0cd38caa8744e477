"""Random shops, and their criteria by enumeration. Nothing here comes from the solvers."""

import itertools

import numpy as np

import wdrro


def random_shop(seed, *, integer=False, own_radii=False, size=None, budgeted=True):
    """Return a small problem and ball, with odd prices, caps, ties and zero weights now and then."""
    rng = np.random.default_rng(seed)
    size, count, p = size or rng.integers(2, 4), rng.integers(1, 8), rng.choice([1, 2])

    def sometimes(values, otherwise, chance=0.3):
        return np.where(rng.random(np.shape(values)) < chance, values, otherwise)

    samples = rng.uniform(0, 6, (count, size)).round(rng.choice([0, 3]))
    costs = rng.uniform(1, 5, size).round(1)
    prices = costs * sometimes(rng.uniform(0.5, 1.1, size), rng.uniform(1.2, 4, size), 0.15)
    penalties = sometimes(rng.uniform(0, 6, size), 0.0)
    salvage = np.minimum(sometimes(costs * rng.uniform(-0.5, 1.2, size), 0.0), prices + penalties)
    usage = sometimes(sometimes(rng.uniform(0.5, 3, size), 0.0, 0.7), costs)
    problem = wdrro.multi_item_newsvendor(
        costs,
        prices,
        salvage=salvage,
        shortage_penalty=penalties,
        max_order=rng.uniform(2, 8, size)
        if integer
        else np.where(salvage > 0, 8.0, sometimes(costs, np.inf)),
        max_demand=sometimes(samples.max(axis=0) + rng.choice([0, 1.5], size), np.inf),
        budget=None
        if rng.random() < 0.25 or not budgeted
        else rng.uniform(0.1, 1.5) * usage @ samples.mean(axis=0),
        usage=usage,
        integer=integer,
    )
    radius = rng.choice([10 ** rng.uniform(-1.5, 0.7), 0.5, 1.0])  # round numbers make ties
    radius = sometimes(radius * rng.choice([0.5, 1], size), 0.0, 0.9) if own_radii else radius
    weights = np.append(1.0, sometimes(rng.uniform(0.1, 2, count - 1), 0.0, 0.8)) if seed % 2 else None
    return problem, wdrro.WassersteinBall(samples, radius, p, p, weights)


def feasible_orders(problem, axes):
    orders = np.array(list(itertools.product(*axes)), dtype=float)
    return orders[orders @ problem.usage <= problem.budget * (1 + 1e-13)]


def whole_orders(problem):
    return feasible_orders(problem, [np.arange(cap + 1) for cap in problem.max_order])


def grid_of_orders(problem, points):
    """Return a grid of the feasible orders up to 12, and the same stretched to use the whole budget."""
    caps = np.minimum(problem.max_order, 12)
    orders = feasible_orders(problem, [np.linspace(0, cap, points) for cap in caps])
    stretch = np.minimum(problem.budget / np.maximum(orders @ problem.usage, 1e-9), 2)
    return np.vstack([orders, np.minimum(orders * stretch[:, None], caps)])


def criterion_values(problem, ball, criterion, orders, benchmarks=None):
    """Return the criterion of each row of ``orders``; the regret is against the best of ``benchmarks``."""
    if criterion == "regret":
        return np.array([_supremum(problem, ball, order[None], benchmarks).max() for order in orders])
    if criterion == "expected":
        return np.array(
            [ball.weights @ _losses(problem, order, ball.samples).sum(axis=1) for order in orders]
        )
    sign = 1 if criterion == "worst_case" else -1
    return sign * _supremum(problem, ball, orders, None, sign)


def _losses(problem, orders, demands):
    sold = np.minimum(orders, demands)
    spent = problem.costs * orders + problem.shortage_penalty * (demands - sold)
    return spent - problem.prices * sold - problem.salvage * (orders - sold)


def _supremum(problem, ball, orders, benchmarks, sign=1):
    """Minimize the Wasserstein dual by golden section. A best move ends at a kink or a peak."""
    rows = len(orders if benchmarks is None else benchmarks)
    orders, samples = orders[:, None], ball.samples
    kinks = [samples, 0.0, np.minimum(problem.max_demand, 1e7), orders]
    net, penalty = problem.prices - problem.salvage, problem.shortage_penalty

    def dual(logarithm):
        price = np.exp(logarithm)[:, None]
        peaks = [
            samples + way * rate / (2 * price) for rate in (net, penalty, net + penalty) for way in (1, -1)
        ]
        best = -np.inf
        for point in kinks + peaks * (ball.p == 2) + ([] if benchmarks is None else [benchmarks[:, None]]):
            point = np.clip(point, 0, problem.max_demand)
            gain = sign * _losses(problem, orders, point)
            gain = gain if benchmarks is None else gain - _losses(problem, benchmarks[:, None], point)
            best = np.maximum(best, gain - price * np.abs(point - samples) ** ball.p)
        means = ball.weights @ best
        return price[:, 0] * ball.radius**ball.p + (means if ball.per_column else means.sum(1, keepdims=True))

    low = np.full((rows, np.size(ball.radius)), -25.0)
    width, ratio = 50.0, (5**0.5 - 1) / 2
    left, right = dual(low + (1 - ratio) * width), dual(low + ratio * width)
    for _ in range(55):
        rises = left < right - 1e-13 * np.abs(right)
        low, width = np.where(rises, low, low + (1 - ratio) * width), ratio * width
        new = dual(low + np.where(rises, 1 - ratio, ratio) * width)
        left, right = np.where(rises, new, right), np.where(rises, left, new)
    return np.minimum(left, right).sum(axis=1)
