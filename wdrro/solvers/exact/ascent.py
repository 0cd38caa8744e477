"""Local search for worst cases. It gives lower bounds only, at a small part of the cost of branching."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import minimize

from wdrro.model.arrays import Array
from wdrro.model.errors import NumericalError
from wdrro.model.result import Distribution
from wdrro.model.task import OutOfTime
from wdrro.solvers.core.best_decision import best_decision
from wdrro.solvers.core.local_search import climb
from wdrro.solvers.exact.budget import WORTH_A_THREAD, Budget
from wdrro.solvers.exact.oracle import Finding, Probe
from wdrro.solvers.exact.setting import SearchSetting

_BATCH = 8
# The worst cases of one call may hold this many numbers.
_MAX_ENTRIES = 2e7


class _Enough(Exception):
    """A climb has used up its probes."""


class Ascent:
    """Climbs toward worst cases of one decision, until a ``share`` of the budget is gone."""

    def __init__(
        self, setting: SearchSetting, budget: Budget, decision: Array, accuracy: float, share: float
    ) -> None:
        self._setting, self._budget, self._decision = setting, budget, decision
        self._oracle, self._accuracy, self._share = setting.oracle(decision), accuracy, share
        problem, ball = setting.task.problem, setting.task.ball
        self._room = max(int(_MAX_ENTRIES / (ball.samples.size * problem.n_pieces)), 1)

    def climb(self, starts: Sequence[Finding], probes: int, *, may_guess: bool = True) -> list[Probe]:
        """Return where each climb ends after that many ``probes`` at most, the highest first.

        Where conic programs are slow, a climb that ``may_guess`` does without, and can end below its start.
        """
        found: list[Probe] = []
        work, is_compiled = self._oracle.work(0) + len(self._decision) ** 3, self._setting.is_compiled
        method = self._by_rays if may_guess and self._setting.is_wide else self._by_turns
        job = partial(self._by_gradients if is_compiled else method, probes)
        size = int(np.clip(3e8 / (work * probes), 2, _BATCH))
        for first in range(0, len(starts), size):
            if self._budget.used() >= self._share:
                break
            is_heavy = is_compiled and work >= WORTH_A_THREAD
            for probe, count in self._budget.map(job, starts[first : first + size], is_heavy=is_heavy):
                self._budget.spent += count * work
                found += [] if probe is None else [probe]
            found = sorted(found, key=lambda probe: -probe.value)[: self._room]
        return found

    def spread(self, probes: int, seed: int) -> list[Probe]:
        """Try points toward the corners, and climb from the best."""
        decision, shares = self._decision, (0.1, 0.4, 1.0) if self._setting.is_compiled else (0.3,)
        corners = self._setting.region.corners(seed)
        starts = [
            Finding(0.0, decision + share * (corner - decision)) for corner in corners for share in shares
        ]
        leaders = self.climb(starts, 1)
        climbed = self.climb(distinct(leaders, decision, 0.5)[: len(decision) + 2], probes)
        return climbed or leaders[: len(decision)]

    def _by_gradients(self, probes: int, start: Finding) -> tuple[Probe | None, float]:
        """Climb by a quasi-Newton method, which also follows the ridges where plain alternation stalls."""
        region, count, price = self._setting.region, 0, start.price
        best: Probe | None = None

        def objective(point: Array) -> tuple[float, Array]:
            nonlocal best, count, price
            if count == probes or self._setting.task.out_of_time() or not np.isfinite(point).all():
                raise _Enough
            probe = self._oracle.probe(region.pull_inside(point), price, self._accuracy)
            count, price = count + 1, probe.price
            if probe.value > (best.value if best else -np.inf) and region.holds(probe.benchmark):
                best = probe
            return -probe.value, -np.asarray(probe.gradient)

        with suppress(_Enough, OutOfTime):
            if probes == 1:
                objective(start.benchmark)
                raise _Enough
            minimize(
                objective,
                region.pull_inside(start.benchmark),
                jac=True,
                method="SLSQP",
                constraints=region.constraints,
                options={"maxiter": probes, "ftol": self._accuracy},
            )
        return best, count

    def _by_turns(self, probes: int, start: Finding) -> tuple[Probe | None, float]:
        """Take the worst distribution, and then its best benchmark."""
        with suppress(NumericalError, OutOfTime):
            case = self._oracle.probe(start.benchmark, 0.0, self._accuracy).distribution()
            best = best_decision(self._setting.task.problem, case, self._setting.region, start.benchmark)[0]
            return self._probe_of(replace(case, benchmark=best)), 1
        return None, 1

    def _by_rays(self, probes: int, start: Finding) -> tuple[Probe | None, float]:
        case = climb(self._setting.task, self._decision, start.benchmark, 1.5, min(probes, 4) + 1)
        return self._probe_of(case), 0.3

    def _probe_of(self, case: Distribution) -> Probe:
        return Probe(np.asarray(case.benchmark), self._setting.cut(case)(self._decision), lambda: case)


def distinct(found: Sequence[Finding | Probe], decision: Array, share: float) -> list[Finding]:
    """Keep each benchmark that differs from those before by a ``share`` of its distance from ``decision``."""
    kept: list[Finding] = []
    points = np.zeros((0, len(decision)))
    for each in found:
        least = share**2 * np.square(each.benchmark - decision).sum()
        if (np.square(points - each.benchmark).sum(axis=1) > least).all():
            kept.append(Finding(each.value, each.benchmark, each.price))
            points = np.vstack([points, each.benchmark])
    return kept
