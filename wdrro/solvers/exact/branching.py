"""Spatial branch and bound on the benchmark, which maximizes h for one decision.

The cells cover a set that holds a best benchmark, and each has an upper bound on h. The *incumbent* is the
best benchmark found. A step takes the cell with the largest bound, and:

1. solves h near the cell's *peak*, the point where its bound is attained. That may improve the incumbent;
2. evaluates H at the vertices with the multipliers of that solve. These values are a new *row* of the cell;
3. takes the best convex combination of the cell's rows as its bound (``matrix_game``);
4. closes the cell if that bound is low enough, keeps it whole if the bound fell well, and else bisects it.

The conic oracle does steps 1 and 2 the other way round, with the best multipliers for the whole cell.

A closed cell is not searched further, but its bound still counts. So ``upper_bound`` is the largest bound
over all cells, and is valid after every step, also if a solver fails or memory runs out. The search ends
once no open cell is above the closed ones.
"""

import heapq
import itertools
from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.errors import NumericalError
from wdrro.model.sets import NormBall
from wdrro.model.task import OutOfTime
from wdrro.solvers.core.limit import Limit
from wdrro.solvers.exact import tuning
from wdrro.solvers.exact.cells import Polytope, vertex_statistics
from wdrro.solvers.exact.matrix_game import solve_game
from wdrro.solvers.exact.oracle import Candidate, Oracle, run_jobs
from wdrro.solvers.exact.region import Region


class _Node(NamedTuple):
    """An open cell. To save memory it may be kept as just its box (2, d), within the first cell ``root``."""

    bound: float  # the least of ``game_value`` and its ancestors' bounds
    cell: Polytope | Array
    root: int
    lam: float = 0.0  # a warm start
    game_value: float = np.inf  # the bound from the cell's own rows
    peak_weights: Array | None = None  # the vertices' weights at the peak


class _Outcome(NamedTuple):
    """What a step makes of one node."""

    nodes: list[_Node]  # that take its place
    closed_bound: float = -np.inf  # its bound, if it is closed
    candidate: Candidate | None = None
    vertices: int = 0  # how many the oracle was asked to bound


