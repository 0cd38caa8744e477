"""The order in which cells start, and the progress bar. Both go by the cells' guessed costs."""

import sys
import time
from collections.abc import Hashable, Mapping
from typing import TypeVar

from tqdm import tqdm

from wdrro.experiments.runner.cells import Work

Key = TypeVar("Key", bound=Hashable)

_MARGIN = 1.5  # a cell may take this many times its cost, relative to the others, and not end last
_TRUST = 10.0  # seconds for which the estimate leans on the guesses, before the measured pace takes over


def batches(works: Mapping[Key, Work], ranks: Mapping[Key, float], workers: int) -> list[list[Key]]:
    """Return the untimed cells in the order in which they start, and then each timed cell alone."""
    untimed = {key: (ranks[key], work.cell.cost) for key, work in works.items() if not work.cell.timed}
    # An experiment that may have to compile sends its first cell ahead of the one before it, though never of
    # the first, so that the other workers have work meanwhile.
    compiled = sorted((key for key in untimed if works[key].compiled), key=lambda key: untimed[key][1])
    for rank, scout in {ranks[key]: key for key in compiled}.items():
        untimed[scout] = (min(rank, max(rank - 1.5, 0.5)), works[scout].cell.cost)
    return [start_order(untimed, workers), *([key] for key in works if key not in untimed)]


def start_order(cells: Mapping[Key, tuple[float, float]], workers: int) -> list[Key]:
    """Order cells, given as (rank, cost): lowest rank first, and within a rank the costliest.

    A long cell goes ahead of its turn once the rest could no longer keep the other workers busy beside it.
    """
    costs = {key: cost for key, (_, cost) in cells.items()}
    longest = sorted(costs, key=costs.__getitem__)
    left = sum(costs.values())
    order: dict[Key, None] = {}
    for key in sorted(cells, key=lambda key: (cells[key][0], -costs[key])):
        while key not in order:
            while longest[-1] in order:
                longest.pop()
            beside = left - costs[key] - costs[longest[-1]]
            urgent = costs[longest[-1]] > costs[key] and _MARGIN * costs[longest[-1]] * (workers - 1) > beside
            chosen = longest[-1] if urgent else key
            order[chosen] = None
            left -= costs[chosen]
    return list(order)


class ProgressBar:
    """A bar over the cells to compute. ``seconds`` is each one's guessed share of the wall time."""

    def __init__(self, seconds: Mapping[Key, float]) -> None:
        self._seconds: dict[Hashable, float] = {key: max(share, 1e-3) for key, share in seconds.items()}
        self._count, self._total = len(seconds), sum(self._seconds.values())
        self._started = time.monotonic()
        self._bar = tqdm(
            desc=self._status(),
            total=self._total,
            bar_format="{percentage:3.0f}%|{bar:20}| {desc}",
            mininterval=0.1 if sys.stderr.isatty() else 10.0,
            miniters=0,
        )

    def finish(self, key: Hashable) -> None:
        del self._seconds[key]
        self._bar.set_description_str(self._status(), refresh=False)
        self._bar.n = self._total - sum(self._seconds.values())
        self._bar.update(0)

    def seconds_left(self) -> float:
        left = sum(self._seconds.values())
        return left * (time.monotonic() - self._started + _TRUST) / (self._total - left + _TRUST)

    def close(self) -> None:
        self._bar.close()

    def _status(self) -> str:
        spent, left = map(tqdm.format_interval, (time.monotonic() - self._started, self.seconds_left()))
        return f"{self._count - len(self._seconds)}/{self._count} cells in {spent}, about {left} to go"
