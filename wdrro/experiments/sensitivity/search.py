"""The regret of a smooth loss by direct numerical search, for p = 2 and the Euclidean norm.

It sees only the loss and its first derivatives, and shares no code with ``wdrro.theory``. The search moves
each sample to one point and is local from several starts, so its values are estimates from below.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize

from wdrro.model.arrays import Array
from wdrro.model.errors import NumericalError

# (decision, outcomes) -> the mean loss, its gradient in the decision, and each loss's gradient in the outcome
SmoothLoss = Callable[[Array, Array], tuple[float, Array, Array]]
Scenario = tuple[Array, Array | None]  # moved samples, and the benchmark if there is one

TOLERANCE = 1e-8
MAX_ROUNDS = 100


@dataclass(frozen=True, eq=False)
class Search:
    """``step`` is how far decisions are expected to vary. ``regret=False`` searches for DRO instead."""

    loss: SmoothLoss
    samples: Array
    radius: float
    step: float
    max_norm: float = np.inf
    regret: bool = True

    def evaluate(self, decision: Array) -> float:
        return max(self._cut(decision, scenario)[0] for scenario in self._worst_cases(decision))

    def minimize(self, decision: Array) -> tuple[Array, float]:
        """Return the best decision and its value. Each worst case found becomes a cut."""
        scenarios: list[Scenario] = []
        known = -np.inf
        for _ in range(MAX_ROUNDS):
            found = self._worst_cases(decision)
            values = [self._cut(decision, scenario)[0] for scenario in found]
            level = max(values)
            # The worst-case loss is large beside the part of it that a step can change.
            unit = abs(level) if self.regret else self.radius * self.step
            if level - known <= TOLERANCE * unit:
                return decision, level
            scenarios += [scenario for scenario, value in zip(found, values, strict=True) if value > known]
            decision, known = self._best_against(scenarios, decision, level, unit)
        raise NumericalError(f"the direct search did not settle at radius {self.radius:g}")

    def _cut(self, decision: Array, scenario: Scenario) -> tuple[float, Array]:
        atoms, benchmark = scenario
        value, slope, _ = self.loss(decision, atoms)
        return value - (0.0 if benchmark is None else self.loss(benchmark, atoms)[0]), slope

    def _worst_cases(self, decision: Array) -> list[Scenario]:
        axes = np.eye(len(decision))
        return [self._climb(decision, start) for start in ([*axes, *-axes] if self.regret else axes[:1])]

    def _climb(self, decision: Array, direction: Array) -> Scenario:
        """Maximize over the benchmark's offset, in steps, and the moves, scaled to the unit ball."""
        size, reach = len(decision), self.radius * np.sqrt(len(self.samples))

        def gain(x: Array) -> tuple[float, Array]:
            atoms = self.samples + reach * x[size:].reshape(self.samples.shape)
            value, _, slopes = self.loss(decision, atoms)
            pull = np.zeros(size)
            if self.regret:
                rival, pull, rival_slopes = self.loss(decision + self.step * x[:size], atoms)
                value, slopes = value - rival, slopes - rival_slopes
            return value, np.append(-self.step * pull, reach * slopes.ravel() / len(atoms))

        push = gain(np.append(direction, np.zeros(self.samples.size)))[1][size:]
        unit = np.linalg.norm(push)
        budget = {
            "type": "ineq",
            "fun": lambda x: 1 - x[size:] @ x[size:],
            "jac": lambda x: np.append(np.zeros(size), -2 * x[size:]),
        }
        x = _descend(
            lambda x: tuple(-part / unit for part in gain(x)),
            np.append(direction, push / unit),
            [budget, *self._norm_limit(decision)],
        )
        # Rescaling makes the scenario feasible, so its cut is valid however the solver ended.
        moves = reach * x[size:].reshape(self.samples.shape) / max(float(np.linalg.norm(x[size:])), 1.0)
        return self.samples + moves, self._feasible(decision + self.step * x[:size]) if self.regret else None

    def _best_against(
        self, scenarios: list[Scenario], center: Array, level: float, unit: float
    ) -> tuple[Array, float]:
        def cuts(x: Array, part: int) -> Array:
            return np.array(
                [self._cut(center + self.step * x[:-1], scenario)[part] for scenario in scenarios]
            )

        above_cuts = {
            "type": "ineq",
            "fun": lambda x: x[-1] - (cuts(x, 0) - level) / unit,
            "jac": lambda x: np.column_stack([-self.step * cuts(x, 1) / unit, np.ones(len(scenarios))]),
        }
        last = np.eye(len(center) + 1)[-1]
        x = _descend(lambda x: (x[-1], last), last, [above_cuts, *self._norm_limit(center)])
        return self._feasible(center + self.step * x[:-1]), level + unit * float(x[-1])

    def _norm_limit(self, center: Array) -> list[dict[str, Any]]:
        if np.isinf(self.max_norm):
            return []

        def point(x: Array) -> Array:
            return (center + self.step * x[: len(center)]) / self.max_norm

        def slope(x: Array) -> Array:
            return np.pad(-2 * self.step * point(x) / self.max_norm, (0, len(x) - len(center)))

        return [{"type": "ineq", "fun": lambda x: 1 - point(x) @ point(x), "jac": slope}]

    def _feasible(self, decision: Array) -> Array:
        return decision / max(float(np.linalg.norm(decision)) / self.max_norm, 1.0)


def _descend(objective: Callable[[Array], Any], start: Array, constraints: list[dict[str, Any]]) -> Array:
    options = {"ftol": TOLERANCE / 100, "maxiter": 500}
    found = minimize(objective, start, jac=True, method="SLSQP", constraints=constraints, options=options)
    if found.status not in (0, 8):  # 8: rounding stopped the line search, as it does next to the optimum
        raise NumericalError(f"the direct search failed ({found.message})")
    return found.x
