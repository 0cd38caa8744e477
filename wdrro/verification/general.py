"""The cuts of any problem, from its pieces, and the proof that no decision brings them all below a bound.

Every cut here is a function of the *step* from the result's decision, so that large coordinates cancel once,
before the search. A distribution has M atoms, and the loss K pieces.
"""

from typing import cast

import numpy as np

from wdrro.model import clock
from wdrro.model.arrays import Array, conjugate, resized, row_norms
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import VerificationError
from wdrro.model.problem import Problem
from wdrro.model.result import Distribution, Result
from wdrro.model.scale import step_units
from wdrro.model.sets import NormBall, Polyhedron
from wdrro.problems.mean_cvar import MeanCVaR

# A bound may be off by this share of the loss scale. A smaller share would reject rounding in true bounds.
ACCURACY = 1e-6
# A cut's value may be off by this share of the sizes of its terms.
_ROUNDING = 64 * float(np.finfo(float).eps)
# The box around the decision: its first half-width, its growth, and the half-width that stands in for the
# whole space. The unit is a step that changes the loss by its scale. A small box needs fewer tangents.
_FIRST_BOX, _BOX_GROWTH, _LAST_BOX = 1e-2, 10, 1e8
# The box does not bind if its multipliers sum to less than this.
_ZERO_MULTIPLIER = 1e-12
# HiGHS must resolve far less than ACCURACY.
_LP_OPTIONS = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
# After this many rounds the bound is reported as unconfirmed.
_MAX_ROUNDS = 2000


class GeneralCuts:
    """A result's cuts. ``values`` are theirs at its decision, which are exact up to ``rounding``.

    Only as much rounding is forgiven as the problem's own numbers cause. A cut with more, as one with a far
    benchmark has, is lowered by the rest. So adding a worst case cannot loosen the check.
    """

    def __init__(self, problem: Problem, ball: WassersteinBall, result: Result) -> None:
        self._problem, self._result = problem, result
        kind = _NestedCut if result.criterion == "nested_regret" else _Cut
        self._cuts = [kind(problem, case, result.decision) for case in result.worst_cases]
        lowest, highest = problem.support.outer_box()
        moved = np.abs(problem.outcome_slopes(result.decision)) @ np.minimum(highest - lowest, ball.radius)
        size = _pieces(problem, result.decision, ball.samples, ball.weights)[1] + moved.max()
        self.rounding = min(max((cut.rounding for cut in self._cuts), default=0.0), 2 * _ROUNDING * size)
        if result.criterion != "best_case":
            for cut in self._cuts:
                cut.pieces -= max(cut.rounding - self.rounding, 0.0)
        self.values = [cut.tangent(np.zeros(problem.n_decisions))[0] for cut in self._cuts]

    def check_minimum(self, accuracy: float, deadline: float) -> None:
        """Prove that no decision brings every cut below the lower bound, or name one that does.

        This is Kelley's cutting-plane method in a box. With ``target = lower bound - accuracy``, it solves::

            minimize excess  subject to  tangent(step) - target <= excess  for each tangent so far

        over the steps in the box and in a polyhedron around the decision set. Tangents lie below their cuts,
        so an excess of ``-accuracy / 2`` or more proves the bound in the box. If the box's multipliers are
        zero too, the same dual solution proves it everywhere. Otherwise the box grows.
        """
        from scipy.optimize import linprog  # slow to import, and only this check needs it

        problem, decision, lower = self._problem, self._result.decision, self._result.lower_bound
        region, count = problem.decisions, problem.n_decisions
        # The program measures the excess in ``scale``, and steps in ``units`` that change the loss that much.
        scale, target = accuracy / ACCURACY, lower - accuracy
        sizes = np.max([cut.weights @ np.abs(cut.atoms) for cut in self._cuts], axis=0)
        lowest, highest = region.outer_box()
        units = np.minimum(step_units(region, problem.decision_rates(sizes[None]), scale), highest - lowest)
        units[(units <= 0) | np.isinf(units)] = 1.0

        # A row holds the coefficients of the step and the excess, and then its limit.
        outer = Polyhedron.box(lowest, highest) if isinstance(region, NormBall) else region
        rows: list[Array] = []
        for normal, limit in zip(outer.M, outer.w, strict=True):
            rows += _halfspace_row(normal, limit - normal @ decision, units)
        step, box = np.zeros(count), _FIRST_BOX
        for _ in range(_MAX_ROUNDS):
            if clock.now() >= deadline:
                raise VerificationError("the lower bound is unproved: time ran out")
            # 1. If the step leaves a ball of decisions, cut it off and draw it back inside.
            if isinstance(region, NormBall):
                offset = decision - region.center + step
                if (length := float(row_norms(offset, region.norm))) > region.radius:
                    rows += _supporting_row(region, decision, _ball_normal(offset, region.norm), units)
                    step = step - offset * (1 - region.radius / length)

            # 2. Evaluate the cuts. Either they refute the bound, or their tangents cut the step off.
            tangents = [cut.tangent(step) for cut in self._cuts]
            if (largest := max(value for value, _ in tangents)) < target:
                raise VerificationError(
                    f"the lower bound is {lower:.9g}, but at the decision "
                    f"{(decision + step).tolist()} the worst cases attain only {largest:.9g}"
                )
            for value, slope in tangents:
                if value >= target or not step.any():
                    limit = (target - value + float(slope @ step)) / scale
                    rows.append(np.append(slope * units / scale, [-1.0, limit]))

            # 3. Solve the program, for the proof or for the next step.
            table, cost = np.array(rows), np.append(np.zeros(count), 1.0)
            bounds = [(-box, box)] * count + [(None, None)]
            program = linprog(cost, table[:, :-1], table[:, -1], bounds=bounds, options=_LP_OPTIONS)
            if program.status != 0:
                raise VerificationError(f"the lower bound could not be checked: {program.message}")
            if program.fun >= -ACCURACY / 2:
                box_multipliers = np.abs([program.lower.marginals[:-1], program.upper.marginals[:-1]])
                if box_multipliers.sum() <= _ZERO_MULTIPLIER or box >= _LAST_BOX:
                    return
                box *= _BOX_GROWTH
            if isinstance(region, NormBall):
                # The multipliers combine the tangents into one. Its least point on the ball has this normal.
                descent = (program.ineqlin.marginals * -table[:, count]) @ table[:, :count] / units
                rows += _supporting_row(region, decision, descent, units)
            step = program.x[:-1] * units
        raise VerificationError(f"the lower bound could not be confirmed in {_MAX_ROUNDS} rounds")


