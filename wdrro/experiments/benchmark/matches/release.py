"""Portfolios of many assets beside the first release. Their bounds need not meet, so widths count too."""

import atexit
import shutil
import tempfile
import time
from functools import cache, partial
from pathlib import Path

import numpy as np

import wdrro
from wdrro.experiments.benchmark.baselines import released
from wdrro.experiments.benchmark.instances import Workload
from wdrro.experiments.benchmark.matches import Match, at_most
from wdrro.experiments.benchmark.sides import Contender, Limits
from wdrro.solvers.core.worker import Worker

_Results = tuple[wdrro.Result, ...]
_ALONE = "the first release is not in the git history here, so our side ran alone"


def default_beside_release(workloads: tuple[Workload, ...]) -> Match:
    ours = Contender(lambda: tuple(workload.solve() for workload in workloads))
    theirs = _released_side(workloads)
    return Match(ours, theirs, _overlap, workloads, note="" if theirs else _ALONE)


def exact_beside_release(workloads: tuple[Workload, ...], tol: float, factor: float, limits: Limits) -> Match:
    """Each solve stops at ``tol``, or at ``factor`` times the release's time, or when the row's time ends."""
    theirs = _released_side(workloads)
    allowed = [np.inf] * len(workloads)
    if theirs is not None:
        allowed = [factor * result.seconds for result in theirs.measure(limits).outcome]

    def solve_each() -> _Results:
        end, results = time.monotonic() + limits.long_row_seconds, list[wdrro.Result]()
        for workload, seconds in zip(workloads, allowed, strict=True):
            # Each later solve is sure of half an equal share.
            kept = (len(workloads) - len(results) - 1) * limits.long_row_seconds / len(workloads) / 2
            seconds = min(seconds, max(end - time.monotonic() - kept, 0.0))
            results.append(workload.solve(method="exact", tol=tol, time_limit=seconds))
        return tuple(results)

    def cut_short(results: _Results) -> bool:
        pairs = [pair for pair in zip(results, allowed, strict=True) if pair[0].status != "optimal"]
        return bool(pairs) and all(r.status == "time_limit" and r.seconds < 0.9 * most for r, most in pairs)

    note = "" if theirs else _ALONE
    return Match(Contender(solve_each), theirs, _overlap, workloads, note=note, cut_short=cut_short)


def _overlap(ours: _Results, theirs: _Results | None) -> bool:
    """Both sides bound the same optimal regret."""
    return theirs is None or all(
        at_most(one.lower_bound, other.upper_bound) and at_most(other.lower_bound, one.upper_bound)
        for one, other in zip(ours, theirs, strict=True)
    )


def _released_side(workloads: tuple[Workload, ...]) -> Contender | None:
    if (worker := _released_worker()) is None:
        return None
    names = "n_assets", "alpha", "risk_aversion", "riskless_return"
    portfolios = [
        (
            {name: getattr(each.problem, name) for name in names},
            (each.samples, each.radius, each.p, each.norm),
        )
        for each in workloads
    ]
    return Contender(partial(released.solve_portfolios, portfolios), ("released", workloads), worker)


@cache
def _released_worker() -> Worker | None:
    """Return one warm process for all rows, since the release has to compile its kernels anew."""
    folder = Path(tempfile.mkdtemp(prefix="wdrro-release-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    if not released.unpack(folder):
        return None
    worker = Worker([str(folder)])
    atexit.register(worker.close)
    if not Path(worker.call(released.warm_up, np.inf)).is_relative_to(folder):
        raise ChildProcessError("the first release's process imported another wdrro")
    return worker
