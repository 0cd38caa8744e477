"""The way to a Pyomo solver: choose it, keep it to the time limit, and check the bound that it claims.

Models are solved in a worker's process. In ours Pyomo would redirect the whole program's output, and the
solvers would take over Ctrl-C, block other threads and overrun their limits.
"""

import atexit
import importlib.util
import time
from collections import deque
from functools import partial

import numpy as np

from wdrro.model.errors import InputError, NumericalError, SolverUnavailableError
from wdrro.model.task import Task
from wdrro.solvers.core.threads import thread_count
from wdrro.solvers.core.worker import Worker, inside_worker
from wdrro.solvers.pyomo.corollary import CorollaryModel
from wdrro.solvers.pyomo.solving import Maximum, maximize

_PACKAGES = {"highs": "highspy", "gurobi": "gurobipy", "scip": "pyscipopt"}
# The loosest of the solvers' default tolerances, and the share of a term below which they see no difference.
_TOLERANCE, _EPSILON = 1e-6, 1e-9
# How long past the deadline a solver may take to report its bounds before its process is ended.
_GRACE_SECONDS = 0.3

# Starting a process costs more than a small solve, so one is kept for the next.
_spare = deque[Worker]()


class Backend:
    """A solver for a series of models. Use it in a ``with`` block.

    It is the task's solver, or else the first of ``choices`` that is installed. Errors offer the user the
    ``alternatives``. ``timed_out`` tells whether time cut the last model short.
    """

    def __init__(self, task: Task, choices: tuple[str, ...], alternatives: str) -> None:
        requested = task.solver
        if requested is not None and requested.lower() not in choices:
            raise InputError(f"this method takes solver={' or '.join(map(repr, choices))}, got {requested!r}")
        wanted = choices if requested is None else (requested.lower(),)
        installed = [name for name in wanted if importlib.util.find_spec(_PACKAGES[name])]
        if not installed:
            packages = " or ".join(_PACKAGES[name] for name in wanted)
            raise SolverUnavailableError(
                f"solver {' or '.join(map(repr, wanted))} is not installed; "
                f"pip install {packages}, or use {alternatives}"
            )
        self.name, self._alternatives = installed[0], alternatives
        self.timed_out, self._largest = False, 1.0

    def __enter__(self) -> "Backend":
        try:
            self._worker = _spare.pop()
        except IndexError:
            self._worker = Worker()
        return self

    def __exit__(self, kind: type | None, *error: object) -> None:
        # A new process would see a licence or a package that the user adds after this error.
        if _spare or kind is SolverUnavailableError:
            self._worker.close()
        else:
            _spare.append(self._worker)

    def maximize(self, task: Task, model: CorollaryModel, gap: float, seconds: float = np.inf) -> Maximum:
        """Solve a model to the absolute ``gap``, giving it ``seconds`` at most of the task's time."""
        maximum = Maximum() if task.out_of_time() else self._run(model, gap, seconds, task.seconds_left())
        self.timed_out, self._largest = maximum.timed_out, max(self._largest, model.largest)
        return maximum

    def allowance(self, claim: float) -> float:
        """Return how much the solver's tolerances may hide behind a claim, in the models so far."""
        return _TOLERANCE * max(abs(claim), 1.0) + _EPSILON * self._largest

    def checked(self, claim: float, attained: float) -> float:
        """Return the upper bound that a claim stands for, unless a value that is ``attained`` refutes it."""
        bound = claim + self.allowance(claim)
        if attained > bound:
            excess = (attained - bound) / max(abs(attained), abs(bound))
            raise NumericalError(
                f"solver {self.name!r} claimed an upper bound that a real distribution exceeds "
                f"by {100 * excess:.2g}%; use {self._alternatives}"
            )
        return bound

    def _run(self, model: CorollaryModel, gap: float, seconds: float, left: float) -> Maximum:
        run = partial(maximize, self.name, model, gap, seconds, time.monotonic() + left, thread_count())
        try:
            if np.isinf(left) and inside_worker():
                return run()
            return self._worker.call(run, 1.1 * left + _GRACE_SECONDS)
        except TimeoutError:
            return Maximum()
        except ChildProcessError as error:
            raise NumericalError(f"solver {self.name!r} failed: {error}; use {self._alternatives}") from None
        except (NumericalError, SolverUnavailableError) as error:
            raise type(error)(f"{error}; use {self._alternatives}") from None


@atexit.register
def _close_spare() -> None:
    while _spare:
        _spare.pop().close()
