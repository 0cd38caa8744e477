"""Minimize the Lagrangian dual g(lambda, nu) by nested cutting planes, and recover a primal point.

Let a solution of the subproblems have the objective ``value``, and leave the ``slack``
``(1 - transport, budget - usage . beta)`` in the two constraints. Then::

    g(lambda, nu) = max over all solutions of  value + lambda slack[TRANSPORT] + nu slack[BUDGET]

So g is convex, each solution is a plane below it, and the slack of the maximizer is a subgradient. A convex
combination of solutions is a plane below g too. If its slack is not negative, its value is at most ``min g``.
Such a combination tells when to stop, and it is the primal point that is recovered, as in Dantzig-Wolfe
decomposition. It keeps the constraints only on average, so its value is no bound on the regret.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.task import Task
from wdrro.solvers.items import constants

Multipliers = tuple[float, float]  # (lambda, nu)
TRANSPORT, BUDGET = 0, 1  # the positions in the multipliers, and in a slack


class DualPoint(NamedTuple):
    """One evaluation of g, whose result is ``bound``, with the solution of the subproblems.

    The solution is each item's mass, benchmark and transport, in arrays of shape ``(n,)``. If g was also
    minimized over the ``order``, each item has two solutions with convex ``weights``, in shape ``(2, n)``.
    """

    multipliers: Multipliers
    bound: float
    value: float
    slack: tuple[float, float]
    masses: Array
    benchmarks: Array
    transports: Array
    weights: Array | float = 1.0
    order: Array | None = None


DualFunction = Callable[[Multipliers], DualPoint]


class DualSolution(NamedTuple):
    """The point of least g, and a convex combination of weighted ``parts`` with its value and slack."""

    best: DualPoint
    value: float
    slack: tuple[float, float]
    parts: list[tuple[float, DualPoint]]

    def mean(self, field: str) -> Array:
        """Return the convex combination's ``"masses"``, ``"benchmarks"`` or ``"transports"``."""
        return sum(weight * getattr(part, field) for weight, part in self.parts)  # type: ignore[return-value]


class Stop(NamedTuple):
    """A minimization ends within either accuracy of the minimum, at or below ``target``, or out of time."""

    task: Task
    accuracy: float
    relative_accuracy: float = 0.0
    target: float = -np.inf

    def is_met(self, lower: float, upper: float) -> bool:
        is_accurate = upper - lower <= max(self.accuracy, self.relative_accuracy * abs(upper))
        return is_accurate or upper <= self.target or self.task.out_of_time()

    def nested(self) -> "Stop":
        """Return the rule for an inner search, which must leave the outer one room to finish."""
        share = constants.NESTED_ACCURACY
        return Stop(self.task, share * self.accuracy, share * self.relative_accuracy, self.target)


def minimize_dual(
    g: DualFunction, start: Multipliers, typical: Multipliers, stop: Stop, axis: int = BUDGET
) -> DualSolution:
    """Minimize g over ``lambda, nu >= 0``, from the multipliers ``start``.

    This is Kelley's cutting-plane method in one variable, on two levels. It searches over nu, and for each nu
    calls itself with ``axis=TRANSPORT`` to search over lambda. In one variable only two planes matter: the
    latest that falls, whose solution violates the constraint, and the latest that rises.

    A ``typical`` multiplier is tried when 0 proves too low. If it is 0 itself, that constraint is absent.
    """
    trial = start[axis] if typical[axis] else 0.0
    latest_lambda = start[TRANSPORT]
    fixed_nu = start[BUDGET] if axis == TRANSPORT else 0.0
    best = falling = rising = None
    low, high, factor = 0.0, np.inf, constants.FIRST_FACTOR

    def intercept(plane: DualSolution) -> float:
        """Its height where this multiplier is 0. In the outer search, lambda's term is not negative."""
        return plane.value + fixed_nu * plane.slack[BUDGET]

    for _ in range(constants.MAX_ITERATIONS):
        # 1. Find the plane at the trial multiplier.
        if axis == BUDGET:
            found = minimize_dual(g, (latest_lambda, trial), typical, stop.nested(), TRANSPORT)
            latest_lambda = found.best.multipliers[TRANSPORT]
        else:
            point = g((trial, fixed_nu))
            found = DualSolution(point, point.value, point.slack, [(1.0, point)])
        if not typical[axis]:
            return found
        if best is None or found.best.bound < best.bound:
            best = found.best

        # 2. Its slope tells on which side the minimum lies.
        if found.slack[axis] < 0:
            falling, low = found, trial
        else:
            rising, high = found, trial

        # 3. Try next where the two planes cross. While one of them is missing, take growing steps toward it.
        if falling and rising:
            found = _without_slack(falling, rising, axis)  # From here on, `found` is their combination.
            trial = (intercept(falling) - intercept(rising)) / (rising.slack[axis] - falling.slack[axis])
            if high > constants.WIDE_RATIO * low > 0:
                trial = float(np.sqrt(low) * np.sqrt(high))
            trial = min(max(trial, low * (1 + constants.RESOLUTION)), high * (1 - constants.RESOLUTION))
        elif rising:
            trial = trial / factor if factor < constants.WIDE_RATIO else 0.0
        elif trial:
            trial *= factor
        else:
            trial, factor = typical[axis], constants.FACTOR_AFTER_GUESS
        factor = min(factor**3, constants.MAX_FACTOR)

        # 4. With a rising plane, `found` keeps the constraint, and its intercept estimates the minimum from
        # below. That only decides when to stop: the bound is `best`.
        is_new = low < trial < high or (not falling and trial == 0 < high)
        if stop.is_met(intercept(found) if rising else -np.inf, best.bound) or not is_new:
            break
    assert best is not None
    return found._replace(best=best)


def _without_slack(falling: DualSolution, rising: DualSolution, axis: int) -> DualSolution:
    """Return the convex combination of the two that meets the constraint ``axis`` with equality."""
    spread = rising.slack[axis] - falling.slack[axis]
    first, second = rising.slack[axis] / spread, -falling.slack[axis] / spread
    transport, budget = (first * a + second * b for a, b in zip(falling.slack, rising.slack, strict=True))
    parts = [(first * weight, part) for weight, part in falling.parts]
    parts += [(second * weight, part) for weight, part in rising.parts]
    value = first * falling.value + second * rising.value
    return DualSolution(falling.best, value, (transport, budget), parts)
