"""The two-item newsvendor of Section 6.2 (Figure 10), with the exact regret of every policy."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from wdrro.api import evaluate, solve
from wdrro.experiments.bounds import bound_columns, bounds_of
from wdrro.experiments.cpu_time import cpu_timed
from wdrro.experiments.samplers import two_item_demand
from wdrro.experiments.spec import Cell, Experiment, Table, Tables, key, setting, tied, unchecked, value
from wdrro.model.ball import WassersteinBall
from wdrro.model.problem import Problem
from wdrro.model.result import Result
from wdrro.problems.two_item import two_item_newsvendor


@dataclass(frozen=True)
class Config:
    costs: list[float] = setting("Wholesale prices of items A and B.", minimum=0, length=2)
    prices: list[float] = setting("Retail prices of items A and B.", minimum=0, length=2)
    cross_sell: float = setting("Demand for B that each sale of A adds.", minimum=0)
    max_order: float = setting("Cap on each order.", above=0)
    max_demand: float = setting("Cap on each demand.", above=0)
    means: list[float] = setting("Mean demands.", length=2)
    stds: list[float] = setting("Standard deviations of demand.", above=0, length=2)
    n_samples: int = setting("Sample size.", minimum=1)
    seeds: list[int] = setting("Seeds of the samples. The figures show the first.", minimum=0)
    p: float = setting("Wasserstein order.", minimum=1)
    norm: float = setting("Ground norm.", minimum=1, allow_infinite=True)
    radii: list[float] = setting("Radii.", minimum=0)
    tol: float = setting("Relative gap to which each regret is closed.", above=0)
    n_trend_seeds: int = setting("Samples on which the orders' trends are counted, from seed 0.", minimum=1)
    trend_radii: list[float] = setting("Radii at which the optimal orders of those are found.", minimum=0)
    flatness_radius: float = setting("Radius at which the optimal order is perturbed.", above=0)
    flatness_step: float = setting("Units by which each item's order is perturbed.", above=0)
    large_n_samples: int = setting("Sample size of the extra figure.", minimum=1)
    large_radii: list[float] = setting("Radii of the extra figure.", minimum=0)


def compare_policies(config: Config, table: str, seed: int, radius: float) -> Tables:
    n_samples = config.n_samples if table == "policies" else config.large_n_samples
    problem, ball = _instance(config, n_samples, seed, radius)
    policies: dict[str, dict[str, Any]] = {
        "ERM": {"criterion": "expected"},
        "DRO": {"criterion": "worst_case"},
        "DRRO": {"method": "exact", "tol": config.tol},
        "DRRO relaxation": {"method": "relaxation", "witnesses": False},
    }
    rows = []
    for policy, options in policies.items():
        found, seconds = cpu_timed(partial(solve, problem, ball, **options))
        scored = found
        if policy != "DRRO":
            scored = evaluate(problem, ball, found.decision, method="exact", tol=config.tol)
        row = {"seed": seed, "radius": radius, "policy": policy, "objective": found.value}
        rows.append(row | _score(scored) | {"cpu_seconds": seconds})
    return {table: rows}


def follow_orders(config: Config, seed: int) -> Tables:
    rows = []
    for radius in sorted(set(config.trend_radii)):
        best = solve(*_instance(config, config.n_samples, seed, radius), method="exact", tol=config.tol)
        rows.append({"seed": seed, "radius": radius, **_score(best)})
    return {"trends": rows}


def perturb_order(config: Config, seed: int) -> Tables:
    problem, ball = _instance(config, config.n_samples, seed, config.flatness_radius)
    best = solve(problem, ball, method="exact", tol=config.tol)
    rows = [{"seed": seed, "item": "neither", "step": 0.0, **_score(best)}]
    for item, axis in zip("AB", np.eye(2), strict=True):
        for step in (-config.flatness_step, config.flatness_step):
            order = np.clip(best.decision + step * axis, 0, config.max_order)
            scored = evaluate(problem, ball, order, method="exact", tol=config.tol)
            rows.append({"seed": seed, "item": item, "step": step, **_score(scored)})
    return {"flatness": rows}


def _instance(config: Config, n_samples: int, seed: int, radius: float) -> tuple[Problem, WassersteinBall]:
    problem = two_item_newsvendor(
        config.costs,
        config.prices,
        config.cross_sell,
        max_order=config.max_order,
        max_demand=config.max_demand,
    )
    demand = two_item_demand(n_samples, config.means, config.stds, seed=seed, max_demand=config.max_demand)
    return problem, WassersteinBall(demand, radius, config.p, config.norm)


def _score(result: Result) -> dict[str, Any]:
    order_a, order_b = result.decision
    return {"order_a": order_a, "order_b": order_b, "regret": result.value, **bounds_of(result)}


def _cells(config: Config) -> Iterator[Cell]:
    for seed in config.seeds:
        for radius in config.radii:
            yield Cell(compare_policies, {"table": "policies", "seed": seed, "radius": radius}, cost=0.45)
        yield Cell(perturb_order, {"seed": seed}, cost=0.4)
    for radius in config.large_radii:
        large = {"table": "large_sample", "seed": config.seeds[0], "radius": radius}
        yield Cell(compare_policies, large, cost=2.5)
    for seed in range(config.n_trend_seeds):
        yield Cell(follow_orders, {"seed": seed}, cost=0.16 * len(config.trend_radii))


_SCORE = {
    "order_a": tied("Order of item A.", atol=0.05),
    "order_b": tied("Order of item B.", atol=0.05),
    "regret": value("Exact regret of the order.", rtol=5e-3, atol=1e-4),
    **bound_columns("the regret (for the optimal order, on the optimal regret too)"),
}
_POLICIES = {
    "seed": key("Seed of the sample."),
    "radius": key("Wasserstein radius."),
    "policy": key("ERM, DRO, DRRO or DRRO relaxation."),
    "objective": value("Optimal value of the policy's own program.", rtol=1e-3, atol=1e-4),
    **_SCORE,
    "cpu_seconds": unchecked("CPU time to the order."),
}
_TRENDS = {"seed": key("Seed of the sample."), "radius": key("Wasserstein radius."), **_SCORE}
_FLATNESS = {
    "seed": key("Seed of the sample."),
    "item": key("The item whose order is changed: A, B or neither."),
    "step": key("Units added to its order."),
    **_SCORE,
}

EXPERIMENT = Experiment(
    description="Figure 10: orders and exact regret of four policies for two items.",
    config=Config,
    smoke={
        "n_samples": 8,
        "seeds": [0],
        "radii": [0, 5],
        "tol": 1e-3,
        "n_trend_seeds": 1,
        "trend_radii": [0, 5],
        "large_n_samples": 16,
        "large_radii": [1],
    },
    cells=_cells,
    order=10,
    compiled=True,
    tables={
        "policies": Table("One row per seed, radius and policy.", _POLICIES),
        "large_sample": Table("The same at `large_n_samples`, for the first seed.", _POLICIES),
        "trends": Table("The optimal orders on many samples, at `trend_radii`.", _TRENDS),
        "flatness": Table("The regret next to the optimal order, at `flatness_radius`.", _FLATNESS),
    },
)
