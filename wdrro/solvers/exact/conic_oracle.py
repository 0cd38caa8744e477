"""Cell bounds from a conic program, for every order, norm and support."""

from functools import cache, partial

from wdrro.model.arrays import Array
from wdrro.model.task import OutOfTime, Task
from wdrro.solvers.core.cuts import cut_value
from wdrro.solvers.core.geometry import project
from wdrro.solvers.exact.conic_programs import CellProgram, WorstCaseProgram
from wdrro.solvers.exact.oracle import Probe


class Programs:
    """The programs that all decisions of one task share, built when first needed."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.worst_case = cache(partial(WorstCaseProgram, task))
        self.cell = cache(partial(CellProgram, task))


class ConicOracle:
    """Bounds from the multipliers that are best for the whole cell."""

    bounds_are_final = True

    def __init__(self, programs: Programs, decision: Array) -> None:
        self._programs, self._task, self._decision = programs, programs.task, decision
        self.resolution = 5e-8 if (self._task.solver or "clarabel").lower() in ("clarabel", "highs") else 5e-6

    def work(self, vertices: int) -> float:
        problem = self._task.problem
        size = len(self._task.ball.weights) * problem.n_pieces * (problem.n_pieces + problem.n_outcomes)
        return vertices * (1e6 + size * (2e4 if problem.is_bilinear else 8e3))

    def probe(self, benchmark: Array, accuracy: float) -> Probe:
        case = self._programs.worst_case().solve(self._decision, benchmark)
        return Probe(benchmark, cut_value(self._task.problem, self._decision, case), lambda: case)

    def bound(
        self, vertices: Array, point: Array, accuracy: float, cutoff: float
    ) -> tuple[Array | None, Probe | None]:
        try:
            row, peak = self._programs.cell(len(vertices)).solve(self._decision, vertices)
        except OutOfTime:
            return None, None
        if row.max() <= cutoff + accuracy or self._task.out_of_time():
            return row, None
        return row, self.probe(project(self._task.problem.decisions, peak[None])[0], accuracy)
