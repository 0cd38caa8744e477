"""``wdrro portfolio``: ERM, DRO and DRRO weights, with bounds on their regret."""

import math
import time
from argparse import Namespace
from dataclasses import dataclass, replace

import numpy as np

import wdrro
from wdrro.cli.common import CRITERIA, OWN_BALLS, announce, plot_range, validated_radius
from wdrro.cli.console import notice, print_csv, print_table
from wdrro.cli.reading import read_returns
from wdrro.model.arrays import Array
from wdrro.model.errors import InputError

MAX_ASSETS = 200
MAX_RETURNS = 500_000

# A regret solve takes seconds, so validation and plot make do with few of them, and loose ones.
_VALIDATION = {"radii": 4, "folds": 3}
_PLOT_POINTS = 5
_LOOSE_TOL = 0.05


@dataclass(frozen=True)
class Holding:
    """One row of the CSV output. The fields after ``weight`` describe the policy's whole portfolio."""

    asset: str
    policy: str
    radius: float
    weight: float
    expected_return: float
    cvar: float
    regret_lower: float
    regret_upper: float
    status: str


@dataclass(frozen=True)
class Portfolio:
    """A policy's ``weights`` with cash last, how they did on the history, and their regret at ``radius``."""

    radius: float
    weights: Array
    expected_return: float
    cvar: float
    regret: wdrro.Result


def run(arguments: Namespace) -> None:
    """Print the portfolios, and draw them if asked."""
    history = read_returns(arguments)
    if len(history.names) > MAX_ASSETS or history.values.size > MAX_RETURNS:
        raise InputError(
            f"{len(history.names):,} assets over {len(history.values):,} periods are past the limit of "
            f"{MAX_ASSETS} assets and {MAX_RETURNS:,} returns in all; choose assets with --column"
        )
    study = _Study(history.values, arguments)
    announce(history, arguments)
    assets = [*history.names, "(cash)" if "cash" in map(str.casefold, history.names) else "cash"]

    radii = study.radii()
    portfolios = study.portfolios(radii, arguments.tol, share=0.5 if arguments.plot else 1.0)
    if any(portfolio.regret.status == "time_limit" for portfolio in portfolios.values()):
        notice(
            "the time limit stopped the search; the bounds hold, "
            "but a larger --time-limit may narrow them and improve the DRRO weights"
        )
    if portfolios["ERM"].weights[-1] > 0.999:
        notice("on this history no portfolio beats cash; try a lower --risk-aversion, or --fully-invested")
    if arguments.format == "csv":
        _print_holdings(assets, portfolios)
    else:
        _print_portfolios(assets, portfolios, len(history.values), arguments)
    if arguments.plot:
        _plot(study, assets, radii, portfolios)


class _Study:
    """Runs the solves of one command, and shares its time limit among them."""

    def __init__(self, returns: Array, arguments: Namespace) -> None:
        self.returns, self.arguments = returns, arguments
        self.problem = wdrro.mean_cvar(
            returns.shape[1],
            alpha=arguments.alpha,
            risk_aversion=arguments.risk_aversion,
            riskless_return=None if arguments.fully_invested else arguments.riskless_return,
        )

    def seconds_left(self) -> float:
        return _until(self.arguments.started + self.arguments.time_limit)

    def radii(self) -> dict[str, float]:
        """Return the radius of each policy, spending at most half of the time on validation."""
        if self.arguments.radius is not None:
            return dict.fromkeys(CRITERIA, self.arguments.radius)
        radii = {}
        for policy, share in (("DRO", 0.15), ("DRRO", 0.4)):
            radii[policy] = validated_radius(
                self.problem,
                self.returns,
                policy,
                policy,
                p=self.arguments.p,
                norm=self.arguments.norm,
                tol=max(self.arguments.tol, _LOOSE_TOL),
                time_limit=share * self.seconds_left(),
                **_VALIDATION,
            )
        return radii | {"ERM": radii["DRRO"]}

    def portfolios(self, radii: dict[str, float], tol: float, share: float) -> dict[str, Portfolio]:
        """Return each policy's portfolio, within ``share`` of the time that is left."""
        end = time.monotonic() + share * self.seconds_left()
        p, norm = self.arguments.p, self.arguments.norm
        balls = {policy: wdrro.WassersteinBall(self.returns, radii[policy], p, norm) for policy in CRITERIA}
        rivals = {
            policy: wdrro.solve(
                self.problem, balls[policy], criterion=CRITERIA[policy], time_limit=_until(end) / 2
            )
            for policy in ("ERM", "DRO")
        }
        least = wdrro.solve(self.problem, balls["DRRO"], tol=tol, time_limit=0.6 * _until(end))
        regrets = {"DRRO": least}
        for policy, part in (("ERM", 0.5), ("DRO", 1.0)):
            seconds = part * _until(end)
            regret = wdrro.evaluate(
                self.problem, balls[policy], rivals[policy].decision, tol=tol, time_limit=seconds
            )
            if radii[policy] >= radii["DRRO"]:  # no portfolio has less than the least regret
                lower = min(max(regret.lower_bound, least.lower_bound), regret.upper_bound)
                regret = replace(regret, lower_bound=lower)
            if rivals[policy].status == "time_limit":
                notice(f"{policy} ran out of time at radius {radii[policy]:.4g}; its weights are a stand-in")
                regret = replace(regret, status="time_limit")
            regrets[policy] = regret
        return {policy: self._describe(regrets[policy], balls[policy]) for policy in CRITERIA}

    def _describe(self, regret: wdrro.Result, ball: wdrro.WassersteinBall) -> Portfolio:
        risky = regret.decision[:-1]
        losses = self.problem.portfolio_losses(risky, self.returns)
        threshold = self.problem.with_best_threshold(risky, self.returns, ball.weights)[-1]
        cvar = threshold + np.maximum(losses - threshold, 0).mean() / (1 - self.problem.alpha)
        weights = np.append(risky, 1 - risky.sum())
        weights[weights < 1e-7] = 0.0  # the solver's rounding
        return Portfolio(ball.radius, weights / weights.sum(), -float(losses.mean()), float(cvar), regret)


