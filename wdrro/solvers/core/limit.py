"""The limit on work and time that ends a search whose bounds have not met.

A limit in seconds would give another answer on every run. So without a ``time_limit`` a search counts its
*work*, a prediction of its running time from array sizes alone::

    work of a step = per_step + per_entry * entries

The two coefficients depend only on the kind of step, and the caller counts the entries of the arrays that
the step goes through. Work is in seconds of one core of the machine in ``docs/performance.md``.
``scripts/calibrate.py`` fits the coefficients to measured times. An error in them changes how long a search
runs, and never the validity of its bounds.
"""

import logging
from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np

from wdrro.model import clock
from wdrro.model.task import OutOfTime, Task

log = logging.getLogger("wdrro")

# A step that cannot be interrupted may start if it is predicted to end at most this many seconds late.
_OVERRUN = 0.3
# A search may stop this share of its time early, to tidy up. It then still counts as out of time.
_EARLY_STOP = 0.05


class Step(Enum):
    """The kinds of step, each with its seconds ``(per_step, per_entry)``."""

    COMPILED = 5e-7, 1.4e-9  # one pass of a compiled loop, with a few operations on each entry
    KERNEL = 2e-4, 4.5e-8  # a compiled solver that iterates on each entry, with the Python around it
    ARRAYS = 3.5e-5, 3e-8  # a series of NumPy operations
    PYTHON = 2e-5, 1e-5  # an interpreted loop, each turn of which is an entry
    LINEAR_PROGRAM = 5e-4, 7e-7  # a solve by HiGHS, with the entries of its matrix
    CONIC_PROGRAM = 3e-3, 8e-6  # a solve through CVXPY, likewise

    def __init__(self, per_step: float, per_entry: float) -> None:
        self.per_step, self.per_entry = per_step, per_entry

    def work(self, entries: float) -> float:
        return self.per_step + self.per_entry * entries


@dataclass
class _Count:
    work: float = 0.0
    by_kind: dict[Step, list[float]] = field(default_factory=dict)  # the steps, and their entries


@dataclass(eq=False)
class Limit:
    """The work that one search has done, which may not exceed ``max_work``, and its task's deadline."""

    task: Task
    max_work: float = np.inf
    lacks_work: bool = False  # why ``allows`` refused its latest step
    lacks_time: bool = False
    _start: float = field(default_factory=clock.now)
    _count: _Count = field(default_factory=_Count)

    @property
    def work(self) -> float:
        return self._count.work

    def charge(self, kind: Step, entries: float, steps: float = 1) -> None:
        """Count ``steps`` steps, each on that many ``entries``."""
        self._count.work += steps * kind.work(entries)
        totals = self._count.by_kind.setdefault(kind, [0.0, 0.0])
        totals[0] += steps
        totals[1] += steps * entries

    def absorb(self, other: "Limit") -> None:
        """Count the work of a job that kept a count of its own."""
        for kind, (steps, entries) in other._count.by_kind.items():
            self.charge(kind, entries / (steps or 1), steps)

    def with_share_of_time(self, share: float) -> "Limit":
        """Return the limit of one phase of the search: it ends earlier, and its work counts here too."""
        return replace(self, task=self.task.with_share_of_time(share))

    def used(self) -> float:
        """Return the share of the work or of the time that is gone, whichever is larger."""
        now, deadline = clock.now(), self.task.deadline
        if now >= deadline:
            return 1.0
        return max(self.work / self.max_work, (now - self._start) / (deadline - self._start))

    def is_reached(self) -> bool:
        return self.work >= self.max_work or self.task.out_of_time()

    def has_time_for(self, work: float) -> bool:
        """Tell whether a step that cannot be interrupted would end about in time."""
        seconds = self.task.seconds_left()
        return seconds > 0 and work < seconds + _OVERRUN

    def allows(self, work: float) -> bool:
        """Tell whether such a step fits both the work and the time that are left."""
        self.lacks_work = self.work + work >= self.max_work
        self.lacks_time = work < np.inf and not self.has_time_for(work)
        return not (self.lacks_work or self.lacks_time)

    def is_short_of_time(self) -> bool:
        """Tell whether the deadline has passed, is very near, or has ruled out the next step."""
        return self.lacks_time or self.task.seconds_left() <= _EARLY_STOP * (clock.now() - self._start)

    def check_time(self) -> None:
        """Raise ``OutOfTime`` after the deadline. Work is checked only between steps."""
        if self.task.out_of_time():
            raise OutOfTime

    def log_stop(self, reason: str | None = None) -> None:
        """Log why the search stopped; by default, that this limit was reached."""
        reason = reason or ("time ran out" if self.is_short_of_time() else "it reached its limit on work")
        seconds = clock.now() - self._start
        record = {"steps": self._count.by_kind, "seconds": seconds}  # what scripts/calibrate.py fits
        log.info("stopped because %s (%.2g s, work %.2g)", reason, seconds, self.work, extra=record)
