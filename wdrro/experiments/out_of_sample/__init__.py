"""ERM, DRO, DRRO and a practitioner's rivals, scored on demand that they have not seen."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from wdrro.data import YAZ_DEMAND, YAZ_FEATURES
from wdrro.estimators import require_extra
from wdrro.experiments.out_of_sample.config import Config
from wdrro.experiments.out_of_sample.intervals import block_resamples, describe, resampled, with_interval
from wdrro.experiments.out_of_sample.scoring import CRITERIA, follow_the_leader, roll, train, true_regret
from wdrro.experiments.samplers import normal_demand
from wdrro.experiments.spec import Cell, Column, Experiment, Table, Tables, key, value
from wdrro.model.arrays import Array, IndexArray
from wdrro.problems.newsvendor import newsvendor
from wdrro.solvers.newsvendor.batch import order_losses


def restaurant(config: Config, cost: float, window: int) -> Tables:
    """Roll through the restaurant's days. Regrets are summed over the items, which move together."""
    demand = _days(config)[config.items].to_numpy(float)
    starts = _starts(config, config.windows, len(demand))
    problem = newsvendor(cost, config.price)
    by_item = [
        roll(problem, item, starts, window, config.horizon, config.radii, config.p)[1] for item in demand.T
    ]
    fixed = np.sum(by_item, axis=0)
    validated = np.sum([follow_the_leader(regrets, regrets) for regrets in by_item], axis=0)

    draws = block_resamples(len(starts), config.block_length, config.resamples, config.seed)
    keys = {"cost": cost, "window": window}
    erm = resampled(fixed[:, 0, 0], draws, config.tail)
    series = {"ERM": fixed[:, 0, 0]} | dict(zip(CRITERIA, validated.T, strict=True))
    return {
        "restaurant": [keys | row for row in _rows(config, fixed, draws)],
        "validated": [
            keys | {"policy": policy} | _statistics(config, regrets, erm, draws)
            for policy, regrets in series.items()
        ],
    }


def with_context(config: Config, history: int) -> Tables:
    """Order for each day from its weekday and weather. One cell serves all costs, which share the forests."""
    require_extra("sklearn", "out_of_sample, unless experiment.histories=[],")
    from wdrro.experiments.out_of_sample.rivals import walk

    days = _days(config)
    starts = _starts(config, config.histories, len(days))
    scored = range(starts[0], starts[-1] + config.horizon)
    demand = days[config.items].to_numpy(float).T
    by_item = [walk(config, days, item, scored, history) for item in demand]
    draws = block_resamples(len(starts), config.block_length, config.resamples, config.seed)
    periods = np.vstack([np.arange(len(starts)), draws])
    rows = []
    for index, cost in enumerate(config.costs):
        problem, sold = newsvendor(cost, config.price), demand[:, scored]
        means = {}
        for name in by_item[0]:
            orders = np.array([own[name][index] for own in by_item])
            daily = (order_losses(problem, orders, sold) - order_losses(problem, sold, sold)).sum(axis=0)
            means[name] = daily.reshape(-1, config.horizon).mean(axis=1)[periods].mean(axis=1)
        rows += [
            {"cost": cost, "history": history, "context": context, "policy": policy, "periods": len(starts)}
            | with_interval("mismatch_cost", own, config.confidence)
            | with_interval("change", own / means["none", "ERM"] - 1, config.confidence)
            | with_interval("policy_change", own / means[context, "ERM"] - 1, config.confidence)
            for (context, policy), own in means.items()
        ]
    return {"context": rows}


def shifted(config: Config, cost: float, window: int) -> Tables:
    """Train on independent normal samples, and score exactly under a normal law whose mean has moved."""
    problem = newsvendor(cost, config.price)
    demand = normal_demand(config.repeats * window, config.mean, config.std, seed=config.seed, lower=0)
    orders = train(problem, demand.reshape(-1, window), config.radii, config.p)
    draws = block_resamples(config.repeats, 1, config.resamples, config.seed)
    rows = []
    for shift in config.shifts:
        regrets = true_regret(problem, orders, config.mean + shift * config.std, config.std)
        rows += [
            {"cost": cost, "window": window, "shift": shift} | row for row in _rows(config, regrets, draws)
        ]
    return {"shift": rows}


