"""One side of a comparison, and its measurement, which the rows of a run share."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from wdrro.experiments.benchmark.measure import Measurement, measure
from wdrro.solvers.core.worker import Worker

# What a worker's process may take beyond its solver's own limits, for imports.
_GRACE_SECONDS = 30.0

# The runner gives all timed cells to one process. A run that resumes in another measures a side again.
_measured: dict[Hashable, Measurement] = {}


@dataclass(frozen=True)
class Limits:
    """How long the sides may run. The benchmark's settings describe each."""

    repeats: int
    seconds_per_side: float
    time_limit: float
    long_row_seconds: float


@dataclass(frozen=True)
class Contender:
    """A timed call. Sides with the same ``key`` do the same work, and are measured once.

    With a ``worker`` it is measured in that process, which is ended if a call overruns its ``time_limit``.
    """

    call: Callable[[], Any]
    key: Hashable = None
    worker: Worker | None = None
    time_limit: float = np.inf

    def run(self) -> Any:
        return self._in_its_process(self.call, 0.0)

    def measure(self, limits: Limits) -> Measurement:
        if (found := _measured.get((self.key, limits))) is None:
            timing = partial(measure, self.call, limits.repeats, limits.seconds_per_side)
            found = self._in_its_process(timing, limits.seconds_per_side)
        if self.key is not None:
            _measured[self.key, limits] = found
        return found

    def _in_its_process(self, call: Callable[[], Any], budget: float) -> Any:
        if self.worker is None:
            return call()
        return self.worker.call(call, budget + 2 * self.time_limit + _GRACE_SECONDS)
