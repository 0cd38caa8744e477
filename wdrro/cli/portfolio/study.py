"""The solves of one portfolio command, and how they share its time."""

import time
from argparse import Namespace
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import wdrro
from wdrro.cli.arguments import DEFAULT_SECONDS
from wdrro.cli.common import CRITERIA
from wdrro.cli.console import notice
from wdrro.model import clock
from wdrro.model.arrays import Array
from wdrro.model.errors import NumericalError
from wdrro.model.task import Task

# A regret solve takes seconds, so validation and plot make do with few of them, and loose ones.
_VALIDATION = {"radii": 4, "folds": 3}
_LOOSE_TOL = 0.05


@dataclass(frozen=True)
class Portfolio:
    """A policy's ``weights`` with cash last, how they did on the history, and their regret at ``radius``."""

    radius: float
    weights: Array
    expected_return: float
    cvar: float
    regret_lower: float
    regret_upper: float
    status: str
    regret_found: float = 0.0  # the largest that the search met, which is no bound


class Study:
    """Only the printed portfolios use up a limit that the user gave. For all other solves it is a cap."""

    def __init__(self, returns: Array, arguments: Namespace) -> None:
        self.returns, self.arguments = returns, arguments
        self.problem = wdrro.mean_cvar(
            returns.shape[1],
            alpha=arguments.alpha,
            risk_aversion=arguments.risk_aversion,
            riskless_return=None if arguments.fully_invested else arguments.riskless_return,
            max_weight=arguments.max_weight,
            min_weight=arguments.min_weight,
        )
        self._regret = "nested_regret" if arguments.nested else "regret"
        self._loose = {"tol": max(arguments.tol, _LOOSE_TOL), "use_all_time": False}
        limit = DEFAULT_SECONDS if arguments.time_limit is None else arguments.time_limit
        self._deadline = clock.now() + limit - (time.monotonic() - arguments.started)

    def seconds_left(self) -> float:
        return _until(self._deadline)

    def radii(self) -> dict[str, float]:
        """Return the radius of each policy, spending at most half of the time on validation."""
        if self.arguments.radius is not None:
            return dict.fromkeys(CRITERIA, self.arguments.radius)
        radii = {}
        settings: dict[str, Any]
        for policy, share, settings in (
            ("DRO", 0.15, {"criterion": CRITERIA["DRO"], "tol": self._loose["tol"]}),
            ("DRRO", 0.4, {"criterion": self._regret, **self._loose}),
        ):
            choice = wdrro.choose_radius(
                self.problem,
                self.returns,
                p=self.arguments.p,
                norm=self.arguments.norm,
                time_limit=share * self.seconds_left(),
                **settings | _VALIDATION,
            )
            notice(f"{policy}: {choice}")
            radii[policy] = choice.radius
        return radii | {"ERM": radii["DRRO"]}

    def final_portfolios(self, radii: dict[str, float]) -> dict[str, Portfolio]:
        """Return each policy's portfolio, leaving half of the time to a plot."""
        effort = {"tol": self.arguments.tol, "use_all_time": self.arguments.time_limit is not None}
        return self._portfolios(radii, 0.5 if self.arguments.plot else 1.0, effort)

    def rough_portfolios(self, radius: float, share: float) -> dict[str, Portfolio]:
        """Return each policy's portfolio for a plot, within ``share`` of the time that is left."""
        return self._portfolios(dict.fromkeys(CRITERIA, radius), share, self._loose)

    def _portfolios(
        self, radii: dict[str, float], share: float, effort: dict[str, Any]
    ) -> dict[str, Portfolio]:
        end = clock.now() + share * self.seconds_left()
        p, norm = self.arguments.p, self.arguments.norm
        balls = {policy: wdrro.WassersteinBall(self.returns, radii[policy], p, norm) for policy in CRITERIA}
        rivals = {
            policy: wdrro.solve(
                self.problem, balls[policy], criterion=CRITERIA[policy], time_limit=_until(end) / 2
            )
            for policy in ("ERM", "DRO")
        }
        settings = {"criterion": self._regret, **effort}
        regrets = {
            policy: wdrro.evaluate(
                self.problem,
                balls[policy],
                rivals[policy].decision,
                time_limit=part * _until(end),
                **settings,
            )
            for policy, part in (("ERM", 0.2), ("DRO", 0.25))
        }
        # The hardest search comes last, and so gets the time that the others did not need.
        least = regrets["DRRO"] = wdrro.solve(self.problem, balls["DRRO"], time_limit=_until(end), **settings)
        for policy, rival in rivals.items():
            if radii[policy] >= radii["DRRO"]:
                task = Task(self.problem, balls[policy], tol=effort["tol"])
                regrets[policy] = _at_least(regrets[policy], least, task)
            if rival.status == "time_limit":
                notice(f"{policy} ran out of time at radius {radii[policy]:.4g}; its weights are a stand-in")
                regrets[policy] = replace(regrets[policy], status="time_limit")
        return {policy: self._describe(regrets[policy], balls[policy]) for policy in CRITERIA}

    def _describe(self, regret: wdrro.Result, ball: wdrro.WassersteinBall) -> Portfolio:
        risky = regret.decision[:-1]
        losses = self.problem.portfolio_losses(risky, self.returns)
        threshold = self.problem.with_best_threshold(risky, self.returns, ball.weights)[-1]
        cvar = threshold + np.maximum(losses - threshold, 0).mean() / (1 - self.problem.alpha)
        weights = np.append(risky, 1 - risky.sum())
        weights[np.abs(weights) < 1e-7] = 0.0  # the solver's rounding
        weights /= weights.sum()
        weights[:-1] = np.clip(weights[:-1], self.arguments.min_weight, self.arguments.max_weight)
        bounds = regret.lower_bound, regret.upper_bound
        return Portfolio(
            ball.radius, weights, -float(losses.mean()), float(cvar), *bounds, regret.status, regret.value
        )


def _at_least(regret: wdrro.Result, least: wdrro.Result, task: Task) -> wdrro.Result:
    """Raise the lower bound on a portfolio's regret to that on the least regret."""
    upper = regret.upper_bound
    # Two separate solves may cross by their rounding.
    if least.lower_bound > upper + 1e-5 * task.problem.loss_scale(task.ball, regret.decision):
        raise NumericalError(
            f"the bounds contradict each other: every portfolio has a regret of at least "
            f"{least.lower_bound:.9g}, but one has at most {upper:.9g}"
        )
    lower = min(max(regret.lower_bound, least.lower_bound), upper)
    status = "optimal" if task.bounds_meet(regret.decision, lower, upper) else regret.status
    return replace(regret, lower_bound=lower, status=status)


def _until(moment: float) -> float:
    return max(moment - clock.now(), 0.0)
