"""The conic program that proposes multipliers for a box. No proof depends on its being solved well.

In the terms of ``bound.py``, with ``c = radius rest / p`` and ``t = gain / (p - 1)``::

    minimize    excess >= -1
    subject to  lambda + sum_i w_i best_vi + (nu's term)_v <= claim + unit_v excess    for each vertex v
                level_vik(mu) + limit_ik(zeta) + (p - 1) t_ik <= best_vi               for each subproblem
                slope_ik(mu) = normal_ik(zeta) + p c_ik / radius
                |c_ik|_dual <= lambda^(1/p) t_ik^(1 - 1/p)
                mu_ik in the simplex,  and zeta, lambda, nu >= 0

With bilinear terms the slopes differ between the vertices, and each has its own zeta, c, t and lambda. The
dual solution has a share of each vertex, and a mass and a move for each subproblem.
"""

import numpy as np

from wdrro.model.arrays import TINY, Array, IndexArray, conjugate, resized
from wdrro.model.ball import WassersteinBall
from wdrro.model.sets import NormBall
from wdrro.verification.upper.bound import Multipliers
from wdrro.verification.upper.conic import ConicProgram
from wdrro.verification.upper.counterexample import Plan
from wdrro.verification.upper.parts import Moves, Part

# Levels within this many units count as ordinary. Larger ones, as at an outlier, get units of their own.
_ORDINARY = 100
# This many units are added to lambda. At lambda = 0, the least rest that rounding leaves would gain infinity.
_LEAST_LAMBDA = 1e-8
# Lengths are kept between the inverse of this and itself where they only serve to choose a unit.
_EXTREME = 1e30


