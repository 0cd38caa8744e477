"""The rows of the table, with their sizes and targets, and the settings that choose among them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from wdrro.experiments.benchmark import baselines, instances, large_problems, matches
from wdrro.experiments.benchmark.curves import CURVES
from wdrro.experiments.benchmark.instances import Workload
from wdrro.experiments.benchmark.matches import Match
from wdrro.experiments.benchmark.measure import Side
from wdrro.experiments.spec import setting

# No size shrinks below this, however small the size factor.
_SMALLEST = 3
_LOCAL_COVER = "local cover with five refinements"


@dataclass(frozen=True)
class Target:
    """The least speedup, and the most of the rest. A ``speedup`` below 1 allows us to be slower.

    The ``width`` of a result is the gap between its bounds, over the larger one. Its ``excess`` is the share
    by which its value exceeds its lower bound, and ``baseline_excess`` that of the baseline's value.
    """

    speedup: float | None = None
    memory_ratio: float | None = None
    width: float | None = None
    excess: float | None = None
    baseline_excess: float | None = None


@dataclass(frozen=True)
class Comparison:
    """One row of the table. ``build(n, config)`` makes its two sides for the sizes ``n``.

    In the two texts, ``{0}``, ``{1}``, ... stand for the sizes.
    """

    description: str
    baseline: str
    sizes: tuple[int, ...]
    build: Callable[[list[int], "Config"], Match]
    target: Target = Target()
    package: str | None = None  # the optional one that it needs

    def scaled_sizes(self, factor: float) -> list[int]:
        return [max(round(size * factor), _SMALLEST) for size in self.sizes]


def _newsvendor(p: int) -> Comparison:
    return Comparison(
        f"exact newsvendor order, N = {{0:,}}, p = {p}",
        "plain relaxation",
        (1000,),
        lambda n, _: matches.exact_beside_relaxation(instances.newsvendor(n[0], p), 1e-4),
        Target(speedup=20),
    )


def _large_newsvendor(p: int) -> Comparison:
    return Comparison(
        f"exact newsvendor order, N = {{0:,}}, p = {p}",
        "numpy.sort",
        (1_000_000,),
        lambda n, _: matches.exact_beside_sort(instances.newsvendor(n[0], p)),
        Target(speedup=1 / 20, memory_ratio=10),
    )


def _global_solver(name: str, size: int, speedup: float | None = None) -> Comparison:
    """The rows without a target are for the tightened model."""
    solvers = {"SCIP": (baselines.scip_regret, "pyscipopt"), "Gurobi": (baselines.gurobi_regret, "gurobipy")}
    solver, package = solvers[name]
    tightened = speedup is None

    def build(n: list[int], config: "Config") -> Match:
        workload, seconds = instances.two_items(n[0]), config.baseline_time_limit
        return matches.regret_beside_global_solver(workload, solver, tightened, 1e-4, seconds)

    baseline = f"Corollary 1 in {name}" + (", tightened" if tightened else "")
    description = "exact two-item regret to 1e-4, N = {0:,}"
    return Comparison(description, baseline, (size,), build, Target(speedup), package)


def _two_items(case: str, workload: Callable[[int], Workload]) -> Comparison:
    def build(n: list[int], config: "Config") -> Match:
        plain = instances.two_items(n[0])
        return matches.exact_beside_other_ball(workload(n[0]), plain, 1e-3, config.baseline_time_limit)

    description = f"exact two-item order to 1e-3, N = {{0:,}}, {case}"
    return Comparison(description, "the same at p = norm = 2", (1000,), build, Target(1 / 10, width=1e-3))


def _two_item_yardstick(count: int) -> Side:
    return matches.plain_relaxation(instances.two_items(count))


def _larger_shop(count: int, items: int) -> Comparison:
    return Comparison(
        "{1:,} items under a budget, to 0.2%, N = {0:,}",
        "{3:,} items at N = {2:,}",
        (count, items, 100, 100),
        lambda n, _: matches.items_beside(
            instances.shop(*n[:2]), 2e-3, matches.default(instances.shop(*n[2:]), 2e-3)
        ),
        Target(speedup=1 / 15, memory_ratio=15, width=2e-3),
    )


def _local_cover(*, witnesses: bool) -> Comparison:
    return Comparison(
        "local cover with five refinements, N = {0:,}, d = {1}" + ("" if witnesses else ", no lower bound"),
        "one direct program for each",
        (300, 10),
        lambda n, config: matches.local_cover_beside_direct(
            instances.ten_assets(*n), witnesses, config.baseline_time_limit
        ),
        Target(speedup=5 if witnesses else None),
    )


def _stocks(period: str, count: int, aversion: float) -> Comparison:
    """On the daily returns the local cover can take minutes, so those rows run alone."""
    alone = period == "daily"

    def build(n: list[int], _: "Config") -> Match:
        workload = instances.stocks(n[0], n[1], period, aversion)
        return matches.default_alone(workload) if alone else matches.default_beside_local_cover((workload,))

    description = f"regret portfolio of {{1}} stocks, {{0:,}} {period} returns, risk aversion {aversion}"
    return Comparison(
        description, "nothing" if alone else _LOCAL_COVER, (count, 20), build, package="skfolio"
    )


def _large(
    description: str, workload: Callable[..., Workload], *sizes: int, package: str | None = None
) -> Comparison:
    def build(n: list[int], config: "Config") -> Match:
        seconds = config.baseline_time_limit * (n[0] / sizes[0]) ** 2  # which keeps the warm-up short
        return matches.default_beside_longer_search(workload(*n), seconds)

    target = Target(excess=0.03, baseline_excess=0.05)
    return Comparison(description + ", N = {0:,}", "`evaluate` for longer", sizes, build, target, package)


COMPARISONS = {
    "newsvendor_p1": _newsvendor(1),
    "newsvendor_p2": _newsvendor(2),
    "newsvendor_large_p1": _large_newsvendor(1),
    "newsvendor_large_p2": _large_newsvendor(2),
    "newsvendor_dro": Comparison(
        "newsvendor DRO, N = {0:,}, p = 1",
        "RSOME",
        (300,),
        lambda n, _: matches.dro_beside_library(
            instances.capped_newsvendor(n[0]), baselines.rsome_newsvendor
        ),
        Target(speedup=1000),
        "rsome",
    ),
    "regressor": Comparison(
        "`NewsvendorRegressor`, {1:,} orders from N = {0:,}",
        "quantile-forest",
        (10_000, 1000),
        lambda n, _: matches.regressor_beside_quantile_forest(*n),
        Target(speedup=1 / 5),
        "quantile_forest",
    ),
    "till_log": Comparison(
        "reading a till log of {0:,} rows",
        "pandas with a group-by",
        (2_000_000,),
        lambda n, _: matches.till_log_beside_pandas(n[0]),
        Target(speedup=1 / 5),
    ),
    "two_item_scip": _global_solver("SCIP", 20, speedup=100),
    "two_item_gurobi": _global_solver("Gurobi", 8, speedup=3),
    "two_item_scip_tightened": _global_solver("SCIP", 20),
    "two_item_gurobi_tightened": _global_solver("Gurobi", 8),
    "two_item_order": Comparison(
        "exact two-item order to 1e-3, N = {0:,}",
        "plain relaxation",
        (1000,),
        lambda n, _: matches.exact_beside_relaxation(instances.two_items(n[0]), 1e-3),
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
        lambda n, _: matches.exact_beside_fewer_samples(
            instances.two_items(n[0]), instances.two_items(n[1]), 1e-3
        ),
        Target(speedup=1 / 15, memory_ratio=15),
    ),
    "two_item_relaxation": Comparison(
        "relaxation, two items, N = {0:,}",
        "plain relaxation",
        (1000,),
        lambda n, _: matches.relaxation_beside_plain(instances.two_items(n[0])),
        Target(speedup=1),
    ),
    "items_7": Comparison(
        "the restaurant's 7 items under a budget, to 0.1%, N = {0:,}",
        "plain relaxation of two items, N = {1:,}",
        (100, 1000),
        lambda n, _: matches.items_beside(instances.restaurant(n[0]), 1e-3, _two_item_yardstick(n[1])),
        Target(width=1e-3),
    ),
    "items_100": Comparison(
        "{1:,} items under a budget, to 0.2%, N = {0:,}",
        "plain relaxation of two items, N = {2:,}",
        (100, 100, 1000),
        lambda n, _: matches.items_beside(instances.shop(*n[:2]), 2e-3, _two_item_yardstick(n[2])),
        Target(speedup=1, width=2e-3),
    ),
    "items_1000": _larger_shop(100, 1000),
    "items_100_growth": _larger_shop(1000, 100),
    "one_asset_growth": Comparison(
        "exact one-asset policy to 1e-3, N = {0:,}",
        "the same at N = {1:,}",
        (1000, 100),
        lambda n, _: matches.exact_beside_fewer_samples(
            instances.one_asset(n[0]), instances.one_asset(n[1]), 1e-3
        ),
        Target(speedup=1 / 15),
    ),
    "cvar_dro": Comparison(
        "mean-CVaR DRO, N = {0:,}, d = 20",
        "skfolio",
        (2000,),
        lambda n, _: matches.dro_beside_library(instances.twenty_assets(n[0]), baselines.skfolio_portfolio),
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
        _LOCAL_COVER,
        (300, 10, 12),
        lambda n, _: matches.default_beside_local_cover(instances.ten_assets_by_radius(*n)),
        Target(width=0.1),
    ),
    "ten_assets_exact": Comparison(
        'regret portfolios of {1} assets at {2} radii, N = {0:,}, `method="exact"` to 2%',
        _LOCAL_COVER,
        (300, 10, 12),
        lambda n, config: matches.exact_beside_local_cover(
            instances.ten_assets_by_radius(*n), 0.02, config.long_row_seconds
        ),
        Target(width=0.02),
    ),
    "ten_assets_seeds": Comparison(
        "regret portfolios of {1} assets at radius 1, on five samples of N = {0:,}",
        "nothing",
        (300, 10),
        lambda n, _: matches.default_for_each(
            tuple(instances.ten_assets(n[0], n[1], seed) for seed in range(5))
        ),
        Target(width=0.08),
    ),
    "capped_stocks": _large(
        "{1} stocks with caps of 0.3", large_problems.capped_stocks, 240, 20, package="skfolio"
    ),
    "assets_50": _large(
        "{1} assets with caps of 0.1", partial(large_problems.factor_portfolio, cap=0.1), 240, 50
    ),
    "assets_200": _large(
        "{1} assets with caps of 0.05", partial(large_problems.factor_portfolio, cap=0.05), 500, 200
    ),
    "regression": _large("regression on {1} features", large_problems.regression, 100, 10),
    "utility": _large(
        "utility portfolio of {1} assets with shorts",
        lambda count, assets: large_problems.utility_portfolio(count, max(assets, 5)),
        120,
        30,
    ),
    "appointments_6": _large("{1} appointments", large_problems.appointments, 50, 6),
    "appointments_8": _large("{1} appointments", large_problems.appointments, 50, 8),
    "warehouses": _large("{1} warehouses", large_problems.warehouses, 20, 5),
}


@dataclass(frozen=True)
class Config:
    jobs: list[str] = setting("The comparisons to run.", choices=list(COMPARISONS), allow_empty=True)
    size_factor: float = setting("Multiplies each comparison's sizes; targets are for 1.", above=0)
    repeats: int = setting("The most timed runs of one side.", minimum=1)
    seconds_per_side: float = setting("No further run of a side starts after this many seconds.", minimum=0)
    baseline_time_limit: float = setting("Seconds for a solve that may not finish, such as SCIP's.", above=0)
    long_row_seconds: float = setting("Seconds for all the solves of `ten_assets_exact`.", above=0)
    curves: list[str] = setting("The curves of time against N.", choices=list(CURVES), allow_empty=True)
    curve_sizes: list[int] = setting("Sample sizes of the curves.", minimum=1)
    curve_seconds: float = setting("A curve ends at its first size that takes this long.", above=0)
