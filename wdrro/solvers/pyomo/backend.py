"""The one place that solves a Pyomo model: choose the solver, keep to the time limit, check the status."""

import importlib.util
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common import tee
from pyomo.common.enums import CaptureOutputMode
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition

from wdrro.model import clock
from wdrro.model.arrays import Array
from wdrro.model.errors import InputError, NumericalError, SolverUnavailableError
from wdrro.model.sets import ConvexSet, Polyhedron
from wdrro.model.task import Task
from wdrro.solvers.core.worker import Worker

ModelBuilder = Callable[[], pyo.ConcreteModel]

_PACKAGES = {"highs": "highspy", "gurobi": "gurobipy", "scip": "pyscipopt"}
_INTERFACES = {"highs": "highs", "gurobi": "gurobi_persistent", "scip": "scip_direct"}
# Feasibility tolerances stay at their defaults: at 1e-8 Gurobi returned bounds below the true regret.
_OPTIONS: dict[str, dict[str, Any]] = {
    # These heuristics took two thirds of the time of the subproblems.
    "highs": {f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")},
    "scip": {"display/verblevel": 0},
}
# How long past the deadline a solver may take to report its bounds before its process is ended.
_GRACE_SECONDS = 2.0
# With more pairs of a sample and a piece, just building the model can overrun a time limit.
_LARGE = 2000


@dataclass(frozen=True)
class Maximum:
    """An upper bound on a model's optimum, and the best point found: a flat array for each variable."""

    bound: float = np.inf
    point: dict[str, Array] | None = None
    timed_out: bool = False


class Backend:
    """A solver for a series of models. Use it in a ``with`` block, which ends any process that it starts.

    It is the task's solver, or else the first of ``choices`` that is installed. Errors offer the user the
    ``alternatives``.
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
        # SCIP can ignore its own limit, and only a separate process can be stopped from outside.
        self._may_overrun = self.name == "scip" or len(task.ball.weights) * task.problem.n_pieces > _LARGE
        self._worker = Worker()

    def __enter__(self) -> "Backend":
        return self

    def __exit__(self, *error: object) -> None:
        self._worker.close()

    def maximize(self, build: ModelBuilder, gap: float, deadline: float) -> Maximum:
        """Solve ``build()`` to the absolute ``gap``, or until ``deadline`` on ``clock.now``."""
        run = partial(
            _maximize, self.name, self._alternatives, build, gap, time.monotonic() + deadline - clock.now()
        )
        if np.isinf(deadline) or not self._may_overrun:
            return run()
        if clock.now() >= deadline:
            return Maximum(timed_out=True)
        try:
            return self._worker.call(run, deadline - clock.now() + _GRACE_SECONDS)
        except TimeoutError:
            return Maximum(timed_out=True)
        except ChildProcessError:
            raise NumericalError(
                f"the process of solver {self.name!r} died; use {self._alternatives}"
            ) from None


def dot(coefficients: Array, terms: Iterable[Any]) -> Any:
    """Return the Pyomo expression ``coefficients . terms``, without its zero terms."""
    return sum(float(factor) * term for factor, term in zip(coefficients, terms, strict=True) if factor)


def coupling_rows(region: ConvexSet) -> list[tuple[Array, float]]:
    """Return the constraints of a polyhedron that bounds on the variables cannot express."""
    assert isinstance(region, Polyhedron)
    return [(row, bound) for row, bound in zip(region.M, region.w, strict=True) if np.count_nonzero(row) > 1]


def add_benchmark(model: pyo.ConcreteModel, decisions: ConvexSet, box: tuple[Array, Array]) -> list[Any]:
    """Add the variable ``benchmark``, held in a polyhedron and in a finite ``box`` within its bounds."""
    model.benchmark = pyo.Var(range(decisions.dimension), bounds=lambda _, j: (box[0][j], box[1][j]))
    benchmark = list(model.benchmark.values())
    for row, bound in coupling_rows(decisions):
        model.rows.add(dot(row, benchmark) <= bound)
    return benchmark


def _maximize(name: str, alternatives: str, build: ModelBuilder, gap: float, deadline: float) -> Maximum:
    model = build()
    seconds = deadline - time.monotonic()
    if seconds <= 0:
        return Maximum(timed_out=True)
    with _licence_errors(name, alternatives), _quiet(name):
        results = SolverFactory(_INTERFACES[name]).solve(
            model,
            rel_gap=0.0,
            abs_gap=gap,
            time_limit=seconds if np.isfinite(seconds) else None,
            solver_options=_OPTIONS.get(name, {}),
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )
    ending = results.termination_condition
    timed_out = ending == TerminationCondition.maxTimeLimit
    if not timed_out and ending != TerminationCondition.convergenceCriteriaSatisfied:
        raise NumericalError(f"solver {name!r} ended with status {ending.name!r}; use {alternatives}")
    bound = results.objective_bound
    # Before its first bound a solver reports nothing, or its own stand-in for infinity.
    bound = float(bound) if bound is not None and abs(bound) < 1e19 else np.inf
    if results.solution_status == SolutionStatus.noSolution:
        return Maximum(bound, None, timed_out)
    results.solution_loader.load_vars()
    point = {
        variable.name: np.array([_value(entry) for entry in variable.values()])
        for variable in model.component_objects(pyo.Var)
    }
    return Maximum(bound, point, timed_out)


def _value(variable: Any) -> float:
    # A variable that no constraint uses never reaches the solver; any value within its bounds will do.
    return float(variable.value if variable.value is not None else variable.lb or 0.0)


@contextmanager
def _licence_errors(name: str, alternatives: str) -> Iterator[None]:
    if name != "gurobi":
        yield
        return
    import gurobipy

    try:
        yield
    except gurobipy.GurobiError as error:
        if error.errno == gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise SolverUnavailableError(
                f"the model is too large for this Gurobi licence; use {alternatives}"
            ) from None
        kind = SolverUnavailableError if error.errno == gurobipy.GRB.Error.NO_LICENSE else NumericalError
        raise kind(f"Gurobi failed ({error}); use {alternatives}") from None


@contextmanager
def _quiet(name: str) -> Iterator[None]:
    """Discard SCIP's warnings, instead of letting Pyomo pipe them to a Python thread.

    SCIP holds the interpreter lock, so that thread cannot read, and a full pipe blocks SCIP for good.
    """
    if name != "scip":
        yield
        return
    before, tee.OVERRIDE_CAPTURE_OUTPUT = tee.OVERRIDE_CAPTURE_OUTPUT, CaptureOutputMode.DISABLE
    try:
        with tee.redirect_fd(1, synchronize=False), tee.redirect_fd(2, synchronize=False):
            yield
    finally:
        tee.OVERRIDE_CAPTURE_OUTPUT = before
