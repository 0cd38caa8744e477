"""Numba's decorator, with a cache that may be missing or damaged, and a notice while it compiles."""

import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from numba import njit
from numba.core import event
from numba.core.caching import FunctionCache
from numba.extending import is_jitted

from wdrro.model import clock

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile ``function`` at its first call. It releases the interpreter's lock, so threads can share it."""
    return _dispatcher(function)


def vectorized(function: Function) -> Function:
    """Like ``compiled``, but sums may be taken in any fixed order, which lets them use vector registers."""
    return _dispatcher(function, fastmath={"reassoc", "nsz"})


def inner(function: Function) -> Function:
    """Like ``vectorized``, for a function that creates no array and is called often.

    It counts no references to its arguments, which would take longer than a short loop.
    """
    return _dispatcher(function, fastmath={"reassoc", "nsz"}, _nrt=False)


def _dispatcher(function: Function, **options: Any) -> Function:
    options |= {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
    dispatcher: Any = njit(**options)(function)
    with suppress(RuntimeError, OSError):  # With no folder to write to, each process compiles anew.
        dispatcher._cache = _ForgivingCache(function)
    return dispatcher


def _sources(function: Any) -> set[str]:
    """Return the files of ``function`` and of the compiled functions that it calls."""
    called = (function.__globals__.get(name) for name in function.__code__.co_names)
    callees = [each.py_func for each in called if is_jitted(each) and each.py_func is not function]
    return {function.__code__.co_filename}.union(*map(_sources, callees))


class _ForgivingCache(FunctionCache):
    def _index_key(self, sig: Any, codegen: Any) -> Any:
        # Numba itself notices a change only in the function's own file.
        digests = sorted(zlib.crc32(Path(name).read_bytes()) for name in _sources(self._py_func))
        return (*super()._index_key(sig, codegen), *digests)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


class _CompileListener(event.Listener):
    announced = False

    def on_start(self, event: Any) -> None:
        if _is_ours(event):
            clock.pause()
            if not self.announced and sys.stderr is not None and sys.stderr.isatty():
                print("wdrro: compiling the solver, which is needed only once", file=sys.stderr, flush=True)
            self.announced = True

    def on_end(self, event: Any) -> None:
        if _is_ours(event):
            clock.resume()


def _is_ours(happening: Any) -> bool:
    return str(happening.data["dispatcher"].py_func.__module__).startswith("wdrro.")


event.register("numba:compile", _CompileListener())
