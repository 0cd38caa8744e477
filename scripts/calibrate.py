"""Fit the coefficients of ``Step`` in wdrro/solvers/core/limit.py to this machine. It takes a few minutes.

Every search logs its seconds, and its steps and entries of each kind. This runs searches of many sizes, and
fits the seconds by non-negative least squares in the relative error. Leave the machine idle. Changing the
coefficients changes how far ``method="auto"`` gets, and so the stored results.
"""

import logging
import os
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import nnls
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))  # this clone, before any installed wdrro

from wdrro.experiments.benchmark import instances
from wdrro.experiments.benchmark.instances import Workload
from wdrro.model.arrays import Array
from wdrro.solvers.core.limit import Step

# The quickest of these runs counts, which leaves out compiling and most of the machine's noise.
_RUNS = 3
# Each search runs to its tolerance, or for this many seconds.
_SECONDS = 2.0


def searches() -> Iterator[tuple[str, Workload, dict[str, Any]]]:
    """Yield a name, a problem and the options of ``solve``. Each kind of step dominates in some of them."""
    for count in 30, 300, 3000:
        yield f"two items, N = {count}", instances.two_items(count), {}
        yield f"two items, p = 1, N = {count}", instances.two_items_in_ball(count, 1, 1), {}
        yield f"four assets, p = 2, N = {count}", replace(instances.ten_assets(count, 4), p=2, norm=2), {}
        for assets in 10, 20:
            yield f"{assets} assets, N = {count}", instances.ten_assets(count, assets), {}
        for items in 10, 100:
            shop = instances.shop(count, items)
            yield f"{items} items, N = {count}", shop, {"tol": 1e-6}
            yield f"{items} items in own balls, N = {count}", replace(shop, radius=[3] * items), {"tol": 1e-6}
    for count in 3, 30:
        yield f"two items, conic, N = {count}", instances.two_items(count), {"solver": "clarabel"}


class _Stops(logging.Handler):
    """Keeps the records of ``Limit.log_stop``."""

    def __init__(self) -> None:
        super().__init__()
        self.records: list[Any] = []

    def emit(self, record: logging.LogRecord) -> None:
        if hasattr(record, "steps"):
            self.records.append(record)


def measure(workload: Workload, options: dict[str, Any]) -> tuple[Array, float]:
    """Return a search's steps and entries of each kind, in one row, and its seconds."""
    log, stops = logging.getLogger("wdrro"), _Stops()
    level = log.level
    log.addHandler(stops)
    log.setLevel(logging.INFO)
    try:
        for _ in range(_RUNS):
            workload.solve(method="exact", time_limit=_SECONDS, **options)
    finally:
        log.removeHandler(stops)
        log.setLevel(level)
    runs = [(np.ravel([r.steps.get(kind, [0, 0]) for kind in Step]), r.seconds) for r in stops.records]
    return max(runs, key=lambda run: run[0] @ present_coefficients() / run[1])


def present_coefficients() -> Array:
    return np.ravel([kind.value for kind in Step])


def fit(counts: Array, seconds: Array) -> Array:
    """Return the coefficients whose predictions have the least squared relative error."""
    scaled = counts * present_coefficients() / seconds[:, None]  # so that the unknowns are near one
    return nnls(scaled, np.ones(len(seconds)))[0] * present_coefficients()


def main() -> None:
    os.environ["OMP_NUM_THREADS"] = "1"
    threadpool_limits(1)
    measured = {name: measure(workload, options) for name, workload, options in searches()}
    counts, seconds = (np.array(column) for column in zip(*measured.values(), strict=True))
    present, fitted = present_coefficients(), fit(counts, seconds)
    print(f"{'search':36}{'seconds':>9}{'work':>9}{'refitted':>9}")
    for name, taken, row in zip(measured, seconds, counts, strict=True):
        print(f"{name:36}{taken:9.2f}{row @ present:9.2f}{row @ fitted:9.2f}")
    print(f"\n{'kind':16}{'per step':>10}{'refitted':>10}{'per entry':>10}{'refitted':>10}")
    for kind, (per_step, per_entry) in zip(Step, fitted.reshape(-1, 2), strict=True):
        print(f"{kind.name:16}{kind.per_step:10.2g}{per_step:10.2g}{kind.per_entry:10.2g}{per_entry:10.2g}")


if __name__ == "__main__":
    main()
