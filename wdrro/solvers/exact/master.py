"""The lower model of the regret: the largest of the cuts that worst-case distributions give."""

from dataclasses import dataclass

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.problem import Problem
from wdrro.model.result import Distribution
from wdrro.model.sets import Polyhedron
from wdrro.solvers.exact.kernels import mean_loss
from wdrro.solvers.exact.linear import new_program, optimum
from wdrro.solvers.exact.region import Region

_MAX_TANGENTS = 2000


class Cut:
    """The function ``decision -> E_P loss(decision) - E_P loss(benchmark)``, which the regret is above."""

    def __init__(self, problem: Problem, distribution: Distribution) -> None:
        self.distribution = distribution
        self._problem = problem
        # Numba would compile the kernel again for arrays that are read-only or not contiguous.
        self._atoms = np.require(distribution.atoms, requirements=["C", "W"])
        self._weights = np.require(distribution.weights, requirements=["C", "W"])
        self._offset = 0.0
        if distribution.benchmark is not None:
            self._offset = self.tangent(distribution.benchmark)[0]

    def tangent(self, decision: Array) -> tuple[float, Array]:
        """Return the value and a subgradient at ``decision``."""
        problem = self._problem
        mass, moment = np.zeros(problem.n_pieces), np.zeros(problem.A.shape)
        slopes, offsets = np.array(problem.outcome_slopes(decision)), problem.B @ decision + problem.c
        value = mean_loss(self._atoms, self._weights, slopes, offsets, mass, moment)
        gradient = mass @ problem.B
        if problem.is_bilinear:
            gradient[: problem.n_outcomes] += (problem.D * moment).sum(axis=0)
        return value - self._offset, gradient

    def __call__(self, decision: Array) -> float:
        return self.tangent(decision)[0]


@dataclass(frozen=True, eq=False)
class Minimum:
    """A near minimizer of the model, a lower bound on its minimum, and the cuts that prove the bound."""

    decision: Array
    lower_bound: float
    cuts: tuple[Cut, ...]


class Master:
    """Minimizes the largest cut. The linear program holds only tangents, so its size does not grow with N."""

    def __init__(self, region: Region) -> None:
        self.cuts: list[Cut] = []
        self._region = region
        self._owners: list[Cut | None] = []
        self._columns = np.arange(len(region.lower) + 1, dtype=np.int32)
        self._program = new_program()
        lower, upper = np.append(region.lower, -np.inf), np.append(region.upper, np.inf)
        self._program.addVars(len(lower), lower, upper)
        self._program.changeColCost(len(region.lower), 1.0)
        if isinstance(region.decisions, Polyhedron):
            for row, bound in zip(region.decisions.M, region.decisions.w, strict=True):
                if np.count_nonzero(row) != 1:
                    self._add_row(row, bound, None)

    def add(self, cut: Cut, decision: Array) -> None:
        """Add a cut, starting with its tangent at ``decision``."""
        self.cuts.append(cut)
        value, gradient = cut.tangent(decision)
        self._add_row(gradient, float(gradient @ decision) - value, cut)

    def remove(self, cuts: list[Cut]) -> None:
        """Forget cuts and their tangents."""
        rows = np.flatnonzero([owner in cuts for owner in self._owners]).astype(np.int32)
        self._program.deleteRows(len(rows), rows)
        self._owners = [owner for owner in self._owners if owner not in cuts]
        self.cuts = [cut for cut in self.cuts if cut not in cuts]

    def minimize(self, accuracy: float, relative: float = 0.0) -> Minimum:
        """Add tangents until the minimum is known within ``accuracy``, or ``relative`` of the first gap."""
        best, best_value = self._region.lower, np.inf
        for _ in range(_MAX_TANGENTS):
            corner, lower_bound, duals = self._solve()
            plane = self._region.separating_plane(corner)
            if plane is not None:
                self._add_row(*plane, None)
            corner = self._region.pull_inside(corner)
            # Tangents halfway to the best point damp the zigzag of plain cutting planes.
            for point in (corner,) if best_value == np.inf else (corner, (corner + best) / 2):
                value = self._add_tangents(point, lower_bound)
                if best_value == np.inf:
                    accuracy = max(accuracy, relative * (value - lower_bound))
                if value < best_value:
                    best, best_value = point, value
            if best_value - lower_bound <= max(accuracy, 3e-9):
                break
        proving = {cut: None for cut, dual in zip(self._owners, duals, strict=False) if cut and dual != 0}
        return Minimum(best, lower_bound, tuple(proving))

    def _add_tangents(self, point: Array, level: float) -> float:
        tangents = [cut.tangent(point) for cut in self.cuts]
        ranking = sorted(range(len(tangents)), key=lambda index: -tangents[index][0])
        for index in ranking[: len(self._columns)]:
            value, gradient = tangents[index]
            if value > level:
                self._add_row(gradient, float(gradient @ point) - value, self.cuts[index])
        return tangents[ranking[0]][0]

    def _add_row(self, normal: Array, bound: float, owner: Cut | None) -> None:
        coefficients = np.append(normal, 0.0 if owner is None else -1.0)
        self._program.addRow(-np.inf, bound, len(self._columns), self._columns, coefficients)
        self._owners.append(owner)

    def _solve(self) -> tuple[Array, float, list[float]]:
        solution = optimum(self._program)
        values = np.array(solution.col_value)
        return values[:-1], float(values[-1]), solution.row_dual
