"""Time and peak memory of a call, and the machine that ran it."""

import contextlib
import ctypes
import gc
import platform
import re
import statistics
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

import psutil

from wdrro.model import clock

T = TypeVar("T")

# Tracing needs a run of its own, and matters only for peaks too small to show in the resident size.
_TRACE_BELOW_SECONDS, _TRACE_BELOW_BYTES = 2.0, 2e7


@dataclass(frozen=True)
class Measurement(Generic[T]):
    """The median time over ``runs``, the peak of added memory, and what the call returned."""

    seconds: float
    runs: int
    peak_bytes: float
    outcome: T


def measure(call: Callable[[], T], repeats: int, budget: float) -> Measurement[T]:
    """Run ``call`` up to ``repeats`` times, starting no further run after ``budget`` seconds.

    The peak is the larger of Python's traced allocations and, on Linux, the rise of the resident size,
    which also sees native solvers. It is NaN where neither is available.
    """
    baseline = _reset_resident_peak()
    first, outcome = _timed(call)
    peaks = [] if baseline is None else [_resident("VmHWM") - baseline]
    if first < _TRACE_BELOW_SECONDS and max(peaks, default=0) < _TRACE_BELOW_BYTES:
        peaks.append(_traced_peak(call))
    times = _repeat(call, first, repeats, budget)
    return Measurement(statistics.median(times), len(times), max(peaks, default=float("nan")), outcome)


def median_time(call: Callable[[], object], repeats: int, budget: float) -> float:
    """Return the time that ``measure`` would, without the memory."""
    return statistics.median(_repeat(call, _timed(call)[0], repeats, budget))


def machine() -> dict[str, object]:
    """Describe the hardware, with nothing that identifies the host."""
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError):
        if model := re.search(r"^model name\s*: (.+)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE):
            processor = model[1]
    return {
        "processor": processor,
        "cores": psutil.cpu_count(),
        "memory_gib": round(psutil.virtual_memory().total / 2**30, 1),
        "system": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
    }


def _repeat(call: Callable[[], object], first: float, repeats: int, budget: float) -> list[float]:
    times = [first]
    while len(times) < repeats and sum(times) < budget:
        times.append(_timed(call)[0])
    return times


def _timed(call: Callable[[], T]) -> tuple[float, T]:
    lag, start = clock.to_wall(0), time.perf_counter()
    outcome = call()
    seconds, compiling = time.perf_counter() - start, clock.to_wall(0) - lag
    # In case the warm-up missed a kernel. Less than this is the noise of reading two clocks.
    return seconds - (compiling if compiling > 0.1 else 0.0), outcome


def _traced_peak(call: Callable[[], object]) -> int:
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _reset_resident_peak() -> int | None:
    """Return the resident size after making it the process's peak, or None if the system cannot."""
    gc.collect()
    if platform.system() != "Linux":
        return None
    try:
        ctypes.CDLL(None).malloc_trim(0)  # or the call would reuse freed pages unseen
        Path("/proc/self/clear_refs").write_text("5")
        return _resident("VmRSS")
    except (AttributeError, OSError):
        return None


def _resident(field: str) -> int:
    sizes = dict(re.findall(r"^(Vm\w+):\s*(\d+) kB", Path("/proc/self/status").read_text(), re.MULTILINE))
    return 1024 * int(sizes[field])
