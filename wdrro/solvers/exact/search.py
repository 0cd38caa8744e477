"""Branch and bound on the benchmark, for one decision."""

import heapq
import itertools

import numpy as np

from wdrro.model.arrays import Array
from wdrro.solvers.exact.cells import Cell
from wdrro.solvers.exact.game import best_blend
from wdrro.solvers.exact.oracle import Oracle, Probe
from wdrro.solvers.exact.region import MAX_VERTICES, Region

# A cell is bounded again, in place of being split, while that removes this share of its excess.
_WORTHWHILE_DROP = 0.5
# How far from a cell's middle toward its peak the multipliers are taken.
_LEAN = 0.6


class Search:
    """The open cells of one decision, highest bound first. ``upper_bound`` is valid after every step."""

    def __init__(self, region: Region, oracle: Oracle, decision: Array, incumbent: Probe) -> None:
        self.incumbent = incumbent
        self.steps = 0
        self._region, self._oracle, self._decision = region, oracle, decision
        self._order = itertools.count()
        self._settled = -np.inf if region.cells else np.inf  # the highest bound among closed cells
        self._open: list[tuple[float, int, Cell, Array]] = [
            (-np.inf, next(self._order), cell, cell.vertices.mean(axis=0)) for cell in region.cells
        ]

    @property
    def upper_bound(self) -> float:
        return max(self._settled, self.incumbent.value, -self._open[0][0] if self._open else -np.inf)

    @property
    def is_stuck(self) -> bool:
        """Whether no further step can lower the upper bound."""
        return not self._open or -self._open[0][0] <= self._settled

    def step(self, accuracy: float) -> None:
        """Tighten or split the highest cell. Gaps below ``accuracy`` are not worth resolving."""
        self.steps += 1
        key, _, cell, peak = entry = heapq.heappop(self._open)
        before, cutoff = -key, self.incumbent.value
        plane = self._region.separating_plane(peak)
        if plane is not None:
            cell = cell.cut(*plane)[0]
            if len(cell.vertices) == 0:
                return
        point = self._region.pull_inside(_LEAN * peak + (1 - _LEAN) * cell.vertices.mean(axis=0))
        excess = before - cutoff if np.isfinite(before) else 0.0
        row, probe = self._oracle.bound(cell.vertices, point, max(accuracy, 0.02 * excess), cutoff)
        if row is None:
            heapq.heappush(self._open, entry)
            return
        if probe is not None and probe.value > cutoff:
            self.incumbent = probe

        rows = np.concatenate([cell.bounds, row[None]])
        bound, row_weights, vertex_weights = best_blend(rows)
        if len(rows) > len(point) + 3:
            rows = np.delete(rows, row_weights.argmin(), axis=0)
        cell = cell.with_bounds(rows)
        dropped_enough = before - bound > _WORTHWHILE_DROP * (before - self.incumbent.value)
        if bound <= self.incumbent.value + accuracy:
            self._settled = max(self._settled, bound)
        elif dropped_enough and not self._oracle.bounds_are_final:
            heapq.heappush(self._open, (-bound, next(self._order), cell, vertex_weights @ cell.vertices))
        else:
            self._split(cell, bound)

    def _split(self, cell: Cell, bound: float) -> None:
        lower, upper = cell.vertices.min(axis=0), cell.vertices.max(axis=0)
        sizes = (upper - lower) * self._region.sensitivities
        axis = int(sizes.argmax())
        if sizes[axis] < 1e-10 or len(cell.vertices) > MAX_VERTICES:
            self._settled = max(self._settled, bound)
            return
        # The regret has a kink where the benchmark passes the decision, so split there if that is balanced.
        level = (lower[axis] + upper[axis]) / 2
        if abs(self._decision[axis] - level) < 0.3 * (upper[axis] - lower[axis]):
            level = self._decision[axis]
        for part in cell.cut(np.eye(len(lower))[axis], level):
            inherited, _, vertex_weights = best_blend(part.bounds)
            if inherited > self.incumbent.value:
                entry = (-min(inherited, bound), next(self._order), part, vertex_weights @ part.vertices)
                heapq.heappush(self._open, entry)
