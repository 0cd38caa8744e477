"""Local search for worst cases. It gives lower bounds only, at a small part of the cost of branching."""

from dataclasses import replace

import numpy as np

from wdrro.model.arrays import Array
from wdrro.solvers.core.best_decision import best_decision
from wdrro.solvers.core.cuts import Cut
from wdrro.solvers.core.geometry import project
from wdrro.solvers.core.local_search import climb
from wdrro.solvers.exact.instance import Instance
from wdrro.solvers.exact.oracle import KernelOracle

_MAX_CORNERS = 40


class Ascent:
    """Climbs from given benchmarks toward worst cases of one decision.

    A ``rough`` ascent calls no conic solver, which matters only where the compiled kernels do not apply.
    """

    def __init__(self, instance: Instance, decision: Array, accuracy: float, *, rough: bool) -> None:
        self._instance, self._decision, self._accuracy = instance, decision, accuracy
        self._oracle = instance.oracle(decision)
        self._has_kernel = isinstance(self._oracle, KernelOracle)
        self._rough = rough and not self._has_kernel

    def cuts(self, starts: list[Array], steps: int) -> list[Cut]:
        """Return a cut from each start that there is time for, the highest first."""
        cuts = [self._climb(start, steps) for start in starts if not self._instance.task.out_of_time()]
        return sorted(cuts, key=lambda cut: -cut(self._decision))

    def spread(self) -> list[Cut]:
        """Return the cuts of short climbs from points toward the corners, continued for the best."""
        shares = (0.1, 0.4, 1.0) if self._has_kernel else (0.3,)
        corners = _corners(self._instance)
        starts = [
            self._decision + share * (corner - self._decision) for share in shares for corner in corners
        ]
        leaders = benchmarks_of(self.cuts(starts, 1))[: 2 * len(self._decision)]
        return self.cuts(leaders, 4)

    def _climb(self, benchmark: Array, steps: int) -> Cut:
        task = self._instance.task
        if self._rough:
            return Cut(task.problem, climb(task, self._decision, benchmark, 1.5, steps + 1))
        reached = -np.inf
        for _ in range(steps):
            case = self._oracle.probe(self._slide(benchmark), self._accuracy).distribution()
            benchmark = best_decision(
                task.problem, case, self._instance.region, benchmark, accuracy=self._accuracy
            )[0]
            cut = Cut(task.problem, replace(case, benchmark=benchmark))
            before, reached = reached, cut(self._decision)
            if reached - before <= 10 * self._accuracy:
                break
        return cut

    def _slide(self, benchmark: Array) -> Array:
        """Search along a CVaR threshold, where alternating stalls because worst cases pile mass on it."""
        axis, region = self._instance.threshold_axis, self._instance.region
        if axis is None or not self._has_kernel:
            return benchmark
        step = self._instance.task.ball.radius * np.eye(len(benchmark))[axis]
        value = self._oracle.probe(benchmark, self._accuracy).value
        for _ in range(7):
            for move in (step, -step):
                trial = region.pull_inside(benchmark + move)
                trial_value = self._oracle.probe(trial, self._accuracy).value
                if trial_value > value + self._accuracy:
                    benchmark, value, step = trial, trial_value, 2 * move
                    break
            else:
                step = step / 3
        return benchmark


def benchmarks_of(cuts: list[Cut]) -> list[Array]:
    """Return the cuts' benchmarks in order, without repeats."""
    kept: list[Array] = []
    for cut in cuts:
        point = np.asarray(cut.distribution.benchmark)
        if all(np.abs(point - other).max() > 1e-6 for other in kept):
            kept.append(point)
    return kept


def _corners(instance: Instance) -> Array:
    region, random = instance.region, np.random.default_rng(0)
    if region.cells:
        corners = random.permutation(np.vstack([cell.vertices for cell in region.cells]))[:_MAX_CORNERS]
    else:
        corners = np.where(random.random((_MAX_CORNERS, len(region.lower))) < 0.5, region.lower, region.upper)
    return project(region.decisions, corners)
