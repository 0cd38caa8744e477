"""When a search over items stops: its bounds meet, its time ends, or its allowance of work is used."""

from dataclasses import dataclass

import numpy as np

from wdrro.model.scale import allowed_gap
from wdrro.model.task import OutOfTime, Task
from wdrro.solvers.core.progress import Progress

# Work is counted, not timed, so that results repeat. A unit is about a microsecond.
_FEW_ITEMS = 12
_WORK_FOR_FEW, _WORK_FOR_MANY = 4e6, 4e5


@dataclass
class Allowance:
    """The limits of one solve. ``scale`` is the size of the loss, below which values count as zero."""

    task: Task
    scale: float
    is_limited: bool
    progress: Progress
    work: float = 0.0
    limit: float = np.inf

    def start_counting(self, always: bool = False) -> None:
        """Limit the work from here on. Branching closes the gap of a few items, and gains little for many."""
        if self.is_limited or always:
            few = self.task.problem.n_decisions <= _FEW_ITEMS
            self.limit = min(self.limit, self.work + (_WORK_FOR_FEW if few else _WORK_FOR_MANY))

    def is_spent(self) -> bool:
        return self.work >= self.limit or self.task.out_of_time()

    def check_time(self) -> None:
        if self.task.out_of_time():
            raise OutOfTime

    def report(self, lower: float, upper: float) -> None:
        self.progress.report(lower, upper)

    def item_precision(self) -> tuple[float, float]:
        """Return the relative and the absolute error that one item's bound may have."""
        return 1e-3 * self.task.tol, 1e-2 * self.gap(0.0) / self.task.problem.n_decisions

    def gap(self, value: float) -> float:
        """Return how far apart bounds near ``value`` may be."""
        return 0.99 * allowed_gap(value, self.task.tol, self.scale)
