"""A second Python process for calls that must be stopped from outside when they overrun."""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

Value = TypeVar("Value")


class Worker:
    """Runs one call at a time. Unlike ``multiprocessing``, it needs no ``__main__`` guard."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def call(self, function: Callable[[], Value], seconds: float) -> Value:
        """Return ``function()``. An overrun raises ``TimeoutError``, and a crash ``ChildProcessError``."""
        process = self._process = self._process or subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
        assert process.stdin and process.stdout
        overran = threading.Event()

        def stop() -> None:
            overran.set()
            process.kill()

        timer = threading.Timer(min(seconds, threading.TIMEOUT_MAX), stop)
        timer.start()
        try:
            pickle.dump(function, process.stdin)
            process.stdin.flush()
            value, error = pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            self.close()
            raise (TimeoutError if overran.is_set() else ChildProcessError)() from None
        finally:
            timer.cancel()
        if overran.is_set():
            self.close()
        if error is not None:
            raise error
        return value

    def close(self) -> None:
        """End the process. The next call starts another."""
        process, self._process = self._process, None
        if process is not None:
            process.kill()
            with suppress(OSError), process:  # Leaving the block closes the pipes and reaps the process.
                pass


def _serve() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Nothing that a solver prints may end up among the replies.
    with suppress(EOFError, BrokenPipeError, KeyboardInterrupt):
        while True:
            function = pickle.load(sys.stdin.buffer)
            try:
                reply: tuple[object, Exception | None] = (function(), None)
            except Exception as error:
                reply = (None, error)
            pickle.dump(reply, replies)
            replies.flush()


if __name__ == "__main__":
    _serve()