def _until(moment: float) -> float:
    return max(moment - time.monotonic(), 0.0)


def _print_holdings(assets: list[str], portfolios: dict[str, Portfolio]) -> None:
    rows = []
    for policy, held in portfolios.items():
        bounds = (held.regret.lower_bound, held.regret.upper_bound)
        rows += [
            Holding(
                asset,
                policy,
                held.radius,
                weight,
                held.expected_return,
                held.cvar,
                *bounds,
                held.regret.status,
            )
            for asset, weight in zip(assets, held.weights, strict=True)
        ]
    print_csv(rows)


def _print_portfolios(
    assets: list[str], portfolios: dict[str, Portfolio], periods: int, arguments: Namespace
) -> None:
    held = list(portfolios.values())
    rows = [["asset", *portfolios]]
    rows += [[asset, *(f"{each.weights[at]:.1%}" for each in held)] for at, asset in enumerate(assets)]
    rows += [
        [""] * (len(held) + 1),
        ["radius", *(f"{each.radius:.4g}" for each in held)],
        ["mean return", *(f"{each.expected_return:z.3%}" for each in held)],
        ["CVaR", *(f"{each.cvar:z.3%}" for each in held)],
        ["regret at least", *(_bound(each.regret.lower_bound, round_up=False) for each in held)],
        ["regret at most", *(_bound(each.regret.upper_bound, round_up=True) for each in held)],
        ["status", *(each.regret.status for each in held)],
    ]
    footer = [
        f"Mean return and CVaR (mean loss in the worst {100 * (1 - arguments.alpha):g}%) are per period, "
        f"over {periods} periods.",
        "Regret: the most that knowing the true distribution could add to "
        f"mean - {arguments.risk_aversion:g} x CVaR.",
        f"It lies between the bounds shown; 'optimal' means that they meet within {arguments.tol * 100:g}%.",
        *([OWN_BALLS] if arguments.radius is None else []),
    ]
    print_table(rows, text_columns=1, footer=footer)


def _bound(value: float, *, round_up: bool) -> str:
    """Return a bound on the regret in percent, rounded outwards so that it stays a bound."""
    if value == math.inf:
        return "unknown"
    units = round(max(value, 0.0) * 1e6, 3)
    return f"{(math.ceil(units) if round_up else math.floor(units)) / 1e6:.4%}"


def _plot(study: _Study, assets: list[str], radii: dict[str, float], printed: dict[str, Portfolio]) -> None:
    from wdrro.cli.figures import WeightCurves, draw_weights, save

    grid = np.linspace(0, plot_range(radii, study.returns, 0.5), _PLOT_POINTS)
    tol = max(study.arguments.tol, _LOOSE_TOL)
    points = {radius: printed for radius in grid if set(radii.values()) == {radius}}
    for radius in grid:
        if radius not in points and (not points or study.seconds_left() > 0):
            share = 0.9 / (len(grid) - len(points))  # the rest is for drawing
            points[radius] = study.portfolios(dict.fromkeys(CRITERIA, radius), tol, share)
    if len(points) < len(grid):
        notice(f"the time limit left room for {len(points)} of the plot's {len(grid)} radii")
    held = {policy: [points[radius][policy] for radius in sorted(points)] for policy in CRITERIA}
    curves = WeightCurves(
        assets,
        np.array(sorted(points)),
        {policy: np.array([each.weights for each in held[policy]]) for policy in held},
        {
            policy: np.array([(each.regret.lower_bound, each.regret.upper_bound) for each in held[policy]])
            for policy in held
        },
        radii,
    )
    save(lambda: draw_weights(curves), study.arguments.plot)
