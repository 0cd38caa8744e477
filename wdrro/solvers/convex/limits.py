"""Keep a method that builds convex programs within the limits on memory and time."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import psutil

from wdrro.model import clock
from wdrro.model.errors import InputError, NumericalError
from wdrro.model.task import Answer, OutOfTime, Task
from wdrro.solvers.core.scaling import Scaling
from wdrro.solvers.core.worker import Worker

log = logging.getLogger("wdrro")

Method = Callable[[Scaling], Answer]

# Measured peaks of CVXPY and Clarabel together lie below this.
_BYTES_PER_ENTRY = 700
# A program may take the first number of bytes, or the second for each sample, but never more than the machine
# has. So a few samples with very many pieces are refused early.
_BYTES_ALLOWED, _BYTES_ALLOWED_PER_SAMPLE = 2e9, 5e5
# Building a larger program, or one step of its solver, can take more than a moment, and cannot be stopped. So
# under a time limit it runs in a child process, which can be killed.
_INTERRUPTIBLE_ENTRIES = 60_000
# With fewer seconds left than the first number, a child is not worth starting. More than the second number
# count as no time limit.
_LEAST_SECONDS, _MOST_SECONDS = 0.5, 1e6
# The child may overrun by this factor and these seconds, to stop its solver and hand back its bounds.
_OVERRUN_FACTOR, _OVERRUN_SECONDS = 1.1, 0.3


def within_limits(
    method: Method, fallback: Callable[[Task], Answer], *, benchmarks: bool = False, instead: str = ""
) -> Method:
    """Return ``method``, but with the answer of ``fallback`` if time runs out.

    ``benchmarks`` tells that its programs hold every piece of a benchmark at every atom. ``instead`` names
    a method that needs less memory, if there is one.
    """

    def limited(scaling: Scaling) -> Answer:
        task, problem = scaling.task, scaling.task.problem
        count, pieces = len(task.ball.weights) if scaling.in_ball else 1, problem.n_pieces
        # Each atom has about four constraints on all its variables, and one for each piece of its benchmark.
        entries = count * pieces * (4 + benchmarks * pieces) * (problem.n_outcomes + problem.n_decisions + 2)
        _check_memory(entries * _BYTES_PER_ENTRY, count, pieces, instead)
        needs_child = entries > _INTERRUPTIBLE_ENTRIES and task.seconds_left() <= _MOST_SECONDS
        # A child may use up all the time, so the fallback is computed before it starts.
        spare = fallback(task) if needs_child else None
        with suppress(OutOfTime, TimeoutError):
            return _in_child(method, scaling) if needs_child else method(scaling)
        log.info("time ran out in the convex program, so the bounds come from the samples alone")
        return replace(spare or fallback(task), timed_out=True)

    return limited


def _in_child(method: Method, scaling: Scaling) -> Answer:
    """Run ``method`` in a child process, and kill that soon after the deadline."""
    task = scaling.task
    if task.seconds_left() < _LEAST_SECONDS:
        raise OutOfTime
    log.info("the convex program is large, so it runs in a child process that the time limit can end")
    worker = Worker()
    try:
        call = partial(_call, method, scaling, clock.to_wall(task.deadline))
        return worker.call(call, _OVERRUN_FACTOR * task.seconds_left() + _OVERRUN_SECONDS)
    except ChildProcessError:
        raise NumericalError("the convex solver's process died, perhaps for lack of memory") from None
    finally:
        worker.close()


def _call(method: Method, scaling: Scaling, deadline: float) -> Answer:
    """Run in the child, with the deadline on the child's clock."""
    return method(replace(scaling, task=replace(scaling.task, deadline=deadline)))


def _check_memory(needed: float, count: int, pieces: int, instead: str) -> None:
    memory, per_sample = psutil.virtual_memory().total, needed / count
    allowed = memory if per_sample <= _BYTES_ALLOWED_PER_SAMPLE else min(memory, _BYTES_ALLOWED)
    if needed > allowed:
        most = int(allowed / per_sample)
        remedies = [instead, f"at most {most:,} sample(s)" if most else "", "fewer pieces"]
        raise InputError(
            f"the convex program for {count:,} sample(s) and {pieces:,} pieces would need about "
            f"{needed / 1e9:.0f} GB of memory; use {' or '.join(filter(None, remedies))}"
        )
