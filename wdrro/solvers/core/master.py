"""The master problem: minimize the largest of some convex functions, from their tangents."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from wdrro.model import clock
from wdrro.model.arrays import Array
from wdrro.model.errors import UnboundedError
from wdrro.solvers.core.domain import Domain
from wdrro.solvers.core.geometry import FAR
from wdrro.solvers.core.linear import LinearProgram

NO_MINIMUM = "the loss can be lowered without limit; bound the decisions"
_MAX_ROUNDS = 2000
# The linear program's own accuracy, in scaled units.
_RESOLUTION = 3e-9


class ConvexFunction(Protocol):
    def tangent(self, point: Array, /) -> tuple[float, Array]:
        """Return the value and a subgradient."""


Function = TypeVar("Function", bound=ConvexFunction)


@dataclass(frozen=True, eq=False)
class Minimum(Generic[Function]):
    """A near minimizer, a lower bound, the cuts that prove it, and how many rounds it took."""

    decision: Array
    lower_bound: float
    cuts: tuple[Function, ...]
    rounds: int


class Master(Generic[Function]):
    """The linear program holds only tangents, so its size does not grow with the number of samples.

    It keeps to a box around the scaled origin, which grows toward the domain's sides while it binds.
    """

    def __init__(self, domain: Domain) -> None:
        self.cuts: list[Function] = []
        self._domain = domain
        self._owners: list[Function | None] = []
        self._program = LinearProgram(np.append(np.zeros(len(domain.lower)), 1.0))
        self._whole_box = np.append(domain.lower, -np.inf), np.append(domain.upper, np.inf)
        self._set_reach(1e3)
        self._add_walls(*domain.walls)

    def add(self, cut: Function, point: Array) -> None:
        """Add a cut, starting with its tangent at ``point``."""
        self.cuts.append(cut)
        self._add_tangents(point, [cut], [cut.tangent(point)])

    def remove(self, cuts: Sequence[Function]) -> None:
        """Forget cuts and their tangents."""
        self._program.delete_rows(np.flatnonzero([owner in cuts for owner in self._owners]))
        self._owners = [owner for owner in self._owners if owner not in cuts]
        self.cuts = [cut for cut in self.cuts if cut not in cuts]

    def minimize(self, accuracy: float, relative: float = 0.0, deadline: float = np.inf) -> Minimum[Function]:
        """Add tangents until the minimum is known within ``accuracy``, or ``relative`` of the first gap."""
        best, best_value, last = self._domain.lower, np.inf, None
        for rounds in range(1, _MAX_ROUNDS + 1):
            vertex = self._program.solve()
            corner, level = vertex.point[:-1], float(vertex.point[-1])
            is_stuck, last = np.array_equal(vertex.point, last if last is not None else []), vertex.point
            if (plane := self._domain.separating_plane(corner)) is not None:
                self._add_walls(plane[0][None], np.array(plane[1:]))
            corner = self._domain.pull_inside(corner)
            # Tangents halfway to the best point damp the zigzag of plain cutting planes.
            for point in (corner,) if rounds == 1 else (corner, (corner + best) / 2):
                value = self._refine_at(point, level)
                if rounds == 1:
                    accuracy = max(accuracy, relative * (value - level), _RESOLUTION)
                if value < best_value:
                    best, best_value = point, value
            is_last = rounds == _MAX_ROUNDS or clock.now() >= deadline
            if best_value - level <= accuracy or is_stuck or is_last:
                lower_bound = self._program.proven_bound(vertex, self._whole_box)
                if is_last or lower_bound >= level - accuracy or not self._widen(corner):
                    break
        proving = {cut: None for cut, dual in zip(self._owners, vertex.multipliers) if cut and dual}  # noqa: B905
        return Minimum(best, lower_bound, tuple(proving), rounds)

    def _refine_at(self, point: Array, level: float) -> float:
        """Add the tangents of the highest cuts that are above ``level``, and return the highest value."""
        tangents = [cut.tangent(point) for cut in self.cuts]
        ranking = sorted(range(len(tangents)), key=lambda index: -tangents[index][0])
        if chosen := [index for index in ranking[: len(point) + 1] if tangents[index][0] > level]:
            self._add_tangents(point, [self.cuts[i] for i in chosen], [tangents[i] for i in chosen])
        return tangents[ranking[0]][0]

    def _add_tangents(self, point: Array, cuts: list[Function], tangents: list[tuple[float, Array]]) -> None:
        rows = np.full((len(cuts), len(point) + 1), -1.0)
        rows[:, :-1] = [gradient for _, gradient in tangents]
        self._program.add_rows(rows, rows[:, :-1] @ point - [value for value, _ in tangents])
        self._owners += cuts

    def _add_walls(self, rows: Array, limits: Array) -> None:
        self._program.add_rows(np.column_stack([rows, np.zeros(len(rows))]), limits)
        self._owners += [None] * len(rows)

    def _set_reach(self, reach: float) -> None:
        self._reach, self._center = reach, np.clip(0.0, self._domain.lower, self._domain.upper)
        lower, upper = (
            np.clip(side[:-1], self._center - reach, self._center + reach) for side in self._whole_box
        )
        self._program.set_box(np.append(lower, -np.inf), np.append(upper, np.inf))

    def _widen(self, corner: Array) -> bool:
        if np.abs(corner - self._center).max() < 0.999 * self._reach:
            return False
        if self._reach > FAR and not np.isfinite(self._domain.upper - self._domain.lower).all():
            raise UnboundedError(NO_MINIMUM)
        self._set_reach(100 * self._reach)
        return True
