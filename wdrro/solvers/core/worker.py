"""The one child process that can be killed, for calls that may overrun, crash, print or ignore Ctrl-C.

The child runs this file as a script, so the file imports only the standard library.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

Value = TypeVar("Value")

# On some systems only a wait that ends lets Python see Ctrl-C.
_POLL_SECONDS = 0.1


class Worker:
    """Runs one call at a time, and discards what it prints. It needs no ``__main__`` guard.

    The child imports from the ``folders`` first, and then from where this process does.
    """

    def __init__(self, folders: Sequence[str] = ()) -> None:
        self._folders = list(folders)
        self._process: subprocess.Popen[bytes] | None = None

    def call(self, function: Callable[[], Value], seconds: float) -> Value:
        """Return ``function()``, which must pickle. ``seconds`` includes the start of the process.

        An overrun raises ``TimeoutError``, and a crash ``ChildProcessError``. Both end the process, as does
        Ctrl-C.
        """
        deadline = time.monotonic() + seconds
        # Python's imports skip entries that are not strings.
        path = [entry for entry in (*self._folders, *sys.path) if isinstance(entry, str)]
        request, replies = (path, pickle.dumps(function)), list[bytes]()
        try:
            process = self._running()
            exchange = threading.Thread(target=_exchange, args=(process, request, replies), daemon=True)
            exchange.start()
            while exchange.is_alive():
                if (left := deadline - time.monotonic()) <= 0:
                    raise TimeoutError(f"the call was stopped after {seconds:g} s")
                exchange.join(min(left, _POLL_SECONDS))
        finally:
            if not replies:
                self.close()
        if not replies:
            raise ChildProcessError(f"its process died with exit code {process.returncode}")
        value, error = pickle.loads(replies[0])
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

    def _running(self) -> subprocess.Popen[bytes]:
        # After a fork the process is another's child, and polls as ended too.
        if self._process is None or self._process.poll() is not None:
            self.close()
            pipe = subprocess.PIPE
            try:
                command = [sys.executable or "", "-P", __file__]
                self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe)
            except OSError as error:
                raise ChildProcessError(f"its process could not be started ({error})") from None
        return self._process


def inside_worker() -> bool:
    """Tell whether this process is a worker's child."""
    return getattr(sys.modules["__main__"], "__file__", None) == __file__


def _exchange(process: Any, request: object, replies: list[bytes]) -> None:
    with suppress(EOFError, OSError, ValueError, pickle.UnpicklingError):
        pickle.dump(request, process.stdin)
        process.stdin.flush()
        replies.append(pickle.load(process.stdout))


def _serve() -> None:
    _leave_signals_to_parent()
    replies, nowhere = os.fdopen(os.dup(1), "wb"), os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)
    os.dup2(nowhere, 2)
    with suppress(EOFError, BrokenPipeError):
        while True:
            sys.path[:], function = pickle.load(sys.stdin.buffer)
            pickle.dump(_reply(function), replies)
            replies.flush()


def _reply(function: bytes) -> bytes:
    try:
        return pickle.dumps((pickle.loads(function)(), None))
    except Exception as error:
        error.add_note("In the worker's process:\n" + "".join(traceback.format_tb(error.__traceback__)))
        try:
            pickle.loads(reply := pickle.dumps((None, error)))
        except Exception:
            reply = pickle.dumps((None, ChildProcessError(f"{type(error).__name__}: {error}")))
        return reply


def _leave_signals_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":  # Solvers install handlers of their own.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    if sys.platform == "linux":
        import fcntl

        # The parent never reads this pipe. When it dies, the kernel sends SIGIO, which ends even a solver
        # that holds the interpreter lock. Elsewhere an orphan ends with its call.
        lifeline = os.dup(2)
        signal.signal(signal.SIGIO, signal.SIG_DFL)
        with suppress(OSError):
            fcntl.fcntl(lifeline, fcntl.F_SETOWN, os.getpid())
            fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)


if __name__ == "__main__":
    _serve()
