"""Cell bounds from a conic program, for every support and solver. The tests hold the kernels against it."""

from collections.abc import Callable
from functools import cache, lru_cache, partial

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.result import Distribution
from wdrro.model.task import Task
from wdrro.solvers.core.geometry import project
from wdrro.solvers.exact.conic_programs import CellProgram, WorstCaseProgram
from wdrro.solvers.exact.cuts import RegretCut
from wdrro.solvers.exact.oracle import Finding, Probe

# A cell's program with more entries than this takes seconds to build, which nothing can interrupt.
_MAX_ENTRIES = 1e6


class Programs:
    """The programs that all decisions of one task share, built when first needed."""

    def __init__(self, task: Task, free_axis: int | None, cut: Callable[[Distribution], RegretCut]) -> None:
        self.task, self.cut = task, cut
        self.worst_case = cache(partial(WorstCaseProgram, task, free_axis))
        self.cell = lru_cache(maxsize=12)(partial(CellProgram, task, free_axis))


class ConicOracle:
    """Bounds from the multipliers that are best for the whole cell."""

    bounds_are_final = True
    resolution = 2e-7

    def __init__(self, programs: Programs, decision: Array) -> None:
        self._programs, self._task, self._decision = programs, programs.task, decision

    def work(self, vertices: int) -> float:
        problem = self._task.problem
        size = len(self._task.ball.weights) * problem.n_pieces * (problem.n_pieces + problem.n_outcomes)
        entries = (vertices + 2) * size * (2.5 if problem.is_bilinear else 1)
        return 3e6 * (vertices + 2) + 1e4 * entries if entries <= _MAX_ENTRIES else np.inf

    def probe(self, benchmark: Array, price: float, accuracy: float) -> Probe:
        case = self._programs.worst_case().solve(self._decision, benchmark)
        return Probe(benchmark, self._programs.cut(case)(self._decision), lambda: case)

    def bound(
        self, vertices: Array, point: Array, price: float, accuracy: float, cutoff: float
    ) -> tuple[Array, Finding]:
        row, peak = self._programs.cell(len(vertices)).solve(self._decision, vertices)
        if row.max() <= cutoff + accuracy or self._task.out_of_time():
            return row, Finding(-np.inf, point)
        peak = project(self._task.problem.decisions, peak[None])[0]
        return row, Finding(self.probe(peak, price, accuracy).value, peak)
