"""Check that no decision brings every cut below a lower bound."""

import numpy as np

from wdrro.model.arrays import Array, conjugate, row_norms
from wdrro.model.errors import VerificationError
from wdrro.model.problem import Problem
from wdrro.model.result import Result
from wdrro.model.scale import step_units
from wdrro.model.sets import NormBall
from wdrro.verification.cuts import CheckedCut

ACCURACY = 1e-6  # relative to the loss scale
_MAX_ROUNDS = 2000


def check_minimum(problem: Problem, result: Result, cuts: list[CheckedCut], allowed: float) -> None:
    """Prove that no decision brings every cut below the lower bound, or name one that does.

    Tangents of the cuts make a small linear program whose value bounds their minimum from below, however
    many atoms there are. Trial steps stay in a box, which grows while the program's solution touches it.
    By convexity, a minimum inside the box is global.
    """
    from scipy.optimize import linprog  # slow to import, and only this check needs it

    region, decision, count = problem.decisions, result.decision, problem.n_decisions
    scale, target = allowed / ACCURACY, result.lower_bound - allowed
    # A unit step along any axis changes the loss by about its scale.
    sizes = np.max([cut.weights @ np.abs(cut.atoms) for cut in cuts], axis=0)
    lowest, highest = region.outer_box()
    units = np.minimum(step_units(region, problem.decision_rates(sizes[None]), scale), highest - lowest)
    units[(units <= 0) | np.isinf(units)] = 1.0

    rows: list[Array] = []
    limits: list[float] = []

    def add_wall(normal: Array, room: float) -> None:
        if size := np.abs(normal * units).max():
            rows.append(np.append(normal * units / size, 0.0))
            limits.append(max(room, 0.0) / size)

    def add_tangent_plane(ball: NormBall, direction: Array) -> None:
        if size := float(row_norms(direction, conjugate(ball.norm))):
            add_wall(direction / size, ball.radius - float(direction @ (decision - ball.center)) / size)

    if isinstance(region, NormBall):
        add_tangent_plane(region, _ball_normal(decision - region.center, region.norm))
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
                add_tangent_plane(region, _ball_normal(offset, region.norm))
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
        if program.fun >= -0.5 * ACCURACY:
            pressure = np.abs(program.lower.marginals[:-1]).sum() + np.abs(program.upper.marginals[:-1]).sum()
            if pressure <= 1e-12 or box >= 1e8:
                return
            box *= 10
        if isinstance(region, NormBall):  # The plane that faces the tangents' blend saves most rounds.
            table = np.array(rows)
            add_tangent_plane(region, (program.ineqlin.marginals * -table[:, -1]) @ table[:, :-1] / units)
        step = program.x[:-1] * units
    raise VerificationError(f"the lower bound could not be confirmed in {_MAX_ROUNDS} rounds")


def _ball_normal(point: Array, norm: float) -> Array:
    """Return a normal to the ball around 0 that has ``point`` on its boundary."""
    sizes = np.abs(point) / (np.abs(point).max() or 1.0)
    return np.sign(point) * (sizes == 1 if np.isinf(norm) else sizes ** (norm - 1))
