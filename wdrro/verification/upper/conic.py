"""Write a conic program with arrays of indices, and hand it to Clarabel.

A proof solves hundreds of small programs, for which CVXPY would take ten times as long as the solver.

Each constraint comes with a *unit*, the size of its terms, by which it is divided. Each variable is then
scaled to make its largest coefficient 1. So the solver sees numbers near 1, whatever the user's units are.
"""

from typing import Any

import clarabel
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from wdrro.model.arrays import TINY, Array, IndexArray

# Clarabel's tolerance. An interior-point method leaves about that much where the optimum has a zero, so
# scaled values below _NOISE are set to zero.
_TOLERANCE, _NOISE = 1e-10, 1e-9


class ConicProgram:
    """Variables and constraints are arrays of indices. Create a constraint, then ``add`` its terms."""

    def __init__(self) -> None:
        self._variables = self._rows = 0
        self._cones: list[Any] = []
        self._sides: list[Array] = []  # the units and the constants of the rows
        self._entries: list[tuple[IndexArray, IndexArray, Array]] = []

    def variables(self, *shape: int, nonnegative: bool = False) -> IndexArray:
        indices = self._variables + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        self._variables += indices.size
        if nonnegative:  # The unit 0 marks a row that is scaled with its variable.
            self.add(self.at_least_zero(np.zeros(shape)), 1.0, indices)
        return indices

    def equal_zero(self, units: Array, constants: ArrayLike = 0.0) -> IndexArray:
        return self._constraints([clarabel.ZeroConeT(units.size)], units, constants)

    def at_least_zero(self, units: Array, constants: ArrayLike = 0.0) -> IndexArray:
        return self._constraints([clarabel.NonnegativeConeT(units.size)], units, constants)

    def add(self, rows: IndexArray, coefficients: ArrayLike, variables: IndexArray) -> None:
        """Add ``coefficients * variables`` to the rows, summed over any axes after those of ``rows``."""
        rank = max(np.ndim(coefficients), variables.ndim)
        rows = rows.reshape(rows.shape + (1,) * (rank - rows.ndim))
        rows, variables, values = np.broadcast_arrays(rows, variables, coefficients)
        is_used = values != 0
        self._entries.append((rows[is_used], variables[is_used], values[is_used]))

    def geometric_mean(
        self, x: IndexArray, y: IndexArray, z: IndexArray, share: float, x_units: Array, y_units: Array
    ) -> None:
        """Require ``x ** share * y ** (1 - share) >= |z|``."""
        x, y, z, x_units, y_units = np.broadcast_arrays(x, y, z, x_units, y_units)
        z_units = x_units**share * y_units ** (1 - share)
        if share in (0, 1):
            for sign in -1, 1:
                rows = self.at_least_zero(z_units)
                self.add(rows, 1.0, x if share else y)
                self.add(rows, sign, z)
        elif share == 0.5:  # As the second-order cone x + y >= |(x - y, 2 z)|, which is solved faster.
            rows = self._constraints([clarabel.SecondOrderConeT(3)] * z.size, np.ones((*z.shape, 3)))
            self.add(rows, np.array([1, 1, 0]) / x_units[..., None], x[..., None])
            self.add(rows, np.array([1, -1, 0]) / y_units[..., None], y[..., None])
            self.add(rows[..., 2], 2 / z_units, z)
        else:
            units = np.stack([x_units, y_units, z_units], axis=-1)
            rows = self._constraints([clarabel.PowerConeT(share)] * z.size, units)
            self.add(rows, 1.0, np.stack([x, y, z], axis=-1))

    def norms(self, vectors: IndexArray, order: float, units: Array) -> IndexArray:
        """Return variables that are at least the norms of ``vectors`` along their last axis."""
        norms, n = self.variables(*units.shape), vectors.shape[-1]
        if order == 2 or n == 1:
            cones = [clarabel.SecondOrderConeT(n + 1)] * units.size
            rows = self._constraints(cones, units[..., None].repeat(n + 1, axis=-1))
            self.add(rows, 1.0, np.concatenate([norms[..., None], vectors], axis=-1))
        else:  # |x_j| ** order <= terms_j * norm ** (order - 1), and the terms sum to at most the norm.
            terms, rows = self.variables(*vectors.shape, nonnegative=True), self.at_least_zero(units)
            units = units[..., None]
            self.geometric_mean(terms, norms[..., None], vectors, 1 / order, units, units)
            self.add(rows, 1.0, norms)
            self.add(rows, -1.0, terms)
        return norms

    def minimize(self, variable: IndexArray, seconds: float) -> tuple[Array, Array]:
        """Return the variables' values and the rows' multipliers. They may be far off, or NaN."""
        units, constants = np.concatenate(self._sides, axis=1)
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        is_sign, units = units[rows] == 0, np.where(units == 0, 1.0, units)
        values, sizes = values / units[rows], np.full(self._variables, TINY)
        np.maximum.at(sizes, columns[~is_sign], np.abs(values[~is_sign]))
        values[~is_sign] /= sizes[columns[~is_sign]]

        settings = clarabel.DefaultSettings()
        settings.verbose, settings.time_limit, settings.max_threads = False, seconds, 1
        settings.iterative_refinement_enable = False  # It took a third of the time, and proved no more.
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = _TOLERANCE
        matrix = sparse.csc_array((-values, (rows, columns)), (self._rows, self._variables))
        cost = sparse.csc_array((self._variables,) * 2), 1.0 * (np.arange(self._variables) == variable)
        solution = clarabel.DefaultSolver(*cost, matrix, constants / units, self._cones, settings).solve()
        scaled = np.array(solution.x)
        return np.where(np.abs(scaled) < _NOISE, 0.0, scaled) / sizes, np.array(solution.z) / units

    def _constraints(self, cones: list[Any], units: Array, constants: ArrayLike = 0.0) -> IndexArray:
        indices = self._rows + np.arange(units.size).reshape(units.shape)
        self._rows += units.size
        self._cones += cones
        self._sides.append(np.reshape(np.broadcast_arrays(units, constants), (2, -1)))
        return indices
