"""Cho and Yang's surrogate of the regret, an upper bound on it.

Y. Cho and I. Yang, "Wasserstein distributionally robust regret minimization", IEEE Control Systems Letters 8,
2024. The notation follows the remark on it in Section 4 of Fiechtner and Blanchet.

For p = 1 and samples ``xi_i`` of weight ``w_i``, Wasserstein duality makes the regret of the decision theta a
maximum over the benchmark beta of a minimum over the multiplier lambda of transport. The surrogate swaps the
two, which can only raise the value::

    minimize over theta and lambda >= 0    S(theta, lambda) = lambda * radius + max over beta of
        sum_i w_i max over z_i in the support of [loss(theta, z_i) - loss(beta, z_i) - lambda |z_i - xi_i|]

S is called the *soft regret*. Its value at any lambda is an upper bound on the regret of theta, so the search
may stop at any time. S is convex, and is minimized by Kelley's cutting-plane method ("The cutting-plane
method for solving convex programs", 1960). The subproblem is to evaluate S, which is NP-hard in general. Its
*claim* is its bound on S: exact in one dimension, and otherwise the dual bound of a mixed-integer solver,
which is tested here but not proved.

A lower bound on S says nothing about the regret. The lower bound that is returned comes from distributions in
the ball, which a local search finds.

=====================  =================================================================
``__init__.py``        Check the input, and turn the search's result into regret bounds.
``cutting_planes.py``  Minimize S.
``subproblems.py``     Evaluate S, by a mixed-integer solver or by enumeration.
=====================  =================================================================
"""

import logging
from dataclasses import replace
from functools import partial

import numpy as np

from wdrro.model.errors import InputError
from wdrro.model.sets import ConvexSet, NormBall, Polyhedron
from wdrro.model.task import Answer, Task
from wdrro.solvers.cho_yang.cutting_planes import minimize_soft_regret
from wdrro.solvers.cho_yang.subproblems import MixedIntegerSubproblem, OneDimensionalSubproblem, Subproblem
from wdrro.solvers.convex.witnesses import regret_witnesses
from wdrro.solvers.core.boxing import regret_domain
from wdrro.solvers.core.cuts import cut_value
from wdrro.solvers.core.domain import Domain
from wdrro.solvers.core.geometry import extent
from wdrro.solvers.core.limit import Limit
from wdrro.solvers.core.local_search import climb
from wdrro.solvers.core.repair import pull_inside, sample_distribution
from wdrro.solvers.core.sample_bounds import sample_regret
from wdrro.solvers.core.scaling import Scaling, solve_scaled
from wdrro.solvers.pyomo.backend import LOOP_TIME_SHARE, Backend
from wdrro.solvers.pyomo.corollary import check_size

log = logging.getLogger("wdrro")

_SUBPROBLEMS = ("auto", "mixed_integer", "one_dimensional")
_INSTEAD = "method='exact' or method='relaxation'"
# Benchmarks are sought this far, in scaled units, beyond those that can be best for some distribution. A
# longer reach follows the surrogate on wider decision sets, and worsens the subproblem's conditioning.
_BENCHMARK_REACH = 1e3
# The rounds of the local search that tests a solver's claim. More rounds test it harder.
_TEST_ROUNDS = 5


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
    """Solve in scaled units. Without a ``backend`` the subproblem is the one-dimensional one."""
    task, problem, ball = scaling.task, scaling.task.problem, scaling.task.ball
    if backend is not None:
        check_size(problem, ball)
    first = sample_regret(task)  # The bounds that the samples alone give.
    if ball.radius == 0 or task.out_of_time():  # Without moves, the surrogate is the regret.
        return first

    # 1. Minimize the soft regret.
    domain, search = _benchmarks(scaling), task.with_share_of_time(LOOP_TIME_SHARE if witnesses else 1.0)
    if backend is None:
        log.info("the subproblem has one decision variable and one outcome, so it is solved by enumeration")
        subproblem: Subproblem = OneDimensionalSubproblem(search, domain)
    else:
        log.info("the subproblem goes to the mixed-integer solver %r", backend.name)
        subproblem = MixedIntegerSubproblem(search, domain, backend)
    found = minimize_soft_regret(scaling, subproblem, first)
    if not found.solutions or np.isinf(found.claim):
        return first

    # 2. Search for worst cases, for the lower bound. The subproblems' solutions pay for their transport
    # instead of keeping within the radius, so they are drawn into the ball first.
    lower, cases = first.lower_bound, first.worst_cases
    if witnesses:
        hints = [
            replace(case, atoms=pull_inside(ball, problem.support, case.atoms, case.weights, case.origins))
            for case in found.solutions[: problem.n_decisions + 1]
        ]
        lower, cases = regret_witnesses(task, found.decision, hints)

    # 3. Turn the claim into the upper bound. A solver's claim must exceed every cut and every known regret.
    upper = found.claim + subproblem.claim_error(found.claim)
    if backend is not None:
        start = sample_distribution(ball, found.solutions[0].benchmark)
        tests = [*cases, *first.worst_cases, climb(Limit(task), domain, found.decision, start, _TEST_ROUNDS)]
        regrets = [cut_value(problem, found.decision, case) for case in tests]
        upper = backend.checked(found.claim, max(0.0, found.largest_cut, *regrets))
    decision = found.decision if upper <= first.upper_bound else first.decision
    upper = min(upper, first.upper_bound)
    return Answer(decision, upper, lower, upper, cases, found.timed_out)


def _benchmarks(scaling: Scaling) -> Domain:
    """Return the decisions, with far sides drawn in.

    Every distribution keeps a best benchmark there, so the surrogate stays above the regret.
    """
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
    """Tell whether the recession cone is a point. Then a far limit cannot pass for a missing one."""
    assert isinstance(region, Polyhedron)
    return bool(np.isfinite(extent(Polyhedron(region.M, np.zeros(len(region.M))))).all())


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
