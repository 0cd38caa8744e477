"""The one child process that can be killed, for calls that may overrun, crash, print or ignore Ctrl-C.

The parent writes a pickled function to the child's standard input, and the child answers on its standard
output with the pickled value or error. Ctrl-C is left to the parent. The child ends when its parent does,
and takes its own descendants with it.

The child runs this file as a script, before it has the parent's import path. The top of the file therefore
imports only the standard library.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from typing import Any, BinaryIO, TypeVar

Value = TypeVar("Value")

# The longest single wait for a reply. On some systems only a wait that ends lets Python see Ctrl-C.
POLL_SECONDS = 0.1


class Worker:
    """Runs one call at a time, in a process that starts with the first call. It needs no ``__main__`` guard.

    A ``quiet`` worker discards what its calls print. Any other prints and warns as this process does.
    ``environment`` holds variables that the child gets on top of ours.
    """

    def __init__(self, *, quiet: bool = True, environment: Mapping[str, str] | None = None) -> None:
        self._quiet = quiet
        self._environment = dict(environment or {})
        self._process: subprocess.Popen[bytes] | None = None

    def call(self, function: Callable[[], Value], seconds: float) -> Value:
        """Return ``function()``, which must pickle. ``seconds`` includes the start of the process.

        An overrun raises ``TimeoutError``, and a crash ``ChildProcessError``. Both end the process, as does
        Ctrl-C.
        """
        deadline = time.monotonic() + seconds
        try:
            future = self.submit(function)
            while not future.done():
                if (left := deadline - time.monotonic()) <= 0:
                    raise TimeoutError(f"the call was stopped after {seconds:g} s")
                wait([future], min(left, POLL_SECONDS))
        except BaseException:
            self.close()
            raise
        return future.result()

    def submit(self, function: Callable[[], Value]) -> Future[Value]:
        """Start ``function()`` without waiting for it. The previous call must have ended."""
        path = [entry for entry in sys.path if isinstance(entry, str)]  # Python's imports skip the others.
        request = (path, pickle.dumps(function))
        # After a fork the process is another's child, and polls as ended too.
        if self._process is None or self._process.poll() is not None:
            self.close()
            try:
                self._process = self._start()
            except OSError as error:
                raise ChildProcessError(f"its process could not be started ({error})") from None
        return in_thread(partial(_exchange, self._process, request))  # Pipes block.

    def close(self) -> int | None:
        """End the process and its descendants, and return its exit code. The next call starts another."""
        process, self._process = self._process, None
        if process is None:
            return None
        if process.poll() is None:
            _kill_with_descendants(process.pid)
        with suppress(OSError), process:  # Leaving the block closes the pipes and reaps the process.
            pass
        return process.returncode

    def _start(self) -> subprocess.Popen[Any]:
        """Start this file as a script. Its argument is the descriptor to print to; a quiet child has none."""
        pipe = subprocess.PIPE
        start = partial(subprocess.Popen, stdin=pipe, stdout=pipe, env=os.environ | self._environment)
        python = [sys.executable or "", "-P"]
        if self._quiet:
            return start([*python, __file__], stderr=pipe)
        python += ["-u", *(f"-W{option}" for option in sys.warnoptions)]
        if sys.platform == "win32":  # It cannot hand down a fourth descriptor, so prints go with the errors.
            return start([*python, __file__, "2"])
        with open(os.dup(1), "wb") as stdout:
            return start([*python, __file__, str(stdout.fileno())], pass_fds=[stdout.fileno()])


def inside_worker() -> bool:
    """Tell whether this process is a quiet worker's child, so that a noisy solver needs no further one."""
    return getattr(sys.modules["__main__"], "_IS_QUIET_WORKER", False)


def in_thread(function: Callable[[], Value]) -> Future[Value]:
    """Start ``function()`` on a thread that, unlike an executor's, cannot hold up the interpreter's exit."""
    future: Future[Value] = Future()

    def run() -> None:
        try:
            future.set_result(function())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def _exchange(process: Any, request: object) -> Any:
    """Send the request, and return the value in the reply or raise its error."""
    try:
        pickle.dump(request, process.stdin)
        process.stdin.flush()
        reply = pickle.load(process.stdout)
    except Exception:
        process.kill()  # It has died, or has written something that is no reply.
        raise ChildProcessError(f"its process died with exit code {process.wait()}") from None
    value, error = pickle.loads(reply)
    if error is not None:
        raise error
    return value


def _kill_with_descendants(pid: int) -> None:
    import psutil

    with suppress(psutil.NoSuchProcess):
        root = psutil.Process(pid)
        for process in [*root.children(recursive=True), root]:
            with suppress(psutil.Error):
                process.kill()


# The rest runs in the child.


def _serve(stdout: int | None) -> None:
    """Answer requests for ever. What they print goes to the descriptor ``stdout``, or else nowhere."""
    # 1. Leave Ctrl-C to the parent.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":  # Solvers install handlers of their own.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})

    # 2. Move the two pipes out of the calls' reach. The parent takes the end of the replies for this
    # process's death, so that pipe stays open until the very exit, and no forked process may keep it.
    request_pipe = os.fdopen(os.dup(0), "rb")
    reply_pipe = os.fdopen(os.dup(1), "wb", closefd=False)
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere if stdout is None else stdout, 1)
    if stdout is None:
        _end_when_stderr_closes()
        os.dup2(nowhere, 2)
    if sys.platform != "win32":
        os.register_at_fork(after_in_child=partial(os.dup2, nowhere, reply_pipe.fileno()))

    # 3. Read on another thread, which can notice the parent's death in the middle of a call.
    requests: queue.SimpleQueue[tuple[list[str], bytes]] = queue.SimpleQueue()
    in_thread(partial(_read_requests, request_pipe, requests))
    with suppress(OSError):  # The parent has closed the pipe: BrokenPipeError, or EINVAL on Windows.
        while True:
            sys.path[:], function = requests.get()
            pickle.dump(_reply(function), reply_pipe)
            reply_pipe.flush()


def _read_requests(pipe: BinaryIO, requests: queue.SimpleQueue[Any]) -> None:
    """Pass on each request. The pipe ends when the parent dies, and then so does this process."""
    try:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                requests.put(pickle.load(pipe))
        _kill_with_descendants(os.getpid())
    finally:
        os._exit(1)  # in case psutil is not on the import path yet


def _reply(function: bytes) -> bytes:
    """Return the pickled pair of value and error. An error that does not survive pickling goes as text."""
    try:
        return pickle.dumps((pickle.loads(function)(), None))
    except Exception as error:
        error.add_note("In the worker's process:\n" + "".join(traceback.format_tb(error.__traceback__)))
        try:
            pickle.loads(reply := pickle.dumps((None, error)))
        except Exception:
            reply = pickle.dumps((None, ChildProcessError(f"{type(error).__name__}: {error}")))
        return reply


def _end_when_stderr_closes() -> None:
    """On Linux, end with the parent even while a solver holds the interpreter lock, which stalls threads.

    A quiet child's standard error is a pipe that the parent never reads. When the parent dies, the kernel
    sends SIGIO to the pipe's owner, and that signal ends a process.
    """
    if sys.platform == "linux":
        import fcntl

        lifeline = os.dup(2)
        signal.signal(signal.SIGIO, signal.SIG_DFL)
        with suppress(OSError):
            fcntl.fcntl(lifeline, fcntl.F_SETOWN, os.getpid())
            fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)


if __name__ == "__main__":
    _IS_QUIET_WORKER = len(sys.argv) == 1
    _serve(None if _IS_QUIET_WORKER else int(sys.argv[1]))
