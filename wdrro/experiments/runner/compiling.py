"""Numba's cache helps only once a compile has ended, so workers that start together take turns."""

import contextlib
import functools
import tempfile
from pathlib import Path

from filelock import FileLock

import wdrro
from wdrro.experiments.runner.cache import digest


@functools.cache
def compile_once() -> None:
    """Load the exact search: the first worker on a machine compiles it, and the rest read Numba's cache."""
    lock = FileLock(Path(tempfile.gettempdir(), f"wdrro-{digest(wdrro.__file__)[:16]}.lock"), timeout=300)
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # without the lock, a worker only repeats the work
            stack.enter_context(lock)
        unit = wdrro.Polyhedron.box(0, 1)
        problem = wdrro.Problem(A=[0, 2, 6], B=[1, -1, -5], c=[0, 0, -1], decisions=unit, support=unit)
        wdrro.solve(problem, wdrro.WassersteinBall([0.3, 0.6], 0.1), method="exact", tol=0.05)
