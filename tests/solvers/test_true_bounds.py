"""No bound is false and no ``optimal`` is wide, whatever the units and however far the bounds.

General problems come from ``brute_force.py``, and newsvendors with one item or many from ``shops.py``.
For the long run: ``pytest tests/solvers/test_true_bounds.py --instances 5000 -n auto``.
"""

from dataclasses import replace

import numpy as np
import pytest

import wdrro
from tests.solvers.brute_force import Instance
from tests.solvers.shops import Shop
from wdrro.solvers.items import constants

TOL, PROOF_TOL = 1e-4, 5e-3
# Rounding in the change of units decides these, which few instances show.
HARD_SEEDS = [1185, 2565, 3233, 3754, 4036, 4354]
# Degenerate prices, far limits or very large whole orders decide these, which few shops show.
HARD_SHOPS = [179, 412, 448, 510, 576, 655, 730, 742, 745, 1350, 1459, 1688, 1882]
HARD_SHOPS += [1996, 2058, 2112, 2271, 2293, 2296, 2422, 2578, 2579, 2604, 2668, 2921]


def pytest_generate_tests(metafunc):
    name, hard = ("seed", HARD_SEEDS) if "seed" in metafunc.fixturenames else ("shop_seed", HARD_SHOPS)
    metafunc.parametrize(name, sorted({*range(metafunc.config.getoption("instances")), *hard}))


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
    # The proof's documented limit: an outlier's kink in a bilinear loss needs very narrow boxes.
    if not ("outlier" in instance.traits and problem.is_bilinear):
        check_upper_proof(problem, ball, result)
    return result


def check_upper_proof(problem, ball, result):
    """``verify`` proves the upper bound, and does not prove one that is 1% below the truth."""
    wdrro.verify(problem, ball, result, upper=True, tol=PROOF_TOL)
    truth, scale = result.lower_bound, problem.as_seen_by(result.criterion).loss_scale(ball, result.decision)
    if 1e-2 * scale < abs(truth) < np.inf:
        cases = result.worst_cases if result.criterion == "best_case" else ()
        lowered = replace(
            result, lower_bound=-np.inf, upper_bound=truth - abs(truth) / 100, worst_cases=cases
        )
        with pytest.raises(wdrro.VerificationError, match=r"upper bound.* is (false|unproved)"):
            wdrro.verify(problem, ball, lowered, upper=True, tol=PROOF_TOL)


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


def check_shop(shop, result):
    order, cases, lower, upper = result.decision, result.worst_cases, result.lower_bound, result.upper_bound
    benchmarks = [case.benchmark for case in cases if case.benchmark is not None]
    assert shop.holds(np.array([order, *benchmarks])).all()
    assert all(map(shop.is_in_ball, cases))

    # Rounding goes by the demands, and by the budget where far orders compete for it, but not by far caps.
    scale = shop.rates @ (shop.radii + np.ptp(shop.samples, axis=0))
    size = shop.rates @ shop.samples.max(axis=0)
    competes = (shop.overage < 0) & (shop.usage > 0) & (shop.budget < np.inf)
    if competes.any() and shop.usage[competes] @ shop.max_order[competes] >= shop.budget:
        size += shop.budget * np.max(-shop.overage[competes] / shop.usage[competes])
    error = 1e-8 * (scale + min(abs(lower), abs(upper))) + 1e-14 * size + 1e-90

    rivals = shop.rivals(order) if shop.decision is None else order[None]
    if shop.criterion == "regret":
        assert upper >= shop.values(order[None], shop.rivals(order, *benchmarks)).max() - error
    else:
        values = shop.values(rivals)
        assert lower - error <= values.min() <= values[0] <= upper + error
    # The distributions must prove their bound. Items that nothing couples may each take another one.
    terms = np.array([shop.cut_terms(rivals, case) for case in cases])
    is_separate = shop.own_radii and shop.holds(np.max([0 * order, *benchmarks], axis=0)[None])[0]
    proved = terms.max(axis=0).sum(axis=1) if is_separate else terms.sum(axis=2).max(axis=0)
    if shop.criterion == "best_case":
        assert upper >= terms[:, 0].sum(axis=1).min() - error
    else:
        assert lower <= max(proved.min(), 0.0 if shop.criterion == "regret" else -np.inf) + error
    if result.status == "optimal":
        assert upper - lower <= TOL * abs(upper) + 1e-6 * (scale or size or 1.0) + error


def may_stay_open(shop):
    """Tell whether floating point, or the lack of a finite proof, may keep the bounds apart."""
    # For p near 1, vanishing mass outruns a far order, which no distribution with usable weights shows.
    escapes = shop.p < 2 and shop.decision is None and shop.has_free_shortage_cover.any()
    escapes &= any(trait.startswith("far") for trait in shop.traits) or np.isinf(shop.caps).any()
    # A small regret is lost in the rounding of orders that are far out.
    rounds = "far budget" in shop.traits and (shop.overage <= 0).any() and shop.criterion == "regret"
    return escapes or rounds or bool(shop.traits & {"far demands", "far outlier"})


@pytest.mark.filterwarnings("error")
def test_bounds_of_newsvendors_are_true_and_optimal_is_narrow(shop_seed, monkeypatch, caplog):
    # A short search must be as true as a long one, and so must one that gets no time at all.
    monkeypatch.setattr(constants, "LONG_WORK", 0.2)
    monkeypatch.setattr(constants, "SHORT_WORK", 0.2)
    caplog.set_level("INFO", logger="wdrro")
    shop, has_time = Shop(shop_seed), shop_seed % 20 != 7
    try:
        result = shop.run(tol=TOL, time_limit=None if has_time else 0)
    except wdrro.UnboundedError:
        assert shop.is_unbounded or shop.may_be_unbounded
        return
    assert not shop.is_unbounded
    check_shop(shop, result)
    was_cut_short = "reached its limit on work" in caplog.text or not has_time
    assert result.status == "optimal" or was_cut_short or may_stay_open(shop)
    wdrro.verify(shop.problem, shop.ball, result)
    # The regret of more items only takes longer. The two traits are documented limits of the proof.
    is_hard = shop.problem.n_decisions > 2 or shop.traits & {"far budget", "salvage near cost"}
    if shop.criterion != "regret" or not is_hard:
        check_upper_proof(shop.problem, shop.ball, result)
