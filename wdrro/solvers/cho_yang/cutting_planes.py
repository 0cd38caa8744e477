"""Minimize the soft regret over the decision and the price of transport."""

import time
from dataclasses import dataclass

import numpy as np

from wdrro.model.arrays import Array, row_norms
from wdrro.model.task import Task, allowed_gap
from wdrro.solvers.cho_yang.scenario import Scenario, Subproblem
from wdrro.solvers.convex.geometry import extent
from wdrro.solvers.exact.linear import new_program, optimum
from wdrro.solvers.pyomo_backend import coupling_rows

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
    master = _Master(task)
    # At radius 0 the highest price is optimal.
    point = best = np.append(start, master.top_price / (2 if task.ball.radius else 1))
    lower, upper, stalled = 0.0, np.inf, False
    while not task.out_of_time():
        allowed = max(allowed_gap(lower, task.tol, scale), 10 * _RESOLUTION)
        if upper - lower <= allowed:
            break
        # An early subproblem only has to give a cut, so it gets neither full accuracy nor all of the time.
        gap = max(allowed / 4, min(upper - lower, scale) / 10)
        deadline = task.deadline if stalled else time.monotonic() + task.seconds_left() / 4
        found = subproblem(point[:-1], point[-1], gap, deadline)
        if found.bound < upper:
            best, upper = point, found.bound
        last_chance, stalled = stalled, True
        if found.scenario is not None:
            value = master.add(found.scenario, point)
            stalled = len(master.scenarios) > 1 and value <= lower + allowed / 4
            point, lower = master.minimize(allowed / 8)
        if stalled and last_chance and found.bound - lower > 2 * gap:
            break  # The solver's tolerances keep its bound above every scenario that it finds.
    scenarios = sorted(master.scenarios, key=lambda scenario: -scenario.tangent(best[:-1], best[-1])[0])
    closed = upper - lower <= allowed_gap(lower, task.tol, scale)
    return Surrogate(best[:-1], upper, scenarios, task.out_of_time() and not closed)


class _Master:
    """A linear program in (decision, price, level) that holds tangents of the scenarios."""

    def __init__(self, task: Task) -> None:
        problem = task.problem
        self.scenarios: list[Scenario] = []
        # No move pays at a price above the steepest slope of a difference of two losses.
        self.top_price = float(row_norms(problem.A[:, None] - problem.A, task.ball.dual_norm).max())
        lower, upper = extent(problem.decisions) if task.decision is None else (task.decision, task.decision)
        self._columns = np.arange(len(lower) + 2, dtype=np.int32)
        self._program = new_program()
        self._program.addVars(
            len(self._columns), np.append(lower, [0.0, -np.inf]), np.append(upper, [self.top_price, np.inf])
        )
        self._program.changeColCost(len(lower) + 1, 1.0)
        if task.decision is None:
            for row, bound in coupling_rows(problem.decisions):
                self._add_row(np.append(row, [0.0, 0.0]), bound)

    def add(self, scenario: Scenario, point: Array) -> float:
        """Add a scenario with its tangent at ``point``, and return its value there."""
        self.scenarios.append(scenario)
        value, gradient = scenario.tangent(point[:-1], point[-1])
        self._add_row(np.append(gradient, -1.0), float(gradient @ point - value))
        return value

    def minimize(self, accuracy: float) -> tuple[Array, float]:
        """Return a point where every scenario is within ``accuracy`` of a lower bound, and that bound."""
        while True:
            *coordinates, level = optimum(self._program).col_value
            point = np.array(coordinates)
            tangents = (scenario.tangent(point[:-1], point[-1]) for scenario in self.scenarios)
            value, gradient = max(tangents, key=lambda tangent: tangent[0])
            if value <= level + max(accuracy, _RESOLUTION * (1 + abs(level))):
                return point, max(level, 0.0)
            self._add_row(np.append(gradient, -1.0), float(gradient @ point - value))

    def _add_row(self, coefficients: Array, bound: float) -> None:
        self._program.addRow(-np.inf, bound, len(self._columns), self._columns, coefficients)
