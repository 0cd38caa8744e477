"""What the search asks about one decision: h at a benchmark, and the bound H on a cell."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from wdrro.model.arrays import Array
from wdrro.model.result import Distribution
from wdrro.solvers.core.limit import Limit, Step

Item = TypeVar("Item")
Value = TypeVar("Value")


class Candidate(NamedTuple):
    """A benchmark with ``h(benchmark) >= value``. ``lam`` is a warm start for solves nearby, or 0."""

    value: float
    benchmark: Array
    lam: float = 0.0
    near: Distribution | None = None  # a worst case nearby, if one is at hand


@dataclass(frozen=True, eq=False)
class WorstCase:
    """A candidate with the distribution that attains its value, which is built only if it is asked for."""

    candidate: Candidate
    distribution: Callable[[], Distribution]
    gradient: Array | None = None  # of h in the benchmark, if the oracle knows it

    @property
    def value(self) -> float:
        return self.candidate.value


class Oracle(ABC):
    """Lower and upper bounds on h for one decision. ``accuracy`` is the absolute error that is asked for."""

    # Whether ``bound`` ignores ``point`` and looks at the whole cell, so that asking again is useless.
    bounds_are_final: bool
    # How far above h its bounds stay, however small the cell, as a share of h or of the loss unit.
    resolution: float
    # The kind of step, and its entries, of solving at one benchmark and of evaluating H at one vertex.
    solve_step: tuple[Step, float]
    vertex_step: tuple[Step, float]

    @abstractmethod
    def worst_case(
        self, benchmark: Array, lam: float, accuracy: float, near: Distribution | None = None
    ) -> WorstCase:
        """Return a distribution that attains ``h(benchmark)``, starting from ``lam``.

        Given a worst case ``near`` it, the oracle may look only at the pieces around that one's atoms.
        """

    @abstractmethod
    def bound(
        self, vertices: Array, point: Array, lam: float, accuracy: float, cutoff: float
    ) -> tuple[Array, Candidate]:
        """Return H at the ``vertices`` (V, d) of a cell, and a benchmark that was solved on the way.

        H should be tight near ``point``. Values far from ``cutoff``, the incumbent's, may be rough.
        """

    def work(self, vertices: int = 0) -> float:
        """Return the work of one solve, and of bounding that many vertices."""
        return Step.work(*self.solve_step) + vertices * Step.work(*self.vertex_step)

    def charge(self, limit: Limit, solves: float, vertices: int = 0) -> None:
        limit.charge(*self.solve_step, solves)
        limit.charge(*self.vertex_step, vertices)


def run_jobs(job: Callable[[Item], Value], items: Sequence[Item], pool: Executor | None) -> list[Value]:
    """Run jobs that do not depend on each other, in the threads of ``pool`` if there is one."""
    return list(pool.map(job, items) if pool and len(items) > 1 else map(job, items))
