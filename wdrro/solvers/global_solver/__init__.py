"""The exact method of Fiechtner and Blanchet ("the paper"), Sections 5.1 and 5.2, with a global solver::

    minimize over theta    R(theta) = max over P in the ball and beta of  E_P[loss(theta) - loss(beta)]

R is convex in the decision theta. Evaluating it is the subproblem: the nonconvex program of the paper's
Corollary 1, which ``solvers/pyomo`` hands to Gurobi or SCIP. It is minimized by the Chebyshev-center
cutting-plane method (Elzinga and Moore, "A central cutting plane algorithm for the convex programming
problem", 1975), which in one dimension is bisection.

The subproblem's worst case P and benchmark beta give the cut ``E_P[loss(.) - loss(beta)]``, a convex function
below R whose subgradient is the paper's (Danskin's theorem). The lower bound is the least value of the
largest cut. Each P is first repaired to lie in the ball, so that bound does not rest on the solver. The upper
bound does: it is the solver's *claim*, its dual bound at the best decision, raised by the solver's tolerance
and tested against every distribution at hand.

This file holds the loop and the subproblem, and ``localization.py`` chooses the next decision.
"""

import logging
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.errors import InputError, NumericalError
from wdrro.model.result import Distribution
from wdrro.model.sets import Polyhedron
from wdrro.model.task import Answer, OutOfTime, Task
from wdrro.solvers.convex.adversary import worst_distribution
from wdrro.solvers.convex.witnesses import regret_witnesses
from wdrro.solvers.core.boxing import regret_domain
from wdrro.solvers.core.cuts import Cut, cut_value
from wdrro.solvers.core.domain import Domain
from wdrro.solvers.core.geometry import intersect_box
from wdrro.solvers.core.master import Master
from wdrro.solvers.core.progress import Progress
from wdrro.solvers.core.repair import repaired_distribution
from wdrro.solvers.core.sample_bounds import sample_regret
from wdrro.solvers.core.scaling import Scaling, solve_scaled
from wdrro.solvers.global_solver.localization import Localization
from wdrro.solvers.pyomo.backend import LOOP_TIME_SHARE, Backend, allowed_claim_gap
from wdrro.solvers.pyomo.cones import as_fraction
from wdrro.solvers.pyomo.corollary import RegretModel, check_size

log = logging.getLogger("wdrro")

_FREE_ALTERNATIVES = "method='exact', which needs no licence"
# To evaluate, a local search gets this share of the time. Its regret turns ``tol`` into an absolute accuracy.
_LOCAL_SEARCH_TIME_SHARE = 1 / 3
# The first subproblem is solved to the loss scale over the first number. Later ones are solved to the current
# gap over the second, but never finer than the allowed gap over the third. Larger numbers give better cuts
# from slower solves.
_SCALE_PER_ACCURACY, _GAP_PER_ACCURACY, _ALLOWED_GAP_PER_ACCURACY = 20, 10, 3
# The next decision must look better than the best one by this many accuracies. Its cut is within one accuracy
# of the upper bound, so it removes the decision with a margin.
_LEVEL_DEPTH = 2.0
# A cut that lies more accuracies than this below the upper bound removes too little, and ends the search.
_SHALLOW_CUT_DEPTH = 1.75


def regret(task: Task) -> Answer:
    """Evaluate or minimize the regret with ``solver="gurobi"`` or ``"scip"`` (the first installed)."""
    if not all(isinstance(region, Polyhedron) for region in (task.problem.decisions, task.problem.support)):
        raise InputError("method 'global_solver' needs polyhedra as its sets; use method='exact'")
    for order in (task.ball.p, task.ball.norm):
        if np.isfinite(order):
            as_fraction(order)
    alternatives = _FREE_ALTERNATIVES
    if (task.solver or "").lower() != "scip":
        alternatives += ", or solver='scip' (pip install pyscipopt)"
    with Backend(task, ("gurobi", "scip"), alternatives) as backend:
        # The convex steps keep their default solver.
        return solve_scaled(replace(task, solver=None), partial(_scaled_regret, backend), regret=True)


def _scaled_regret(backend: Backend, scaling: Scaling) -> Answer:
    task = scaling.task
    if task.ball.radius == 0:
        return sample_regret(task)
    check_size(task.problem, task.ball)
    first = sample_regret(task)  # The bounds that the samples alone give.
    if task.out_of_time():
        return first
    log.info("Corollary 1 goes to the global solver %r", backend.name)
    solve = _minimize if task.decision is None else _evaluate
    return solve(backend, scaling, regret_domain(scaling), first)


