"""Worker processes on this machine. A pool of our own, because a crash must cost only its own cell."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Iterator, Mapping
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

import psutil

from wdrro.experiments.runner.cells import Outcome, Work, compute
from wdrro.experiments.runner.threads import ONE_THREAD, environment


class LocalPool:
    """Up to ``size`` workers, each started when there is work for it."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._workers: dict[Any, multiprocessing.process.BaseProcess] = {}

    def map(self, works: Mapping[Path, Work]) -> Iterator[tuple[Path, Outcome]]:
        """Start the works in order, and yield each outcome as it arrives."""
        waiting = deque(works)
        busy: dict[Any, Path] = {}
        while waiting or busy:
            while waiting and len(busy) < self._size:
                pipe = next((idle for idle in self._workers if idle not in busy), None) or self._start()
                busy[pipe] = waiting.popleft()
                with contextlib.suppress(OSError):  # a dead worker shows when its answer is read
                    pipe.send(works[busy[pipe]])
            # A dead worker's children can hold its pipe open, so look at the process too.
            ready = wait(list(busy), timeout=1.0)
            for pipe in [pipe for pipe in busy if pipe in ready or not self._workers[pipe].is_alive()]:
                yield busy.pop(pipe), self._receive(pipe)

    def close(self) -> None:
        for pipe in list(self._workers):
            self._stop(pipe)

    def _start(self) -> Any:
        if multiprocessing.get_start_method(allow_none=True) == "loky":  # under Hydra's Joblib launcher
            multiprocessing.set_start_method("spawn", force=True)  # a child could not look up "loky"
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        worker = context.Process(target=_serve, args=(theirs,))
        with environment(ONE_THREAD):
            worker.start()
        theirs.close()
        self._workers[ours] = worker
        return ours

    def _receive(self, pipe: Any) -> Outcome:
        with contextlib.suppress(EOFError, OSError):
            if pipe.poll():
                return pipe.recv()
        return Outcome(error=f"its worker died with exit code {self._stop(pipe)} (a crash, or out of memory)")

    def _stop(self, pipe: Any) -> int | None:
        worker = self._workers.pop(pipe)
        pipe.close()
        worker.join(timeout=0.5)  # an idle worker leaves by itself, and cleans up
        if worker.is_alive():
            _kill_with_children(worker.pid)
            worker.join()
        return worker.exitcode


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    threading.Thread(target=_die_with_parent, daemon=True).start()
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            pipe.send(compute(pipe.recv()))


def _die_with_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        _kill_with_children(os.getpid())


def _kill_with_children(pid: int | None) -> None:
    with contextlib.suppress(psutil.NoSuchProcess):
        root = psutil.Process(pid)
        for process in [*root.children(recursive=True), root]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
