"""Check a result's worst cases and lower bound, with arithmetic that shares nothing with the solvers."""

from dataclasses import dataclass

import numpy as np

from wdrro.model.arrays import Array, conjugate, power_mean, row_norms
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import InputError, VerificationError
from wdrro.model.problem import Problem
from wdrro.model.result import Distribution, Result
from wdrro.model.sets import ConvexSet, NormBall
from wdrro.model.task import outcome_scale
from wdrro.problems.mean_cvar import MeanCVaR
from wdrro.verification import items

_EPSILON = float(np.finfo(float).eps)
_ROUNDING = 1e-9  # relative, for masses, transport and the support
_ACCURACY = 1e-6  # relative to the loss scale, for bounds, which hold up to a convex solver's accuracy
_MAX_ROUNDS = 2000

# The number of dimensions of a worst case's benchmark: none, one decision, or one decision per atom.
_BENCHMARK_DIMENSIONS = {
    "expected": 0,
    "worst_case": 0,
    "best_case": 0,
    "robust": 0,
    "regret": 1,
    "nested_regret": 1,
    "ex_post_regret": 2,
    "robust_regret": 2,
}


def verify(problem: Problem, ball: WassersteinBall, result: Result) -> None:
    """Raise ``VerificationError`` unless the result's worst cases prove its lower bound.

    Each worst case P must lie in the support and in the ball, and its benchmark in the decision set. It then
    gives a cut, ``E_P loss(theta) - E_P loss(benchmark)``, below the criterion. The lower bound may not
    exceed the largest cut at the decision (``evaluate``) or at any decision (``solve``), and no cut may
    exceed the upper bound. For ``"best_case"`` the roles swap: the distribution proves the upper bound.
    """
    _check_arguments(problem, ball, result)
    if items.covers(problem, ball, result):
        return items.check(problem, ball, result)
    _check_result(problem, ball, result)
    for number, case in enumerate(result.worst_cases):
        if fault := _fault(problem, ball, result.criterion, case):
            raise VerificationError(f"worst case {number} {fault}")
    cuts = [_Cut.of(problem, case, result) for case in result.worst_cases]
    # No regret is negative, so 0 needs no proof.
    floor = 0.0 if _BENCHMARK_DIMENSIONS[result.criterion] else -np.inf
    values = [cut.tangent(np.zeros(problem.n_decisions))[0] for cut in cuts]
    attained = max([floor, *values])
    allowed = _ACCURACY * problem.loss_scale(ball, result.decision)
    allowed += max((cut.rounding for cut in cuts), default=0.0)
    lower, upper = result.lower_bound, result.upper_bound

    if result.criterion == "best_case":
        attained = min(values, default=np.inf)
        if not lower - allowed <= attained <= upper + allowed:
            raise VerificationError(
                f"the best case attains {attained:.9g}, outside the bounds [{lower:.9g}, {upper:.9g}]"
            )
    elif attained > upper + allowed:
        raise VerificationError(f"a worst case attains {attained:.9g}, above the upper bound {upper:.9g}")
    elif lower > attained + allowed:
        raise VerificationError(f"the lower bound is {lower:.9g}, but the worst cases attain {attained:.9g}")
    elif result.minimized and lower > floor + allowed:
        _check_minimum(problem, ball, result, cuts, allowed)


def _check_arguments(problem: Problem, ball: WassersteinBall, result: Result) -> None:
    for value, kind in (problem, Problem), (ball, WassersteinBall), (result, Result):
        if not isinstance(value, kind):
            raise InputError(f"verify needs a {kind.__name__}, got {type(value).__name__}")
    if ball.samples.shape[1] != problem.n_outcomes:
        raise InputError(
            f"the samples have {ball.samples.shape[1]} column(s), but the problem needs {problem.n_outcomes}"
        )


def _check_result(problem: Problem, ball: WassersteinBall, result: Result) -> None:
    if ball.per_column:
        raise InputError("a radius for each column needs a problem from multi_item_newsvendor")
    if result.criterion not in _BENCHMARK_DIMENSIONS:
        raise VerificationError(f"the criterion {result.criterion!r} is unknown")
    if result.criterion == "nested_regret" and not isinstance(problem, MeanCVaR):
        raise VerificationError("the nested regret belongs to a mean-CVaR problem")
    if np.shape(result.decision) != (problem.n_decisions,) or not np.isfinite(result.decision).all():
        raise VerificationError(f"the decision is not {problem.n_decisions} finite number(s)")
    if not _holds_decisions(problem.decisions, result.decision[None]):
        raise VerificationError("the decision lies outside the decision set")
    if not result.lower_bound <= result.upper_bound:
        raise VerificationError(
            f"the lower bound {result.lower_bound:.9g} is not below the upper bound {result.upper_bound:.9g}"
        )


