"""Check that a worst case lies in the support and the ball, and its benchmark in the decision set."""

import numpy as np

from wdrro.model.arrays import power_mean, row_norms
from wdrro.model.ball import WassersteinBall
from wdrro.model.problem import Problem
from wdrro.model.result import Distribution
from wdrro.model.scale import typical_samples, typical_steps

_ROUNDING = 1e-9  # relative, for masses, transport and the support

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


def find_fault(problem: Problem, ball: WassersteinBall, criterion: str, case: Distribution) -> str | None:
    """Return what is wrong with one distribution, if anything."""
    atoms, weights = case.atoms, case.weights
    if weights.ndim != 1 or atoms.shape != (len(weights), problem.n_outcomes):
        return f"has atoms of shape {atoms.shape} and weights of shape {weights.shape}, which do not fit"
    if not (np.isfinite(atoms).all() and np.isfinite(weights).all()):
        return "holds NaN or infinity"
    if abs(weights.sum() - 1) > _ROUNDING or weights.min() < 0:
        return f"has weights that are not probabilities (sum {weights.sum():.12g})"
    inside = problem.support.contains(
        atoms, _ROUNDING * typical_steps(problem.support, typical_samples(ball), ball.radius)
    )
    if not inside.all():
        return f"has an atom outside the support: {atoms[inside.argmin()].tolist()}"
    if criterion not in ("robust", "robust_regret"):
        radius = 0.0 if criterion == "expected" else ball.radius
        if fault := _transport_fault(ball, radius, case):
            return fault
    return _benchmark_fault(problem, ball, BENCHMARK_DIMENSIONS[criterion], case)


def _transport_fault(ball: WassersteinBall, radius: float, case: Distribution) -> str | None:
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
    moves = np.maximum(np.abs(case.atoms - starts) - 8 * np.spacing(np.abs(starts)), 0.0)
    distance = power_mean(row_norms(moves, ball.norm), case.weights, ball.p)
    if distance > radius * (1 + _ROUNDING):
        return f"lies outside the ball: its transport distance is {distance:.12g}, above {radius:.12g}"
    return None


def _benchmark_fault(
    problem: Problem, ball: WassersteinBall, dimensions: int, case: Distribution
) -> str | None:
    benchmark = case.benchmark
    if benchmark is None:
        return "has no benchmark" if dimensions else None
    # One benchmark for all atoms is also a choice per atom, but not the other way round.
    shapes = [(problem.n_decisions,), (len(case.atoms), problem.n_decisions)][:dimensions]
    if benchmark.shape not in shapes:
        return f"has a benchmark of shape {benchmark.shape}, which this criterion does not allow"
    if not (np.isfinite(benchmark).all() and problem.admits(ball, np.atleast_2d(benchmark)).all()):
        return "has a benchmark outside the decision set"
    return None
