"""The one way to compile: Numba's decorators, with a forgiving cache and a notice while they compile.

The cache may be missing or damaged. Its key describes the code and the values in memory that a kernel is
compiled from, not the files, so an edit cannot leave it stale.
Time spent compiling is not charged to a time limit. Importing this module imports Numba, which is slow.
"""

import math
import pickle
import sys
import zlib
from bisect import bisect_right
from collections.abc import Callable
from contextlib import suppress
from hashlib import sha256
from inspect import iscode, isfunction, ismodule
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event, serialize
from numba.core.caching import FunctionCache
from numba.extending import overload, register_jitable

from wdrro.model import clock

Function = TypeVar("Function", bound=Callable[..., Any])

# Division by zero gives infinity as in NumPy, which spares a test in every division.
_OPTIONS: Any = {"error_model": "numpy", "no_cfunc_wrapper": True}
# A kernel has an entry for each signature, processor and state of its code. None has over four signatures.
_MOST_ENTRIES = 16

# A plain function that kernels may call -> the function that is compiled for it, and Numba's options.
_compilable: dict[Callable, tuple[Callable, dict[str, Any]]] = {}
_first_digests: dict[Callable, str] = {}  # of each function, when this process first needed it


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


def inlined(function: Function) -> Function:
    """For one phase of a kernel that creates no array. It costs no call, and only kernels can call it."""
    return _dispatcher(function, _nrt=False, forceinline=True, no_cpython_wrapper=True)


def compilable(*functions: Callable, creates_arrays: bool) -> None:
    """Let kernels call these plain functions, which the interpreter still runs as they are.

    So one source serves both a kernel and a caller that must not import Numba. Whatever they call that is not
    yet compilable is inlined into them. Without ``creates_arrays`` they count no references, like ``inner``.
    """
    for function in set().union(*map(_with_callees, functions)) - _compilable.keys():
        options = {**_OPTIONS, "_nrt": creates_arrays, "forceinline": function not in functions}
        _compilable[function] = register_jitable(**options)(function), options


def in_place_of(plain: Callable) -> Callable[[Function], Function]:
    """Make kernels call the decorated function where their source calls ``plain``, which Numba cannot run."""

    def register(function: Function) -> Function:
        overload(plain, jit_options=_OPTIONS, strict=False)(lambda *types: function)
        _compilable[plain] = function, _OPTIONS
        return function

    return register


@in_place_of(math.ulp)
def _ulp(x: float) -> float:
    return np.spacing(abs(x))


@in_place_of(bisect_right)
def _bisect_right(values: np.ndarray, point: float, start: int, stop: int) -> int:
    while start < stop:
        middle = (start + stop) >> 1
        if values[np.uintp(middle)] <= point:  # an unsigned index spares the test for a negative one
            start = middle + 1
        else:
            stop = middle
    return start


def _dispatcher(function: Function, **options: Any) -> Function:
    dispatcher: Any = numba.njit(**_OPTIONS, **options, nogil=True)(function)
    with suppress(RuntimeError, OSError):  # With no folder to write to, each process compiles anew.
        dispatcher._cache = _ForgivingCache(function)
        dispatcher._cache.dispatcher = dispatcher
    return dispatcher


def _with_callees(function: Any) -> set[Any]:
    """Return ``function`` and the plain functions that it calls, directly or not."""
    callees = set(filter(isfunction, map(function.__globals__.get, function.__code__.co_names))) - {function}
    return {function}.union(*map(_with_callees, callees))


def _names(code: Any) -> tuple[str, ...]:
    """Return the globals and attributes that ``code`` names, also in its nested functions."""
    return sum(map(_names, filter(iscode, code.co_consts)), code.co_names)