def _fault(problem: Problem, ball: WassersteinBall, criterion: str, case: Distribution) -> str | None:
    """Return what is wrong with one distribution, if anything."""
    atoms, weights = case.atoms, case.weights
    if weights.ndim != 1 or atoms.shape != (len(weights), problem.n_outcomes):
        return f"has atoms of shape {atoms.shape} and weights of shape {weights.shape}, which do not fit"
    if not (np.isfinite(atoms).all() and np.isfinite(weights).all()):
        return "holds NaN or infinity"
    if abs(weights.sum() - 1) > _ROUNDING or weights.min() < 0:
        return f"has weights that are not probabilities (sum {weights.sum():.12g})"
    inside = problem.support.contains(atoms, _ROUNDING * outcome_scale(problem, ball))
    if not inside.all():
        return f"has an atom outside the support: {atoms[inside.argmin()].tolist()}"
    if criterion not in ("robust", "robust_regret"):
        radius = 0.0 if criterion == "expected" else ball.radius
        if fault := _transport_fault(ball, radius, case):
            return fault
    return _benchmark_fault(problem, _BENCHMARK_DIMENSIONS[criterion], case)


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
    moves = np.maximum(np.abs(case.atoms - starts) - 4 * _EPSILON * np.abs(starts), 0.0)
    distance = power_mean(row_norms(moves, ball.norm), case.weights, ball.p)
    if distance > radius * (1 + _ROUNDING) + 1e-14 * float(np.ptp(ball.samples, axis=0).max()):
        return f"lies outside the ball: its transport distance is {distance:.12g}, above {radius:.12g}"
    return None


def _benchmark_fault(problem: Problem, dimensions: int, case: Distribution) -> str | None:
    benchmark = case.benchmark
    if benchmark is None:
        return "has no benchmark" if dimensions else None
    # One benchmark for all atoms is also a choice per atom, but not the other way round.
    shapes = [(problem.n_decisions,), (len(case.atoms), problem.n_decisions)][:dimensions]
    if benchmark.shape not in shapes:
        return f"has a benchmark of shape {benchmark.shape}, which this criterion does not allow"
    if not (np.isfinite(benchmark).all() and _holds_decisions(problem.decisions, np.atleast_2d(benchmark))):
        return "has a benchmark outside the decision set"
    return None


def _holds_decisions(region: ConvexSet, decisions: Array) -> bool:
    """Tell whether all rows are inside, up to the accuracy of a convex solver."""
    lower, upper = region.outer_box()
    widths, size = upper - lower, np.abs(decisions).max()
    return bool(region.contains(decisions, 1e-7 * np.where(np.isfinite(widths), widths, size)).all())


@dataclass(frozen=True)
class _Cut:
    """One distribution's cut, as a function of the step from the result's decision."""

    problem: Problem
    atoms: Array
    weights: Array
    pieces: Array  # at the result's decision, less the benchmark's loss
    rounding: float

    @classmethod
    def of(cls, problem: Problem, case: Distribution, result: Result) -> "_Cut":
        atoms, weights, decision = case.atoms, case.weights, result.decision
        nested = result.criterion == "nested_regret"
        if nested and isinstance(problem, MeanCVaR):
            decision = problem.with_best_threshold(decision[:-1], atoms, weights)
        pieces, size = _pieces(problem, decision, atoms, weights)
        if case.benchmark is not None:
            benchmark_pieces, benchmark_size = _pieces(problem, case.benchmark, atoms, weights)
            pieces -= benchmark_pieces.max(axis=0)
            size += benchmark_size
        return (_NestedCut if nested else cls)(problem, atoms, weights, pieces, 256 * _EPSILON * size)

    def tangent(self, step: Array) -> tuple[float, Array]:
        """Return the value and a subgradient."""
        problem, n = self.problem, self.problem.n_outcomes
        pieces = self.pieces + (problem.B @ step)[:, None]
        if problem.is_bilinear:
            pieces += (problem.D * step[:n]) @ self.atoms.T
        masses = (pieces.argmax(axis=0) == np.arange(len(pieces))[:, None]) * self.weights
        slope = masses.sum(axis=1) @ problem.B
        if problem.is_bilinear:
            slope[:n] += (problem.D * (masses @ self.atoms)).sum(axis=0)
        return float(self.weights @ pieces.max(axis=0)), slope


class _NestedCut(_Cut):
    """A cut whose CVaR threshold is always the best one for its distribution."""

    def tangent(self, step: Array) -> tuple[float, Array]:
        problem = self.problem
        assert isinstance(problem, MeanCVaR)
        returns = self.atoms - problem.cash_return
        change = -returns @ step[:-1]
        # The two pieces differ by tail_weight * (portfolio loss - threshold).
        excess = self.pieces[1] - self.pieces[0] + problem.tail_weight * change
        order = np.argsort(-excess)
        tail = np.zeros(len(order))
        tail[order] = np.diff(np.minimum(np.cumsum(self.weights[order]), 1 - problem.alpha), prepend=0.0)
        value = self.weights @ (self.pieces[0] + change) + tail @ excess
        return float(value), np.append(-(self.weights + problem.tail_weight * tail) @ returns, 0.0)


