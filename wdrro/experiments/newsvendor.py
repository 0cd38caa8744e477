"""The single-item newsvendor of Sections 2 and 6.1: Table 1 and Figures 1-6."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from wdrro.api import evaluate, solve
from wdrro.experiments.samplers import DISTRIBUTIONS, UNIFORM_HALF_WIDTH, draw_demand
from wdrro.experiments.spec import Cell, Experiment, FileSettings, Table, Tables, key, setting, tied, value
from wdrro.model.arrays import Array
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import InputError
from wdrro.model.problem import Problem
from wdrro.model.result import Distribution, Result
from wdrro.problems.newsvendor import newsvendor

CRITERIA = {"ERM": "expected", "DRO": "worst_case", "DRRO": "regret"}
TOLERANCE = 1e-7  # Table 1 prints five digits of an order
RIM_POINTS = 360


@dataclass(frozen=True)
class Config(FileSettings):
    holds = "demand"

    n_samples: int = setting("Demands in each sample.", minimum=1)
    mean: float = setting("Mean of the demand. Normal demand is then clipped at zero.", above=0)
    std: float = setting("Its standard deviation.", above=0)
    seed: int = setting("Seed of the sample in the table and the figures.", minimum=0, below=2**31)
    n_seeds: int = setting("Samples on which the claims are tested, from `seed` on.", minimum=1)
    n_relaxation_seeds: int = setting("How many of them the relaxation is solved on.", minimum=1)
    price: float = setting("Selling price s.", above=0)
    cost: float = setting("Unit cost b of Table 1 and Figures 1-4.", above=0)
    high_cost: float = setting("Unit cost of Figure 5.", above=0)
    even_cost: float = setting("Unit cost of Figure 6.", above=0)
    threshold_costs: list[float] = setting("Unit costs that test where DRRO changes direction.", above=0)
    p: float = setting("Wasserstein order.", minimum=1)
    radius: float = setting("Radius of Table 1 and Figures 1 and 3.", above=0)
    radii: list[float] = setting("Radii of Figures 2 and 4-6.", minimum=0)
    heatmap_points: int = setting("Grid points along each axis of Figure 1.", minimum=3)
    published_dro_order: float = setting("The paper's DRO order, evaluated for comparison.", minimum=0)
    distribution: str = setting("Law of the demand.", choices=DISTRIBUTIONS, default="normal")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.data_file is not None and self.distribution != "normal":
            raise InputError("give experiment.distribution or experiment.data_file, not both")
        if self.distribution == "uniform" and self.mean < UNIFORM_HALF_WIDTH * self.std:
            raise InputError("uniform demand would go below 0; keep experiment.std within mean / sqrt(3)")
        for name in ("cost", "high_cost", "even_cost", "threshold_costs"):
            if np.max(getattr(self, name)) >= self.price:
                raise InputError(f"experiment.{name} must be below experiment.price ({self.price:g})")


def table_one(config: Config, seed: int) -> Tables:
    """Score the three policies, and look at the Gaussians and the worst cases around them."""
    problem, ball = newsvendor(config.cost, config.price), _ball(config, seed, config.radius)
    optima = {policy: _optimum(problem, ball, policy) for policy in CRITERIA}
    orders = {policy: float(optimum.decision[0]) for policy, optimum in optima.items()}
    rows = [
        {"policy": policy, "largest_tied_order": _largest_tied_order(problem, ball, optima[policy])}
        | _scores(problem, ball, order)
        for policy, order in orders.items()
    ]
    worst = _worst_case_by_side(optima["DRRO"])
    sides = [
        {"side": side} | _describe(problem, ball, orders["DRRO"], distribution)
        for side, distribution in worst.items()
    ]
    by_seed = {"table_1": rows, "worst_cases": sides}
    tables: dict[str, Any] = {
        name: [{"seed": seed} | row for row in table] for name, table in by_seed.items()
    }
    if seed == config.seed:
        laws = {"sample": (ball.samples, ball.weights)} | {s: (d.atoms, d.weights) for s, d in worst.items()}
        tables["cdfs"] = pd.concat(_cdf(name, *law) for name, law in laws.items())
    if config.distribution == "normal" and config.sample is None:
        tables |= _normal_tables(config, seed, problem, ball, orders)
    return tables


def _normal_tables(
    config: Config, seed: int, problem: Problem, ball: WassersteinBall, orders: dict[str, float]
) -> Tables:
    """Return what has a meaning only for normal demand: Figure 1, and the scores of the published order."""
    gaussians = _compare_orders(config, orders, *_laws_inside(config))
    advantage = gaussians["erm_advantage"]
    margins = {
        "erm_share": (advantage > 0).mean(),
        "largest_erm_margin": max(advantage.max(), 0.0),
        "largest_dro_margin": max(-advantage.min(), 0.0),
    }
    tables: dict[str, Any] = {"gaussian_margins": [{"seed": seed} | margins]}
    if seed == config.seed:
        tables["gaussians"] = gaussians
        rim = _compare_orders(config, orders, *_laws_on_rim(config))
        tables["gaussian_rim"] = rim.reset_index(names="point")
        tables["published_order"] = [_scores(problem, ball, config.published_dro_order)]
    return tables


def policy_curves(config: Config, seed: int, cost: float) -> Tables:
    """Find the policies at every radius, with the exact regret of each."""
    problem = newsvendor(cost, config.price)
    rows = []
    for radius in sorted(set(config.radii)):
        ball = _ball(config, seed, radius)
        results = {policy: _optimum(problem, ball, policy) for policy in CRITERIA}
        if seed < config.seed + config.n_relaxation_seeds:
            results["DRRO relaxation"] = solve(problem, ball, method="relaxation", witnesses=False)
        rows += [
            {"seed": seed, "cost": cost, "radius": radius, "policy": policy}
            | {"order": result.decision[0], "objective": result.value}
            | {"regret": _exact(problem, ball, result.decision[0], "regret")}
            for policy, result in results.items()
        ]
    return {"policies": rows}


def threshold(config: Config, seed: int) -> Tables:
    """Find which way DRRO leaves ERM at unit costs on either side of half the price."""
    ball = _ball(config, seed, config.radius)
    rows = []
    for cost in sorted(set(config.threshold_costs)):
        erm, drro = (_optimum(newsvendor(cost, config.price), ball, policy) for policy in ("ERM", "DRRO"))
        rows.append({"seed": seed, "cost": cost, "drro_shift": drro.decision[0] - erm.decision[0]})
    return {"threshold": rows}


def gaussian_profit(order: float, cost: float, price: float, mean: Array, std: Array) -> Array:
    """Return ``price * E min(order, X) - cost * order`` for normal demand X."""
    z = (order - mean) / std
    leftover = std * (z * ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))
    return (price - cost) * order - price * leftover


def _ball(config: Config, seed: int, radius: float) -> WassersteinBall:
    if config.sample is not None:
        return WassersteinBall(config.sample.to_numpy(), radius, config.p)
    demand = draw_demand(config.distribution, config.n_samples, config.mean, config.std, seed=seed)
    return WassersteinBall(demand, radius, config.p)


def _optimum(problem: Problem, ball: WassersteinBall, policy: str) -> Result:
    return solve(problem, ball, criterion=CRITERIA[policy], tol=TOLERANCE)


def _exact(problem: Problem, ball: WassersteinBall, order: float, criterion: str) -> float:
    return evaluate(problem, ball, [order], criterion=criterion, tol=TOLERANCE).value


def _scores(problem: Problem, ball: WassersteinBall, order: float) -> dict[str, Any]:
    return {
        "order": order,
        "worst_case_profit": -_exact(problem, ball, order, "worst_case"),
        "best_case_profit": -_exact(problem, ball, order, "best_case"),
        "regret": _exact(problem, ball, order, "regret"),
    }


def _largest_tied_order(problem: Problem, ball: WassersteinBall, optimum: Result) -> float:
    """Bisect for the far end of the optimal interval; the solver returns its near end."""

    def is_optimal(order: float) -> bool:
        return _exact(problem, ball, order, optimum.criterion) <= optimum.value + 1e-11 * abs(optimum.value)

    low, step = float(optimum.decision[0]), ball.radius
    while is_optimal(low + step):
        step *= 2
    for _ in range(30):
        step /= 2
        low += step * is_optimal(low + step)
    return low


def _normal_distance(mean_gap: Array, std_gap: Array, p: float) -> Array:
    """Return W_p between two normal laws, which is the L_p norm of ``mean_gap + std_gap * Z``."""
    nodes, masses = np.polynomial.hermite_e.hermegauss(100)
    return (np.abs(mean_gap[:, None] + std_gap[:, None] * nodes) ** p @ masses / masses.sum()) ** (1 / p)


def _laws_inside(config: Config) -> tuple[Array, Array]:
    """Return a grid of the normal laws within the radius of the one that drew the sample."""
    steps = (2 * np.arange(config.heatmap_points) + 1) / config.heatmap_points - 1
    widest = 1 / _normal_distance(np.zeros(1), np.ones(1), config.p)
    mean_gap, std_gap = (gap.ravel() for gap in np.meshgrid(steps, widest * steps))
    mean, std = config.mean + config.radius * mean_gap, config.std + config.radius * std_gap
    inside = (_normal_distance(mean_gap, std_gap, config.p) <= 1) & (std > 0)
    return mean[inside], std[inside]


def _laws_on_rim(config: Config) -> tuple[Array, Array]:
    angles = np.linspace(0, 2 * np.pi, RIM_POINTS, endpoint=False)
    reach = config.radius / _normal_distance(np.cos(angles), np.sin(angles), config.p)
    std = np.maximum(config.std + reach * np.sin(angles), 1e-9 * config.std)
    return config.mean + reach * np.cos(angles), std


def _compare_orders(config: Config, orders: dict[str, float], mean: Array, std: Array) -> pd.DataFrame:
    erm, dro = (gaussian_profit(orders[x], config.cost, config.price, mean, std) for x in ("ERM", "DRO"))
    return pd.DataFrame({"mean": mean, "std": std, "erm_advantage": erm - dro})


def _worst_case_by_side(optimum: Result) -> dict[str, Distribution]:
    return {
        "too_much" if _benchmark(distribution) < optimum.decision[0] else "too_little": distribution
        for distribution in optimum.worst_cases
    }


def _benchmark(worst: Distribution) -> float:
    return np.asarray(worst.benchmark).item()


def _describe(problem: Problem, ball: WassersteinBall, order: float, worst: Distribution) -> dict[str, Any]:
    shifts = (worst.atoms - ball.samples[worst.origins])[:, 0]
    hindsight = solve(problem, WassersteinBall(worst.atoms, 0, weights=worst.weights), criterion="expected")
    return {
        "benchmark": _benchmark(worst),
        "regret": worst.weights @ problem.loss([order], worst.atoms) - hindsight.value,
        "shift_left": worst.weights @ np.maximum(-shifts, 0),
        "shift_right": worst.weights @ np.maximum(shifts, 0),
    }


def _cdf(name: str, atoms: Array, weights: Array) -> pd.DataFrame:
    points, index = np.unique(atoms[:, 0], return_inverse=True)
    return pd.DataFrame({"distribution": name, "demand": points, "cdf": np.bincount(index, weights).cumsum()})


def _cells(config: Config) -> Iterator[Cell]:
    for seed in range(config.seed, config.seed + config.n_seeds):
        yield Cell(table_one, {"seed": seed}, cost=0.5)
        yield Cell(threshold, {"seed": seed}, cost=0.01)
        per_radius = 0.2 if seed < config.seed + config.n_relaxation_seeds else 0.01
        for cost in sorted({config.cost, config.high_cost, config.even_cost}):
            yield Cell(policy_curves, {"seed": seed, "cost": cost}, cost=per_radius * len(config.radii))


_SEED, _COST = key("Seed of the sample."), key("Unit cost b.")
_SCORES = {
    "order": value("The order quantity.", atol=1e-4),
    "worst_case_profit": value("Its smallest expected profit over the ball.", atol=1e-4),
    "best_case_profit": value("Its largest expected profit over the ball.", atol=1e-4),
    "regret": value("Its exact regret.", atol=1e-4),
}

EXPERIMENT = Experiment(
    description="Table 1 and Figures 1-6: ERM, DRO, DRRO and its relaxation on the single-item newsvendor.",
    config=Config,
    smoke={"n_samples": 40, "n_seeds": 2, "radii": [0, 5, 10], "heatmap_points": 20},
    cells=_cells,
    order=1,
    tables={
        "table_1": Table(
            "The three policies at `cost` and `radius`, each at its smallest optimal order.",
            {"seed": _SEED, "policy": key("ERM, DRO or DRRO.")}
            | _SCORES
            | {"largest_tied_order": value("The largest order that is optimal too.", atol=1e-3)},
        ),
        "published_order": Table("The scores of `published_dro_order` on the first sample.", _SCORES),
        "gaussians": Table(
            "Figure 1: the normal laws in the ball, for the orders of the first sample.",
            {
                "mean": key("Mean of the law."),
                "std": key("Its standard deviation."),
                "erm_advantage": value("Expected profit of the ERM order minus that of DRO.", atol=1e-4),
            },
        ),
        "gaussian_rim": Table(
            "The same on the rim of the ball.",
            {
                "point": key("Position along the rim."),
                "mean": value("Mean of the law."),
                "std": value("Its standard deviation."),
                "erm_advantage": value("Expected profit of the ERM order minus that of DRO.", atol=1e-4),
            },
        ),
        "gaussian_margins": Table(
            "Figure 1 in three numbers, for each sample.",
            {
                "seed": _SEED,
                "erm_share": value("Share of the normal laws under which ERM earns more.", atol=1e-3),
                "largest_erm_margin": value("The most by which ERM beats DRO.", atol=1e-4),
                "largest_dro_margin": value("The most by which DRO beats ERM.", atol=1e-4),
            },
        ),
        "policies": Table(
            "Figures 2 and 4-6: each policy against the radius.",
            {
                "seed": _SEED,
                "cost": _COST,
                "radius": key("Wasserstein radius."),
                "policy": key("ERM, DRO, DRRO or DRRO relaxation."),
                "order": tied("The order quantity.", atol=1e-2),
                "objective": value("The loss that the policy minimizes, at its order.", atol=1e-4),
                "regret": value("The exact regret of the order.", rtol=1e-3, atol=1e-3),
            },
        ),
        "threshold": Table(
            "The direction of DRRO at `radius`, for each of `threshold_costs`.",
            {"seed": _SEED, "cost": _COST, "drro_shift": value("DRRO order minus ERM order.", atol=1e-4)},
        ),
        "worst_cases": Table(
            "The worst cases of the DRRO order of Table 1.",
            {
                "seed": _SEED,
                "side": key("`too_much` if the benchmark is below the order, otherwise `too_little`."),
                "benchmark": tied("The best order in hindsight.", atol=1e-3),
                "regret": value("The regret under this distribution, from its atoms alone.", atol=1e-4),
                "shift_left": tied("Mean distance that mass moves to the left.", atol=1e-3),
                "shift_right": tied("Mean distance that mass moves to the right.", atol=1e-3),
            },
        ),
        "cdfs": Table(
            "Figure 3: the first sample and its two worst cases, atom by atom.",
            {
                "distribution": key("`sample`, `too_much` or `too_little`."),
                "demand": key("An atom."),
                "cdf": value("The probability of at most this demand."),
            },
            checked=False,
        ),
    },
)
