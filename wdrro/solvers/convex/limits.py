"""Keep a method that builds convex programs within the limits on memory and time."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import psutil

from wdrro.model import clock
from wdrro.model.errors import InputError, NumericalError
from wdrro.model.task import Answer, OutOfTime, Task
from wdrro.solvers.core.scaling import Scaling
from wdrro.solvers.core.worker import Worker

Method = Callable[[Scaling], Answer]

# Measured peaks of CVXPY and Clarabel together lie below this.
_BYTES_PER_ENTRY = 700
# Building a larger program, or one step of its solver, can take more than a moment, and cannot be stopped.
_INTERRUPTIBLE_ENTRIES = 60_000


def within_limits(method: Method, fallback: Callable[[Task], Answer], *, benchmarks: bool = False) -> Method:
    """Return ``method``, but with the answer of ``fallback`` if time runs out.

    ``benchmarks`` tells that its programs hold every piece of a benchmark at every atom.
    """

    def limited(scaling: Scaling) -> Answer:
        task, problem = scaling.task, scaling.task.problem
        count, pieces = len(task.ball.weights) if scaling.in_ball else 1, problem.n_pieces
        entries = count * pieces * (4 + benchmarks * pieces) * (problem.n_outcomes + problem.n_decisions + 2)
        _check_memory(entries * _BYTES_PER_ENTRY, count, pieces)
        if entries <= _INTERRUPTIBLE_ENTRIES or task.seconds_left() > 1e6:
            try:
                return method(scaling)
            except OutOfTime:
                return replace(fallback(task), timed_out=True)
        spare, worker = replace(fallback(task), timed_out=True), Worker()
        try:
            if task.seconds_left() < 0.5:
                return spare
            call = partial(_call, method, scaling, clock.to_wall(task.deadline))
            return worker.call(call, 1.1 * task.seconds_left() + 0.3)
        except (OutOfTime, TimeoutError):
            return spare
        except ChildProcessError:
            raise NumericalError("the convex solver's process died, perhaps for lack of memory") from None
        finally:
            worker.close()

    return limited


def _call(method: Method, scaling: Scaling, deadline: float) -> Answer:
    return method(replace(scaling, task=replace(scaling.task, deadline=deadline)))


def _check_memory(needed: float, count: int, pieces: int) -> None:
    """Many samples may take what the machine has, but a few samples no more than 2 GB."""
    if needed > min(max(2e9, 5e5 * count), psutil.virtual_memory().total):
        raise InputError(
            f"the convex program for {count:,} samples and {pieces:,} pieces would need about "
            f"{needed / 1e9:.0f} GB of memory; use fewer samples or pieces, or method='auto' for the regret"
        )
