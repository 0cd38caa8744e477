"""Timing by CPU seconds, which other work on the machine hardly changes."""

import os
import time
from collections.abc import Callable
from concurrent.futures import wait
from contextlib import closing, suppress
from functools import partial
from typing import TypeVar

import psutil

from wdrro.solvers.core.worker import Worker, in_thread

Value = TypeVar("Value")

# Between looks at the CPU time. Each takes milliseconds, and a call can overrun its cap by this much.
_POLL_SECONDS = 0.5

# The CPU seconds of each descendant when it was last seen, for systems that forget a process once it ends.
_last_seen: dict[psutil.Process, float] = {}


def family_cpu_seconds() -> float:
    """Return the CPU time of this process and of its descendants, ended or not. Asking takes milliseconds.

    Windows reports no time for ended children, and macOS only for this process's own. There a descendant
    counts with what it had used at the last call that saw it.
    """
    reported = sum(os.times()[2:4])  # of ended children; on macOS psutil would say 0
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess, psutil.AccessDenied):
            times = child.cpu_times()
            reported += sum(times[:4])
            _last_seen[child] = times.user + times.system
    return time.process_time() + max(reported, sum(_last_seen.values()))


def cpu_timed(function: Callable[[], Value]) -> tuple[Value, float]:
    """Return ``function()``, which must start no process, and its CPU seconds."""
    tick = _await_tick()
    start, wall_start = time.process_time(), time.perf_counter()
    value = function()
    return value, _within_tick(time.process_time() - start, time.perf_counter() - wall_start, tick)


def _await_tick() -> float:
    """Wait until the CPU clock moves, and return its step: about a microsecond, but 15.6 ms on Windows.

    ``time.get_clock_info`` does not tell: on Windows it gives the clock's unit, 100 ns.
    """
    before = time.process_time()
    while (now := time.process_time()) == before:
        pass
    return now - before


def _within_tick(cpu: float, wall: float, tick: float) -> float:
    """Let the wall clock supply the part of a tick that the CPU clock cut off, so no short call takes 0 s."""
    return max(cpu, min(wall, cpu + tick))


def cpu_capped(
    function: Callable[[], Value], cap: float, warm_up: Callable[[], object]
) -> tuple[Value | None, float, float]:
    """Return ``function()``, or ``None`` if it needs over ``cap`` CPU seconds, and its CPU and wall seconds.

    A solver's own time limit reads the wall clock. So this call runs without one, after ``warm_up``, in a
    process that can be ended.
    """
    with closing(Worker()) as worker:
        return worker.call(partial(_watch, function, cap, warm_up), float("inf"))


def _watch(
    function: Callable[[], Value], cap: float, warm_up: Callable[[], object]
) -> tuple[Value | None, float, float]:
    """Run in the worker. A call that is still going at the cap ends with that process."""
    warm_up()
    tick = _await_tick()
    start, wall_start = family_cpu_seconds(), time.perf_counter()
    outcome = in_thread(function)
    while (used := family_cpu_seconds() - start) < cap and not outcome.done():
        wait([outcome], _POLL_SECONDS)
    wall = time.perf_counter() - wall_start
    return outcome.result() if used < cap else None, _within_tick(used, wall, tick), wall
