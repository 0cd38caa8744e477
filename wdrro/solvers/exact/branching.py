"""Branch and bound on the benchmark, for one decision."""

import heapq
import itertools
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.errors import NumericalError
from wdrro.model.sets import NormBall
from wdrro.model.task import OutOfTime
from wdrro.solvers.exact.budget import WORTH_A_THREAD, Budget
from wdrro.solvers.exact.cells import LOWER, MEAN, PEAK, SPREAD, UPPER, Polytope, survey
from wdrro.solvers.exact.game import best_blend
from wdrro.solvers.exact.oracle import Finding, Oracle
from wdrro.solvers.exact.region import Region

# A cell is bounded again, in place of being split, while that removes this share of its excess.
_WORTHWHILE_DROP = 0.15
# Multipliers are taken just inside a cell's peak: on its boundary they are often degenerate.
_LEAN = 0.95
# A bound may be rough by this share of its cell's excess.
_ROUGHNESS = 0.06
# A cell with more vertices than this is too costly to split.
_MAX_VERTICES = 40_000
_MAX_BYTES, _BOX_BYTES = 6e8, 1000
_MAX_BATCH, _BATCH_BYTES = 16, 1e7
_KEPT_FINDINGS = 200


class _Node(NamedTuple):
    """An open cell within the starting cell ``root``. To save memory, ``cell`` may be just its box."""

    bound: float
    cell: Polytope | Array
    root: int
    price: float = 0.0
    blend: float = np.inf  # what the cell's own rows prove
    shares: Array | None = None  # the vertices' weights at the peak of that blend


class _Step(NamedTuple):
    """What takes a node's place, the bound of what cannot be searched further, and what that cost."""

    nodes: list[_Node]
    settled: float = -np.inf
    finding: Finding | None = None
    work: float = 0.0


