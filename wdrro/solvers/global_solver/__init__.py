"""The paper's exact route (Sections 5.1 and 5.2): Corollary 1 in a global solver, inside cutting planes."""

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
from wdrro.solvers.core.geometry import intersect_box
from wdrro.solvers.core.master import Master
from wdrro.solvers.core.repair import repaired_distribution
from wdrro.solvers.core.sample_bounds import sample_regret
from wdrro.solvers.core.scaling import Scaling, solve_scaled
from wdrro.solvers.global_solver.localization import Localization
from wdrro.solvers.pyomo.backend import Backend
from wdrro.solvers.pyomo.cones import as_fraction
from wdrro.solvers.pyomo.corollary import RegretModel, check_size

_FREE_ALTERNATIVES = "method='exact', which needs no licence"
# No smaller gap, in scaled units, is asked of a solver whose constraints hold to 1e-6.
_RESOLUTION = 1e-7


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
    check_size(task.problem, task.ball, "method='exact'")
    first = sample_regret(task)
    if task.out_of_time():
        return first
    route = _GlobalRoute(scaling, backend, first)
    return route.minimize() if task.decision is None else route.evaluate()


class _GlobalRoute:
    """Works in scaled units, and improves on the ``first`` answer, which the sample alone gives."""

    def __init__(self, scaling: Scaling, backend: Backend, first: Answer) -> None:
        self._scaling, self._task, self._backend, self._first = scaling, scaling.task, backend, first
        self._domain = regret_domain(scaling)

    def evaluate(self) -> Answer:
        task, decision = self._task, self._first.decision
        # Any distribution's regret makes the relative tolerance an absolute one.
        lower, cases = regret_witnesses(task.with_share_of_time(1 / 3), decision, [])
        claim, case = self._oracle(task, decision, self._allowed(decision, lower) / 2)
        if case is not None and cut_value(task.problem, decision, case) > lower:
            lower, cases = cut_value(task.problem, decision, case), (case,)
        upper = min(self._backend.checked(claim, lower), self._first.upper_bound)
        return Answer(decision, lower, lower, upper, cases, self._backend.timed_out)

    def minimize(self) -> Answer:
        task, problem, first = self._task, self._task.problem, self._first
        cases = list(first.worst_cases)
        # The rest of the time is for testing the solver's claim.
        best, lower, claim = self._cutting_planes(task.with_share_of_time(0.9), cases)
        upper = first.upper_bound
        if np.isfinite(claim):
            tests = [*cases, *regret_witnesses(replace(task, decision=best), best, [])[1]]
            upper = self._backend.checked(claim, max(cut_value(problem, best, case) for case in tests))
        if upper >= first.upper_bound:
            best, upper = first.decision, first.upper_bound
        value = max(cut_value(problem, best, case) for case in cases)
        return Answer(best, value, lower, upper, tuple(cases), self._backend.timed_out)

    def _cutting_planes(self, task: Task, cases: list[Distribution]) -> tuple[Array, float, float]:
        """Add to ``cases``. Return the best decision, a lower bound, and the solver's claim for the first."""
        problem, domain = task.problem, self._domain
        assert isinstance(problem.decisions, Polyhedron)
        localization = Localization(intersect_box(problem.decisions, domain.lower, domain.upper))
        best, lower, least_claim = self._first.decision, 0.0, np.inf
        master: Master[Cut] = Master(domain)
        master.add(Cut(problem, cases[0]), best)
        point: Array | None = best
        gap = problem.loss_scale(task.ball, best) / 20
        while point is not None:
            claim, case = self._oracle(task, point, gap)
            if claim < least_claim:
                best, least_claim = point, claim
            if case is None:
                break
            cut = Cut(problem, case)
            value, subgradient = cut.tangent(point)
            cases.append(case)
            master.add(cut, point)
            localization.add_tangent(point, value, subgradient)
            lower = max(lower, master.minimize(0.0, deadline=task.deadline).lower_bound)
            upper = min(least_claim, self._first.upper_bound)
            allowed = self._allowed(best, upper)
            if upper - lower <= allowed or value < upper - 1.75 * gap:
                break  # Or the solver's solution falls short of its claim, so the cut would not be deep.
            # Only decisions that beat the best by twice the oracle's gap are sought, so each cut is deep.
            gap = max(allowed / 3, (upper - lower) / 10)
            point = localization.center(upper - 2 * gap)
        return best, lower, least_claim

    def _oracle(self, task: Task, decision: Array, gap: float) -> tuple[float, Distribution | None]:
        """Return the solver's claim of an upper bound on the regret of ``decision``, and its worst case."""
        model = RegretModel(task.problem, task.ball, decision, self._domain)
        maximum = self._backend.maximize(task, model, gap)
        if maximum.point is None:
            return maximum.claim, None
        benchmark, shares, moves = model.read(maximum.point)
        case = replace(repaired_distribution(task, shares, moves), benchmark=benchmark)
        regret_under = partial(cut_value, task.problem, decision)
        if maximum.claim - regret_under(case) > gap and not self._backend.timed_out:
            # The repair cost too much: solve the convex program for the solver's benchmark.
            with suppress(NumericalError, OutOfTime):
                case = max(case, worst_distribution(task, decision, benchmark), key=regret_under)
        return maximum.claim, case

    def _allowed(self, decision: Array, value: float) -> float:
        """Return the gap that counts as closed, less what checking the claim will add."""
        return max(self._scaling.allowed_gap(decision, value) - self._backend.allowance(value), _RESOLUTION)
