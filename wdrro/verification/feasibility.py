"""Check that a result's decision, worst cases and benchmarks lie in their sets.

A worst case is in the ball if some transport plan from the samples costs no more than the radius. It brings
its own plan, the sample that each atom came from, so no transport problem has to be solved.
"""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from wdrro.model.arrays import Array, power_mean, row_norms
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import InputError, VerificationError
from wdrro.model.problem import Problem
from wdrro.model.result import Distribution, Result
from wdrro.model.scale import step_units, typical_samples, typical_steps
from wdrro.problems.newsvendor import ORDER_CRITERIA

# The rounding that is forgiven: as a share of a mass, of the radius, and of a typical step past the support.
_ROUNDING = 1e-9
# An atom is stored as a sample plus a move, so each move is forgiven this many last places of its sample.
_MOVE_ULPS = 8
# A benchmark may miss its set by a step that changes the loss by this share of its scale.
_BENCHMARK_SLACK = 1e-7

# The number of dimensions of a worst case's benchmark: none, one decision, or one decision per atom.
BENCHMARK_DIMENSIONS = {
    "expected": 0,
    "worst_case": 0,
    "best_case": 0,
    "robust": 0,
    "regret": 1,
    "nested_regret": 1,
    "ex_post_regret": 2,
    "robust_regret": 2,
}


def with_checked_types(result: Result) -> Result:
    """Return the result with arrays of floats. Raise if a field is not of the kind that ``solve`` gives."""

    def checked(owner: Any, **kinds: Any) -> Any:
        for name, kind in kinds.items():
            value = getattr(owner, name)
            is_array = isinstance(value, np.ndarray)
            if not isinstance(value, kind) or (is_array and value.dtype.kind not in "fiu"):
                raise VerificationError(f"{name} has the wrong type: {value!r:.60}")
            if is_array and name != "origins":
                owner = replace(owner, **{name: np.asarray(value, float)})
        return owner

    array, cases = np.ndarray, result.worst_cases
    if not isinstance(cases, tuple | list) or not all(isinstance(case, Distribution) for case in cases):
        raise VerificationError("worst_cases is not a tuple of Distribution")
    kinds = {
        "atoms": array,
        "weights": array,
        "origins": array,
        "benchmark": array | None,
        "share": Real | None,
    }
    result = replace(result, worst_cases=tuple(checked(case, **kinds) for case in cases))
    return checked(result, criterion=str, decision=array, lower_bound=Real, upper_bound=Real)


def check_result(problem: Problem, ball: WassersteinBall, result: Result, by_item: bool) -> None:
    """Raise unless the criterion fits the problem, the decision is feasible and the bounds are in order."""
    criterion, decision = result.criterion, result.decision
    is_vector = np.shape(decision) == (problem.n_decisions,) and np.isfinite(decision).all()
    if by_item:
        if criterion not in ORDER_CRITERIA:
            raise VerificationError(f"the criterion {criterion!r} does not serve this problem")
    elif ball.per_column:
        raise InputError("a radius for each column needs a problem from multi_item_newsvendor")
    elif criterion not in BENCHMARK_DIMENSIONS:
        raise VerificationError(f"the criterion {criterion!r} is unknown")
    elif criterion == "nested_regret" and problem.threshold_axis is None:
        raise VerificationError("the nested regret belongs to a mean-CVaR problem")
    elif not is_vector:
        raise VerificationError(f"the decision is not {problem.n_decisions} finite number(s)")
    if problem.is_bilinear and BENCHMARK_DIMENSIONS[criterion] == 2:
        raise VerificationError(f"the criterion {criterion!r} does not serve bilinear terms")
    # A decision that ``evaluate`` was given may be a little outside, since it may come from another solver.
    is_inside = is_vector and problem.admits(ball, decision[None])[0]
    if not is_inside or (problem.integer and not are_benchmarks(problem, decision[None], decision)):
        raise VerificationError("the decision lies outside the decision set")
    if not result.lower_bound <= result.upper_bound:
        raise VerificationError(
            f"the lower bound {result.lower_bound:.9g} is not below the upper bound {result.upper_bound:.9g}"
        )


def check_worst_cases(problem: Problem, ball: WassersteinBall, result: Result) -> None:
    """Raise unless the criterion's maximum ranges over every worst case, with its benchmark."""
    units = decision_units(problem, ball, problem.loss_scale(ball, result.decision))
    for number, case in enumerate(result.worst_cases):
        if fault := (
            _distribution_fault(problem, ball, case)
            or _transport_fault(ball, result.criterion, case)
            or _benchmark_fault(problem, units, BENCHMARK_DIMENSIONS[result.criterion], case)
        ):
            raise VerificationError(f"worst case {number} {fault}")


