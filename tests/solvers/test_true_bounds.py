"""No bound is false and no ``optimal`` is wide, whatever the units and however far the bounds.

For the long run: ``pytest tests/solvers/test_true_bounds.py --instances 5000 -n auto``.
"""

import numpy as np

import wdrro
from tests.solvers.brute_force import Instance

TOL = 1e-4
# Rounding in the change of units decides these, which few instances show.
HARD_SEEDS = [1185, 2565, 3233, 3754, 4036, 4354]


def pytest_generate_tests(metafunc):
    metafunc.parametrize("seed", sorted({*range(metafunc.config.getoption("instances")), *HARD_SEEDS}))


def run(instance, **keywords):
    a, b = instance.outcome_units, instance.decision_units
    problem = wdrro.Problem(
        *instance.coefficients(),
        decisions=wdrro.Polyhedron(*instance.decisions.in_units(b)),
        support=wdrro.Polyhedron(*instance.support.in_units(a)),
    )
    radius = instance.radius * instance.radius_unit
    ball = wdrro.WassersteinBall(instance.samples * a, radius, instance.p, instance.norm, instance.weights)
    keywords["method" if instance.criterion == "relaxation" else "criterion"] = instance.criterion
    if instance.decision is None:
        result = wdrro.solve(problem, ball, tol=TOL, **keywords)
    else:
        result = wdrro.evaluate(problem, ball, instance.decision * b, tol=TOL, **keywords)
    wdrro.verify(problem, ball, result)
    return result


def check(instance, result):
    a, b = instance.outcome_units, instance.decision_units
    decision = result.decision / b
    lower, upper = result.lower_bound / instance.loss_unit, result.upper_bound / instance.loss_unit
    assert instance.decisions.holds(decision[None], 1e-8).all()
    cases = []
    for case in result.worst_cases:
        benchmarks = None if case.benchmark is None else case.benchmark / b
        assert instance.is_in_ball(case.atoms / a, case.weights, case.origins)
        assert benchmarks is None or instance.decisions.holds(np.atleast_2d(benchmarks), 1e-8).all()
        cases.append((case.atoms / a, case.weights, benchmarks))

    sizes = np.abs(decision).sum() + max(
        [masses @ np.abs(atoms).sum(axis=1) for atoms, masses, _ in cases], default=0
    )
    error = 1e-7 * (1 + np.nan_to_num(min(abs(lower), abs(upper)), posinf=0)) + 1e-14 * sizes * (
        1 + np.abs(decision).sum() * instance.D.any()
    )
    attained = instance.attained(decision, [np.atleast_2d(case[2]) for case in cases if case[2] is not None])
    if instance.criterion == "best_case":
        rivals = instance.decisions.grid(decision, 0.1, 3) if instance.decision is None else []
        assert lower <= min([attained, *map(instance.attained, rivals)]) + error
        assert upper >= instance.cut(decision, *cases[0]) - error
    else:
        assert upper >= attained - error
        best = instance.least_cut(cases, decision) if cases and instance.decision is None else decision
        floor = 0.0 if "regret" in result.criterion else -np.inf
        assert lower <= max([floor, *(instance.cut(best, *case) for case in cases)]) + error
    if result.status == "optimal":
        # A bilinear loss grows with the decision, which may rest on a far bound that binds.
        assert upper - lower <= TOL * abs(upper) + 1e-5 * max(1, np.abs(decision).sum() * instance.D.any())


def test_bounds_are_true_and_optimal_is_narrow(seed):
    instance = Instance(seed)
    # What lies far away may matter, and may then cost accuracy or much time. Units alone may cost neither.
    is_far = instance.traits & {"far decisions", "far support", "outlier"}
    result = run(instance, time_limit=2 if is_far else None)
    check(instance, result)
    assert result.status == "optimal" or is_far or instance.criterion == "relaxation"
