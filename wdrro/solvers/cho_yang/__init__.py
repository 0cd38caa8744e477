"""Cho and Yang's surrogate of the regret (the remark in Section 4).

It swaps the maximum over the benchmark beta with the minimum over the price of transport lambda::

    min over lambda >= 0 of  max over beta of
        lambda radius + sum_i w_i max over z of [loss(theta, z) - loss(beta, z) - lambda |z - xi_i|]

The maximum for a fixed lambda is the soft regret. Each of its values is an upper bound on the true regret.
"""

from dataclasses import replace

import numpy as np

from wdrro.model.errors import InputError
from wdrro.model.sets import NormBall
from wdrro.model.task import Answer, Task
from wdrro.solvers.cho_yang.cutting_planes import minimize_soft_regret
from wdrro.solvers.cho_yang.mixed_integer import MixedIntegerSubproblem
from wdrro.solvers.cho_yang.one_dimensional import OneDimensionalSubproblem
from wdrro.solvers.cho_yang.scenario import Subproblem
from wdrro.solvers.convex.witnesses import regret_witnesses
from wdrro.solvers.core.geometry import extent
from wdrro.solvers.core.repair import pull_inside, sample_distribution
from wdrro.solvers.core.sample_bounds import sample_regret
from wdrro.solvers.core.scaling import Scaling
from wdrro.solvers.pyomo.backend import Backend

_SUBPROBLEMS = ("auto", "mixed_integer", "one_dimensional")
_INSTEAD = "method='exact' or method='relaxation'"


def surrogate(task: Task, *, subproblem: str = "auto", witnesses: bool = True) -> Answer:
    """Minimize or evaluate the surrogate, for p = 1, compact polyhedra and no bilinear terms.

    ``subproblem="auto"`` is ``"one_dimensional"`` for one decision variable and one outcome, unless a solver
    is named, and otherwise ``"mixed_integer"``. ``witnesses=False`` skips the search for the
    distributions that give a good lower bound on the true regret.
    """
    _check_problem(task)
    integer = _needs_integers(task, subproblem)
    scaling = Scaling.of(task)
    scaled = scaling.task
    problem, ball = scaled.problem, scaled.ball
    for name, region in (("decision set", problem.decisions), ("support", problem.support)):
        if not np.isfinite(extent(region)).all():
            raise InputError(f"method 'cho_yang' needs a bounded {name}; bound it, or use {_INSTEAD}")
    # solver= names the mixed-integer solver; the convex steps keep their default.
    scaled = replace(scaled, solver=None)
    with Backend(task, ("highs", "gurobi"), f"solver='highs', {_INSTEAD}") as backend:
        oracle: Subproblem = (
            MixedIntegerSubproblem(problem, ball, backend)
            if integer
            else OneDimensionalSubproblem(problem, ball)
        )
        return scaling.restore(_answer(scaled, oracle, witnesses), regret=True)


def _answer(task: Task, subproblem: Subproblem, witnesses: bool) -> Answer:
    problem, ball = task.problem, task.ball
    first = sample_regret(task)
    found = minimize_soft_regret(task, subproblem, first.decision, problem.loss_scale(ball, first.decision))
    if found.timed_out and first.upper_bound < found.value:
        return replace(first, timed_out=True)
    lower, cases = first.lower_bound, first.worst_cases
    if witnesses and ball.radius > 0:
        # A scenario pays for its transport instead of keeping within the radius, so it may lie outside.
        sample = sample_distribution(ball)
        hints = [
            replace(
                sample,
                atoms=pull_inside(ball, problem.support, scenario.points, ball.weights, sample.origins),
            )
            for scenario in found.scenarios[: problem.n_decisions + 1]
        ]
        lower, cases = regret_witnesses(task, found.decision, hints)
    value = max(found.value, 0.0)
    return Answer(found.decision, value, lower, value, cases, found.timed_out)


def _check_problem(task: Task) -> None:
    problem, ball = task.problem, task.ball
    needs = {
        "p=1": ball.p != 1,
        "norm=1 or norm=inf": problem.n_outcomes > 1 and ball.norm not in (1, np.inf),
        "a loss without bilinear terms": problem.is_bilinear,
        "polyhedra as its sets": any(isinstance(s, NormBall) for s in (problem.decisions, problem.support)),
    }
    if unmet := [need for need, is_unmet in needs.items() if is_unmet]:
        raise InputError(f"method 'cho_yang' needs {' and '.join(unmet)}; otherwise use {_INSTEAD}")


def _needs_integers(task: Task, subproblem: str) -> bool:
    if not isinstance(subproblem, str) or subproblem not in _SUBPROBLEMS:
        raise InputError(
            f"unknown subproblem {subproblem!r}; choose from {', '.join(map(repr, _SUBPROBLEMS))}"
        )
    scalar = task.problem.n_decisions == task.problem.n_outcomes == 1
    if subproblem == "one_dimensional" and not scalar:
        raise InputError(
            "subproblem 'one_dimensional' needs one decision variable and one outcome; use 'mixed_integer'"
        )
    return subproblem == "mixed_integer" or (subproblem == "auto" and (not scalar or task.solver is not None))