class BranchAndBound:
    """The open cells of one decision, highest bound first. ``upper_bound`` is valid after every step."""

    def __init__(
        self, region: Region, cells: Sequence[Polytope], oracle: Oracle, incumbent: Finding, budget: Budget
    ) -> None:
        self.incumbent = incumbent
        self._region, self._roots, self._oracle, self._budget = region, cells, oracle, budget
        self._order, self._bytes = itertools.count(), 0
        self._settled = -np.inf if cells else np.inf  # the highest bound among closed cells
        self._open: list[tuple[float, int, _Node]] = []
        self._findings: list[tuple[float, int, Finding]] = []
        for root, cell in enumerate(cells):
            self._push(_Node(np.inf, cell, root))

    @property
    def upper_bound(self) -> float:
        return max(self._settled, -self._open[0][0] if self._open else -np.inf)

    def take_findings(self) -> list[Finding]:
        """Return the benchmarks with the highest regret since the last call, in that order."""
        findings, self._findings = self._findings, []
        return [entry[2] for entry in sorted(findings, reverse=True)]

    @property
    def can_step(self) -> bool:
        """Whether a further step is allowed and may lower the upper bound."""
        return (
            bool(self._open)
            and -self._open[0][0] > self._settled
            and self._budget.affords(self._work(self._open[0][2]))
        )

    def step(self, accuracy: float, target: float) -> None:
        """Tighten or split the highest cells.

        Gaps below ``accuracy`` are not worth resolving, and a cell whose bound reaches ``target`` is closed.
        How many cells are taken does not depend on the number of threads, so neither does the result.
        """
        accuracy = max(accuracy, self._oracle.resolution * max(abs(self.incumbent.value), 1.0))
        is_heavy = self._work(self._open[0][2]) >= WORTH_A_THREAD and not self._oracle.bounds_are_final
        count = min(_MAX_BATCH, 1 + len(self._open) // 4) if is_heavy else 1
        batch: list[_Node] = []
        while len(batch) < count and sum(map(_size, batch)) < _BATCH_BYTES:
            batch.append(heapq.heappop(self._open)[2])
        self._bytes -= sum(map(_size, batch))
        advance = partial(self._advance, accuracy, max(target, self._settled), self.incumbent.value)
        for nodes, settled, finding, work in self._budget.map(advance, batch, is_heavy=is_heavy):
            self._budget.spent += work
            self._settled = max(self._settled, settled)
            if finding is not None:
                self.note(finding)
            for node in nodes:
                if node.bound > max(self._settled, target, self.incumbent.value + accuracy):
                    self._push(node)
                else:
                    self._settled = max(self._settled, node.bound)
        if self._bytes > _MAX_BYTES:
            self._make_room()

    def _advance(self, accuracy: float, target: float, cutoff: float, node: _Node) -> _Step:
        region = self._region
        if not self._budget.has_time_for(self._work(node)):
            return _Step([node])
        cell = node.cell if isinstance(node.cell, Polytope) else self._roots[node.root].within(*node.cell)
        count, plane = len(cell.vertices), None
        table = survey(cell.vertices, np.full(count, 1 / count) if node.shares is None else node.shares)
        point, work = _LEAN * table[PEAK] + (1 - _LEAN) * table[MEAN], self._oracle.work(count)
        if isinstance(region.decisions, NormBall):
            plane, point = region.separating_plane(table[PEAK]), region.pull_inside(point)
            if plane is not None and not len((cell := cell.below(*plane)).vertices):
                return _Step([])
        rough = max(accuracy, _ROUGHNESS * (node.bound - cutoff) if node.bound < np.inf else 0.0)
        try:
            row, finding = self._oracle.bound(cell.vertices, point, node.price, rough, cutoff)
        except (OutOfTime, NumericalError):
            return _Step([], node.bound, work=work)
        if not np.isfinite(row.sum()):
            return _Step([], node.bound, finding, work)

        rows, cutoff = np.concatenate([cell.bounds, row[None]]), max(cutoff, finding.value)
        blend, row_weights, shares = best_blend(rows)
        bound = min(blend, node.bound)
        if bound <= max(target, cutoff + accuracy):
            return _Step([], bound, finding, work)
        if len(rows) > min(len(point) + 3, len(point) // 2 + 6):
            rows[row_weights.argmin()] = rows[-1]
            rows = rows[:-1]
        cell, is_large = cell.with_bounds(rows), count > _MAX_VERTICES
        dropped_enough = node.blend - blend >= (1e-3 if is_large else _WORTHWHILE_DROP) * (
            node.blend - cutoff
        )
        if dropped_enough and (plane is not None or not self._oracle.bounds_are_final):
            return _Step(
                [_Node(bound, cell, node.root, finding.price, blend, shares)], -np.inf, finding, work
            )
        nodes = []
        for part in [] if is_large else self._split(cell, shares):
            blend, _, shares = best_blend(part.bounds)
            nodes.append(_Node(min(blend, bound), part, node.root, finding.price, blend, shares))
        return _Step(nodes, -np.inf if nodes else bound, finding, work)

    def _split(self, cell: Polytope, shares: Array) -> list[Polytope]:
        # The bound is loose along the axes over which its peak blends distant vertices.
        table = survey(cell.vertices, shares)
        widths = table[UPPER] - table[LOWER]
        sizes = (table[SPREAD] + 0.02 * widths) * self._region.sensitivities(cell.vertices)
        axis = int(sizes.argmax())
        middle = table[LOWER, axis] + widths[axis] / 2
        return [] if sizes[axis] < 1e-11 or widths[axis] < 1e-11 * abs(middle) else cell.halves(axis, middle)

    def _work(self, node: _Node) -> float:
        cell = node.cell
        return self._oracle.work(len(cell.vertices)) if isinstance(cell, Polytope) else WORTH_A_THREAD

    def note(self, finding: Finding) -> None:
        """Take in a benchmark, found here or elsewhere."""
        if finding.value > self.incumbent.value:
            self.incumbent = finding
        if finding.value > -np.inf:
            keep = heapq.heappush if len(self._findings) < _KEPT_FINDINGS else heapq.heappushpop
            keep(self._findings, (finding.value, next(self._order), finding))

    def _push(self, node: _Node) -> None:
        self._bytes += _size(node)
        heapq.heappush(self._open, (-node.bound, next(self._order), node))

    def _make_room(self) -> None:
        """Keep only the boxes of the lowest cells. If even those are too many, close the lowest."""
        self._open.sort()
        while self._open and len(self._open) * _BOX_BYTES > _MAX_BYTES / 2:
            node = self._open.pop()[2]
            self._settled, self._bytes = max(self._settled, node.bound), self._bytes - _size(node)
        for index in reversed(range(len(self._open))):
            key, order, node = self._open[index]
            if isinstance(node.cell, Polytope) and self._bytes > 0.75 * _MAX_BYTES:
                box = np.array([node.cell.vertices.min(axis=0), node.cell.vertices.max(axis=0)])
                self._open[index] = key, order, _Node(node.bound, box, node.root, node.price)
                self._bytes -= _size(node) - _BOX_BYTES


def _size(node: _Node) -> int:
    return _BOX_BYTES + (node.cell.size if isinstance(node.cell, Polytope) else 0)
