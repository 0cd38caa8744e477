"""Prove an upper bound on a criterion at one decision, by Lagrangian duality and branch and bound.

This is the exact method without its tuning. The decision and the bound to prove, the *claim*, are given, so
there is nothing to search for but a proof. ``docs/verification.md`` has the derivation.

The regret of a decision theta is the largest value over the benchmarks beta of::

    h(beta) = sup over P in the ball of  E_P [loss(theta, X) - loss(beta, X)]

Any multipliers give a function ``H(beta) >= h(beta)`` that is convex in beta (``bound.py``). So if H is at
most the claim at the vertices of a box, h is at most the claim on the whole box. The algorithm::

    start with one box around the decision set
    while a box is left:
        choose the multipliers that minimize the largest H at its vertices     (program.py)
        if H <= claim at all vertices:                    drop the box         (bound.py)
        if a distribution from its dual beats the claim:  the claim is false   (counterexample.py)
        otherwise:                                        halve its longest side
    the claim is proved

The conic solver only proposes. Whatever it returns, the proof rests on ``parts.py``, ``bound.py`` and the
loop below. A criterion without one benchmark for all outcomes has no box to search, and takes one program.
"""

import heapq
import itertools

import numpy as np

from wdrro.model import clock
from wdrro.model.arrays import ROUNDING, Array
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import VerificationError
from wdrro.model.problem import Problem
from wdrro.model.result import Result
from wdrro.model.sets import NormBall, Polyhedron, whole_space
from wdrro.model.task import SCALE_FLOOR
from wdrro.verification.feasibility import are_benchmarks, decision_units
from wdrro.verification.upper.bound import dual_bound
from wdrro.verification.upper.counterexample import attained_value
from wdrro.verification.upper.parts import Moves, Part, split_loss
from wdrro.verification.upper.program import BoxProgram

# The reach. Four variables take some hundred boxes, and each further one multiplies that. A program with this
# many coefficients takes about a gigabyte and a minute.
_MAX_VARIABLES, _MAX_COEFFICIENTS = 4, 1_000_000
# The proof is given up after this many boxes, or at a box this narrow, where rounding outweighs its width.
_MAX_BOXES, _NARROWEST = 20_000, 1e-7
# A box's sides are measured in the steps that change the loss by this many scales, which is about as far as
# the best benchmarks lie. This many such units stand in for infinity.
_SCALES_PER_UNIT, _FAR = 4, 1e100


def prove_upper_bound(
    problem: Problem, ball: WassersteinBall, result: Result, tol: float, accuracy: float, deadline: float
) -> None:
    """Raise unless the criterion at the result's decision is at most its upper bound, within ``tol``.

    The bound is called false only if a distribution exceeds the claim by more than the rounding ``accuracy``.
    """
    decision, criterion, upper = result.decision, result.criterion, result.upper_bound
    has_benchmark = criterion in ("regret", "nested_regret")
    if has_benchmark and len(decision) > _MAX_VARIABLES:
        raise _unproved(f"{len(decision)} decision variables are beyond the proof's reach, {_MAX_VARIABLES}")
    if upper == np.inf:
        return
    loss_scale = problem.loss_scale(ball, decision)
    claim = upper + tol * max(abs(upper), SCALE_FLOOR * loss_scale)
    if criterion == "expected":
        if (value := float(ball.weights @ problem.loss(decision, ball.samples))) > claim + accuracy:
            raise VerificationError(f"the upper bound {upper:.9g} is false: the samples give {value:.9g}")
        return

    # 1. The first box. Benchmarks are steps from the decision, and ``scale`` is the size of what matters.
    parts = split_loss(problem, ball, decision, criterion)
    scale = loss_scale + abs(claim - sum(part.offset for part in parts))
    benchmarks = Moves(whole_space(len(decision)), decision[None])
    box, units = np.zeros((2, len(decision))), np.ones(len(decision))
    if has_benchmark:
        benchmarks, box, units = _first_box(problem, ball, decision, scale)
    _check_size(parts, len(_vertices(box)))

    # The box whose parent was furthest from a proof comes first, which finds a counterexample soonest.
    boxes, made = [(0.0, 0, box)], 1
    while boxes:
        if (seconds := deadline - clock.now()) <= 0:
            raise _unproved(f"time ran out with {len(boxes)} box(es) of benchmarks left")
        box = heapq.heappop(boxes)[-1]
        if problem.integer and not problem.decisions.contains(decision + box[:1])[0]:
            continue  # Even its least orders break a cap or the budget.

        # 2. Drop the box if the dual bound proves the claim at its vertices.
        vertices = _vertices(box)
        program = BoxProgram(parts, ball, benchmarks, vertices, claim, scale, units)
        multipliers, excess, step, plans = program.solve(seconds)
        if (dual_bound(parts, ball, benchmarks, vertices, multipliers) <= claim).all():
            continue

        # 3. Try the benchmark and the distribution that stood in the proof's way.
        step = np.clip(step.round() if problem.integer else step, *box)
        value = attained_value(parts, ball, step, plans)
        if value > claim + accuracy and are_benchmarks(problem, (decision + step)[None], units):
            against = f" against the benchmark {(decision + step).tolist()}" if has_benchmark else ""
            raise VerificationError(
                f"the upper bound {upper:.9g} is false: a distribution attains {value:.9g}{against}"
            )

        # 4. Branch.
        halves = _halves(box, units, problem.integer)
        if made >= _MAX_BOXES or not halves:
            raise _unproved(f"no proof within tol={tol:g} was found in {made} box(es); try a larger tol")
        for half in halves:
            heapq.heappush(boxes, (-excess, made := made + 1, half))