class _Cut:
    """One distribution's cut. ``pieces``, ``(K, M)``, are those at the decision less the benchmark's loss."""

    def __init__(self, problem: Problem, case: Distribution, decision: Array) -> None:
        self.problem, self.atoms, self.weights = problem, case.atoms, case.weights
        self.pieces, size = _pieces(problem, decision, case.atoms, case.weights)
        if case.benchmark is not None:
            benchmark_pieces, benchmark_size = _pieces(problem, case.benchmark, case.atoms, case.weights)
            self.pieces -= benchmark_pieces.max(axis=0)
            size += benchmark_size
        self.rounding = _ROUNDING * size

    def tangent(self, step: Array) -> tuple[float, Array]:
        """Return the value and a subgradient."""
        problem = self.problem
        pieces = self.pieces + (problem.B @ step)[:, None]
        if problem.is_bilinear:
            pieces += (problem.D * resized(step, problem.n_outcomes)) @ self.atoms.T
        masses = (pieces.argmax(axis=0) == np.arange(len(pieces))[:, None]) * self.weights
        slope = masses.sum(axis=1) @ problem.B
        if problem.is_bilinear:
            slope += resized((problem.D * (masses @ self.atoms)).sum(axis=0), len(step))
        return float(self.weights @ pieces.max(axis=0)), slope


class _NestedCut(_Cut):
    """A mean-CVaR cut whose threshold is always the best one for its distribution."""

    def __init__(self, problem: Problem, case: Distribution, decision: Array) -> None:
        super().__init__(problem, case, problem.retuned(decision, case.atoms, case.weights))

    def tangent(self, step: Array) -> tuple[float, Array]:
        problem = cast(MeanCVaR, self.problem)
        returns = self.atoms - problem.cash_return
        change = -returns @ step[:-1]
        # The two pieces differ by tail_weight * (portfolio loss - threshold). The tail is the mass
        # 1 - alpha where that is largest, and the threshold cancels in the value.
        excess = self.pieces[1] - self.pieces[0] + problem.tail_weight * change
        order = np.argsort(-excess)
        tail = np.zeros(len(order))
        tail[order] = np.diff(np.minimum(np.cumsum(self.weights[order]), 1 - problem.alpha), prepend=0.0)
        value = self.weights @ (self.pieces[0] + change) + tail @ excess
        return float(value), np.append(-(self.weights + problem.tail_weight * tail) @ returns, 0.0)


def _pieces(problem: Problem, decisions: Array, atoms: Array, weights: Array) -> tuple[Array, float]:
    """Return every piece at every atom, and the expected size of the highest one's terms.

    ``decisions`` is one decision, or one for each atom.
    """
    rows = np.atleast_2d(decisions)
    terms = [(problem.A, atoms), (problem.B, rows)]
    if problem.is_bilinear:
        terms.append((problem.D, atoms * resized(rows, problem.n_outcomes)))
    pieces = problem.c[:, None] + sum(matrix @ points.T for matrix, points in terms)
    active = pieces.argmax(axis=0)
    sizes = sum(np.abs(matrix[active] * points).sum(axis=1) for matrix, points in terms)
    return pieces, float(weights @ (np.abs(problem.c[active]) + sizes))


def _halfspace_row(normal: Array, room: float, units: Array) -> list[Array]:
    """Return the row of ``normal . step <= room``, widened to admit the step 0. A zero normal has none."""
    size = np.abs(normal * units).max()
    return [np.append(normal * units, [0.0, max(room, 0.0)]) / size] if size else []


def _supporting_row(ball: NormBall, decision: Array, direction: Array, units: Array) -> list[Array]:
    """Return the row of the plane that touches the ball and has ``direction`` as its outward normal."""
    normal = direction / (row_norms(direction, conjugate(ball.norm)) or 1.0)
    return _halfspace_row(normal, ball.radius - float(normal @ (decision - ball.center)), units)


def _ball_normal(point: Array, norm: float) -> Array:
    """Return a normal to the ball around 0 that has ``point`` on its boundary."""
    sizes = np.abs(point) / (np.abs(point).max() or 1.0)
    return np.sign(point) * (sizes == 1 if np.isinf(norm) else sizes ** (norm - 1))