class BoxProgram:
    """The program for the vertices ``decision + steps``.

    ``scale`` is the unit of loss at the decision, and ``step_units`` are steps that change it about as much.
    """

    def __init__(
        self,
        parts: list[Part],
        ball: WassersteinBall,
        benchmarks: Moves,
        steps: Array,
        claim: float,
        scale: float,
        step_units: Array,
    ) -> None:
        self._ball, self._steps, self._program = ball, steps, (program := ConicProgram())
        self._units = units = scale + np.sum([_loss_change(part, steps) for part in parts], axis=0)
        if not isinstance(region := benchmarks.region, NormBall):  # Far outside, nu's term is the large one.
            violations = (benchmarks.starts + steps) @ region.M.T - region.w
            units += scale * np.nanmax(violations / (np.abs(region.M) @ step_units), axis=1, initial=0.0)
        self._lam_units = units[:, None] if parts[0].problem.is_bilinear else np.full((1, 1), units.min())
        self._lam = program.variables(len(self._lam_units), np.size(ball.radius), nonnegative=True)
        self._excess, self._shifts = program.variables(1), program.variables(len(steps))
        program.add(program.at_least_zero(np.ones(1), 1.0), 1.0, self._excess)

        self._bounds = program.at_least_zero(units, claim - sum(part.offset for part in parts))
        program.add(self._bounds, units, self._excess)
        program.add(self._bounds, -1.0, self._lam)
        self._nu, normals = self._add_inequality(benchmarks, self._bounds, units.min(keepdims=True))
        program.add(self._bounds, steps @ normals.T, self._nu)
        self._parts = [
            self._add_part(part, self._lam[:, [j if ball.per_column else 0]]) for j, part in enumerate(parts)
        ]

    def solve(self, seconds: float) -> tuple[Multipliers, float, Array, list[Plan]]:
        """Return the multipliers and the excess, and the dual solution's step and transport plans."""
        x, duals = self._program.minimize(self._excess, seconds)
        mus, zetas, plans = [], [], []
        for mu, values, of_moves in self._parts:
            mus.append(x[mu])
            zetas.append([x[zeta] * is_needed for zeta, is_needed, _ in of_moves])
            masses = np.maximum(duals[values].sum(axis=0), TINY)
            plans.append(Plan(masses, [-duals[rows].sum(axis=0) / masses[:, None] for *_, rows in of_moves]))
        lam, shares = x[self._lam] + _LEAST_LAMBDA * self._lam_units, duals[self._bounds]
        multipliers = Multipliers(mus, zetas, lam, x[self._nu], x[self._shifts])
        return (
            multipliers,
            float(np.nan_to_num(x[self._excess][0])),
            shares @ self._steps / shares.sum(),
            plans,
        )

    def _add_part(self, part: Part, lam: IndexArray) -> tuple[IndexArray, IndexArray, list[tuple]]:
        """Add a part's subproblems. Return mu, the rows that bound ``best``, and what each move adds."""
        program, (count, pieces) = self._program, part.pieces.shape
        levels, all_slopes = part.differences(self._steps)
        # A piece with a huge level can have only a tiny mu, so it must not set its row's unit.
        largest_mu = 1 / np.maximum((levels / (_ORDINARY * self._units[:, None, None])).max(axis=0), 1.0)
        largest_mu /= largest_mu.max(axis=1, keepdims=True)
        units = np.maximum(np.abs(largest_mu * levels).max(axis=2) / _ORDINARY, self._units[:, None])

        mu, best = (
            program.variables(*largest_mu.shape, nonnegative=True),
            program.variables(len(levels), count),
        )
        program.add(program.equal_zero(np.ones(len(mu)), -1.0), 1.0, mu)
        program.add(self._bounds, -part.weights, best)
        values = program.at_least_zero(units)
        program.add(values, 1.0, best.repeat(pieces, axis=1))
        program.add(values, -levels, mu)
        if part.criterion == "nested_regret":
            program.add(values, -np.tile(part.problem.B[:, -1], count), self._shifts[:, None])

        of_moves, units = [], units.reshape(len(lam), -1, len(mu)).min(axis=1)
        for moves, slopes in zip(part.moves.values(), all_slopes, strict=True):
            sizes = np.abs(largest_mu[:, :, None] * slopes).max(axis=2)
            of_moves.append(self._add_moves(moves, values, units, sizes, lam))
            program.add(of_moves[-1][-1], slopes.swapaxes(2, 3), mu[:, None])
        return mu, values, of_moves

    def _add_moves(
        self, moves: Moves, values: IndexArray, units: Array, slope_sizes: Array, lam: IndexArray
    ) -> tuple[IndexArray, Array, IndexArray]:
        """Take the limit and the gain off ``values``. Return zeta, a mask for it, and the slopes' rows."""
        program, p = self._program, self._ball.p
        rate_units = units ** (1 - 1 / p) * self._lam_units ** (1 / p)
        sizes = np.maximum(slope_sizes, rate_units[..., None] / moves.radius)
        widths = np.clip(moves.box[1] - moves.box[0], 1 / _EXTREME, _EXTREME)
        slopes = program.equal_zero(np.where(sizes > 0, sizes, units[..., None] / widths))
        zeta, normals = self._add_inequality(moves, values, units)
        program.add(slopes, -normals.T, zeta[:, :, None])
        if moves.radius == np.inf:
            # The bound finds the multipliers of a box exactly, and noise in them would only harm it.
            return zeta, isinstance(moves.region, NormBall) | (np.count_nonzero(normals, axis=1) > 1), slopes
        c, t = program.variables(*slopes.shape), program.variables(*units.shape, nonnegative=p == 1)
        program.add(slopes, -p / moves.radius, c)
        rates = program.norms(c, self._ball.dual_norm, rate_units)
        program.geometric_mean(lam, t, rates, 1 / p, self._lam_units, units)
        program.add(values, 1 - p if p > 1 else -1.0, t)  # For p = 1, t is idle, and any cost keeps it at 0.
        return zeta, np.ones(1), slopes

    def _add_inequality(self, moves: Moves, rows: IndexArray, units: Array) -> tuple[IndexArray, Array]:
        """Take a valid inequality's limit off the rows. Return its multipliers, and the normal of each."""
        program, region = self._program, moves.region
        if isinstance(region, NormBall):
            multipliers = program.variables(*units.shape, region.dimension)
            norms = program.norms(
                multipliers, conjugate(region.norm), units / max(region.radius, 1 / _EXTREME)
            )
            program.add(rows, -region.radius, norms)
            program.add(rows, moves.starts - region.center, multipliers)
            return multipliers, np.eye(region.dimension)
        multipliers = program.variables(*units.shape, len(region.w), nonnegative=True)
        program.add(rows, moves.starts @ region.M.T - region.w, multipliers)
        return multipliers, region.M


def _loss_change(part: Part, steps: Array) -> Array:
    """Return about how much the loss differs between the decision and each vertex."""
    if not steps.any():
        return np.zeros(len(steps))
    levels = part.differences(steps)[0].reshape(len(steps), *part.pieces.shape, -1)
    change = np.abs(levels.min(axis=3).max(axis=2)) @ part.weights
    if part.problem.is_bilinear:
        lower, upper = part.problem.support.outer_box()
        rates = np.abs(part.problem.D).max(axis=0) * np.minimum(upper - lower, part.radius)
        change += np.abs(resized(steps, len(rates))) @ rates
    return change
