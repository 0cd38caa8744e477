import cvxpy as cp
import numpy as np
import pytest

import wdrro
from wdrro.solvers.newsvendor import dro_orders

CRITERIA = ["expected", "worst_case", "best_case", "regret"]
DEMAND = np.array([3.0, 7, 7, 8, 12, 15, 15, 15, 21, 30])


def random_instance(seed):
    rng = np.random.default_rng(seed)
    demand = rng.uniform(0, 10, rng.integers(1, 12)).round(seed % 2 * 6)
    cost, salvage, penalty = [(0.5, 0, 0), (1.5, -0.5, 1), (1, 0.5, 4), (2.6, 2.3, 2), (1, 0, 2)][seed % 5]
    problem = wdrro.newsvendor(
        cost,
        2.0,
        salvage=salvage,
        shortage_penalty=penalty,
        max_order=rng.choice([np.inf, np.inf, 5.0]),
        max_demand=rng.choice([np.inf, 11.0]),
    )
    weights = rng.uniform(0.1, 1, len(demand)) if seed % 3 else None
    radius, p = rng.choice([0.1, 1.0, 4.0, 20.0]), [1, 1.5, 2, 3][seed % 4]
    return problem, wdrro.WassersteinBall(demand, radius, p, weights=weights), rng


def least(objective, constraints, problem, order, given):
    constraints += [order >= 0, order <= min(problem.max_order, 1e3)] if given is None else [order == given]
    program = cp.Problem(cp.Minimize(objective), constraints)
    program.solve(solver="CLARABEL")
    assert program.status == "optimal"
    return program.value


def worst_case_program(problem, ball, given):
    """The dual of Mohajerin Esfahani and Kuhn, with price = lambda * p * radius ** (p - 1)."""
    demand, p, radius = ball.samples[:, 0], ball.p, ball.radius
    order, price, levels = cp.Variable(), cp.Variable(nonneg=True), cp.Variable(len(demand))
    constraints = []
    for outcome_slope, order_slope in zip(problem.A[:, 0], problem.B[:, 0], strict=True):
        floor = cp.Variable(len(demand), nonneg=True)
        piece = outcome_slope * demand + order_slope * order + cp.multiply(floor, demand)
        slope = outcome_slope + floor
        if np.isfinite(problem.max_demand):
            cap = cp.Variable(len(demand), nonneg=True)
            piece, slope = piece + cp.multiply(cap, problem.max_demand - demand), slope - cap
        if p == 1:
            constraints += [cp.abs(slope) <= price, levels >= piece]
        else:
            extra = cp.Variable(len(demand))
            constraints.append(cp.PowCone3D(extra, price * np.ones(len(demand)), slope, 1 - 1 / p))
            constraints.append(levels >= piece + (1 - 1 / p) * radius * extra)
    return least(price * radius / p + ball.weights @ levels, constraints, problem, order, given)


def best_case_program(problem, ball, given):
    order, demand = cp.Variable(), cp.Variable(len(ball.samples), nonneg=True)
    pieces = [a * demand + b * order for a, b in zip(problem.A[:, 0], problem.B[:, 0], strict=True)]
    moves = cp.multiply(ball.weights ** (1 / ball.p), demand - ball.samples[:, 0])
    constraints = [cp.pnorm(moves, ball.p) <= ball.radius, demand <= min(problem.max_demand, 1e3)]
    return least(ball.weights @ cp.maximum(*pieces), constraints, problem, order, given)


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.parametrize(
    ("criterion", "program"), [("worst_case", worst_case_program), ("best_case", best_case_program)]
)
def test_extreme_cases_equal_their_convex_programs(seed, criterion, program):
    problem, ball, rng = random_instance(seed)
    order = rng.uniform(0, min(problem.max_order, 20))
    for given, result in [
        (None, wdrro.solve(problem, ball, criterion=criterion)),
        (order, wdrro.evaluate(problem, ball, order, criterion=criterion)),
    ]:
        assert result.value == pytest.approx(program(problem, ball, given), rel=1e-5, abs=1e-5)
        assert result.status == "optimal"
        wdrro.verify(problem, ball, result)


@pytest.mark.parametrize("seed", range(10))
def test_erm_is_the_smallest_best_sample(seed):
    problem, ball, _ = random_instance(seed)
    orders = np.minimum(np.sort(ball.samples[:, 0]), problem.max_order)
    losses = np.array([ball.weights @ problem.loss(order, ball.samples) for order in orders])
    result = wdrro.solve(problem, ball, criterion="expected")
    assert result.decision[0] == orders[np.argmax(losses <= losses.min() + 1e-12)]
    assert result.value == pytest.approx(losses.min())