def _distribution_fault(problem: Problem, ball: WassersteinBall, case: Distribution) -> str | None:
    """Return why ``case`` is no probability distribution on the support, if it is none."""
    atoms, weights = case.atoms, case.weights
    if weights.ndim != 1 or atoms.shape != (len(weights), problem.n_outcomes):
        return f"has atoms of shape {atoms.shape} and weights of shape {weights.shape}, which do not fit"
    if not (np.isfinite(atoms).all() and np.isfinite(weights).all()):
        return "holds NaN or infinity"
    if abs(weights.sum() - 1) > _ROUNDING or weights.min() < 0:
        return f"has weights that are not probabilities (sum {weights.sum():.12g})"
    steps = typical_steps(problem.support, typical_samples(ball), ball.radius)
    inside = problem.support.contains(atoms, _ROUNDING * steps)
    if not inside.all():
        return f"has an atom outside the support: {atoms[inside.argmin()].tolist()}"
    return None


def _transport_fault(ball: WassersteinBall, criterion: str, case: Distribution) -> str | None:
    """Return why the origins of ``case`` are no transport plan within the criterion's radius, if so."""
    if criterion in ("robust", "robust_regret"):  # These range over the whole support.
        return None
    origins, count = case.origins, len(ball.samples)
    shaped = origins.shape == case.weights.shape and origins.dtype.kind in "iu"
    if not shaped or origins.min() < 0 or origins.max() >= count:
        return "has origins that are not one sample index per atom"
    taken = np.bincount(origins, case.weights, count)
    wrong = np.abs(taken - ball.weights) > _ROUNDING * ball.weights
    if wrong.any():
        index = wrong.argmax()
        return f"takes mass {taken[index]:.12g} from sample {index}, which has {ball.weights[index]:.12g}"
    starts = ball.samples[origins]
    moves = np.maximum(np.abs(case.atoms - starts) - _MOVE_ULPS * np.spacing(np.abs(starts)), 0.0)
    if ball.per_column and criterion != "expected":
        for item, (lengths, radius) in enumerate(zip(moves.T, ball.radii, strict=True)):
            if (distance := power_mean(lengths, case.weights, ball.p)) > radius * (1 + _ROUNDING):
                return f"lies outside the ball of item {item}: {distance:.12g} is above {radius:.12g}"
        return None
    radius = 0.0 if criterion == "expected" else ball.radius
    distance = power_mean(row_norms(moves, ball.norm), case.weights, ball.p)
    if distance > radius * (1 + _ROUNDING):
        return f"lies outside the ball: its transport distance is {distance:.12g}, above {radius:.12g}"
    return None


def _benchmark_fault(problem: Problem, units: Array, dimensions: int, case: Distribution) -> str | None:
    benchmark = case.benchmark
    if benchmark is None:
        return "has no benchmark" if dimensions else None
    # One benchmark for all atoms is also a choice per atom, but not the other way round.
    shapes = [(problem.n_decisions,), (len(case.atoms), problem.n_decisions)][:dimensions]
    if benchmark.shape not in shapes:
        return f"has a benchmark of shape {benchmark.shape}, which this criterion does not allow"
    if not (np.isfinite(benchmark).all() and are_benchmarks(problem, np.atleast_2d(benchmark), units)):
        return "has a benchmark outside the decision set"
    return None


def are_benchmarks(problem: Problem, rows: Array, units: Array) -> bool:
    """Tell whether all rows are feasible: whole orders exactly, and others to a tiny share of ``units``."""
    if problem.integer:
        return bool((rows == np.round(rows)).all() and problem.decisions.contains(rows).all())
    return bool(problem.decisions.contains(rows, _BENCHMARK_SLACK * units).all())


def decision_units(problem: Problem, ball: WassersteinBall, change: float) -> Array:
    """Return for each variable a step that changes the loss by about ``change``, or else its range."""
    region, (lower, upper) = problem.decisions, problem.decisions.outer_box()
    units = np.where(upper - lower < np.inf, upper - lower, 1.0) + (upper == lower)
    # A variable may multiply an outcome that is 0 in all typical samples, but not in the others or the ball.
    for points in (ball.weights @ np.abs(ball.samples) + ball.radii)[None], typical_samples(ball):
        steps = step_units(region, problem.decision_rates(points), change)
        units = np.where(steps < np.inf, steps, units)
    return units
