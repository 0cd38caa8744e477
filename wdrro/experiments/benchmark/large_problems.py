"""Standard problems at the sizes that papers use, where the bounds on the regret cannot meet.

Each function takes the number of samples and a size, and all use p = 1.
"""

import itertools
from dataclasses import replace

import numpy as np
from scipy.spatial import HalfspaceIntersection

import wdrro
from wdrro import Polyhedron, Problem
from wdrro.experiments.benchmark.instances import Workload, stocks


def regression(count: int, features: int, seed: int = 0) -> Workload:
    """Least absolute deviations. The outcome is the features and the response; the intercept comes last."""
    random = np.random.default_rng(seed)
    x = random.normal(size=(count, features))
    y = x @ random.uniform(-1, 1, features) + 0.5 + 0.5 * random.standard_t(4, count)
    last = np.outer([1.0, -1.0], np.arange(features + 1) == features)
    others, box = np.outer([1.0, -1.0], np.arange(features + 1) < features), np.full(features + 1, 3.0)
    problem = Problem(last, -last, [0, 0], -others, decisions=Polyhedron.box(-box, box))
    return Workload(problem, np.column_stack([x, y]), 0.1, p=1)


def utility_portfolio(count: int, assets: int, seed: int = 0) -> Workload:
    """A concave utility of four pieces. Weights lie in [-0.1, 0.3], and five sectors hold at most 0.4."""
    random, ranks = np.random.default_rng(seed), np.linspace(1, 10, assets)
    returns = random.normal(0, 0.02, (count, 1)) + random.normal(0.003 * ranks, 0.01 * ranks, (count, assets))
    box, sectors = Polyhedron.box(np.full(assets, -0.1), 0.3), np.arange(assets) * 5 // assets == np.c_[:5]
    rows = np.vstack([box.M, sectors, np.outer([1, -1], np.ones(assets))])
    sets = {"decisions": Polyhedron(rows, [*box.w, *[0.4] * 5, 1, -1]), "support": _at_least(-1, assets)}
    zeros, slopes = np.zeros((4, assets)), np.outer([4, 2, 1, 0.5], np.ones(assets))
    return Workload(Problem(zeros, zeros, [-0.1, 0, 0, -0.025], -slopes, **sets), returns, 0.02, p=1, norm=1)


def appointments(count: int, jobs: int, seed: int = 0) -> Workload:
    """Slots for jobs in a row. Waiting costs 1 and overtime 2, and a piece says which jobs end late."""
    slopes = np.array(list(itertools.product([0.0, 1.0], repeat=jobs)))
    slopes[:, -1] *= 2
    for job in reversed(range(jobs - 1)):  # A late job delays the next one, and all that that one delays.
        slopes[:, job] *= 1 + slopes[:, job + 1]
    slots = Polyhedron(np.vstack([-np.eye(jobs), np.ones(jobs)]), np.append(np.zeros(jobs), 1.15 * jobs))
    problem = Problem(slopes, -slopes, np.zeros(len(slopes)), decisions=slots, support=_at_least(0, jobs))
    return Workload(problem, np.random.default_rng(seed).lognormal(0, 0.4, (count, jobs)), jobs / 10, 1, 1)


def warehouses(count: int, sites: int, seed: int = 0) -> Workload:
    """Stock costs 1, and is then shipped or bought at 5. The pieces are that program's dual vertices."""
    random, axes = np.random.default_rng(seed), np.eye(sites)
    places, pairs = 10 * random.random((sites, 2)), itertools.permutations(range(sites), 2)
    rows = [[*(axes[j] - axes[i]), -0.4 * np.linalg.norm(places[i] - places[j])] for i, j in pairs]
    prices = Polyhedron.box(np.zeros(sites), 5)
    halfspaces = np.vstack([rows, np.column_stack([prices.M, -prices.w])])
    duals = np.unique(HalfspaceIntersection(halfspaces, np.full(sites, 2.5)).intersections.round(9), axis=0)
    box = Polyhedron.box(np.zeros(sites), 20)
    problem = Problem(duals, 1 - duals, np.zeros(len(duals)), decisions=box, support=box)
    return Workload(problem, 20 * random.random((count, sites)), 2.0, p=1, norm=1)


def factor_portfolio(count: int, assets: int, cap: float, seed: int = 1) -> Workload:
    """Monthly returns with a market factor, five sectors and heavy tails."""
    random = np.random.default_rng(seed)
    betas, sectors = random.uniform(0.5, 1.5, assets), random.integers(0, 5, assets)
    shared = (
        0.035 * random.standard_t(5, (count, 1)) * betas + random.normal(0, 0.025, (count, 5))[:, sectors]
    )
    means = random.normal(0.008, 0.004, assets)
    own = random.standard_t(5, (count, assets)) * random.uniform(0.03, 0.08, assets)
    return Workload(_capped(assets, cap), np.maximum(means + shared + own, -0.9), 0.01, p=1, norm=1)


def capped_stocks(count: int, assets: int) -> Workload:
    return replace(stocks(count, assets, "monthly", 1), problem=_capped(assets, 0.3))


def _capped(assets: int, cap: float) -> Problem:
    """At toy sizes the cap is raised, so that the weights can still sum to 1."""
    cap = max(cap, 2 / assets)
    return wdrro.mean_cvar(assets, alpha=0.8, risk_aversion=1, riskless_return=None, max_weight=cap)


def _at_least(level: float, size: int) -> Polyhedron:
    return Polyhedron.box(np.full(size, level), np.inf)
