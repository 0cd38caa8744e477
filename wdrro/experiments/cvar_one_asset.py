"""Mean-CVaR with one risky asset (Section 6.3.1, Figure 11)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from wdrro.api import solve
from wdrro.experiments.bounds import bound_columns, bounds_of
from wdrro.experiments.samplers import LOWEST_RETURN, one_asset_returns
from wdrro.experiments.spec import Cell, Experiment, Table, Tables, key, setting, tied, value
from wdrro.model.arrays import Array
from wdrro.model.ball import WassersteinBall
from wdrro.model.problem import Problem
from wdrro.problems.mean_cvar import mean_cvar

EXIT_MARGIN = 0.01  # the policies are compared this share of the radius below and above DRO's exit


@dataclass(frozen=True)
class Config:
    mean: float = setting("Mean return.", minimum=LOWEST_RETURN)
    std: float = setting("Standard deviation of the return.", above=0)
    riskless_return: float = setting("Return of cash.", minimum=LOWEST_RETURN)
    alpha: float = setting("Confidence level of the CVaR.", above=0, below=1)
    risk_aversion: float = setting("Weight of the CVaR.", minimum=0)
    n_samples: int = setting("Sample size.", minimum=1)
    seeds: list[int] = setting("Seeds of the samples. The figures show the first.", minimum=0)
    p: float = setting("Wasserstein order.", minimum=1)
    radii: list[float] = setting("Radii.", above=0)
    tol: float = setting("Relative gap to which the optimal regret is closed.", above=0)
    refinements: int = setting("Refinement steps of the relaxation's centers.", minimum=0)
    heatmap_radius: float = setting("Radius of the heatmap's policies and of its slice.", above=0)
    heatmap_steps: int = setting("Grid steps from the heatmap's center to its rim.", minimum=1)
    large_n_samples: int = setting("Sample size of the extra figure.", minimum=1)


def compare_policies(config: Config, table: str, seed: int, radius: float) -> Tables:
    n_samples = config.n_samples if table == "policies" else config.large_n_samples
    problem, ball = _instance(config, n_samples, seed)
    return {table: _policy_rows(config, problem, ball.with_radius(radius), seed)}


def around_exit(config: Config, seed: int) -> Tables:
    """Solve just below and above the radius at which DRO sells the asset, if the grid holds one."""
    problem, ball = _instance(config, config.n_samples, seed)

    def invests(radius: float) -> bool:
        return solve(problem, ball.with_radius(radius), criterion="worst_case").decision[0] > 0.5

    low, high = min(config.radii), max(config.radii)
    if not invests(low) or invests(high):
        return {}
    while high > low * (1 + EXIT_MARGIN / 2):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if invests(middle) else (low, middle)
    sides = {"below": low * (1 - EXIT_MARGIN), "above": high * (1 + EXIT_MARGIN)}
    return {
        "dro_exit": [
            {"side": side, **row}
            for side, radius in sides.items()
            for row in _policy_rows(config, problem, ball.with_radius(radius), seed)
        ]
    }


def gaussian_coefficient(config: Config, mean: Array, std: Array) -> Array:
    """Return c(P), the mean-CVaR loss that each unit of the asset adds, for normal returns."""
    tail = stats.norm.pdf(stats.norm.ppf(config.alpha)) / (1 - config.alpha)
    return (1 + config.risk_aversion) * (config.riskless_return - mean) + config.risk_aversion * tail * std


def gaussian_slice(config: Config, tables: Mapping[str, pd.DataFrame]) -> Tables:
    """Compare DRO with DRRO on the normal laws within the radius of the true one.

    The type-2 distance between two normal laws is the Euclidean distance between their (mean, std).
    """
    steps = config.heatmap_steps
    across, up = np.mgrid[-steps : steps + 1, -steps : steps + 1].reshape(2, -1)
    spacing = config.heatmap_radius / steps
    mean, std = config.mean + spacing * across, config.std + spacing * up
    inside = (across**2 + up**2 < steps**2) & (std > 1e-6 * spacing)
    grid = pd.DataFrame({"mean": mean, "std": std})[inside].round(12)

    policies = tables["policies"]
    shown = policies[(policies.seed == config.seeds[0]) & np.isclose(policies.radius, config.heatmap_radius)]
    weights = shown.groupby("policy").weight.first()
    grid["coefficient"] = gaussian_coefficient(config, mean[inside], std[inside])
    grid["difference"] = (weights["DRO"] - weights["DRRO"]) * grid.coefficient
    grid["mass_below_support"] = stats.norm.cdf(LOWEST_RETURN, mean[inside], std[inside]).round(15)
    return {"gaussian_slice": grid}


def _instance(config: Config, n_samples: int, seed: int) -> tuple[Problem, WassersteinBall]:
    problem = mean_cvar(
        1, alpha=config.alpha, risk_aversion=config.risk_aversion, riskless_return=config.riskless_return
    )
    return problem, WassersteinBall(
        one_asset_returns(n_samples, config.mean, config.std, seed=seed), 0, config.p
    )


def _policy_rows(config: Config, problem: Problem, ball: WassersteinBall, seed: int) -> list[dict[str, Any]]:
    policies = {
        "ERM": solve(problem, ball, criterion="expected"),
        "DRO": solve(problem, ball, criterion="worst_case"),
        "DRRO": solve(problem, ball, method="exact", tol=config.tol),
        "DRRO relaxation": solve(problem, ball, method="relaxation", refinements=config.refinements),
        "nested DRRO": solve(problem, ball, criterion="nested_regret"),
    }
    return [
        {"seed": seed, "radius": ball.radius, "policy": policy, "weight": found.decision[0]}
        | {"threshold": found.decision[1], "criterion": found.criterion, "objective": found.value}
        | bounds_of(found)
        for policy, found in policies.items()
    ]


def _cells(config: Config) -> list[Cell]:
    radii = sorted({*config.radii, config.heatmap_radius})
    samples = [("policies", seed) for seed in config.seeds] + [("large_sample", config.seeds[0])]
    return [
        Cell(compare_policies, {"table": table, "seed": seed, "radius": radius})
        for table, seed in samples
        for radius in radii
    ] + [Cell(around_exit, {"seed": seed}, cost=2) for seed in config.seeds]


_POLICIES = {
    "seed": key("Seed of the sample."),
    "radius": key("Wasserstein radius."),
    "policy": key("ERM, DRO, DRRO, DRRO relaxation or nested DRRO."),
    "weight": tied("Weight of the risky asset.", atol=5e-3),
    "threshold": tied("The CVaR threshold tau.", atol=5e-3),
    "criterion": value("The criterion that the policy minimizes."),
    "objective": value("Optimal value of the policy's own program.", rtol=5e-3, atol=1e-5),
    **bound_columns("the optimal value of the criterion and on its value at the decision"),
}
_EXIT = _POLICIES | {
    "radius": value("Wasserstein radius.", rtol=EXIT_MARGIN),
    "side": key("`below` or `above` the radius at which DRO sells the asset."),
}
_SLICE = {
    "mean": key("Mean of the normal law."),
    "std": key("Its standard deviation."),
    "coefficient": value("Mean-CVaR loss that each unit of the asset adds."),
    "difference": tied("Mean-CVaR loss of DRO minus that of DRRO, for the first seed.", rtol=1e-2),
    "mass_below_support": value("Probability of a return below -1."),
}

EXPERIMENT = Experiment(
    description="Figure 11: five mean-CVaR policies for one risky asset, and DRO against DRRO.",
    config=Config,
    smoke={
        "n_samples": 5,
        "seeds": [0],
        "radii": [0.01, 0.05],
        "tol": 1e-2,
        "heatmap_steps": 5,
        "large_n_samples": 10,
    },
    cells=_cells,
    summarize=gaussian_slice,
    tables={
        "policies": Table("One row per seed, radius and policy.", _POLICIES),
        "dro_exit": Table("The same next to DRO's exit, for each seed that has one.", _EXIT),
        "large_sample": Table("The same at `large_n_samples`, for the first seed.", _POLICIES),
        "gaussian_slice": Table("The normal laws within `heatmap_radius` of the true one.", _SLICE),
    },
)