@pytest.mark.parametrize(
    ("demand", "radius", "interval"), [([10], 5, (0, 10)), ([10, 20], 1, (10, 20)), ([10], 6, (0, 0))]
)
def test_dro_ties_from_the_quantile_and_from_the_multiplier(demand, radius, interval):
    problem, ball = wdrro.newsvendor(1, 2), wdrro.WassersteinBall(demand, radius, p=1)
    assert dro_orders(problem, ball) == pytest.approx(interval)
    orders = [*interval, interval[1] + 0.1]
    low, high, beyond = (wdrro.evaluate(problem, ball, o, criterion="worst_case").value for o in orders)
    assert low == pytest.approx(high, abs=1e-9)
    assert beyond > high + 1e-3


def test_best_case_takes_the_smallest_of_tied_orders():
    # Any order from 12 to 20 lets the low sample rise by the full budget, and sells half of what is added.
    ball = wdrro.WassersteinBall([10, 20], 1, p=1)
    assert wdrro.solve(wdrro.newsvendor(1, 2), ball, criterion="best_case").decision[0] == pytest.approx(12)


@pytest.mark.parametrize("criterion", CRITERIA)
class TestEveryCriterion:
    @pytest.mark.parametrize("p", [1, 2, 2.5])
    def test_counts_as_weights_equal_repeated_samples(self, criterion, p):
        problem = wdrro.newsvendor(1, 3, shortage_penalty=1)
        values, counts = np.unique(DEMAND, return_counts=True)
        weighted = wdrro.WassersteinBall([1e9, *values], 2, p, weights=[0, *counts])
        result = wdrro.solve(problem, weighted, criterion=criterion)
        repeated = wdrro.solve(problem, wdrro.WassersteinBall(DEMAND, 2, p), criterion=criterion)
        assert (*result.decision, result.value) == pytest.approx((*repeated.decision, repeated.value))
        wdrro.verify(problem, weighted, result)

    def test_radius_zero_is_erm(self, criterion):
        result = wdrro.solve(wdrro.newsvendor(1, 2), wdrro.WassersteinBall(DEMAND, 0), criterion=criterion)
        assert (result.decision[0], result.status) == (12, "optimal")

    @pytest.mark.parametrize("cost", [2, 3])
    def test_no_margin_means_no_order(self, criterion, cost):
        problem, ball = wdrro.newsvendor(cost, 2), wdrro.WassersteinBall(DEMAND, 2)
        result = wdrro.solve(problem, ball, criterion=criterion)
        assert (result.decision[0], result.value, result.status) == (0, 0, "optimal")
        wdrro.verify(problem, ball, wdrro.evaluate(problem, ball, 9, criterion=criterion))

    def test_profitable_leftovers_need_a_cap(self, criterion):
        ball = wdrro.WassersteinBall(DEMAND, 2)
        with pytest.raises(wdrro.UnboundedError, match=r"order is unbounded.*max_order"):
            wdrro.solve(wdrro.newsvendor(1, 3, salvage=1.5), ball, criterion=criterion)
        capped = wdrro.newsvendor(1, 3, salvage=1.5, max_order=50)
        result = wdrro.solve(capped, ball, criterion=criterion)
        assert (result.decision[0], result.status) == (50, "optimal")
        wdrro.verify(capped, ball, result)

    @pytest.mark.parametrize(("unit", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e8)])
    def test_the_order_follows_a_change_of_units(self, criterion, unit, shift):
        problem = wdrro.newsvendor(0.7, 2)
        plain = wdrro.solve(problem, wdrro.WassersteinBall(DEMAND + 50, 2), criterion=criterion)
        ball = wdrro.WassersteinBall((DEMAND + 50) * unit + shift, 2 * unit)
        result = wdrro.solve(problem, ball, criterion=criterion)
        assert (result.decision - shift) / unit == pytest.approx(plain.decision, abs=1e-6)
        wdrro.verify(problem, ball, result)

    @pytest.mark.parametrize("p", [1, 1.001, 2, 60])
    @pytest.mark.parametrize("radius", [1e-8, 1e12])
    def test_extreme_radii_and_orders_of_distance(self, criterion, radius, p):
        problem, ball = wdrro.newsvendor(1, 3, shortage_penalty=1), wdrro.WassersteinBall(DEMAND, radius, p)
        best = wdrro.solve(problem, ball, criterion=criterion)
        other = wdrro.evaluate(problem, ball, 100, criterion=criterion)
        assert best.status == other.status == "optimal"
        assert best.lower_bound <= other.upper_bound
        wdrro.verify(problem, ball, best)
        wdrro.verify(problem, ball, other)