def _pieces(problem: Problem, decisions: Array, atoms: Array, weights: Array) -> tuple[Array, float]:
    """Return every piece at every atom, ``(K, M)``, and the expected size of the terms that make them."""
    rows = np.atleast_2d(decisions)
    terms = [(problem.A, atoms), (problem.B, rows)]
    if problem.is_bilinear:
        terms.append((problem.D, atoms * rows[:, : problem.n_outcomes]))
    pieces, size = problem.c[:, None] + np.zeros(len(atoms)), float(np.abs(problem.c).max())
    for matrix, points in terms:
        pieces += matrix @ points.T
        size += float(np.sum(weights * (np.abs(points) @ np.abs(matrix).max(axis=0))))
    return pieces, size


def _check_minimum(
    problem: Problem, ball: WassersteinBall, result: Result, cuts: list[_Cut], allowed: float
) -> None:
    """Prove that no decision brings every cut below the lower bound, or name one that does.

    Tangents of the cuts make a small linear program whose value bounds their minimum from below, however
    many atoms there are. Trial steps stay in a box, which grows while the program's solution touches it.
    By convexity, a minimum inside the box is global.
    """
    from scipy.optimize import linprog  # slow to import, and only this check needs it

    region, decision, count = problem.decisions, result.decision, problem.n_decisions
    scale, target = allowed / _ACCURACY, result.lower_bound - allowed
    # A unit step along any axis changes the loss by about its scale.
    rates = np.abs(problem.B).max(axis=0)
    if problem.is_bilinear:
        sizes = np.max([cut.weights @ np.abs(cut.atoms) for cut in cuts], axis=0)
        rates[: problem.n_outcomes] += np.abs(problem.D).max(axis=0) * sizes
    lowest, highest = region.outer_box()
    units = np.minimum(scale / np.where(rates > 0, rates, scale), highest - lowest)
    units[units <= 0] = 1.0

    rows: list[Array] = []
    limits: list[float] = []

    def add_wall(normal: Array, room: float) -> None:
        if size := np.abs(normal * units).max():
            rows.append(np.append(normal * units / size, 0.0))
            limits.append(max(room, 0.0) / size)

    if isinstance(region, NormBall):
        for axis, identity in enumerate(np.eye(count)):
            add_wall(identity, highest[axis] - decision[axis])
            add_wall(-identity, decision[axis] - lowest[axis])
    else:
        for normal, bound in zip(region.M, region.w, strict=True):
            add_wall(normal, bound - normal @ decision)

    step, box = np.zeros(count), 1e-2
    for _ in range(_MAX_ROUNDS):
        if isinstance(region, NormBall):
            offset = decision - region.center + step
            if (length := float(row_norms(offset, region.norm))) > region.radius:
                normal = _ball_normal(offset / length, region.norm)
                add_wall(normal, region.radius - float(normal @ (decision - region.center)))
                step = step - offset * (1 - region.radius / length)
        tangents = [cut.tangent(step) for cut in cuts]
        if (largest := max(value for value, _ in tangents)) < target:
            raise VerificationError(
                f"the lower bound is {result.lower_bound:.9g}, but at the decision "
                f"{(decision + step).tolist()} the worst cases attain only {largest:.9g}"
            )
        for value, slope in tangents:
            if value >= target or not step.any():
                rows.append(np.append(slope * units / scale, -1.0))
                limits.append((target - value + float(slope @ step)) / scale)
        program = linprog(
            np.append(np.zeros(count), 1.0),
            np.array(rows),
            np.array(limits),
            bounds=[(-box, box)] * count + [(None, None)],
            options={"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9},
        )
        if program.status != 0:
            raise VerificationError(f"the lower bound could not be checked: {program.message}")
        if program.fun >= -0.5 * _ACCURACY:
            pressure = np.abs(program.lower.marginals[:-1]).sum() + np.abs(program.upper.marginals[:-1]).sum()
            if pressure <= 1e-12 or box >= 1e8:
                return
            box *= 10
        step = program.x[:-1] * units
    raise VerificationError(f"the lower bound could not be confirmed in {_MAX_ROUNDS} rounds")


def _ball_normal(point: Array, norm: float) -> Array:
    """Return a normal of dual norm 1 to the unit ball at a ``point`` on its boundary."""
    sizes = np.abs(point) == np.abs(point).max() if np.isinf(norm) else np.abs(point) ** (norm - 1)
    normal = np.sign(point) * sizes
    return normal / row_norms(normal, conjugate(norm))
