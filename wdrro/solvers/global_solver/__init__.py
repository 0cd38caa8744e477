"""The paper's exact route (Sections 5.1 and 5.2): Corollary 1 in a global solver, inside cutting planes."""

from dataclasses import replace
from functools import partial

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.errors import InputError
from wdrro.model.result import Distribution
from wdrro.model.sets import Polyhedron
from wdrro.model.task import Answer, Task
from wdrro.solvers.convex.adversary import worst_distribution
from wdrro.solvers.convex.witnesses import regret_witnesses
from wdrro.solvers.core.boxing import regret_domain
from wdrro.solvers.core.cuts import Cut, cut_value
from wdrro.solvers.core.geometry import intersect_box, project
from wdrro.solvers.core.master import Master
from wdrro.solvers.core.repair import repaired_distribution
from wdrro.solvers.core.sample_bounds import sample_regret
from wdrro.solvers.core.scaling import Scaling
from wdrro.solvers.global_solver.corollary import as_fraction, regret_model
from wdrro.solvers.global_solver.localization import Localization
from wdrro.solvers.pyomo.backend import Backend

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
        scaling = Scaling.of(replace(task, solver=None))  # The convex steps keep their default solver.
        answer = sample_regret(scaling.task)
        if scaling.task.ball.radius > 0:
            search = _Search(scaling, backend)
            answer = search.minimize(answer) if task.decision is None else search.evaluate(answer)
        return scaling.restore(answer, regret=True)


class _Search:
    """Works in scaled units, and improves on the answer that the sample alone gives."""

    def __init__(self, scaling: Scaling, backend: Backend) -> None:
        self._scaling, self._task, self._backend = scaling, scaling.task, backend
        self._domain = regret_domain(scaling)
        self._box = self._domain.lower, self._domain.upper
        self._timed_out = False

    def evaluate(self, first: Answer) -> Answer:
        problem, decision = self._task.problem, first.decision
        # Any distribution's regret makes the relative tolerance an absolute one.
        lower, cases = regret_witnesses(self._task, decision, [])
        upper, case = self._oracle(decision, self._allowed(decision, lower) / 2)
        if case is not None and cut_value(problem, decision, case) > lower:
            lower, cases = cut_value(problem, decision, case), (case,)
        upper = min(upper, first.upper_bound)
        return Answer(decision, lower, lower, upper, cases, self._timed_out)

    def minimize(self, first: Answer) -> Answer:
        task, problem = self._task, self._task.problem
        assert isinstance(problem.decisions, Polyhedron)
        localization = Localization(intersect_box(problem.decisions, *self._box))
        cases = list(first.worst_cases)
        best, lower, upper = first.decision, 0.0, first.upper_bound
        master: Master[Cut] = Master(self._domain)
        master.add(Cut(problem, cases[0]), best)
        point: Array | None = best
        gap = problem.loss_scale(task.ball, best) / 20
        while point is not None:
            bound, case = self._oracle(point, gap)
            if bound < upper:
                best, upper = point, bound
            if case is None:
                break
            cut = Cut(problem, case)
            value, subgradient = cut.tangent(point)
            cases.append(case)
            master.add(cut, point)
            localization.add_tangent(point, value, subgradient)
            lower = max(lower, master.minimize(0.0).lower_bound)
            allowed = self._allowed(best, upper)
            if upper - lower <= allowed or task.out_of_time():
                break
            if value < upper - 1.75 * gap:
                break  # The solver's solution falls short of its bound, so the cut would not be deep.
            # Only decisions that beat the best by twice the oracle's gap are sought, so each cut is deep.
            gap = max(allowed / 3, (upper - lower) / 10)
            point = localization.center(upper - 2 * gap)
        value = max(cut_value(problem, best, case) for case in cases)
        return Answer(best, value, lower, upper, tuple(cases), self._timed_out or task.out_of_time())

    def _oracle(self, decision: Array, gap: float) -> tuple[float, Distribution | None]:
        """Return an upper bound on the regret of ``decision``, and the worst case found."""
        task, problem, ball = self._task, self._task.problem, self._task.ball
        build = partial(regret_model, problem, ball, decision, self._box)
        maximum = self._backend.maximize(build, gap, task.deadline)
        self._timed_out = maximum.timed_out
        if maximum.point is None:
            return maximum.bound, None
        benchmark = project(problem.decisions, maximum.point["benchmark"][None])[0]
        shares = maximum.point["share"].reshape(-1, problem.n_pieces)
        moves = ball.radius * maximum.point["step"].reshape(*shares.shape, -1)
        case = replace(repaired_distribution(task, shares, moves), benchmark=benchmark)
        if maximum.bound - cut_value(problem, decision, case) > gap and not task.out_of_time():
            # The repair cost too much: solve the convex program for the solver's benchmark.
            polished = worst_distribution(task, decision, benchmark)
            case = max(case, polished, key=partial(cut_value, problem, decision))
        return maximum.bound, case

    def _allowed(self, decision: Array, value: float) -> float:
        return max(self._scaling.allowed_gap(decision, value), _RESOLUTION)
