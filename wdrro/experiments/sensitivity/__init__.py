"""Theorems 2 to 4 against regret that is computed without them."""

from dataclasses import dataclass

import numpy as np

from wdrro.experiments.sensitivity.cases import CASES
from wdrro.experiments.spec import Cell, Experiment, Table, Tables, key, setting, tied, value
from wdrro.model.errors import InputError


@dataclass(frozen=True)
class Config:
    n_samples: int = setting("Sample size of each loss.", minimum=4)
    seed: int = setting("Seed of the samples.", minimum=0)
    radii: list[float] = setting("Radii for the expansions; at least two.", above=0)
    quadratic_radii: list[float] = setting("Radii for the quadratic loss, whose formula is exact.", above=0)

    def __post_init__(self) -> None:
        if len(set(self.radii)) < 2:
            raise InputError("radii needs at least two values to measure a slope")


def compare(config: Config, loss: str, radius: float) -> Tables:
    rows = CASES[loss](np.random.RandomState(config.seed), config.n_samples, radius)
    rows = [{"loss": loss, "radius": radius, **row} for row in rows]
    return {
        "regrets": [row for row in rows if row["quantity"].endswith("regret")],
        "distances": [row for row in rows if row["quantity"].endswith("distance")],
    }


_KEYS = {"loss": key(f"One of: {', '.join(CASES)}."), "radius": key("Wasserstein radius.")}

EXPERIMENT = Experiment(
    description="Theorems 2-4 against regret computed by direct search and by branch and bound.",
    config=Config,
    smoke={"n_samples": 6, "radii": [0.005, 0.02], "quadratic_radii": [0.1, 10.0]},
    cells=lambda config: [
        Cell(compare, {"loss": loss, "radius": radius}, cost=0.5)
        for loss in CASES
        for radius in (config.quadratic_radii if loss == "quadratic" else config.radii)
    ],
    compiled=True,
    tables={
        "regrets": Table(
            "Measured and predicted regret.",
            {
                **_KEYS,
                "quantity": key("`optimal regret`, or the `offset regret` of a decision away from ERM."),
                "measured": value("By branch and bound for tied assets, else by direct search.", rtol=3e-4),
                "predicted": value("The leading term, from `wdrro.theory`.", rtol=1e-5),
            },
        ),
        "distances": Table(
            "Distance from the ERM decision that the theory selects.",
            {
                **_KEYS,
                "quantity": key("`DRRO distance` or `DRO distance`."),
                "measured": tied("Euclidean distance of the computed decision.", rtol=1e-2, atol=1e-4),
                "predicted": value("The leading term: linear in the radius for DRO, and 0 for DRRO."),
            },
        ),
    },
)