def _parts(value: Any, names: tuple[str, ...]) -> Any:
    """Return what Numba reads from ``value`` in a function that uses ``names``; nothing for a plain value."""
    if isinstance(value, numba.types.Type):  # the key of a NamedTuple's type holds its class
        return [value.key]
    if isinstance(value, np.ndarray | np.generic):
        return str(value.dtype), value.shape, value.strides, value.tobytes()
    if isinstance(value, tuple):
        return type(value), *value
    if isinstance(value, dict | set | frozenset):  # the order of a set differs between processes
        return sorted(value.items() if isinstance(value, dict) else value, key=str)
    if ismodule(value):
        return value.__name__, *(getattr(value, name, None) for name in names)
    if iscode(value):  # without its file and line numbers
        arguments = value.co_varnames, value.co_argcount, value.co_flags
        return value.co_code, value.co_consts, value.co_names, value.co_exceptiontable, arguments
    name = getattr(value, "__module__", None), getattr(value, "__name__", None)
    if callable(value) and str(name[0]).split(".")[0] in ("numpy", "numba"):  # their versions are in the key
        return name
    if isfunction(value):
        cells = (cell.cell_contents for cell in value.__closure__ or ())
        defaults = value.__defaults__, value.__kwdefaults__
        return name, value.__code__, defaults, *cells, *map(value.__globals__.get, names)
    if isinstance(value, type):  # a NamedTuple or an Enum
        return name, getattr(value, "_fields", ()), dict(getattr(value, "__members__", {}))
    # A kernel wraps its Python function.
    return (value.__wrapped__, getattr(value, "targetoptions", {})) if hasattr(value, "__wrapped__") else ()


def _digest(value: Any, names: tuple[str, ...] = (), path: tuple[Any, ...] = ()) -> str:
    """Return a digest of ``value`` and all its parts, which is the same in every process.

    ``path`` holds the values that led here, so that a cycle ends.
    """
    value, options = _compilable.get(value, (value, None)) if callable(value) else (value, None)
    names = _names(value.__code__) if isfunction(value) else names
    if (step := (id(value), names)) in path:
        return "cycle"
    parts = [_digest(part, names, (*path, step)) for part in _parts(value, names)] or value
    digest = sha256(repr((type(value), options, parts)).encode()).hexdigest()
    # A process keeps the machine code of a callee, with the values that it had then.
    if isfunction(value) and _first_digests.setdefault(value, digest) != digest:
        raise LookupError(f"{value} has changed in this process, so no key describes its callers")
    return digest


class _ForgivingCache(FunctionCache):
    """A file for each key, in the folder that Numba chooses. Any failure to read or write counts as a miss.

    Numba's own index can point at another key's code if two processes write at once, or one is interrupted.
    """

    dispatcher: Any

    def _entry(self, sig: Any, codegen: Any) -> Path:
        compiler = sys.version, np.__version__, numba.__version__, vars(numba.config)["BOUNDSCHECK"]
        key = _digest((self.dispatcher, sig, codegen.magic_tuple(), compiler))
        kernel = self._impl.filename_base.rpartition("-")[0]  # without the line number
        return Path(self.cache_path, f"{kernel}-{key[:32]}.nbc")

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        with suppress(Exception):
            # Damaged machine code would crash the process, and zlib compares a checksum.
            content = zlib.decompress(self._entry(sig, target_context.codegen()).read_bytes())
            result = self._impl.rebuild(target_context, pickle.loads(content))
            # A class that cannot be imported comes back as a copy, which is another type to Numba.
            return result if result.signature.args == sig else None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            if self._impl.check_cachable(data):
                self._impl.locator.ensure_cache_path()
                entry = self._entry(sig, data.codegen)
                entry.write_bytes(zlib.compress(serialize.dumps(self._impl.reduce(data))))
                entries = entry.parent.glob(entry.name.rpartition("-")[0] + "-*.nb[ci]")
                for old in sorted(entries, key=lambda file: file.stat().st_mtime)[:-_MOST_ENTRIES]:
                    old.unlink()


class _CompileListener(event.Listener):
    """Stops the clock while one of our functions compiles, and says so once in a terminal."""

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
