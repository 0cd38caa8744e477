"""The comparisons, with their sizes and targets."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from wdrro.experiments.benchmark import instances
from wdrro.experiments.benchmark.instances import Workload
from wdrro.experiments.benchmark.matches import Match, data, release, solvers
from wdrro.experiments.benchmark.sides import Limits
from wdrro.experiments.benchmark.targets import Target

_SMALLEST = 3
_RELEASE = "the first release"


@dataclass(frozen=True)
class Comparison:
    """One row of the table. ``build`` takes the sizes, for which ``{0}``, ``{1}``, ... stand in the texts."""

    description: str
    baseline: str
    sizes: tuple[int, ...]
    build: Callable[[list[int], Limits], Match]
    target: Target = Target()
    package: str | None = None  # the optional one that it needs

    def scaled_sizes(self, factor: float) -> list[int]:
        return [max(round(size * factor), _SMALLEST) for size in self.sizes]


def _newsvendor(p: int) -> Comparison:
    return Comparison(
        f"exact newsvendor order, N = {{0:,}}, p = {p}",
        "plain relaxation",
        (1000,),
        lambda n, _: solvers.exact_beside_relaxation(instances.newsvendor(n[0], p), 1e-4),
        Target(speedup=20),
    )


def _large_newsvendor(p: int) -> Comparison:
    return Comparison(
        f"exact newsvendor order, N = {{0:,}}, p = {p}",
        "numpy.sort",
        (1_000_000,),
        lambda n, _: solvers.exact_beside_sort(instances.newsvendor(n[0], p)),
        Target(speedup=1 / 20, memory_ratio=10),
    )


def _global_solver(name: str, package: str, size: int, speedup: float | None = None) -> Comparison:
    """The rows without a target are for the tightened model."""

    def build(sizes: list[int], limits: Limits) -> Match:
        workload = instances.two_items(sizes[0])
        return solvers.regret_beside_global_solver(
            workload, name.lower(), not speedup, 1e-4, limits.time_limit
        )

    baseline = f"Corollary 1 in {name}" + ("" if speedup else ", tightened")
    description = "exact two-item regret to 1e-4, N = {0:,}"
    return Comparison(description, baseline, (size,), build, Target(speedup), package)


def _two_items(case: str, workload: Callable[[int], Workload]) -> Comparison:
    def build(sizes: list[int], limits: Limits) -> Match:
        plain = instances.two_items(sizes[0])
        return solvers.exact_beside_other_ball(workload(sizes[0]), plain, 1e-3, limits.time_limit)

    description = f"exact two-item order to 1e-3, N = {{0:,}}, {case}"
    return Comparison(description, "the same at p = norm = 2", (1000,), build, Target(1 / 10, width=1e-3))


def _larger_shop(count: int, items: int) -> Comparison:
    return Comparison(
        "{1:,} items under a budget, to 0.2%, N = {0:,}",
        "{3:,} items at N = {2:,}",
        (count, items, 100, 100),
        lambda n, _: solvers.items_beside_fewer(instances.shop(*n[:2]), instances.shop(*n[2:]), 2e-3),
        Target(speedup=1 / 15, memory_ratio=15, width=2e-3),
    )


def _local_cover(*, witnesses: bool) -> Comparison:
    return Comparison(
        "local cover with five refinements, N = {0:,}, d = {1}" + ("" if witnesses else ", no lower bound"),
        "one direct program for each",
        (300, 10),
        lambda n, limits: solvers.local_cover_beside_direct(
            instances.ten_assets(*n), witnesses, limits.time_limit
        ),
        Target(speedup=5 if witnesses else None),
    )


def _stocks(period: str, count: int, aversion: float) -> Comparison:
    return Comparison(
        f"regret portfolio of {{1}} stocks, {{0:,}} {period} returns, risk aversion {aversion}",
        _RELEASE,
        (count, 20),
        lambda n, _: release.default_beside_release((instances.stocks(n[0], n[1], period, aversion),)),
        Target(speedup=1, width_ratio=0.5),
        "skfolio",
    )


COMPARISONS = {
    "newsvendor_p1": _newsvendor(1),
    "newsvendor_p2": _newsvendor(2),
    "newsvendor_large_p1": _large_newsvendor(1),
    "newsvendor_large_p2": _large_newsvendor(2),
    "newsvendor_dro": Comparison(
        "newsvendor DRO, N = {0:,}, p = 1",
        "RSOME",
        (300,),
        lambda n, _: solvers.dro_beside_library(instances.capped_newsvendor(n[0]), "rsome"),
        Target(speedup=1000),
        "rsome",
    ),
    "regressor": Comparison(
        "`NewsvendorRegressor`, {1:,} orders from N = {0:,}",
        "quantile-forest",
        (10_000, 1000),
        lambda n, _: data.regressor_beside_quantile_forest(*n),
        Target(speedup=1 / 5),
        "quantile_forest",
    ),
    "till_log": Comparison(
        "reading a till log of {0:,} rows",
        "pandas with a group-by",
        (2_000_000,),
        lambda n, _: data.till_log_beside_pandas(n[0]),
        Target(speedup=1 / 5),
    ),
    "two_item_scip": _global_solver("SCIP", "pyscipopt", 20, speedup=100),
    "two_item_gurobi": _global_solver("Gurobi", "gurobipy", 8, speedup=3),
    "two_item_scip_tightened": _global_solver("SCIP", "pyscipopt", 20),
    "two_item_gurobi_tightened": _global_solver("Gurobi", "gurobipy", 8),
    "two_item_order": Comparison(
        "exact two-item order to 1e-3, N = {0:,}",
        "plain relaxation",
        (1000,),
        lambda n, _: solvers.exact_beside_relaxation(instances.two_items(n[0]), 1e-3),
        Target(speedup=1 / 0.3),
    ),
    **{
        f"two_item_p{p}_l{norm}".replace(".", "_"): _two_items(
            f"p = {p}, norm = {norm}", partial(instances.two_items_in_ball, p=p, norm=norm)
        )
        for p, norm in [(1, 1), (1, 2), (1, np.inf), (1.5, 2), (2, 1), (3, 3)]
    },
    "two_item_polyhedron": _two_items("support not a box", instances.two_items_off_the_box),
    "two_item_growth": Comparison(
        "exact two-item order to 1e-3, N = {0:,}",
        "the same at N = {1:,}",
        (10_000, 1000),
        lambda n, _: solvers.exact_beside_fewer_samples(
            instances.two_items(n[0]), instances.two_items(n[1]), 1e-3
        ),
        Target(speedup=1 / 15, memory_ratio=15),
    ),
    "two_item_relaxation": Comparison(
        "relaxation, two items, N = {0:,}",
        "plain relaxation",
        (1000,),
        lambda n, _: solvers.relaxation_beside_plain(instances.two_items(n[0])),
        Target(speedup=1),
    ),
    "items_7": Comparison(
        "the restaurant's 7 items under a budget, to 0.1%, N = {0:,}",
        "plain relaxation of two items, N = {1:,}",
        (100, 1000),
        lambda n, _: solvers.items_beside_relaxation(
            instances.restaurant(n[0]), instances.two_items(n[1]), 1e-3
        ),
        Target(width=1e-3),
    ),
    "items_100": Comparison(
        "{1:,} items under a budget, to 0.2%, N = {0:,}",
        "plain relaxation of two items, N = {2:,}",
        (100, 100, 1000),
        lambda n, _: solvers.items_beside_relaxation(instances.shop(*n[:2]), instances.two_items(n[2]), 2e-3),
        Target(speedup=1, width=2e-3),
    ),
    "items_1000": _larger_shop(100, 1000),
    "items_100_growth": _larger_shop(1000, 100),
    "one_asset_growth": Comparison(
        "exact one-asset policy to 1e-3, N = {0:,}",
        "the same at N = {1:,}",
        (1000, 100),
        lambda n, _: solvers.exact_beside_fewer_samples(
            instances.one_asset(n[0]), instances.one_asset(n[1]), 1e-3
        ),
        Target(speedup=1 / 15),
    ),
    "cvar_dro": Comparison(
        "mean-CVaR DRO, N = {0:,}, d = 20",
        "skfolio",
        (2000,),
        lambda n, _: solvers.dro_beside_library(instances.twenty_assets(n[0]), "skfolio"),
        Target(speedup=50),
        "skfolio",
    ),
    "local_cover": _local_cover(witnesses=True),
    "local_cover_alone": _local_cover(witnesses=False),
    **{
        f"stocks_{period}_{level}": _stocks(period, count, aversion)
        for period, count in [("monthly", 240), ("daily", 1000)]
        for level, aversion in [("bold", 0.1), ("middle", 1), ("cautious", 10)]
    },
    "ten_assets": Comparison(
        "regret portfolios of {1} assets at {2} radii, N = {0:,}",
        _RELEASE,
        (300, 10, 12),
        lambda n, _: release.default_beside_release(instances.ten_assets_by_radius(*n)),
        Target(speedup=1, width=0.1),
    ),
    "ten_assets_exact": Comparison(
        'regret portfolios of {1} assets at {2} radii, N = {0:,}, `method="exact"` to 2%',
        _RELEASE + ", by default",
        (300, 10, 12),
        lambda n, limits: release.exact_beside_release(instances.ten_assets_by_radius(*n), 0.02, 15, limits),
        Target(speedup=1 / 15, width=0.02),
    ),
}
