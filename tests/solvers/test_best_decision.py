"""Where the bounds cannot meet, ``"auto"`` returns the best decision found, with bounds that hold for it."""

import numpy as np
import pytest
from scipy.optimize import linprog

import wdrro
from wdrro.experiments.benchmark import large_problems
from wdrro.model.task import Task
from wdrro.solvers.convex.adversary import worst_distribution
from wdrro.solvers.core import boxing
from wdrro.solvers.core.best_decision import best_decision
from wdrro.solvers.core.candidates import good_distribution
from wdrro.solvers.core.cuts import cut_value
from wdrro.solvers.core.limit import Limit
from wdrro.solvers.core.repair import sample_distribution
from wdrro.solvers.exact import tuning

SMALL = [
    lambda seed: large_problems.factor_portfolio(30, 4, 0.5, seed),
    lambda seed: large_problems.regression(20, 3, seed),
    lambda seed: large_problems.appointments(10, 4, seed),
    lambda seed: large_problems.factor_portfolio(30, 5, 0.4, seed),
    lambda seed: large_problems.utility_portfolio(15, 5, seed),
    lambda seed: large_problems.regression(20, 4, seed),
]


def pytest_generate_tests(metafunc):
    if "number" in metafunc.fixturenames:
        metafunc.parametrize("number", range(metafunc.config.getoption("instances") // 20))


def test_the_local_search_alone_comes_near_the_optimum(number, monkeypatch):
    """For the figure in the manual: ``pytest tests/solvers/test_best_decision.py --instances 360 -s``."""
    workload = SMALL[number % len(SMALL)](number // len(SMALL))
    problem, ball = workload.problem, workload.ball()
    best = wdrro.solve(problem, ball, method="exact", tol=2e-3)
    with monkeypatch.context() as patch:
        patch.setattr(tuning, "MAX_FIRST_VERTICES", 0)  # no branching
        patch.setattr("wdrro.solvers.auto._relaxation", lambda *arguments, **keywords: None)
        local = wdrro.solve(problem, ball)
    regret = wdrro.evaluate(problem, ball, local.decision, method="exact", tol=2e-3)
    print(f"\n{problem}: at most {regret.upper_bound / best.lower_bound - 1:.2%} above the least regret")
    assert (best.status, regret.status, local.method) == ("optimal", "optimal", "multistart")
    assert local.lower_bound <= best.upper_bound and regret.lower_bound <= local.upper_bound
    assert regret.upper_bound <= 1.05 * best.lower_bound


@pytest.mark.parametrize("criterion", ["regret", "nested_regret"])
def test_a_capped_portfolio_is_not_erm_under_another_name(criterion):
    workload = large_problems.factor_portfolio(40, 18, 0.15)
    problem, ball = workload.problem, workload.ball()
    found, cautious = (
        workload.solve(criterion=criterion, choose=rule) for rule in ("regret_found", "upper_bound")
    )
    erm = wdrro.evaluate(problem, ball, workload.solve(criterion="expected").decision, criterion=criterion)
    for result in found, cautious:
        wdrro.verify(problem, ball, result)
        assert result.status == "bounded" and "(worst found), proved bounds" in repr(result)
    assert found.value <= 1.03 * found.lower_bound and found.value < 0.95 * erm.lower_bound
    assert cautious.upper_bound <= min(found.upper_bound, erm.upper_bound)


def test_many_pieces_reach_the_prototypes_lower_bound():
    workload = large_problems.warehouses(20, 5)
    result = workload.solve()
    wdrro.verify(workload.problem, workload.ball(), result)
    assert result.lower_bound >= 0.98 * 3.990 and result.value <= 1.03 * result.lower_bound


@pytest.mark.parametrize("obstacle", ["memory", "a ball as the support"])
def test_a_search_without_the_kernels_still_beats_erm(obstacle, monkeypatch):
    workload = large_problems.appointments(8, 5)
    problem, ball = workload.problem, workload.ball()
    monkeypatch.setattr(tuning, "MAX_MULTISTART_WORK", 1.0)
    monkeypatch.setattr("wdrro.solvers.auto._relaxation", lambda *arguments, **keywords: None)
    if obstacle == "memory":
        monkeypatch.setattr(tuning, "MAX_ENTRIES", 1)
    else:
        support = wdrro.NormBall(np.ones(5), 10)
        problem = wdrro.Problem(problem.A, problem.B, problem.c, decisions=problem.decisions, support=support)
        monkeypatch.setattr(tuning, "MAX_FIRST_VERTICES", 0)
    result, erm = wdrro.solve(problem, ball), wdrro.solve(problem, ball, criterion="expected").decision
    wdrro.verify(problem, ball, result)
    assert 0 < result.value <= 1.1 * result.lower_bound
    assert result.value < 0.95 * wdrro.evaluate(problem, ball, erm).lower_bound


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_for_the_l1_norm_is_the_formulas(seed, monkeypatch):
    """Bilinear pieces with slopes and offsets of both signs; each V is a linear program of its own."""
    random, (count, pieces, n) = np.random.default_rng(seed), (6, 3, 5)
    A, B, D = random.normal(size=(3, pieces, n))
    problem = wdrro.Problem(A, B, np.zeros(pieces), D, decisions=wdrro.Polyhedron.box(-np.ones(n), 1))
    ball = wdrro.WassersteinBall(random.normal(size=(count, n)), 0.3, p=1 + seed % 2, norm=1)
    decision = random.uniform(-1, 1, n)
    monkeypatch.setattr(tuning, "MAX_FIRST_VERTICES", 0)
    result = wdrro.evaluate(problem, ball, decision)

    rows = np.hstack([(B + D * ball.samples[:, None]).reshape(-1, n), -np.eye(count).repeat(pieces, axis=0)])
    bounds, terms = [(-1, 1)] * n + [(None, None)] * count, []
    for j, m, sign in ((j, m, sign) for j, m in np.ndindex(n, pieces) for sign in (-0.3, 0.3)):
        cost = np.append(sign * D[m, j] * np.eye(n)[j], ball.weights)
        least = linprog(cost, rows, -(ball.samples @ A.T).ravel(), bounds=bounds).fun + sign * A[m, j]
        terms.append(np.max(sign * (A[:, j] + D[:, j] * decision[j])) - least)
    assert result.upper_bound == pytest.approx(problem.loss(decision, ball.samples).mean() + max(terms))
    assert result.lower_bound <= result.upper_bound


def test_the_least_bound_for_the_l1_norm_is_the_prototypes():
    pytest.importorskip("skfolio")
    result = large_problems.capped_stocks(240, 20).solve(choose="upper_bound")
    assert result.upper_bound == pytest.approx(0.0164, rel=0.005)


@pytest.mark.parametrize(("p", "norm"), [(1, 1), (1.5, 2), (2, 2)])
@pytest.mark.parametrize("jobs", [2, 4])
def test_candidate_atoms_come_near_the_worst_case(p, norm, jobs):
    workload = large_problems.appointments(10, jobs)
    task = Task(workload.problem, wdrro.WassersteinBall(workload.samples, 0.2, p, norm))
    decision, benchmark = np.ones(jobs), np.linspace(1.4, 0.8, jobs)
    quick = good_distribution(Limit(task), decision, sample_distribution(task.ball, benchmark))
    value, best, unmoved = (
        cut_value(task.problem, decision, case)
        for case in (
            quick,
            worst_distribution(task, decision, benchmark),
            sample_distribution(task.ball, benchmark),
        )
    )
    result = wdrro.Result(decision, value, max(value, 0), np.inf, "bounded", (quick,), "", 0, "regret", False)
    wdrro.verify(task.problem, task.ball, result)
    assert unmoved + 0.85 * (best - unmoved) <= value <= best + 1e-6


@pytest.mark.parametrize("is_bounded", [False, True])
def test_erm_with_many_pieces_adds_them_lazily_and_misses_none(is_bounded):
    random = np.random.default_rng(0)
    A, B, c, samples = (
        random.normal(size=(60, 2)),
        random.normal(size=(60, 3)),
        random.normal(size=60),
        random.normal(size=(9, 2)),
    )
    box = wdrro.Polyhedron.box([-9, -9, -9], 9) if is_bounded else None
    case = sample_distribution(wdrro.WassersteinBall(samples, 0))
    problem = wdrro.Problem(A, B, c, decisions=box)
    decision, bound = best_decision(problem, case, start=np.full(3, 8.0))
    rows = np.hstack([np.tile(B, (9, 1)), -np.eye(9).repeat(60, axis=0)])
    least = linprog([0, 0, 0, *case.weights], rows, -(samples @ A.T + c).ravel(), bounds=(None, None)).fun
    assert (bound, problem.loss(decision, samples).mean()) == pytest.approx((least, least))


@pytest.mark.parametrize("norm", [1, 2])
def test_the_lipschitz_bound_for_many_pieces_is_no_lower_than_that_of_all_pairs(norm, monkeypatch):
    A, B, D = np.random.default_rng(0).normal(size=(3, 7, 3))
    task = Task(wdrro.Problem(A, B, np.zeros(7), D), wdrro.WassersteinBall(np.zeros((1, 3)), 0.1, 1, norm))
    arguments = task, np.array([0.3, -0.2, 0.9]), -np.ones(3), np.full(3, 2.0)
    paired = boxing.largest_regret_change(*arguments)
    monkeypatch.setattr(boxing, "_MAX_PAIRED_PIECES", 0)
    by_axis = boxing.largest_regret_change(*arguments)
    assert by_axis == pytest.approx(paired) if norm == 1 else paired < by_axis <= 3**0.5 * paired
