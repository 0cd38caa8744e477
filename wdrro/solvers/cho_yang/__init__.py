"""Cho and Yang's surrogate of the regret (the remark in Section 4).

It swaps the maximum over the benchmark beta with the minimum over the price of transport lambda::

    min over lambda >= 0 of  max over beta of
        lambda radius + sum_i w_i max over z of [loss(theta, z) - loss(beta, z) - lambda |z - xi_i|]

The maximum for a fixed lambda is the soft regret. Each of its values is an upper bound on the true regret.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from wdrro.model.errors import InputError
from wdrro.model.result import Distribution
from wdrro.model.sets import ConvexSet, NormBall, Polyhedron
from wdrro.model.task import Answer, Task
from wdrro.solvers.cho_yang.cutting_planes import Surrogate, minimize_soft_regret
from wdrro.solvers.cho_yang.mixed_integer import MixedIntegerSubproblem
from wdrro.solvers.cho_yang.one_dimensional import OneDimensionalSubproblem
from wdrro.solvers.cho_yang.scenario import Subproblem
from wdrro.solvers.convex.witnesses import regret_witnesses
from wdrro.solvers.core.boxing import regret_domain
from wdrro.solvers.core.cuts import cut_value
from wdrro.solvers.core.domain import Domain
from wdrro.solvers.core.geometry import extent
from wdrro.solvers.core.local_search import climb
from wdrro.solvers.core.repair import pull_inside, sample_distribution
from wdrro.solvers.core.sample_bounds import sample_regret
from wdrro.solvers.core.scaling import Scaling, solve_scaled
from wdrro.solvers.pyomo.backend import Backend
from wdrro.solvers.pyomo.corollary import check_size

_SUBPROBLEMS = ("auto", "mixed_integer", "one_dimensional")
_INSTEAD = "method='exact' or method='relaxation'"
# Benchmarks are sought this far, in scaled units, beyond those that can be best for some distribution.
_BENCHMARK_REACH = 1e3


def surrogate(task: Task, *, subproblem: str = "auto", witnesses: bool = True) -> Answer:
    """Minimize or evaluate the surrogate, for p = 1, compact polyhedra and no bilinear terms.

    ``subproblem="auto"`` is ``"one_dimensional"`` for one decision variable and one outcome, unless a solver
    is named, and otherwise ``"mixed_integer"``. ``witnesses=False`` skips the search for the
    distributions that give a good lower bound on the true regret.
    """
    _check_problem(task)
    integer = _needs_integers(task, subproblem)
    with Backend(task, ("highs", "gurobi"), f"solver='highs', {_INSTEAD}") as backend:
        method = partial(_scaled_surrogate, backend if integer else None, witnesses)
        # solver= names the mixed-integer solver; the convex steps keep their default.
        answer = solve_scaled(replace(task, solver=None), method, regret=True)
    return replace(answer, value=answer.upper_bound)


def _scaled_surrogate(backend: Backend | None, witnesses: bool, scaling: Scaling) -> Answer:
    task, problem, ball = scaling.task, scaling.task.problem, scaling.task.ball
    if backend is not None:
        check_size(problem, ball, _INSTEAD)
    first = sample_regret(task)
    if ball.radius == 0 or task.out_of_time():  # Without moves, the surrogate is the regret.
        return first
    domain = _benchmarks(scaling)
    # The rest of the time is for testing the solver's claim, and for the lower bound.
    search = task.with_share_of_time(0.9 if witnesses else 1.0)
    subproblem: Subproblem = (
        OneDimensionalSubproblem(search, domain)
        if backend is None
        else MixedIntegerSubproblem(search, domain, backend)
    )
    found = minimize_soft_regret(search, scaling, domain, subproblem, first)
    if not found.scenarios or np.isinf(found.claim):
        return first
    lower, cases = first.lower_bound, first.worst_cases
    if witnesses:
        # A scenario pays for its transport instead of keeping within the radius, so it may lie outside.
        sample = sample_distribution(ball)
        hints = [
            replace(
                sample,
                atoms=pull_inside(ball, problem.support, scenario.points, ball.weights, sample.origins),
            )
            for scenario in found.scenarios[: problem.n_decisions + 1]
        ]
        lower, cases = regret_witnesses(task, found.decision, hints)
    value = found.claim + subproblem.allowance(found.claim)
    if backend is not None:
        value = backend.checked(found.claim, _attained(task, found, [*cases, *first.worst_cases]))
    if first.upper_bound < value:
        return Answer(first.decision, first.upper_bound, lower, first.upper_bound, cases, found.timed_out)
    return Answer(found.decision, value, lower, value, cases, found.timed_out)


def _attained(task: Task, found: Surrogate, cases: list[Distribution]) -> float:
    """Return a value below the soft regret: from every round's scenario, and from a search of our own."""
    top = found.scenarios[0]
    cases = [*cases, climb(task, found.decision, top.benchmark, 1.5, 4)]
    regret = max(cut_value(task.problem, found.decision, case) for case in cases)
    return max(regret, top.tangent(np.append(found.decision, found.price))[0], 0.0)


def _benchmarks(scaling: Scaling) -> Domain:
    """Return the decisions, with far sides drawn in. The surrogate stays above the regret."""
    decisions = scaling.task.problem.decisions
    lower, upper = extent(decisions)
    if (upper - lower).max() > _BENCHMARK_REACH:
        needed = regret_domain(scaling)
        lower = np.maximum(lower, needed.lower - _BENCHMARK_REACH)
        upper = np.minimum(upper, needed.upper + _BENCHMARK_REACH)
    return Domain(decisions, lower, upper)


def _check_problem(task: Task) -> None:
    problem, ball = task.problem, task.ball
    needs = {
        "p=1": ball.p != 1,
        "norm=1 or norm=inf": problem.n_outcomes > 1 and ball.norm not in (1, np.inf),
        "a loss without bilinear terms": problem.is_bilinear,
        "polyhedra as its sets": any(isinstance(s, NormBall) for s in (problem.decisions, problem.support)),
    }
    if unmet := [need for need, is_unmet in needs.items() if is_unmet]:
        raise InputError(f"method 'cho_yang' needs {' and '.join(unmet)}; otherwise use {_INSTEAD}")
    for name, region in (("decision set", problem.decisions), ("support", problem.support)):
        if not _is_bounded(region):
            raise InputError(f"method 'cho_yang' needs a bounded {name}; bound it, or use {_INSTEAD}")


def _is_bounded(region: ConvexSet) -> bool:
    """Only the rows decide it, so a far limit cannot pass for a missing one."""
    assert isinstance(region, Polyhedron)
    rows = region.M[np.isfinite(region.w)]
    return bool(np.isfinite(extent(Polyhedron(rows, np.zeros(len(rows))))).all())


def _needs_integers(task: Task, subproblem: str) -> bool:
    if not isinstance(subproblem, str) or subproblem not in _SUBPROBLEMS:
        raise InputError(
            f"unknown subproblem {subproblem!r}; choose from {', '.join(map(repr, _SUBPROBLEMS))}"
        )
    scalar = task.problem.n_decisions == task.problem.n_outcomes == 1
    if subproblem == "one_dimensional" and not scalar:
        raise InputError(
            "subproblem 'one_dimensional' needs one decision variable and one outcome; use 'mixed_integer'"
        )
    return subproblem == "mixed_integer" or (subproblem == "auto" and (not scalar or task.solver is not None))
