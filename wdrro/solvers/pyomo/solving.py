"""Build and solve one Pyomo model. This runs in a worker's process, whose global state is ours to change."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common import tee
from pyomo.common.enums import CaptureOutputMode
from pyomo.common.errors import ApplicationError
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition

from wdrro.model.arrays import Array
from wdrro.model.errors import NumericalError, SolverUnavailableError, WdrroError
from wdrro.solvers.pyomo.corollary import CorollaryModel

_INTERFACES = {"highs": "highs", "gurobi": "gurobi_persistent", "scip": "scip_direct"}
# Feasibility tolerances stay at their defaults: at 1e-8 Gurobi returned bounds below the true regret.
_OPTIONS: dict[str, dict[str, Any]] = {
    # These heuristics took two thirds of the time of the subproblems.
    "highs": {f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")},
    "scip": {"display/verblevel": 0},
}
# SCIP refuses limits beyond its infinity of 1e20, and more than 64 threads.
_ENDLESS, _MOST_THREADS = 1e19, 64
_GUROBI_NO_LICENCE, _GUROBI_TOO_LARGE = 10009, 10010


@dataclass(frozen=True)
class Maximum:
    """A solver's claim of an upper bound, and the best point found: a flat array for each variable."""

    claim: float = np.inf
    point: dict[str, Array] | None = None
    timed_out: bool = True


def maximize(
    name: str, model: CorollaryModel, gap: float, seconds: float, deadline: float, threads: int
) -> Maximum:
    """Solve to the absolute ``gap``, for ``seconds`` at most, and answer by ``deadline`` on ``monotonic``."""
    try:
        return _maximize(name, model, gap, seconds, deadline, threads)
    except WdrroError:
        raise
    except Exception as error:
        code = getattr(error, "errno", None) if name == "gurobi" else None
        if code == _GUROBI_TOO_LARGE:
            raise SolverUnavailableError("the model is too large for this Gurobi licence") from None
        if code == _GUROBI_NO_LICENCE or isinstance(error, ImportError | ApplicationError):
            raise SolverUnavailableError(f"solver {name!r} cannot run ({error})") from None
        raise NumericalError(f"solver {name!r} failed ({type(error).__name__}: {error})") from None


def _maximize(
    name: str, model: CorollaryModel, gap: float, seconds: float, deadline: float, threads: int
) -> Maximum:
    # Pyomo would pipe the output to a Python thread, which cannot read while SCIP holds the interpreter.
    tee.OVERRIDE_CAPTURE_OUTPUT = CaptureOutputMode.DISABLE
    if name == "highs":
        import highspy

        highspy.Highs.resetGlobalScheduler(True)  # or it refuses another count of threads than its first
    start = time.monotonic()
    program, count = model.build(), len(model.ball.weights)
    # The solver's clock starts once Pyomo has handed the model over, which takes longer than building it.
    now = time.monotonic()
    seconds = min(seconds, deadline - now - 2 * (now - start))
    if seconds <= 0:
        return Maximum()
    results = SolverFactory(_INTERFACES[name]).solve(
        program,
        rel_gap=0.0,
        abs_gap=min(count * gap, _ENDLESS),
        time_limit=seconds if seconds < _ENDLESS else None,
        threads=min(threads, _MOST_THREADS),
        solver_options=_OPTIONS.get(name, {}),
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    ending = results.termination_condition
    timed_out = ending == TerminationCondition.maxTimeLimit
    if not timed_out and ending != TerminationCondition.convergenceCriteriaSatisfied:
        raise NumericalError(f"solver {name!r} ended with status {ending.name!r}")
    bound = results.objective_bound
    # Before its first bound a solver reports nothing, or its own stand-in for infinity.
    claim = float(bound) / count if bound is not None and abs(bound) < _ENDLESS else np.inf
    if results.solution_status == SolutionStatus.noSolution:
        return Maximum(claim, None, timed_out)
    results.solution_loader.load_vars()
    # A variable that no row uses never reaches the solver; any value within its bounds will do.
    point = {
        variable.name: np.array(
            [entry.lb or 0.0 if entry.value is None else entry.value for entry in variable.values()], float
        )
        for variable in program.component_objects(pyo.Var)
    }
    return Maximum(claim, point, timed_out)
