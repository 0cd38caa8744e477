"""Mean-CVaR with one risky asset (Section 6.3.1, Figure 11)."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from wdrro.api import solve
from wdrro.experiments.bounds import bound_columns, bounds_of
from wdrro.experiments.cpu_time import cpu_timed
from wdrro.experiments.jumps import MARGIN, beside, locate_jumps
from wdrro.experiments.samplers import LOWEST_RETURN, one_asset_returns
from wdrro.experiments.spec import (
    Cell,
    Experiment,
    FileSettings,
    Table,
    Tables,
    key,
    setting,
    tied,
    unchecked,
    value,
)
from wdrro.model.arrays import Array
from wdrro.model.ball import WassersteinBall
from wdrro.model.problem import Problem
from wdrro.problems.mean_cvar import mean_cvar

EXIT_MARGIN = 0.01  # the policies are compared this share of the radius below and above DRO's exit
FINE_PRECISION = 1e-4  # of the radius of a jump that the report quotes
RIM_POINTS = 360


@dataclass(frozen=True)
class Config(FileSettings):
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
    large_radii: list[float] = setting("Radii of the extra figure.", above=0)


def follow_policies(config: Config, table: str, seed: int) -> Tables:
    """Solve at every radius, locate each policy's jumps, and look at all policies next to DRO's exit.

    The paper's premise is a sample on which ERM invests. Of any other only ERM is kept, unless it is drawn.
    """
    n_samples, radii = config.n_samples, sorted({*config.radii, config.heatmap_radius})
    if table == "large_sample":
        n_samples, radii = config.large_n_samples, sorted(set(config.large_radii))
    row_at = cache(partial(policy_row, config, n_samples, seed))
    drawn = seed == config.seeds[0]
    invests = row_at("ERM", radii[0])["weight"] > 0.5
    policies = list(_options(config)) if invests or drawn else ["ERM"]
    rows = [row_at(policy, radius) for radius in radii for policy in policies]

    def weight_at(policy: str, radius: float) -> float:
        return row_at(policy, radius)["weight"]

    jumps, exits = [], []
    precision = FINE_PRECISION if drawn and table == "policies" else MARGIN
    for policy in policies if drawn else [x for x in ("DRO", "DRRO") if x in policies]:
        for number, radius in enumerate(locate_jumps(partial(weight_at, policy), radii, precision)):
            weights = {f"weight_{side}": weight_at(policy, near) for side, near in beside(radius).items()}
            labels = {"table": table, "seed": seed, "policy": policy, "number": number}
            jumps.append(labels | {"radius": radius} | weights)
            if (policy, table, number) == ("DRO", "policies", 0):
                sides = beside(radius, EXIT_MARGIN).items()
                exits = [{"side": side} | row_at(other, near) for side, near in sides for other in policies]
    return {table: rows, "jumps": jumps, "dro_exit": exits}


def policy_row(config: Config, n_samples: int, seed: int, policy: str, radius: float) -> dict[str, Any]:
    problem, ball = _instance(config, n_samples, seed)
    found, seconds = cpu_timed(partial(solve, problem, ball.with_radius(radius), **_options(config)[policy]))
    return (
        {"seed": seed, "radius": radius, "policy": policy, "weight": found.decision[0]}
        | {"threshold": found.decision[1], "criterion": found.criterion, "objective": found.value}
        | bounds_of(found)
        | {"cpu_seconds": seconds}
    )


def gaussian_coefficient(config: Config, mean: Array, std: Array) -> Array:
    """Return c(P), the mean-CVaR loss that each unit of the asset adds, for normal returns."""
    tail = stats.norm.pdf(stats.norm.ppf(config.alpha)) / (1 - config.alpha)
    return (1 + config.risk_aversion) * (config.riskless_return - mean) + config.risk_aversion * tail * std


def gaussian_slice(config: Config, tables: Mapping[str, pd.DataFrame]) -> Tables:
    """Compare DRO with DRRO on the normal laws within the radius of the true one.

    The type-2 distance between two normal laws is the Euclidean distance between their (mean, std).
    """
    if config.sample is not None:  # a file has no true law
        return {}
    steps = config.heatmap_steps
    across, up = np.mgrid[-steps : steps + 1, -steps : steps + 1].reshape(2, -1)
    spacing = config.heatmap_radius / steps
    mean, std = config.mean + spacing * across, config.std + spacing * up
    inside = (across**2 + up**2 < steps**2) & (std > 1e-6 * spacing)
    grid = pd.DataFrame({"mean": mean, "std": std})[inside].round(12)
    on_rim = config.heatmap_radius * np.exp(2j * np.pi * np.arange(RIM_POINTS) / RIM_POINTS)
    rim = pd.DataFrame({"mean": config.mean + on_rim.real, "std": np.maximum(config.std + on_rim.imag, 0)})

    policies = tables["policies"]
    shown = policies[(policies.seed == config.seeds[0]) & np.isclose(policies.radius, config.heatmap_radius)]
    weights = shown.groupby("policy").weight.first()
    for laws in (grid, rim):
        laws["coefficient"] = gaussian_coefficient(config, laws["mean"].to_numpy(), laws["std"].to_numpy())
        laws["difference"] = (weights["DRO"] - weights["DRRO"]) * laws.coefficient
    grid["mass_below_support"] = stats.norm.cdf(LOWEST_RETURN, mean[inside], std[inside]).round(15)
    return {"gaussian_slice": grid, "gaussian_rim": rim.reset_index(names="point")}


def _instance(config: Config, n_samples: int, seed: int) -> tuple[Problem, WassersteinBall]:
    problem = mean_cvar(
        1, alpha=config.alpha, risk_aversion=config.risk_aversion, riskless_return=config.riskless_return
    )
    if config.sample is not None:
        return problem, WassersteinBall(config.sample.to_numpy(), 0, config.p)
    returns = one_asset_returns(n_samples, config.mean, config.std, seed=seed)
    return problem, WassersteinBall(returns, 0, config.p)


def _options(config: Config) -> dict[str, dict[str, Any]]:
    return {
        "ERM": {"criterion": "expected"},
        "DRO": {"criterion": "worst_case"},
        "DRRO": {"method": "exact", "tol": config.tol},
        "DRRO relaxation": {"method": "relaxation", "refinements": config.refinements, "witnesses": False},
        "nested DRRO": {"criterion": "nested_regret"},
    }


def _cells(config: Config) -> Iterator[Cell]:
    for seed in config.seeds:
        per_radius = 0.8 if seed == config.seeds[0] else 0.3  # the premise spares a third of the others
        yield Cell(follow_policies, {"table": "policies", "seed": seed}, cost=per_radius * len(config.radii))
    if config.sample is None:  # a file has no second, larger sample
        large = {"table": "large_sample", "seed": config.seeds[0]}
        yield Cell(follow_policies, large, cost=1.7 * len(config.large_radii))


_POLICIES = {
    "seed": key("Seed of the sample."),
    "radius": key("Wasserstein radius."),
    "policy": key("ERM, DRO, DRRO, DRRO relaxation or nested DRRO."),
    "weight": tied("Weight of the risky asset.", atol=5e-3),
    "threshold": tied("The CVaR threshold tau.", atol=5e-3),
    "criterion": value("The criterion that the policy minimizes."),
    "objective": value("Optimal value of the policy's own program.", rtol=5e-3, atol=1e-5),
    **bound_columns("the optimal value of the criterion and on its value at the decision"),
    "cpu_seconds": unchecked("CPU time to the decision."),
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
_RIM = {
    "point": key("Position along the rim."),
    "mean": value("Mean of the normal law."),
    "std": value("Its standard deviation."),
    **{name: _SLICE[name] for name in ("coefficient", "difference")},
}
_JUMPS = {
    "table": key("`policies` or `large_sample`: the table whose sample it is."),
    "seed": _POLICIES["seed"],
    "policy": _POLICIES["policy"],
    "number": key("Counts the policy's jumps, from 0."),
    "radius": value("Radius of the jump.", rtol=2 * MARGIN),
    "weight_below": tied(f"The weight {MARGIN:.1%} below that radius.", atol=5e-3),
    "weight_above": tied("The weight as far above it.", atol=5e-3),
}

EXPERIMENT = Experiment(
    description="Figure 11: five mean-CVaR policies for one risky asset, and DRO against DRRO.",
    config=Config,
    smoke={
        "n_samples": 5,
        "seeds": [0],
        "radii": [0.05, 0.1],
        "tol": 1e-2,
        "heatmap_steps": 5,
        "large_n_samples": 10,
        "large_radii": [0.1],
    },
    cells=_cells,
    order=11,
    compiled=True,
    summarize=gaussian_slice,
    tables={
        "policies": Table(
            "One row per seed, radius and policy. Where ERM holds cash, later seeds have ERM alone.",
            _POLICIES,
        ),
        "dro_exit": Table("The same next to DRO's exit, for each seed that has one.", _EXIT),
        "large_sample": Table("The same at `large_n_samples`, for the first seed.", _POLICIES),
        "gaussian_slice": Table("The normal laws within `heatmap_radius` of the true one.", _SLICE),
        "gaussian_rim": Table("The same on the rim of that slice.", _RIM),
        "jumps": Table(
            "Where a weight jumps, found by bisection. After the first seed, for DRO and DRRO alone.", _JUMPS
        ),
    },
)
