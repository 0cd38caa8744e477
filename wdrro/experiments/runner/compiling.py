"""Numba's cache helps only once a compile has ended, so workers that start together take turns."""

import functools
import tempfile
from pathlib import Path
from typing import Any

from filelock import FileLock

from wdrro.experiments.runner.cache import digest
from wdrro.model import clock


@functools.cache
def share_compiling() -> None:
    """Extend Numba's lock, under which it reads its cache or compiles, to all workers on this machine."""
    from numba.core import event

    try:
        lock = FileLock(Path(tempfile.gettempdir(), f"wdrro-{digest(__file__)[:16]}.lock"), timeout=300)
    except OSError:  # no temporary folder can be written to
        return

    class Turns(event.Listener):
        usable = True

        def on_start(self, _: Any) -> None:
            clock.pause()  # no time limit is charged for the wait
            try:
                if self.usable:
                    lock.acquire()
            except OSError:  # without the lock, a worker only repeats the work
                self.usable = False
            finally:
                clock.resume()

        def on_end(self, _: Any) -> None:
            lock.release()

    event.register("numba:compiler_lock", Turns())
