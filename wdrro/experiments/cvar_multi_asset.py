"""Mean-CVaR with ten risky assets (Section 6.3.2, Figure 12), with an interval on each policy's regret."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from wdrro.api import evaluate, solve
from wdrro.experiments.jumps import MARGIN, beside, locate_jumps
from wdrro.experiments.samplers import LOWEST_RETURN, factor_model_returns
from wdrro.experiments.spec import Cell, Experiment, FileSettings, Table, Tables, key, setting, tied, value
from wdrro.model.arrays import Array
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import NumericalError
from wdrro.model.problem import Problem
from wdrro.model.result import Distribution, Result
from wdrro.model.task import Task
from wdrro.problems.mean_cvar import mean_cvar


@dataclass(frozen=True)
class Config(FileSettings):
    n_assets: int = setting("Number of risky assets.", minimum=1)
    factor_std: float = setting("Standard deviation of the common factor.", minimum=0)
    mean_step: float = setting("Asset j has this times j as its mean return.")
    std_step: float = setting("Asset j has this times j as its own standard deviation.", minimum=0)
    riskless_return: float = setting("Return of cash.", minimum=LOWEST_RETURN)
    alpha: float = setting("Confidence level of the CVaR.", above=0, below=1)
    risk_aversion: float = setting("Weight of the CVaR.", minimum=0)
    n_samples: int = setting("Sample size.", minimum=1)
    seeds: list[int] = setting("Seeds of the samples. All but the first serve DRO alone.", minimum=0)
    p: float = setting("Wasserstein order.", minimum=1)
    norm: float = setting("Ground norm.", minimum=1, allow_infinite=True)
    radii: list[float] = setting("Radii at which all policies are compared.", above=0)
    n_dro_radii: int = setting("Points of DRO's finer logarithmic grid over the same range.", minimum=2)
    n_relaxation_radii: int = setting("Points of the relaxation's grid, likewise.", minimum=2)
    refinements: int = setting("Refinement steps of the relaxation's centers.", minimum=0)
    tol: float = setting("Relative gap at which bounds on a regret count as meeting.", above=0)


def dro_path(config: Config, seed: int) -> Tables:
    """Solve DRO on its grid, and on both sides of any radius at which its cash jumps."""
    problem, ball = _instance(config, seed)

    @cache
    def rows_at(radius: float) -> list[dict[str, Any]]:
        found = solve(problem, ball.with_radius(radius), criterion="worst_case")
        row = {"seed": seed, "radius": radius, "worst_case_loss": found.value}
        return [row | holding for holding in _holdings(found.decision)]

    radii = _grid(config, config.n_dro_radii)
    jumps = locate_jumps(lambda radius: rows_at(radius)[0]["weight"], radii)
    return {
        "dro_weights": [row for radius in radii for row in rows_at(radius)],
        "dro_jumps": [
            {"number": number, "side": side} | row
            for number, jump in enumerate(jumps)
            for side, radius in beside(jump).items()
            for row in rows_at(radius)
        ],
    }


def relax(config: Config, radius: float) -> Tables:
    problem, ball = _instance(config, config.seeds[0])
    found = _relaxation(problem, ball.with_radius(radius), refinements=config.refinements)
    return {"relaxation_weights": _relaxation_rows(radius, found)}


def relax_from_other_centers(config: Config, radius: float) -> Tables:
    """Replace the default centers by three that ignore the sample: cash, asset 1 and equal weights."""
    problem, ball = _instance(config, config.seeds[0])
    count = config.n_assets
    centers = [np.zeros(count), np.eye(count)[0], np.full(count, 1 / count)]
    found = _relaxation(problem, ball.with_radius(radius), centers=centers)
    return {"other_centers": _relaxation_rows(radius, found)}


def compare_policies(config: Config, radius: float) -> Tables:
    problem, ball = _instance(config, config.seeds[0])
    ball = ball.with_radius(radius)
    policies = {
        "ERM": solve(problem, ball, criterion="expected"),
        "DRO": solve(problem, ball, criterion="worst_case"),
        "DRRO relaxation": _relaxation(problem, ball, refinements=config.refinements),
    }
    evidence = {
        policy: [found, evaluate(problem, ball, found.decision, tol=config.tol)]
        for policy, found in policies.items()
    }
    policies["DRRO"] = solve(
        problem, ball, tol=config.tol, candidates=[x.decision for x in policies.values()]
    )
    evidence["DRRO"] = [policies["DRRO"]]
    intervals = regret_intervals(problem, evidence)

    regrets, weights, task = [], [], Task(problem, ball, tol=config.tol)
    for policy, found in policies.items():
        row, interval = {"radius": radius, "policy": policy}, intervals[policy]
        meet = task.bounds_meet(found.decision, interval["lower_bound"], interval["upper_bound"])
        status = "optimal" if meet else "bounded"
        regrets.append(
            row | {"objective": found.value, "threshold": found.decision[-1], "status": status} | interval
        )
        weights += [row | holding for holding in _holdings(found.decision)]
    relaxed = _relaxation_rows(radius, policies["DRRO relaxation"])
    return {"regrets": regrets, "weights": weights, "relaxation_weights": relaxed}


def regret_intervals(problem: Problem, evidence: Mapping[str, list[Result]]) -> dict[str, dict[str, float]]:
    """Return bounds on each policy's regret, given all results that concern its decision.

    Every worst case, whichever policy it was found for, gives every policy a lower bound.
    """
    known = {policy: [x for x in results if x.criterion == "regret"] for policy, results in evidence.items()}
    pool = [case for results in known.values() for x in results for case in x.worst_cases]
    optimal = max([0.0] + [x.lower_bound for results in known.values() for x in results if x.minimized])
    intervals = {}
    for policy, results in known.items():
        upper = min(x.upper_bound for x in results)
        lower = max(optimal, _pooled_regret(problem, results[0].decision, pool))
        if lower > upper + 1e-4 * max(upper, 1e-3):
            raise NumericalError(f"the bounds on {policy}'s regret cross ({lower:.9g} against {upper:.9g})")
        intervals[policy] = {
            "lower_bound": lower,
            "upper_bound": upper,
            "width": max(upper - lower, 0.0),
            "optimal_lower_bound": optimal,
        }
    return intervals


def _pooled_regret(problem: Problem, decision: Array, pool: Iterable[Distribution]) -> float:
    cuts = (
        case.weights @ (problem.loss(decision, case.atoms) - problem.loss(case.benchmark, case.atoms))
        for case in pool
        if case.benchmark is not None
    )
    return float(max(cuts, default=0.0))


def _instance(config: Config, seed: int) -> tuple[Problem, WassersteinBall]:
    problem = mean_cvar(
        config.n_assets,
        alpha=config.alpha,
        risk_aversion=config.risk_aversion,
        riskless_return=config.riskless_return,
    )
    if config.sample is not None:
        return problem, WassersteinBall(config.sample.to_numpy(), 0, config.p, config.norm)
    returns = factor_model_returns(
        config.n_samples,
        config.n_assets,
        seed=seed,
        factor_std=config.factor_std,
        mean_step=config.mean_step,
        std_step=config.std_step,
    )
    return problem, WassersteinBall(returns, 0, config.p, config.norm)


def _grid(config: Config, count: int) -> list[float]:
    return sorted({float(f"{x:.4g}") for x in np.geomspace(min(config.radii), max(config.radii), count)})


def _relaxation(problem: Problem, ball: WassersteinBall, **options: Any) -> Result:
    return solve(problem, ball, method="relaxation", witnesses=False, **options)


def _relaxation_rows(radius: float, found: Result) -> list[dict[str, Any]]:
    return [{"radius": radius, "objective": found.value} | holding for holding in _holdings(found.decision)]


def _holdings(decision: Array) -> list[dict[str, Any]]:
    shares = np.append(1 - decision[:-1].sum(), decision[:-1]).clip(0, 1)
    return [{"asset": asset, "weight": share} for asset, share in enumerate(shares)]


def _cells(config: Config) -> Iterator[Cell]:
    for radius in config.radii:
        yield Cell(compare_policies, {"radius": radius}, cost=16)
    for radius in _grid(config, config.n_relaxation_radii):
        if radius not in config.radii:
            yield Cell(relax, {"radius": radius}, cost=8)
    for radius in sorted({min(config.radii), max(config.radii)}):
        yield Cell(relax_from_other_centers, {"radius": radius}, cost=4)
    for seed in config.seeds:
        yield Cell(dro_path, {"seed": seed}, cost=1)


_RADIUS = {"radius": key("Wasserstein radius.")}
_POLICY = {"policy": key('ERM, DRO, DRRO relaxation, or DRRO for the decision of `method="auto"`.')}
_HOLDING = {
    "asset": key("0 for the riskless asset, else the risky asset's number."),
    "weight": tied("Share of wealth.", atol=5e-3),
}
_RELAXATION = _RADIUS | _HOLDING | {"objective": tied("Value of the relaxation.", rtol=1e-2)}

EXPERIMENT = Experiment(
    description="Figure 12: mean-CVaR weights for ten assets, and an interval on each policy's regret.",
    config=Config,
    smoke={
        "n_assets": 2,
        "n_samples": 10,
        "seeds": [0],
        "radii": [0.01, 1.0],
        "n_dro_radii": 5,
        "n_relaxation_radii": 3,
        "refinements": 1,
        "tol": 1e-2,
    },
    cells=_cells,
    order=12,
    compiled=True,
    tables={
        "weights": Table("Each policy's portfolio, for the first seed.", _RADIUS | _POLICY | _HOLDING),
        "dro_weights": Table(
            "DRO's portfolio on its finer grid.",
            {"seed": key("Seed of the sample.")}
            | _RADIUS
            | _HOLDING
            | {"worst_case_loss": value("DRO's optimal value at this radius.", rtol=1e-5, atol=1e-7)},
        ),
        "dro_jumps": Table(
            "DRO's portfolio on both sides of each jump of its riskless share, found by bisection.",
            {
                "seed": key("Seed of the sample."),
                "number": key("Counts the jumps, from 0."),
                "side": key(f"`below` or `above` the jump, by {MARGIN:.1%} of its radius."),
                "radius": value("Wasserstein radius.", rtol=2 * MARGIN),
                **_HOLDING,
                "worst_case_loss": value("DRO's optimal value at this radius.", atol=1e-2),
            },
        ),
        "relaxation_weights": Table("The relaxation's portfolio on its finer grid.", _RELAXATION),
        "other_centers": Table(
            "The same at the ends of that grid, with cash, asset 1 and equal weights as the only centers.",
            _RELAXATION,
        ),
        "regrets": Table(
            "Bounds on each policy's regret. A local search finds them, so they may vary between machines.",
            _RADIUS
            | _POLICY
            | {
                "objective": tied("Value of the policy's own program.", rtol=1e-2),
                "threshold": tied("The CVaR threshold tau.", atol=5e-3),
                "lower_bound": value(
                    "Largest regret over all worst cases found at this radius.", rtol=0.1, atol=1e-4
                ),
                "upper_bound": tied("Smallest valid upper bound known for the decision.", rtol=1e-2),
                "width": tied("Upper minus lower bound.", rtol=1e-2, atol=1e-4),
                "status": tied("`optimal` if the bounds meet within the tolerance, else `bounded`."),
                "optimal_lower_bound": value(
                    "Lower bound on the regret of any decision.", rtol=0.05, atol=1e-4
                ),
            },
        ),
    },
)
