"""What the benchmark solves, at a chosen size. Where the paper has the problem, it has the paper's seed."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import wdrro
from wdrro.data import YAZ_DEMAND
from wdrro.experiments import samplers
from wdrro.model.arrays import Array

# Figure 12's, widest first.
_TEN_ASSET_RADII = (10, 3, 1, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001)


@dataclass(frozen=True, eq=False)
class Workload:
    """A problem with raw samples, so that building and checking the ball counts toward each run.

    Workloads compare by identity. The cached ones can therefore key a measurement that rows share.
    """

    problem: Any
    samples: Array
    radius: Any  # a number, or one for each item
    p: float = 2
    norm: float = 2

    def ball(self) -> wdrro.WassersteinBall:
        return wdrro.WassersteinBall(self.samples, self.radius, self.p, self.norm)

    def solve(self, **options: Any) -> wdrro.Result:
        return wdrro.solve(self.problem, self.ball(), **options)


def newsvendor(count: int, p: float = 2) -> Workload:
    """Table 1."""
    return Workload(wdrro.newsvendor(0.1, 2.0), samplers.normal_demand(count, 100, 10, lower=0), 10, p)


def capped_newsvendor(count: int) -> Workload:
    """The comparison with Cho and Yang, at radius 10."""
    problem = wdrro.newsvendor(0.4, 2.0, max_order=100, max_demand=100)
    return Workload(problem, samplers.normal_demand(count, 80, 10, lower=0, upper=100), 10, p=1)


@cache
def two_items(count: int) -> Workload:
    """Figure 10, at radius 5."""
    return Workload(wdrro.two_item_newsvendor([6, 6], [20, 7], 0.1), samplers.two_item_demand(count), 5)


def two_items_in_ball(count: int, p: float, norm: float) -> Workload:
    return replace(two_items(count), p=p, norm=norm)


def two_items_off_the_box(count: int) -> Workload:
    """The same, with total demand at most one above its largest sample."""
    plain = two_items(count)
    box, most = plain.problem, plain.samples.sum(axis=1).max() + 1
    support = wdrro.Polyhedron(np.vstack([box.support.M, [1, 1]]), np.append(box.support.w, most))
    return replace(
        plain, problem=wdrro.Problem(box.A, box.B, box.c, decisions=box.decisions, support=support)
    )


def restaurant(count: int) -> Workload:
    """The seven ingredients on the first open days, under a budget that binds."""
    demand = pd.read_csv(YAZ_DEMAND, index_col="date").query("is_closed == 0").drop(columns="is_closed")
    problem = wdrro.multi_item_newsvendor([3, 4, 5, 2, 2, 4, 6], [9, 11, 13, 8, 7, 12, 16], budget=450)
    return Workload(problem, demand.to_numpy(float)[:count], 8)


@cache
def shop(count: int, items: int) -> Workload:
    """Random items, a budget for 80% of the mean demand, and a radius of 3 for each item on average."""
    random = np.random.RandomState(0)
    means, costs = random.uniform(20, 100, items), random.uniform(1, 6, items)
    prices, stds = costs * random.uniform(1.5, 4, items), means * random.uniform(0.15, 0.35, items)
    problem = wdrro.multi_item_newsvendor(costs, prices, budget=0.8 * float(costs @ means))
    return Workload(problem, random.normal(means, stds, (count, items)).clip(0), 3 * items**0.5)


def one_asset(count: int) -> Workload:
    """Figure 11, at radius 0.05."""
    return Workload(wdrro.mean_cvar(1, alpha=0.8, risk_aversion=5), samplers.one_asset_returns(count), 0.05)


@cache
def ten_assets(count: int, assets: int = 10, seed: int = 0) -> Workload:
    """Figure 12, at radius 1."""
    problem = wdrro.mean_cvar(assets, alpha=0.8, risk_aversion=10)
    return Workload(problem, samplers.factor_model_returns(count, assets, seed=seed), 1, p=1, norm=1)


@cache
def ten_assets_by_radius(count: int, assets: int, radii: int) -> tuple[Workload, ...]:
    return tuple(replace(ten_assets(count, assets), radius=radius) for radius in _TEN_ASSET_RADII[:radii])


def stocks(count: int, assets: int, period: str, risk_aversion: float) -> Workload:
    """The latest monthly or daily returns of skfolio's sample of the S&P 500, fully invested."""
    from skfolio.datasets import load_sp500_dataset

    prices = load_sp500_dataset().iloc[:, :assets]
    alpha, radius = {"monthly": (0.8, 0.01), "daily": (0.95, 0.001)}[period]
    returns = (prices.resample("ME").last() if period == "monthly" else prices).pct_change().dropna()
    problem = wdrro.mean_cvar(prices.shape[1], alpha=alpha, risk_aversion=risk_aversion, riskless_return=None)
    return Workload(problem, returns.to_numpy()[-count:], radius, p=1, norm=1)


def twenty_assets(count: int) -> Workload:
    """The market of Figure 12 with twenty assets, fully invested, at skfolio's default radius."""
    problem = wdrro.mean_cvar(20, alpha=0.8, risk_aversion=10, riskless_return=None)
    return Workload(problem, samplers.factor_model_returns(count, 20), 0.02, p=1, norm=1)


def demand_with_features(count: int) -> tuple[Array, Array]:
    """Ten features, of which three set the mean demand and one its spread."""
    random = np.random.RandomState(0)
    features = random.uniform(size=(count, 10))
    means = 20 + 15 * (features[:, 0] > 5 / 7) + 10 * features[:, 1] * features[:, 2]
    return features, random.normal(means, 2 + 4 * features[:, 3]).clip(0)


def till_log(sales: int) -> str:
    """CSV text with a row for each sale of one of 50 items, and 2,000 sales a day where there are enough."""
    random = np.random.RandomState(0)
    days = np.sort(np.arange(sales) % max(sales // 2000, 10))
    seconds = np.sort(86400 * days + random.randint(8 * 3600, 20 * 3600, sales))
    moments = np.datetime_as_string(np.datetime64("2022-01-03T00:00:00") + seconds).tolist()
    items, quantities = random.randint(50, size=sales).tolist(), random.randint(1, 5, sales).tolist()
    rows = (
        f"{moment.replace('T', ' ')},{100_000 + index // 3},Product {item:02d},{quantity}\n"
        for index, (moment, item, quantity) in enumerate(zip(moments, items, quantities, strict=True))
    )
    return "Time,Receipt,Item,Quantity\n" + "".join(rows)
