"""Seeded random losses, against brute force and against the other way of bounding a cell."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

import wdrro
from wdrro import NormBall, Polyhedron
from wdrro.experiments.samplers import two_item_demand
from wdrro.model.task import Task
from wdrro.solvers.exact import tuning

TWO_ITEMS = wdrro.two_item_newsvendor([6, 6], [20, 7], 0.1)


def random_problem(seed, d, n, pieces, *, bilinear, decisions=None, support=None):
    random = np.random.default_rng(seed)
    problem = wdrro.Problem(
        random.normal(size=(pieces, n)),
        random.normal(size=(pieces, d)),
        0.3 * random.normal(size=pieces),
        random.normal(size=(pieces, n)) if bilinear else None,
        decisions=decisions or Polyhedron.box([-1] * d, 1),
        support=support or Polyhedron.box([-1] * n, 1),
    )
    return problem, random.uniform(-0.6, 0.6, (4, n))


def overlap(first, second):
    return first.lower_bound <= second.upper_bound + 1e-6 and second.lower_bound <= first.upper_bound + 1e-6


def regret_on_grids(problem, ball, decision):
    """The regret with benchmarks and outcomes on grids: a transport LP for each benchmark."""
    samples = ball.samples[:, 0]
    grid = np.union1d(np.linspace(-1, 1, 161), samples)
    costs = np.abs(samples[:, None] - grid) ** ball.p
    marginals = np.kron(np.eye(len(samples)), np.ones(len(grid)))
    values = []
    for benchmark in np.linspace(-1, 1, 41):
        gains = np.tile(problem.loss(decision, grid) - problem.loss([benchmark], grid), len(samples))
        values.append(-linprog(-gains, [costs.ravel()], [ball.radius**ball.p], marginals, ball.weights).fun)
    return max(values)


@pytest.mark.parametrize(
    ("p", "pieces", "bilinear"), [(1, 2, True), (1, 3, False), (2, 4, False), (2, 4, True), (3, 3, True)]
)
def test_against_brute_force(p, pieces, bilinear):
    problem, samples = random_problem(p + pieces, 1, 1, pieces, bilinear=bilinear)
    ball = wdrro.WassersteinBall(samples, 0.3, p)
    result = wdrro.solve(problem, ball, method="exact")
    wdrro.verify(problem, ball, result)
    attained = regret_on_grids(problem, ball, result.decision)
    assert result.status == "optimal"
    assert result.upper_bound - 0.02 <= attained <= result.upper_bound + 1e-7


@pytest.mark.parametrize(("p", "pieces", "seed"), [(1, 2, 0), (1, 2, 5), (2, 4, 2), (2, 3, 3)])
def test_compiled_bounds_agree_with_conic_ones(p, pieces, seed):
    support = Polyhedron.box([-1, -np.inf], [np.inf, 1]) if seed % 3 == 0 else None
    problem, samples = random_problem(seed, 2, 2, pieces, bilinear=seed % 2, support=support)
    ball = wdrro.WassersteinBall(samples, [0.05, 0.4, 3][seed // 2], p, p, weights=[1, 2, 0, 3])
    results = [
        wdrro.evaluate(problem, ball, [0.2, -0.3], method="exact", tol=1e-2, solver=solver)
        for solver in (None, "clarabel")
    ]
    for result in results:
        wdrro.verify(problem, ball, result)
        assert result.status == "optimal"
    assert overlap(*results)


@pytest.mark.parametrize(
    ("p", "norm", "decisions", "support"),
    [
        (2, 2, NormBall([0, 0], 1), None),
        (2, 2, NormBall([0, 0], 1, norm=1), None),
        (1, np.inf, Polyhedron([[1, 1], [-1, -1], [-1, 0], [0, -1]], [1, -1, 0, 0]), None),
        (1.5, 3, None, NormBall([0, 0], 1)),
        (2, 1, None, Polyhedron([[1, 1]], [1.5])),
    ],
)
def test_any_set_and_norm_closes_below_the_relaxation(p, norm, decisions, support):
    problem, samples = random_problem(3, 2, 2, 3, bilinear=False, decisions=decisions, support=support)
    ball = wdrro.WassersteinBall(samples, 0.5, p, norm)
    exact, relaxed = (wdrro.solve(problem, ball, method=name, tol=1e-2) for name in ("exact", "relaxation"))
    wdrro.verify(problem, ball, exact)
    assert exact.status == "optimal"
    assert overlap(exact, relaxed)


@pytest.mark.parametrize(("unit", "shift"), [(1e6, 0), (1e-6, 0), (1, 1e6)])
def test_units_and_shifts_change_nothing(unit, shift):
    demand = two_item_demand(20)
    moved = wdrro.Problem(
        TWO_ITEMS.A,
        TWO_ITEMS.B,
        -shift * (TWO_ITEMS.A + TWO_ITEMS.B).sum(axis=1),
        decisions=Polyhedron.box([shift] * 2, shift + 100 * unit),
        support=Polyhedron.box([shift] * 2, shift + 100 * unit),
    )
    ball = wdrro.WassersteinBall(shift + unit * demand, 5 * unit)
    result = wdrro.solve(moved, ball, method="exact")
    wdrro.verify(moved, ball, result)
    reference = wdrro.solve(TWO_ITEMS, wdrro.WassersteinBall(demand, 5), method="exact")
    assert result.upper_bound / unit == pytest.approx(reference.upper_bound, rel=2e-4)


def test_a_radius_that_covers_the_support_gives_the_robust_regret():
    ball = wdrro.WassersteinBall(two_item_demand(10), 1e9)
    assert overlap(wdrro.solve(TWO_ITEMS, ball), wdrro.solve(TWO_ITEMS, ball, criterion="robust_regret"))


def test_radius_zero_is_the_excess_loss_on_the_samples():
    ball = wdrro.WassersteinBall(two_item_demand(30), 0)
    least = wdrro.solve(TWO_ITEMS, ball, criterion="expected").value
    result = wdrro.evaluate(TWO_ITEMS, ball, [30, 30], method="exact")
    assert result.status == "optimal"
    assert result.value == pytest.approx(TWO_ITEMS.loss([30, 30], ball.samples).mean() - least)


@pytest.mark.parametrize("cap", [np.inf, 1e12])
def test_unbounded_orders_are_boxed_without_loss(cap):
    ball = wdrro.WassersteinBall(two_item_demand(20), 5)
    problem = wdrro.two_item_newsvendor([6, 6], [20, 7], 0.1, max_order=cap)
    result = wdrro.solve(problem, ball, method="exact")
    wdrro.verify(problem, ball, result)
    assert result.status == "optimal"
    assert overlap(result, wdrro.solve(TWO_ITEMS, ball, method="exact"))


def test_an_unbounded_bilinear_loss_is_boxed_only_while_the_radius_allows():
    def absolute_error(decisions):  # |1 - theta xi|
        return wdrro.Problem([0, 0], [0, 0], [1, -1], [-1, 1], decisions=decisions)

    ball = wdrro.WassersteinBall([1.0, 2.0, 3.0], 0.3)
    free, boxed = (wdrro.solve(absolute_error(each), ball) for each in (None, Polyhedron.box(-50, 50)))
    assert free.status == "optimal"
    assert overlap(free, boxed)
    with pytest.raises(wdrro.InputError, match="give them bounds"):
        wdrro.solve(absolute_error(None), ball.with_radius(5), method="exact")


@pytest.mark.parametrize("far", [1e6, 1e20, np.inf])
def test_far_bilinear_bounds_change_nothing_where_the_radius_is_too_large_to_box_by_slopes(far):
    def absolute_error(bound):  # |1 - theta xi|, whose best theta lies in (0, 2]
        sets = {"decisions": Polyhedron.box(-bound, bound), "support": Polyhedron.box(0.5, np.inf)}
        return wdrro.Problem([0, 0], [0, 0], [1, -1], [-1, 1], **sets)

    ball = wdrro.WassersteinBall([1.0, 2.0, 3.0], 5)
    free, boxed = (wdrro.solve(absolute_error(bound), ball, method="exact") for bound in (far, 3))
    wdrro.verify(absolute_error(far), ball, free)
    assert free.status == boxed.status == "optimal"
    assert free.upper_bound == pytest.approx(boxed.upper_bound, rel=2e-4)


def test_an_infinite_regret_is_reported():
    with pytest.raises(wdrro.UnboundedError):
        wdrro.solve(wdrro.Problem([1], [1], [0]), wdrro.WassersteinBall([1, 2], 1), method="exact")


@pytest.mark.parametrize("solver", [None, "clarabel"])
def test_bounds_hold_at_the_time_limit(solver):
    ball = wdrro.WassersteinBall(two_item_demand(40), 5)
    stopped = wdrro.solve(TWO_ITEMS, ball, method="exact", time_limit=0, solver=solver)
    wdrro.verify(TWO_ITEMS, ball, stopped)
    assert stopped.status == "time_limit"
    erm = wdrro.solve(TWO_ITEMS, ball, criterion="expected")
    assert TWO_ITEMS.loss(stopped.decision, ball.samples).mean() == pytest.approx(erm.value)
    # Only the samples' own cut is known, and its minimum is 0. For a given order it is the excess loss.
    assert stopped.lower_bound == pytest.approx(0, abs=1e-9)
    given = wdrro.evaluate(TWO_ITEMS, ball, [20, 50], method="exact", time_limit=0, solver=solver)
    assert given.lower_bound == pytest.approx(TWO_ITEMS.loss([20, 50], ball.samples).mean() - erm.value)
    assert given.lower_bound < wdrro.evaluate(TWO_ITEMS, ball, [20, 50]).lower_bound <= given.upper_bound
    assert wdrro.evaluate(TWO_ITEMS, ball, stopped.decision).value <= stopped.upper_bound < np.inf


@pytest.mark.parametrize(("looks", "solver"), [(3, None), (40, None), (300, None), (12, "clarabel")])
def test_bounds_hold_wherever_the_search_is_stopped(looks, solver, monkeypatch):
    ball = wdrro.WassersteinBall(two_item_demand(10), 5)
    optimum, clock = wdrro.solve(TWO_ITEMS, ball), itertools.count()
    with monkeypatch.context() as patch:
        patch.setattr(Task, "out_of_time", lambda _: next(clock) >= looks)
        stopped = wdrro.solve(TWO_ITEMS, ball, method="exact", solver=solver)
    wdrro.verify(TWO_ITEMS, ball, stopped)
    assert stopped.status == "time_limit"
    assert stopped.lower_bound <= optimum.upper_bound
    assert wdrro.evaluate(TWO_ITEMS, ball, stopped.decision).lower_bound <= stopped.upper_bound < np.inf


@pytest.mark.parametrize("solver", [None, "clarabel"])
def test_a_tolerance_below_the_solvers_accuracy_still_ends(solver):
    problem, ball = wdrro.newsvendor(0.5, 2, max_order=9), wdrro.WassersteinBall([3, 4, 6], 1)
    general = wdrro.Problem(
        problem.A, problem.B, problem.c, decisions=problem.decisions, support=problem.support
    )
    result = wdrro.evaluate(general, ball, [5], method="exact", tol=1e-15, solver=solver)
    assert result.upper_bound == pytest.approx(wdrro.evaluate(problem, ball, [5]).value, rel=1e-5)


def test_auto_relaxes_a_loss_whose_decisions_cannot_be_boxed():
    problem = wdrro.Problem([1, -1], [[-1, -1], [1, 1]], [0, 0])  # |xi - theta_1 - theta_2|
    ball = wdrro.WassersteinBall([1.0, 2.0, 4.0], 0.3)
    with pytest.raises(wdrro.InputError, match="give them bounds"):
        wdrro.solve(problem, ball, method="exact")
    result = wdrro.solve(problem, ball)
    wdrro.verify(problem, ball, result)
    assert result.method == "relaxation"
    assert overlap(result, wdrro.solve(wdrro.Problem([1, -1], [-1, 1], [0, 0]), ball))


def test_progress_shows_the_gap_on_standard_error(capsys):
    wdrro.solve(TWO_ITEMS, wdrro.WassersteinBall(two_item_demand(10), 5), progress=True)
    printed = capsys.readouterr()
    assert "gap" in printed.err
    assert printed.out == ""


def test_too_many_variables_get_bounds_from_auto_and_an_error_from_exact(monkeypatch):
    monkeypatch.setattr(tuning, "MAX_MULTISTART_WORK", 0.2)
    problem, samples = random_problem(0, 13, 2, 4, bilinear=False)
    ball = wdrro.WassersteinBall(samples, 0.5)
    with pytest.raises(wdrro.InputError, match="method='auto'"):
        wdrro.solve(problem, ball, method="exact")
    result, cautious = wdrro.solve(problem, ball), wdrro.solve(problem, ball, choose="upper_bound")
    wdrro.verify(problem, ball, result)
    assert cautious.upper_bound <= wdrro.solve(problem, ball, method="relaxation").upper_bound + 1e-7
    relaxed = wdrro.evaluate(problem, ball, result.decision, method="relaxation")
    assert result.upper_bound <= relaxed.upper_bound + 1e-7
    # Shift all samples by the radius, and find each shifted sample's best benchmark by a linear program.
    attained = []
    for angle in np.linspace(0, 2 * np.pi, 12, endpoint=False):
        moved = np.clip(samples + 0.5 * np.array([np.cos(angle), np.sin(angle)]), -1, 1)
        rows = np.hstack([np.tile(problem.B, (4, 1)), -np.repeat(np.eye(4), 4, axis=0)])
        limits, bounds = -(moved @ problem.A.T + problem.c).ravel(), [(-1, 1)] * 13 + [(None, None)] * 4
        least = linprog([0] * 13 + [0.25] * 4, rows, limits, bounds=bounds).fun
        attained.append(problem.loss(result.decision, moved).mean() - least)
    assert 0.5 * result.upper_bound < max(attained) <= result.upper_bound + 1e-9
