"""Beyond the paper's two items: regret, gap and time against the number of items under one budget."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from wdrro.api import evaluate, solve
from wdrro.experiments.bounds import bound_columns, bounds_of
from wdrro.experiments.cpu_time import cpu_timed
from wdrro.experiments.spec import Cell, Experiment, Table, Tables, key, setting, unchecked, value
from wdrro.model.ball import WassersteinBall
from wdrro.model.problem import Problem
from wdrro.problems.multi_item import multi_item_newsvendor

_BASELINES = {"ERM": "expected", "DRO": "worst_case"}


@dataclass(frozen=True)
class Config:
    item_counts: list[int] = setting("Numbers of items, n. A larger shop extends a smaller one.", minimum=1)
    n_samples: int = setting("Samples of demand, N.", minimum=1)
    radius_per_item: float = setting(
        "The one ball, with p = norm = 2, has sqrt(n) times this radius.", above=0
    )
    budget_share: float = setting("The budget, as a share of what the mean demand costs.", above=0)
    seed: int = setting("Seed of the items and their demand.", minimum=0)


def random_shop(config: Config, n_items: int) -> tuple[Problem, WassersteinBall]:
    """Draw each item's prices and normal demand, clipped at zero, from a stream of its own."""
    streams = [np.random.RandomState([config.seed, item]) for item in range(n_items)]
    low, high = [20, 0.15, 1, 1.5], [100, 0.35, 6, 4]
    means, variations, costs, markups = np.array([stream.uniform(low, high) for stream in streams]).T
    noise = np.array([stream.standard_normal(config.n_samples) for stream in streams]).T
    problem = multi_item_newsvendor(costs, costs * markups, budget=config.budget_share * costs @ means)
    demand = np.maximum(means * (1 + variations * noise), 0.0)
    return problem, WassersteinBall(demand, config.radius_per_item * np.sqrt(n_items))


def compare_policies(config: Config, n_items: int) -> Tables:
    problem, ball = random_shop(config, n_items)
    solve(*random_shop(config, 2), tol=0.1)  # loads the compiled sweeps, which the time leaves out
    results, seconds = {}, {}
    results["DRRO"], seconds["DRRO"] = cpu_timed(partial(solve, problem, ball))
    for policy, criterion in _BASELINES.items():
        found, seconds[policy] = cpu_timed(partial(solve, problem, ball, criterion=criterion))
        results[policy] = evaluate(problem, ball, found.decision, tol=1e-3)
    rows = [
        {"n_items": n_items, "policy": policy, "regret": result.value, **bounds_of(result)}
        | {"seconds": seconds[policy]}
        for policy, result in results.items()
    ]
    return {"policies": rows}


def _cells(config: Config) -> list[Cell]:
    return [Cell(compare_policies, {"n_items": count}, cost=1 + count / 200) for count in config.item_counts]


_COLUMNS = {
    "n_items": key("Number of items, n."),
    "policy": key("`ERM`, `DRO` or `DRRO`."),
    "regret": value("The largest regret found for the policy's orders.", rtol=5e-3),
    **bound_columns("that regret; for DRRO, on the least regret too"),
    "seconds": unchecked("CPU seconds to compute the orders."),
}

EXPERIMENT = Experiment(
    description="Many items under one budget: the regret of ERM, DRO and DRRO, the gap and the time.",
    config=Config,
    smoke={"item_counts": [2, 4], "n_samples": 10},
    cells=_cells,
    tables={"policies": Table("One row per number of items and policy.", _COLUMNS)},
)
