"""Minimize the soft regret over the decision and the price of transport."""

from dataclasses import dataclass

import numpy as np

from wdrro.model import clock
from wdrro.model.arrays import Array, row_norms
from wdrro.model.scale import allowed_gap
from wdrro.model.sets import Polyhedron
from wdrro.model.task import Task
from wdrro.solvers.cho_yang.scenario import Scenario, Subproblem
from wdrro.solvers.core.domain import Domain
from wdrro.solvers.core.geometry import extent
from wdrro.solvers.core.master import Master

# Smaller differences, in scaled units, are within the tolerances of the linear programs.
_RESOLUTION = 1e-8


@dataclass(frozen=True, eq=False)
class Surrogate:
    """The best decision found, an upper bound on its surrogate, and the scenarios, highest there first."""

    decision: Array
    value: float
    scenarios: list[Scenario]
    timed_out: bool


def minimize_soft_regret(task: Task, subproblem: Subproblem, start: Array, scale: float) -> Surrogate:
    """Alternate between the master and the subproblem on a scaled task. ``scale`` is its loss scale."""
    domain = _decisions_and_prices(task)
    master: Master[Scenario] = Master(domain)
    # At radius 0 the highest price is optimal.
    point = best = np.append(start, domain.upper[-1] / (2 if task.ball.radius else 1))
    lower, upper, stalled = 0.0, np.inf, False
    while not task.out_of_time():
        allowed = max(allowed_gap(lower, task.tol, scale), 10 * _RESOLUTION)
        if upper - lower <= allowed:
            break
        # An early subproblem only has to give a cut, so it gets neither full accuracy nor all of the time.
        gap = max(allowed / 4, min(upper - lower, scale) / 10)
        deadline = task.deadline if stalled else clock.now() + task.seconds_left() / 4
        found = subproblem(point[:-1], point[-1], gap, deadline)
        if found.bound < upper:
            best, upper = point, found.bound
        last_chance, stalled = stalled, True
        if found.scenario is not None:
            master.add(found.scenario, point)
            stalled = len(master.cuts) > 1 and found.scenario.tangent(point)[0] <= lower + allowed / 4
            minimum = master.minimize(allowed / 8)
            point, lower = minimum.decision, max(minimum.lower_bound, 0.0)
        if stalled and last_chance and found.bound - lower > 2 * gap:
            break  # The solver's tolerances keep its bound above every scenario that it finds.
    scenarios = sorted(master.cuts, key=lambda scenario: -scenario.tangent(best)[0])
    closed = upper - lower <= allowed_gap(lower, task.tol, scale)
    return Surrogate(best[:-1], upper, scenarios, task.out_of_time() and not closed)


def _decisions_and_prices(task: Task) -> Domain:
    problem = task.problem
    # No move pays at a price above the steepest slope of a difference of two losses.
    top_price = float(row_norms(problem.A[:, None] - problem.A, task.ball.dual_norm).max())
    rows, limits = Domain.of(problem.decisions).walls
    lower, upper = extent(problem.decisions)
    if task.decision is not None:
        rows, limits, lower, upper = rows[:0], limits[:0], task.decision, task.decision
    walls = Polyhedron(np.column_stack([rows, np.zeros(len(rows))]), limits)
    return Domain(walls, np.append(lower, 0.0), np.append(upper, top_price))
