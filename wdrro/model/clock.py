"""The clock that time limits are read on. It stands still while Numba compiles."""

import threading
import time

_lock = threading.Lock()
_pauses, _paused_at, _lost = 0, 0.0, 0.0


def now() -> float:
    with _lock:
        return (_paused_at if _pauses else time.monotonic()) - _lost


def pause() -> None:
    global _pauses, _paused_at
    with _lock:
        if not _pauses:
            _paused_at = time.monotonic()
        _pauses += 1


def resume() -> None:
    global _pauses, _lost
    with _lock:
        _pauses -= 1
        if not _pauses:
            _lost += time.monotonic() - _paused_at


def to_wall(deadline: float) -> float:
    """Return the same moment on ``time.monotonic``, which is a fresh child process's clock too."""
    return deadline - now() + time.monotonic()
