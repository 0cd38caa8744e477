"""When a main loop ends: its bounds meet, its limit is reached, or its bounds no longer move."""

import numpy as np

from wdrro.model.task import AIM, Answer
from wdrro.solvers.core.limit import Limit
from wdrro.solvers.core.progress import Progress
from wdrro.solvers.items import constants
from wdrro.solvers.items.arrays import ItemArrays


class StoppingRule:
    """The test before each round of a main loop, which also reports the bounds.

    The limit on work is ``work_share``, which may be infinite, times ``closing_work``. It counts from the
    first test. The relaxation and its rounding come before that: they take polynomial time, and give most of
    the answer.
    """

    def __init__(self, items: ItemArrays, limit: Limit, progress: Progress, work_share: float) -> None:
        self.items, self.limit, self.progress, self.work_share = items, limit, progress, work_share
        self._first_work = np.inf
        self._stalls = 0
        self._state: tuple[float, ...] = ()

    def is_met(self, lower: float, upper: float, changes: int = 0) -> bool:
        """Tell whether to stop. A round has stalled if it left the bounds and the count ``changes`` alone."""
        self.progress.report(lower, upper)
        self._first_work = min(self._first_work, self.limit.work)
        self.limit.max_work = self._first_work + self.work_share * self.closing_work(lower, upper)
        self._stalls = self._stalls + 1 if (lower, upper, changes) == self._state else 0
        self._state = lower, upper, changes
        is_open = upper - lower > self.aimed_gap(upper)
        return not is_open or self.limit.is_reached() or self._stalls == constants.MAX_STALLS

    def aimed_gap(self, value: float) -> float:
        """Return the gap at which a search is content with bounds near ``value``."""
        return AIM * self.limit.task.allowed_gap(value, self.items.scale)

    def box_accuracy(self, gap: float) -> float:
        """Return the accuracy of a box's bound in a search that aims at ``gap``. Each stall tightens it."""
        return constants.BOX_ACCURACY ** (self._stalls + 1) * gap

    def closing_work(self, lower: float, upper: float) -> float:
        """Return the work that closing this gap is worth."""
        is_narrow = upper - lower <= constants.WIDE_GAP * abs(lower) < np.inf
        is_promising = self.items.size <= constants.FEW_ITEMS or not (is_narrow or self.items.whole)
        return constants.LONG_WORK if is_promising else constants.SHORT_WORK

    def log_stop(self, answer: Answer) -> None:
        """Log why the solve that gave this answer has ended."""
        allowed_gap = self.limit.task.allowed_gap(answer.upper_bound, self.items.scale)
        if answer.upper_bound - answer.lower_bound <= allowed_gap:
            self.limit.log_stop("the bounds met")
        elif answer.timed_out:
            self.limit.log_stop("time ran out")
        else:
            reason = "rounding or a failed linear program keeps the gap from narrowing"
            self.limit.log_stop(None if self.limit.is_reached() else reason)
