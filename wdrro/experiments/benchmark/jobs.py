"""The comparisons, with their sizes and targets."""

from collections.abc import Callable
from dataclasses import dataclass

from wdrro.experiments.benchmark import instances, matches
from wdrro.experiments.benchmark.matches import Match


@dataclass(frozen=True)
class Job:
    """One row of the table. ``build`` takes the sample sizes and the baseline's time limit.

    ``{0}`` and ``{1}`` in the texts stand for the sizes. A ``speedup`` below 1 allows us to be slower.
    """

    description: str
    baseline: str
    sizes: tuple[int, ...]
    build: Callable[[list[int], float], Match]
    speedup: float | None
    memory_ratio: float | None = None
    package: str | None = None  # the optional peer
    may_hang: bool = False


def _newsvendor(p: int) -> Job:
    return Job(
        f"exact newsvendor order, N = {{0:,}}, p = {p}",
        "plain relaxation",
        (1000,),
        lambda n, _: matches.exact_beside_relaxation(instances.newsvendor(n[0], p), 1e-4),
        speedup=20,
    )


def _large_newsvendor(p: int) -> Job:
    return Job(
        f"exact newsvendor order, N = {{0:,}}, p = {p}",
        "numpy.sort",
        (1_000_000,),
        lambda n, _: matches.exact_beside_sort(instances.newsvendor(n[0], p)),
        speedup=1 / 20,
        memory_ratio=10,
    )


def _global_solver(name: str, package: str, size: int, speedup: float | None, tightened: bool = False) -> Job:
    def build(sizes: list[int], time_limit: float) -> Match:
        instance = instances.two_items(sizes[0])
        return matches.regret_beside_global_solver(instance, name.lower(), tightened, 1e-4, time_limit)

    baseline = f"Corollary 1 in {name}" + (", with redundant rows that tighten it" if tightened else "")
    description = "exact two-item regret to 1e-4, N = {0:,}"
    return Job(description, baseline, (size,), build, speedup, package=package, may_hang=True)


def _local_cover(*, witnesses: bool) -> Job:
    return Job(
        "local cover with five refinements, N = {0:,}, d = 10" + ("" if witnesses else ", no lower bound"),
        "one direct program for each",
        (300,),
        lambda n, cap: matches.local_cover_beside_direct(instances.ten_assets(n[0]), witnesses, cap),
        speedup=5 if witnesses else None,
    )


JOBS = {
    "newsvendor_p1": _newsvendor(1),
    "newsvendor_p2": _newsvendor(2),
    "newsvendor_large_p1": _large_newsvendor(1),
    "newsvendor_large_p2": _large_newsvendor(2),
    "newsvendor_dro": Job(
        "newsvendor DRO, N = {0:,}, p = 1",
        "RSOME",
        (300,),
        lambda n, _: matches.dro_beside_library(instances.capped_newsvendor(n[0]), "rsome"),
        speedup=1000,
        package="rsome",
    ),
    "two_item_scip": _global_solver("SCIP", "pyscipopt", 20, speedup=100),
    "two_item_gurobi": _global_solver("Gurobi", "gurobipy", 8, speedup=3),
    "two_item_scip_tightened": _global_solver("SCIP", "pyscipopt", 20, speedup=None, tightened=True),
    "two_item_gurobi_tightened": _global_solver("Gurobi", "gurobipy", 8, speedup=None, tightened=True),
    "two_item_order": Job(
        "exact two-item order to 1e-3, N = {0:,}",
        "plain relaxation",
        (1000,),
        lambda n, _: matches.exact_beside_relaxation(instances.two_items(n[0]), 1e-3),
        speedup=1 / 10,
    ),
    "two_item_growth": Job(
        "exact two-item order to 1e-3, N = {0:,}",
        "the same at N = {1:,}",
        (10_000, 1000),
        lambda n, _: matches.exact_beside_fewer_samples(
            instances.two_items(n[0]), instances.two_items(n[1]), 1e-3
        ),
        speedup=1 / 15,
        memory_ratio=15,
    ),
    "one_asset_growth": Job(
        "exact one-asset policy to 1e-3, N = {0:,}",
        "the same at N = {1:,}",
        (1000, 100),
        lambda n, _: matches.exact_beside_fewer_samples(
            instances.one_asset(n[0]), instances.one_asset(n[1]), 1e-3
        ),
        speedup=1 / 15,
    ),
    "two_item_relaxation": Job(
        "relaxation, two items, N = {0:,}",
        "plain relaxation",
        (1000,),
        lambda n, _: matches.relaxation_beside_plain(instances.two_items(n[0])),
        speedup=1,
    ),
    "cvar_dro": Job(
        "mean-CVaR DRO, N = {0:,}, d = 20",
        "skfolio",
        (2000,),
        lambda n, _: matches.dro_beside_library(instances.twenty_assets(n[0]), "skfolio"),
        speedup=50,
        package="skfolio",
    ),
    "local_cover": _local_cover(witnesses=True),
    "local_cover_alone": _local_cover(witnesses=False),
}
