"""What a search may spend: counted work, so that results repeat, the time to its deadline, and threads."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from wdrro.model import clock
from wdrro.model.task import Task

# A job with less work than this spends most of its time in the interpreter, where threads take turns.
WORTH_A_THREAD = 6e5

Item = TypeVar("Item")
Value = TypeVar("Value")


class Budget:
    """``work`` is in the units of ``Oracle.work``. So is ``patience``, within which a gap ought to close."""

    def __init__(self, task: Task, work: float, threads: int, patience: float = np.inf) -> None:
        self.spent, self._is_cut_short = 0.0, False
        self._task, self._work, self._start = task, work, clock.now()
        self._threads, self._patience = threads, patience
        self._pool: ThreadPoolExecutor | None = None

    def used(self) -> float:
        """Return the share of the work or of the time that is gone, whichever is larger."""
        if self._task.out_of_time():
            return 1.0
        return max(self.spent / self._work, (clock.now() - self._start) / (self._task.deadline - self._start))

    def review(self, gaps: float) -> None:
        """Give up if the gap, in multiples of the allowed one, is too wide to close within the patience."""
        share = self.spent / self._patience
        if share > 1 or (share > 0.05 and gaps * share > 30):
            self._work = min(self._work, self.spent)

    def is_short_of_time(self) -> bool:
        return (
            self._is_cut_short
            or self._task.out_of_time()
            or self._task.seconds_left() < 0.05 * (clock.now() - self._start)
        )

    def has_time_for(self, work: float) -> bool:
        """Tell whether a job that cannot be interrupted would end about in time."""
        return not self._task.out_of_time() and 1e-9 * work < self._task.seconds_left() + 0.3

    def affords(self, work: float) -> bool:
        self._is_cut_short = work < np.inf and not self.has_time_for(work)
        return self.spent + work < self._work and not self._is_cut_short

    def map(self, job: Callable[[Item], Value], items: Sequence[Item], *, is_heavy: bool) -> list[Value]:
        """Run jobs that do not depend on each other, in threads if they are heavy."""
        if self._threads == 1 or len(items) < 2 or not is_heavy:
            return [job(item) for item in items]
        self._pool = self._pool or ThreadPoolExecutor(min(self._threads, 8), "wdrro")
        return list(self._pool.map(job, items))

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
