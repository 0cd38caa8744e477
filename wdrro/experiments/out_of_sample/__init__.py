"""ERM, DRO and DRRO trained on short windows and scored on demand that they have not seen."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from wdrro.data import YAZ_DEMAND
from wdrro.experiments.out_of_sample.config import Config
from wdrro.experiments.out_of_sample.intervals import block_resamples, describe
from wdrro.experiments.out_of_sample.scoring import CRITERIA, follow_the_leader, roll, train, true_regret
from wdrro.experiments.samplers import normal_demand
from wdrro.experiments.spec import Cell, Column, Experiment, Table, Tables, key, value
from wdrro.model.arrays import Array, IndexArray
from wdrro.problems.newsvendor import newsvendor


def restaurant(config: Config, cost: float, window: int) -> Tables:
    """Roll through the restaurant's days. Regrets are summed over the items, which move together."""
    days = pd.read_csv(YAZ_DEMAND)
    if config.skip_closed_days:
        days = days[days["is_closed"] == 0]
    demand = days[config.items].to_numpy(float)
    # Every window is scored on the same days.
    starts = range(max(config.windows), len(demand) - config.horizon + 1, config.horizon)[
        : config.max_periods
    ]
    problem = newsvendor(cost, config.price)
    by_item = [
        roll(problem, item, starts, window, config.horizon, config.radii, config.p)[1] for item in demand.T
    ]
    fixed = np.sum(by_item, axis=0)
    validated = np.sum([follow_the_leader(regrets, regrets) for regrets in by_item], axis=0)

    draws = block_resamples(len(starts), config.block_length, config.resamples, config.seed)
    keys = {"cost": cost, "window": window}
    erm = fixed[:, 0, 0]
    series = {"ERM": erm} | dict(zip(CRITERIA, validated.T, strict=True))
    return {
        "restaurant": [keys | row for row in _rows(config, fixed, draws)],
        "validated": [
            keys | {"policy": policy} | _statistics(config, regrets, erm, draws)
            for policy, regrets in series.items()
        ],
    }


def shifted(config: Config, cost: float, window: int) -> Tables:
    """Train on independent normal samples, and score exactly under a normal law whose mean has moved."""
    problem = newsvendor(cost, config.price)
    demand = normal_demand(config.repeats * window, config.mean, config.std, seed=config.seed, lower=0)
    orders = np.array([train(problem, days, config.radii, config.p) for days in demand.reshape(-1, window)])
    draws = block_resamples(config.repeats, 1, config.resamples, config.seed)
    rows = []
    for shift in config.shifts:
        regrets = true_regret(problem, orders, config.mean + shift * config.std, config.std)
        rows += [
            {"cost": cost, "window": window, "shift": shift} | row for row in _rows(config, regrets, draws)
        ]
    return {"shift": rows}


def _rows(config: Config, regrets: Array, draws: IndexArray) -> Iterator[dict[str, Any]]:
    erm = regrets[:, 0, 0]
    yield {"policy": "ERM", "radius": 0.0} | _statistics(config, erm, erm, draws)
    for row, policy in enumerate(CRITERIA):
        for column, radius in enumerate(config.radii, start=1):
            yield {"policy": policy, "radius": radius} | _statistics(
                config, regrets[:, row, column], erm, draws
            )


def _statistics(config: Config, regrets: Array, erm: Array, draws: IndexArray) -> dict[str, Any]:
    return {"periods": len(regrets), **describe(regrets, erm, draws, config.tail, config.confidence)}


def _cells(config: Config) -> list[Cell]:
    return [
        Cell(function, {"cost": cost, "window": window}, cost=seconds)
        for function, seconds in ((restaurant, 10.0), (shifted, 4.0))
        for cost in config.costs
        for window in config.windows
    ]


def _table(description: str, **keys: str) -> Table:
    keys = {"cost": "Unit cost.", "window": "Days of training.", "policy": "ERM, DRO or DRRO.", **keys}
    columns: dict[str, Column] = {name: key(meaning) for name, meaning in keys.items()}
    columns["periods"] = value("Number of scored periods, or of training sets.")
    for name, meaning in {
        "mean_regret": "Mean regret per day.",
        "mean_excess": "`mean_regret` less that of ERM; negative is better.",
        "tail_regret": "Mean regret per day over the worst `tail` of the periods.",
        "tail_excess": "`tail_regret` less that of ERM.",
    }.items():
        for suffix, text in (("", meaning), ("_low", "Lower end of its interval."), ("_high", "Upper end.")):
            columns[name + suffix] = value(text, rtol=1e-3, atol=1e-2)
    return Table(description, columns)


_RADIUS = "Radius, in standard deviations of the training window; 0 for ERM."

EXPERIMENT = Experiment(
    description="Realized regret on restaurant demand, and true regret under a known shift.",
    config=Config,
    smoke={
        "items": ["steak"],
        "windows": [7],
        "radii": [0.5, 1.0],
        "max_periods": 12,
        "repeats": 12,
        "shifts": [-1.0, 0.0, 1.0],
        "resamples": 50,
    },
    cells=_cells,
    tables={
        "restaurant": _table("Realized regret at fixed radii, summed over the items.", radius=_RADIUS),
        "validated": _table("The same when each item uses the radius that did best in its earlier periods."),
        "shift": _table(
            "True regret on synthetic demand.",
            radius=_RADIUS,
            shift="Move of the mean, in standard deviations.",
        ),
    },
)