def _days(config: Config) -> pd.DataFrame:
    days = pd.read_csv(YAZ_DEMAND).merge(pd.read_csv(YAZ_FEATURES), on=["date", "is_closed"])
    return days[days["is_closed"] == 0] if config.skip_closed_days else days


def _starts(config: Config, lengths: list[int], count: int) -> range:
    """Return the first day of each period. All ``lengths`` of training are scored on the same days."""
    return range(max(lengths), count - config.horizon + 1, config.horizon)[: config.max_periods]


def _rows(config: Config, regrets: Array, draws: IndexArray) -> Iterator[dict[str, Any]]:
    erm = resampled(regrets[:, 0, 0], draws, config.tail)
    yield {"policy": "ERM", "radius": 0.0} | _statistics(config, regrets[:, 0, 0], erm, draws)
    for row, policy in enumerate(CRITERIA):
        for column, radius in enumerate(config.radii, start=1):
            yield {"policy": policy, "radius": radius} | _statistics(
                config, regrets[:, row, column], erm, draws
            )


def _statistics(config: Config, regrets: Array, erm: dict[str, Array], draws: IndexArray) -> dict[str, Any]:
    own = resampled(regrets, draws, config.tail)
    return {"periods": len(regrets), **describe(own, erm, config.confidence)}


def _cells(config: Config) -> list[Cell]:
    return [
        Cell(function, {"cost": cost, "window": window}, cost=seconds)
        for function, seconds in ((restaurant, 0.2), (shifted, 0.7))
        for cost in config.costs
        for window in config.windows
    ] + [Cell(with_context, {"history": history}, cost=12.0) for history in config.histories]


def _estimates(atol: float, **meanings: str) -> dict[str, Column]:
    return {
        name + suffix: value(text, rtol=1e-3, atol=atol)
        for name, meaning in meanings.items()
        for suffix, text in (("", meaning), ("_low", "Lower end of its interval."), ("_high", "Upper end."))
    }


def _table(description: str, **keys: str) -> Table:
    keys = {"cost": "Unit cost.", "window": "Days of training.", "policy": "ERM, DRO or DRRO.", **keys}
    columns: dict[str, Column] = {name: key(meaning) for name, meaning in keys.items()}
    columns["periods"] = value("Number of scored periods, or of training sets.")
    columns |= _estimates(
        1e-2,
        mean_regret="Mean regret per day.",
        mean_excess="`mean_regret` less that of ERM; negative is better.",
        tail_regret="Mean regret per day over the worst `tail` of the periods.",
        tail_excess="`tail_regret` less that of ERM.",
    )
    return Table(description, columns)


_RADIUS = "Radius, in standard deviations of the training window; 0 for ERM."

EXPERIMENT = Experiment(
    description="Orders with and without context on restaurant demand, and true regret under a known shift.",
    config=Config,
    smoke={
        "items": ["steak"],
        "windows": [7],
        "radii": [0.5, 1.0],
        "max_periods": 12,
        "histories": [28],
        "refit": 42,
        "trees": 3,
        "repeats": 12,
        "shifts": [-1.0, 0.0, 1.0],
        "resamples": 50,
    },
    cells=_cells,
    tables={
        "restaurant": _table("Realized regret at fixed radii, summed over the items.", radius=_RADIUS),
        "validated": _table("The same when each item uses the radius that did best in its earlier periods."),
        "context": Table(
            "Orders for each day of the restaurant, by what they know of the day.",
            {
                "cost": key("Unit cost."),
                "history": key("Days of training."),
                "context": key("`none`, `weekday`, `pooled weekday`, `forest` or `linear`."),
                "policy": key(
                    "ERM, `smoothed` (a kernel quantile) or DRRO at a radius chosen from the past."
                ),
                "periods": value("Number of scored periods."),
                **_estimates(
                    1e-3,
                    mismatch_cost="Daily cost of ordering too much or too little, summed over the items.",
                    change="Its relative change from ERM without context; negative is better.",
                    policy_change="Its relative change from ERM with the same context.",
                ),
            },
        ),
        "shift": _table(
            "True regret on synthetic demand.",
            radius=_RADIUS,
            shift="Move of the mean, in standard deviations.",
        ),
    },
)
