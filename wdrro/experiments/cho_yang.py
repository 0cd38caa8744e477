"""The paper's relaxation beside Cho and Yang's surrogate on the newsvendor (Section 6.1, Figures 7-9)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from wdrro.api import evaluate, solve
from wdrro.experiments.cpu_time import cpu_capped, cpu_timed
from wdrro.experiments.samplers import normal_demand
from wdrro.experiments.spec import Cell, Experiment, Table, Tables, key, setting, tied, unchecked, value
from wdrro.model.ball import WassersteinBall
from wdrro.model.problem import Problem
from wdrro.problems.newsvendor import newsvendor

# Each method computes its policy alone, without the search for a lower bound that the paper does not run.
_POLICIES: dict[str, dict[str, Any]] = {
    "DRRO": {"method": "exact"},
    "DRRO relaxation": {"method": "relaxation", "witnesses": False},
    "Cho-Yang": {"method": "cho_yang", "subproblem": "one_dimensional", "witnesses": False},
}
_MIXED_INTEGER = "Cho-Yang, mixed-integer"


@dataclass(frozen=True)
class Config:
    cost: float = setting("Wholesale price.", minimum=0)
    price: float = setting("Retail price.", minimum=0)
    upper_limit: float = setting("Orders and demands lie between 0 and this.", above=0)
    mean: float = setting("Mean demand before clipping.")
    std: float = setting("Standard deviation of demand before clipping.", above=0)
    n_samples: int = setting("Sample size.", minimum=1)
    n_datasets: int = setting("Data sets for Figures 7 and 8, with seeds 0, 1, ...", minimum=1)
    radii: list[float] = setting("Radii of the type-1 ball.", minimum=0)
    timed_repeats: int = setting("Data sets on which the methods without integers are timed.", minimum=1)
    mixed_integer_repeats: int = setting("Data sets on which the mixed-integer method is timed.", minimum=1)
    mixed_integer_radii: list[float] = setting(
        "Radii at which it is timed, besides `growth_radius`.", minimum=0, allow_empty=True
    )
    time_cap: float = setting("CPU seconds after which a mixed-integer run stops.", above=0)
    solver: str = setting("The mixed-integer solver.", choices=("highs", "gurobi"))
    growth_radius: float = setting("Radius at which the sample size is varied.", above=0)
    growth_time_cap: float = setting("Replaces `time_cap` at that radius, to see how long runs get.", above=0)
    growth_sizes: list[int] = setting("Sample sizes timed besides `n_samples`.", minimum=1, allow_empty=True)
    convex_sizes: list[int] = setting(
        "Further sizes, without the mixed-integer method.", minimum=1, allow_empty=True
    )


def compare_policies(config: Config, seed: int) -> Tables:
    rows = []
    for radius in config.radii:
        problem, ball = _instance(config, config.n_samples, seed, radius)
        for policy, options in _POLICIES.items():
            found = solve(problem, ball, **options)
            regret = evaluate(problem, ball, found.decision, method="exact").value
            measured = {"order": found.decision[0], "regret": regret, "bound": found.upper_bound}
            rows.append({"seed": seed, "radius": radius, "policy": policy, **measured})
    return {"policies": rows}


def time_convex_methods(config: Config, n_samples: int, radius: float) -> Tables:
    rows = []
    for method, options in _POLICIES.items():
        solve(*_instance(config, 1, 0, radius), **options)  # so that no run pays for an import
        for seed in range(config.timed_repeats):
            found, cpu = cpu_timed(partial(solve, *_instance(config, n_samples, seed, radius), **options))
            rows.append(
                {"n_samples": n_samples, "radius": radius, "method": method, "seed": seed, "capped": False}
                | {"seconds": found.seconds, "cpu_seconds": cpu, "bound": found.upper_bound}
            )
    return {"times": rows}


def time_mixed_integer(config: Config, n_samples: int, radius: float, seed: int) -> Tables:
    options = _POLICIES["Cho-Yang"] | {"subproblem": "mixed_integer", "solver": config.solver}
    warm_up = partial(solve, *_instance(config, 1, seed, config.growth_radius), **options)
    run = partial(solve, *_instance(config, n_samples, seed, radius), **options)
    cap = config.growth_time_cap if radius == config.growth_radius else config.time_cap
    found, cpu, seconds = cpu_capped(run, cap, warm_up)
    capped, bound = found is None, float("inf") if found is None else found.upper_bound
    row = {"n_samples": n_samples, "radius": radius, "method": _MIXED_INTEGER, "seed": seed, "capped": capped}
    return {"times": [row | {"seconds": seconds, "cpu_seconds": cpu, "bound": bound}]}


def _instance(config: Config, n_samples: int, seed: int, radius: float) -> tuple[Problem, WassersteinBall]:
    limit = config.upper_limit
    demand = normal_demand(n_samples, config.mean, config.std, seed=seed, lower=0, upper=limit)
    problem = newsvendor(config.cost, config.price, max_order=limit, max_demand=limit)
    return problem, WassersteinBall(demand, radius, p=1)


def _cells(config: Config) -> Iterator[Cell]:
    for seed in range(config.n_datasets):
        yield Cell(compare_policies, {"seed": seed}, cost=0.07 * len(config.radii))
    runs = [(config.n_samples, radius) for radius in config.mixed_integer_radii]
    runs += [(size, config.growth_radius) for size in (config.n_samples, *config.growth_sizes)]
    convex_runs = [(config.n_samples, radius) for radius in config.radii]
    convex_runs += [(size, config.growth_radius) for size in config.convex_sizes]
    for size, radius in dict.fromkeys(convex_runs + runs):
        instance = {"n_samples": size, "radius": radius}
        yield Cell(time_convex_methods, instance, cost=config.timed_repeats * size / 2500)
        if (size, radius) in runs:
            cost = 2 + (min(config.growth_time_cap, size**2 / 900) if radius == config.growth_radius else 2)
            for seed in range(config.mixed_integer_repeats):
                yield Cell(time_mixed_integer, instance | {"seed": seed}, cost=cost)


_POLICY_COLUMNS = {
    "seed": key("Seed of the data set."),
    "radius": key("Wasserstein radius."),
    "policy": key("DRRO (exact), DRRO relaxation or Cho-Yang."),
    "order": tied("The policy's order.", atol=0.05),
    "regret": tied("Exact regret of the order.", rtol=2e-3, atol=1e-4),
    "bound": value("The upper bound that the policy minimizes.", rtol=3e-4, atol=1e-5),
}
_TIME_COLUMNS = {
    "n_samples": key("Sample size."),
    "radius": key("Wasserstein radius."),
    "method": key(f"A policy (Cho-Yang with the one-dimensional subproblem), or `{_MIXED_INTEGER}`."),
    "seed": key("Seed of the data set."),
    "seconds": unchecked("Wall time to the policy, model building included."),
    "capped": unchecked("Whether the run stopped at its cap, so that it would have needed longer."),
    "bound": unchecked("The upper bound on the regret when the run ended; infinite if it was stopped."),
    "cpu_seconds": unchecked("CPU time to the policy, which the figures and the verdicts use."),
}

EXPERIMENT = Experiment(
    description="Figures 7-9: regret, bounds and time of the relaxation and of Cho and Yang's surrogate.",
    config=Config,
    smoke={
        "n_samples": 6,
        "n_datasets": 2,
        "radii": [10, 100],
        "timed_repeats": 1,
        "mixed_integer_radii": [],
        "time_cap": 0.5,
        "growth_time_cap": 0.5,
        "growth_sizes": [],
        "convex_sizes": [12],
    },
    cells=_cells,
    order=7,
    tables={
        "policies": Table("One row per data set, radius and policy.", _POLICY_COLUMNS),
        "times": Table("One row per timed run.", _TIME_COLUMNS),
    },
)