def _first_box(
    problem: Problem, ball: WassersteinBall, decision: Array, scale: float
) -> tuple[Moves, Array, Array]:
    """Return the steps to feasible benchmarks, a box ``(2, d)`` around them, and the unit of each axis."""
    region, units = problem.decisions, decision_units(problem, ball, _SCALES_PER_UNIT * scale)
    box = np.clip(np.array(region.outer_box()) - decision, -_FAR * units, _FAR * units)
    if not isinstance(region, NormBall):
        # Fix a variable that is in neither the loss nor a constraint with others.
        is_coupled = region.M[np.count_nonzero(region.M, axis=1) > 1].any(axis=0)
        box[:, ~is_coupled & (problem.decision_rates(np.ones((1, problem.n_outcomes))) == 0)] = 0.0
        # Rounding must not cut off a benchmark that just meets a budget.
        region = Polyhedron(region.M, region.w + ROUNDING * np.abs(region.w))
    return Moves(region, decision[None]), np.ceil(box) if problem.integer else box, units


def _vertices(box: Array) -> Array:
    return np.array(list(itertools.product(*map(set, box.T.tolist()))))


def _halves(box: Array, units: Array, whole: bool) -> list[Array]:
    """Halve the longest side, or return no box if that is too short. Whole benchmarks get whole ends.

    Lengths are measured after the map ``arctan(arsinh(step / unit))``. It is almost linear near the decision,
    and gives a far or infinite side a modest length.
    """
    low, high = np.arctan(np.arcsinh(box / units))
    axis = np.argmax(high - low)
    if high[axis] - low[axis] <= (0.0 if whole else _NARROWEST):
        return []
    middle = units[axis] * np.sinh(np.tan((low[axis] + high[axis]) / 2))
    below, above = box.copy(), box.copy()
    below[1, axis], above[0, axis] = (np.floor(middle), np.floor(middle) + 1) if whole else (middle, middle)
    return [below, above]


def _check_size(parts: list[Part], vertices: int) -> None:
    size = vertices * sum(part.pieces.size * (part.rivals + part.problem.n_outcomes) for part in parts)
    if size > _MAX_COEFFICIENTS:
        raise _unproved(
            f"so many samples and pieces are beyond the proof's reach: its programs would have {size:,} "
            f"coefficients, and {_MAX_COEFFICIENTS:,} is the limit"
        )


def _unproved(reason: str) -> VerificationError:
    return VerificationError(f"the upper bound is unproved: {reason}")
