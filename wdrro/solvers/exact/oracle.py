"""What the search asks about one decision."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from wdrro.model.arrays import Array
from wdrro.model.result import Distribution


@dataclass(frozen=True, eq=False)
class Probe:
    """The worst case against one benchmark. Its distribution, built on demand, attains ``value``.

    ``price`` is that of transport, from which a probe nearby can start; 0 stands for unknown. ``gradient``
    is the slope of the value in the benchmark, if the oracle knows it.
    """

    benchmark: Array
    value: float
    distribution: Callable[[], Distribution]
    price: float = 0.0
    gradient: Array | None = None


class Finding(NamedTuple):
    """A benchmark against which the regret is at least ``value``."""

    value: float
    benchmark: Array
    price: float = 0.0


class Oracle(Protocol):
    """Lower and upper bounds on the regret of one decision."""

    # Whether ``bound`` is the best that its cell allows, so that asking again is useless.
    bounds_are_final: bool
    # How far above the regret its bounds stay, however small the cell.
    resolution: float

    def work(self, vertices: int) -> float:
        """Return the cost of bounding a cell, in units of about a nanosecond. It depends on sizes alone."""

    def probe(self, benchmark: Array, price: float, accuracy: float) -> Probe:
        """Return the worst case against one benchmark."""

    def bound(
        self, vertices: Array, point: Array, price: float, accuracy: float, cutoff: float
    ) -> tuple[Array, Finding]:
        """Return a row of bounds for the cell of ``vertices``, and a benchmark that was tried on the way.

        ``point`` is a benchmark near the cell's peak. Bounds far from ``cutoff`` may be rough.
        """
