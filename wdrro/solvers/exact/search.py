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
_WORTHWHILE_DROP = 0.15
# Multipliers are taken just inside a cell's peak: on its boundary they are often degenerate.
_LEAN = 0.995
# The open cells may hold this many vertices in all, which takes a few gigabytes at most.
_MAX_STORED = 10_000_000


class Search:
    """The open cells of one decision, highest bound first. ``upper_bound`` is valid after every step."""

    def __init__(self, region: Region, oracle: Oracle, incumbent: Probe, work: float) -> None:
        self.incumbent, self.work_left = incumbent, work
        self._region, self._oracle = region, oracle
        self._order, self._stored = itertools.count(), 0
        self._settled = -np.inf if region.cells else np.inf  # the highest bound among closed cells
        # Each entry: minus the bound, a tie-breaker, the cell, and the vertex weights of its peak.
        self._open: list[tuple[float, int, Cell, Array]] = []
        for cell in region.cells:
            self._push(np.inf, cell, np.full(len(cell.vertices), 1 / len(cell.vertices)))

    @property
    def upper_bound(self) -> float:
        return max(self._settled, self.incumbent.value, -self._open[0][0] if self._open else -np.inf)

    @property
    def is_out_of_work(self) -> bool:
        """Whether the next step would pass the limit on work or memory, or there never were any cells."""
        if not self._open:
            return not self._region.cells
        return (
            self._stored > _MAX_STORED or self._oracle.work(len(self._open[0][2].vertices)) > self.work_left
        )

    @property
    def can_step(self) -> bool:
        """Whether a further step is allowed and may lower the upper bound."""
        return bool(self._open) and -self._open[0][0] > self._settled and not self.is_out_of_work

    def step(self, accuracy: float) -> None:
        """Tighten or split the highest cell. Gaps below ``accuracy`` are not worth resolving."""
        accuracy = max(accuracy, self._oracle.resolution * max(abs(self.incumbent.value), 1.0))
        key, _, cell, shares = heapq.heappop(self._open)
        self._stored -= len(cell.vertices)
        self.work_left -= self._oracle.work(len(cell.vertices))
        before, cutoff, peak = -key, self.incumbent.value, shares @ cell.vertices
        plane = self._region.separating_plane(peak)
        if plane is not None:
            cell = cell.cut(*plane)[0]
            if len(cell.vertices) == 0:
                return
        point = self._region.pull_inside(_LEAN * peak + (1 - _LEAN) * cell.vertices.mean(axis=0))
        excess = before - cutoff if np.isfinite(before) else 0.0
        row, probe = self._oracle.bound(cell.vertices, point, max(accuracy, 0.02 * excess), cutoff)
        if row is None or not np.isfinite(row).all():
            self._settled = max(self._settled, before)
            return
        if probe is not None and probe.value > cutoff:
            self.incumbent = probe

        rows = np.concatenate([cell.bounds, row[None]])
        bound, row_weights, shares = best_blend(rows)
        bound = min(bound, before)
        if len(rows) > len(point) + 3:
            rows = np.delete(rows, row_weights.argmin(), axis=0)
        cell = cell.with_bounds(rows)
        dropped_enough = before - bound >= _WORTHWHILE_DROP * (before - self.incumbent.value)
        if bound <= self.incumbent.value + accuracy:
            self._settled = max(self._settled, bound)
        elif dropped_enough and (plane is not None or not self._oracle.bounds_are_final):
            self._push(bound, cell, shares)
        else:
            self._split(cell, bound, shares)

    def _split(self, cell: Cell, bound: float, shares: Array) -> None:
        # The bound is loose along the axes over which its peak blends distant vertices.
        lower, upper = cell.vertices.min(axis=0), cell.vertices.max(axis=0)
        spreads = np.sqrt(shares @ np.square(cell.vertices - shares @ cell.vertices))
        sizes = (spreads + 0.1 * (upper - lower)) * self._region.sensitivities
        axis = int(sizes.argmax())
        if sizes[axis] < 1e-11 or len(cell.vertices) > MAX_VERTICES:
            self._settled = max(self._settled, bound)
            return
        for part in cell.cut(np.eye(len(lower))[axis], (lower[axis] + upper[axis]) / 2):
            inherited, _, part_shares = best_blend(part.bounds)
            if inherited > self.incumbent.value:
                self._push(min(inherited, bound), part, part_shares)

    def _push(self, bound: float, cell: Cell, shares: Array) -> None:
        self._stored += len(cell.vertices)
        heapq.heappush(self._open, (-bound, next(self._order), cell, shares))