class BranchAndBound:
    """The search tree of one decision, whose ``oracle`` it gets.

    For the nested regret, ``own`` is the decision with the samples' best threshold. At its portfolio h is 0
    for a whole interval of thresholds, and nearby h varies with the threshold only in proportion to the
    distance. A regret near 0 would have that interval split without end. So the first row of each cell is
    from ``own``, which is exact on all of it, and the threshold's width is scaled by that distance.
    """

    def __init__(
        self,
        region: Region,
        cells: Sequence[Polytope],
        oracle: Oracle,
        incumbent: Candidate,
        limit: Limit,
        pool: Executor | None = None,
        own: Array | None = None,
    ) -> None:
        self.incumbent, self._own = incumbent, own
        self._region, self._roots, self._oracle, self._limit, self._pool = region, cells, oracle, limit, pool
        self._closed_bound = -np.inf if cells else np.inf  # With no cells, nothing is proved.
        # Two heaps, whose ties are broken by age: the open cells, highest first, and the best candidates.
        self._open: list[tuple[float, int, _Node]] = []
        self._candidates: list[tuple[float, int, Candidate]] = []
        self._age, self._bytes = itertools.count(), 0
        for root, cell in enumerate(cells):
            self._push(_Node(np.inf, cell, root))

    @property
    def upper_bound(self) -> float:
        return max(self._closed_bound, -self._open[0][0] if self._open else -np.inf)

    def can_step(self) -> bool:
        """Tell whether a further step may lower the upper bound, and fits the limit."""
        if not self._open or -self._open[0][0] <= self._closed_bound:
            return False
        return self._limit.allows(self._work(self._open[0][2]))

    def step(self, accuracy: float, target: float) -> None:
        """Process the highest cells. One is closed at ``target``, or within ``accuracy`` of the incumbent.

        Cells that take much work go in batches, for the threads. A batch does not depend on the number of
        threads, so neither does the result.
        """
        accuracy = max(accuracy, self._oracle.resolution * max(abs(self.incumbent.value), 1.0))
        is_heavy = self._work(self._open[0][2]) >= tuning.THREAD_WORK and not self._oracle.bounds_are_final
        count = min(tuning.MAX_BATCH, 1 + int(tuning.BATCH_SHARE * len(self._open))) if is_heavy else 1
        batch: list[_Node] = []
        while len(batch) < count and sum(map(_size, batch)) < tuning.MAX_BATCH_BYTES:
            batch.append(heapq.heappop(self._open)[2])
        self._bytes -= sum(map(_size, batch))

        process = partial(self._process, accuracy, max(target, self._closed_bound), self.incumbent.value)
        for outcome in run_jobs(process, batch, self._pool):
            self._oracle.charge(self._limit, outcome.vertices > 0, outcome.vertices)
            self._closed_bound = max(self._closed_bound, outcome.closed_bound)
            if outcome.candidate is not None:
                self.add_candidate(outcome.candidate)
            for node in outcome.nodes:
                if node.bound > max(self._closed_bound, target, self.incumbent.value + accuracy):
                    self._push(node)
                else:
                    self._closed_bound = max(self._closed_bound, node.bound)
        if self._bytes > tuning.MAX_TREE_BYTES:
            self._save_memory()

    def add_candidate(self, candidate: Candidate) -> None:
        """Take in a benchmark, found here or elsewhere."""
        if candidate.value > self.incumbent.value:
            self.incumbent = candidate
        if candidate.value > -np.inf:
            is_full = len(self._candidates) >= tuning.KEPT_CANDIDATES
            keep = heapq.heappushpop if is_full else heapq.heappush
            keep(self._candidates, (candidate.value, next(self._age), candidate))

    def take_candidates(self) -> list[Candidate]:
        """Return the best benchmarks found since the last call, the highest first."""
        entries, self._candidates = self._candidates, []
        return [entry[2] for entry in sorted(entries, reverse=True)]

    def _process(self, accuracy: float, target: float, cutoff: float, node: _Node) -> _Outcome:
        """Do steps 1 to 4 on one node, without changing the tree. ``cutoff`` is the incumbent's value."""
        if not self._limit.has_time_for(self._work(node)):
            return _Outcome([node])
        cell = node.cell if isinstance(node.cell, Polytope) else self._roots[node.root].within(*node.cell)
        count, plane = len(cell.vertices), None
        weights = np.full(count, 1 / count) if node.peak_weights is None else node.peak_weights
        _, _, center, peak, _ = vertex_statistics(cell.vertices, weights)
        point = tuning.PEAK_WEIGHT * peak + (1 - tuning.PEAK_WEIGHT) * center
        if isinstance(self._region.decisions, NormBall):  # Cells approach it from outside, by tangent planes.
            plane, point = self._region.separating_plane(peak), self._region.pull_inside(point)
            if plane is not None and not len((cell := cell.below(*plane)).vertices):
                return _Outcome([])

        # 1 and 2. A cell far above the incumbent needs no accurate solve. A failed one closes the cell.
        error = max(accuracy, tuning.CELL_ERROR * (node.bound - cutoff) if node.bound < np.inf else 0.0)
        if self._own is not None and node.bound == np.inf:
            point, error = self._own, self._oracle.resolution
        try:
            row, found = self._oracle.bound(cell.vertices, point, node.lam, error, cutoff)
        except (OutOfTime, NumericalError):
            return _Outcome([], node.bound, None, count)
        if not np.isfinite(row.sum()):
            return _Outcome([], node.bound, found, count)

        # 3. The new bound. If the rows are too many, the new one replaces that of least weight.
        rows, cutoff = np.concatenate([cell.bounds, row[None]]), max(cutoff, found.value)
        value, row_weights, weights = solve_game(rows)
        bound = min(value, node.bound)
        if bound <= max(target, cutoff + accuracy):
            return _Outcome([], bound, found, count)
        if len(rows) > tuning.KEPT_ROWS + len(point) // 2:
            rows[row_weights.argmin()] = rows[-1]
            rows = rows[:-1]
        cell = cell.with_bounds(rows)

        # 4. Keep the cell whole, or bisect it. One that can be neither improved nor split is closed.
        can_split = count <= tuning.MAX_SPLIT_VERTICES
        needed = tuning.MIN_FALL if can_split else tuning.MIN_FALL_WITHOUT_SPLIT
        # On a first visit both sides are infinite, and the cell stays whole.
        fell_well = node.game_value - value >= needed * (node.game_value - cutoff)
        if fell_well and (plane is not None or not self._oracle.bounds_are_final):
            return _Outcome([_Node(bound, cell, node.root, found.lam, value, weights)], -np.inf, found, count)
        nodes = []
        for half in self._bisect(cell, weights) if can_split else []:
            value, _, weights = solve_game(half.bounds)
            nodes.append(_Node(min(value, bound), half, node.root, found.lam, value, weights))
        return _Outcome(nodes, -np.inf if nodes else bound, found, count)

    def _bisect(self, cell: Polytope, peak_weights: Array) -> list[Polytope]:
        """Return the two halves of a cell, or none if floating point cannot split it.

        The bound at the peak interpolates between vertices. So it is loose along the axes on which those
        vertices lie far apart, which their deviation measures.
        """
        lower, upper, _, _, deviations = vertex_statistics(cell.vertices, peak_weights)
        widths = upper - lower
        scores = (deviations + tuning.WIDTH_WEIGHT * widths) * self._region.branching_weights(cell.vertices)
        if self._own is not None:  # The threshold is the last axis.
            sizes = np.maximum(self._region.upper - self._region.lower, tuning.MIN_SPLIT)
            scores[-1] *= (np.maximum(upper - self._own, self._own - lower) / sizes)[:-1].max()
        axis = int(scores.argmax())
        middle = lower[axis] + widths[axis] / 2
        if scores[axis] < tuning.MIN_SPLIT or widths[axis] < tuning.MIN_SPLIT * abs(middle):
            return []
        return cell.split(axis, middle)

    def _work(self, node: _Node) -> float:
        """A cell that is kept as a box has to be rebuilt, which is worth a thread."""
        cell = node.cell
        return self._oracle.work(len(cell.vertices)) if isinstance(cell, Polytope) else tuning.THREAD_WORK

    def _push(self, node: _Node) -> None:
        self._bytes += _size(node)
        heapq.heappush(self._open, (-node.bound, next(self._age), node))

    def _save_memory(self) -> None:
        """Keep only the boxes of the lowest cells. If even those fill half the memory, close the lowest."""
        self._open.sort()
        while self._open and len(self._open) * tuning.NODE_BYTES > tuning.MAX_TREE_BYTES / 2:
            node = self._open.pop()[2]
            self._closed_bound = max(self._closed_bound, node.bound)
            self._bytes -= _size(node)
        for index in reversed(range(len(self._open))):
            key, age, node = self._open[index]
            if isinstance(node.cell, Polytope) and self._bytes > tuning.SAVED_SHARE * tuning.MAX_TREE_BYTES:
                box = np.array([node.cell.vertices.min(axis=0), node.cell.vertices.max(axis=0)])
                self._open[index] = key, age, _Node(node.bound, box, node.root, node.lam)
                self._bytes -= _size(node) - tuning.NODE_BYTES


def _size(node: _Node) -> int:
    return tuning.NODE_BYTES + (
        tuning.NODE_BYTES + node.cell.nbytes if isinstance(node.cell, Polytope) else 0
    )
