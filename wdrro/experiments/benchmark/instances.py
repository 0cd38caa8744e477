"""The benchmark's instances: the paper's problems and seeds at a chosen sample size."""

from dataclasses import dataclass
from typing import Any

import wdrro
from wdrro.experiments import samplers
from wdrro.model.arrays import Array


@dataclass(frozen=True, eq=False)
class Instance:
    """A problem with raw samples, so that building and checking the ball counts toward each run."""

    problem: Any
    samples: Array
    radius: float
    p: float = 2
    norm: float = 2

    def ball(self) -> wdrro.WassersteinBall:
        return wdrro.WassersteinBall(self.samples, self.radius, self.p, self.norm)

    def solve(self, **options: Any) -> wdrro.Result:
        return wdrro.solve(self.problem, self.ball(), **options)


def newsvendor(count: int, p: float = 2) -> Instance:
    """Table 1."""
    return Instance(wdrro.newsvendor(0.1, 2.0), samplers.normal_demand(count, 100, 10, lower=0), 10, p)


def capped_newsvendor(count: int) -> Instance:
    """The comparison with Cho and Yang, at radius 10."""
    problem = wdrro.newsvendor(0.4, 2.0, max_order=100, max_demand=100)
    return Instance(problem, samplers.normal_demand(count, 80, 10, lower=0, upper=100), 10, p=1)


def two_items(count: int) -> Instance:
    """Figure 10, at radius 5."""
    return Instance(wdrro.two_item_newsvendor([6, 6], [20, 7], 0.1), samplers.two_item_demand(count), 5)


def one_asset(count: int) -> Instance:
    """Figure 11, at radius 0.05."""
    return Instance(wdrro.mean_cvar(1, alpha=0.8, risk_aversion=5), samplers.one_asset_returns(count), 0.05)


def ten_assets(count: int) -> Instance:
    """Figure 12, at radius 1."""
    problem = wdrro.mean_cvar(10, alpha=0.8, risk_aversion=10)
    return Instance(problem, samplers.factor_model_returns(count, 10), 1, p=1, norm=1)


def twenty_assets(count: int) -> Instance:
    """The market of Figure 12 with twenty assets, fully invested, at skfolio's default radius."""
    problem = wdrro.mean_cvar(20, alpha=0.8, risk_aversion=10, riskless_return=None)
    return Instance(problem, samplers.factor_model_returns(count, 20), 0.02, p=1, norm=1)