def _evaluate(backend: Backend, scaling: Scaling, domain: Domain, first: Answer) -> Answer:
    """Solve one subproblem. Half of the allowed gap is left for repairing its solution."""
    task, decision = scaling.task, first.decision
    lower, cases = regret_witnesses(task.with_share_of_time(_LOCAL_SEARCH_TIME_SHARE), decision, [])
    allowed_gap = allowed_claim_gap(scaling, decision, lower, backend.claim_error(lower))
    claim, case = _solve_subproblem(backend, task, domain, decision, allowed_gap / 2)
    if case is not None and cut_value(task.problem, decision, case) > lower:
        lower, cases = cut_value(task.problem, decision, case), (case,)
    upper = min(backend.checked(claim, lower), first.upper_bound)
    return Answer(decision, lower, lower, upper, cases, backend.timed_out)


def _minimize(backend: Backend, scaling: Scaling, domain: Domain, first: Answer) -> Answer:
    """Run the cutting planes, test the claim for their decision, and keep ``first`` if that is no better."""
    task, problem = scaling.task, scaling.task.problem
    best, lower, claim, cases = _cutting_planes(backend, scaling, domain, first)
    upper = np.inf
    if np.isfinite(claim):
        _, searched = regret_witnesses(replace(task, decision=best), best, [])
        upper = backend.checked(claim, max(cut_value(problem, best, case) for case in cases + searched))
    if upper >= first.upper_bound:
        best, upper = first.decision, first.upper_bound
    value = max(cut_value(problem, best, case) for case in cases)
    return Answer(best, value, lower, upper, cases, backend.timed_out)


def _cutting_planes(
    backend: Backend, scaling: Scaling, domain: Domain, first: Answer
) -> tuple[Array, float, float, tuple[Distribution, ...]]:
    """Return the best decision, a lower bound, the claim for that decision, and the cuts' worst cases."""
    task, problem = scaling.task.with_share_of_time(LOOP_TIME_SHARE), scaling.task.problem
    assert isinstance(problem.decisions, Polyhedron)
    localization = Localization(intersect_box(problem.decisions, domain.lower, domain.upper))
    master: Master[Cut] = Master(domain)
    master.add(Cut(problem, first.worst_cases[0]), first.decision)
    point = best = first.decision
    lower, least_claim = 0.0, np.inf
    accuracy = problem.loss_scale(task.ball, point) / _SCALE_PER_ACCURACY
    with Progress("regret", unit=scaling.loss_unit) as progress:
        while True:
            # 1. Solve the subproblem. Its claim bounds the least regret from above.
            claim, case = _solve_subproblem(backend, task, domain, point, accuracy)
            if claim < least_claim:
                best, least_claim = point, claim
            upper = min(least_claim, first.upper_bound)
            if case is None:
                reason = "time ran out"
                break

            # 2. Add its cut. The master bounds the least regret from below.
            cut = Cut(problem, case)
            value, subgradient = cut.tangent(point)
            localization.add_tangent(point, value, subgradient)
            master.add(cut, point)
            lower = max(lower, master.minimize(0.0, deadline=task.deadline).lower_bound)
            progress.report(lower, upper)

            # 3. Stop if the bounds meet, or if the cut makes no progress.
            allowed_gap = allowed_claim_gap(scaling, best, upper, backend.claim_error(upper))
            if upper - lower <= allowed_gap:
                reason = "the bounds meet"
                break
            if value < upper - _SHALLOW_CUT_DEPTH * accuracy:
                reason = "time ran out" if backend.timed_out else "a worst case fell short of its claim"
                break

            # 4. Go to the center of the decisions that may still be clearly better than the best.
            accuracy = max(allowed_gap / _ALLOWED_GAP_PER_ACCURACY, (upper - lower) / _GAP_PER_ACCURACY)
            center = localization.center(upper - _LEVEL_DEPTH * accuracy)
            if center is None:
                reason = "the cuts leave no better decision"
                break
            point = center
    log.info("stopped because %s (%d cuts)", reason, len(master.cuts))
    return best, lower, least_claim, tuple(cut.distribution for cut in master.cuts)


def _solve_subproblem(
    backend: Backend, task: Task, domain: Domain, decision: Array, accuracy: float
) -> tuple[float, Distribution | None]:
    """Return the solver's claim for the regret of ``decision``, and its worst case if it found one."""
    model = RegretModel(task.problem, task.ball, decision, domain)
    maximum = backend.maximize(task, model, accuracy)
    if maximum.point is None:
        return maximum.claim, None
    benchmark, shares, moves = model.read(maximum.point)
    case = replace(repaired_distribution(task, shares, moves), benchmark=benchmark)
    regret_under = partial(cut_value, task.problem, decision)
    if maximum.claim - regret_under(case) > accuracy and not maximum.timed_out:
        # The repair lost too much. With the solver's benchmark fixed, the program is convex: solve that.
        with suppress(NumericalError, OutOfTime):
            case = max(case, worst_distribution(task, decision, benchmark), key=regret_under)
    return maximum.claim, case
