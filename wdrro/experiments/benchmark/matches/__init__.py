"""The two sides of each kind of comparison, and what it means for their answers to agree."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from wdrro.experiments.benchmark.instances import Workload
from wdrro.experiments.benchmark.sides import Contender

# The relative accuracy to which two solvers of the same convex program must agree.
_ACCURACY = 1e-5


@dataclass(frozen=True)
class Match:
    """Two timed calls, and an untimed check of what they return.

    If ours returns results, one for each of the ``workloads``, they must also pass ``verify``. Without a
    baseline, ``agree`` gets ``None`` for its answer and the ``note`` says why.
    """

    ours: Contender
    theirs: Contender | None
    agree: Callable[[Any, Any], bool]
    workloads: tuple[Workload, ...] = ()
    reference_bytes: int | None = None  # replaces the baseline's peak in the ratio of memory
    note: str = ""
    cut_short: Callable[[Any], bool] = lambda answer: (
        False
    )  # whether ours had less time than its target gives


def close(first: float, second: float) -> bool:
    return at_most(first, second) and at_most(second, first)


def at_most(first: float, second: float) -> bool:
    return bool(first <= second + _ACCURACY * abs(second))
