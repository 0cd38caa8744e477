"""The paper's synthetic samples, and demand from other laws.

Each call starts a fresh ``numpy.random.RandomState``, whose stream NumPy keeps the same across releases.
"""

import numpy as np
from numpy.typing import ArrayLike

from wdrro.model.arrays import Array

LOWEST_RETURN = -1.0
DISTRIBUTIONS = ("normal", "lognormal", "gamma", "uniform")
UNIFORM_HALF_WIDTH = 3**0.5  # in standard deviations


def normal_demand(
    n_samples: int, mean: float, std: float, *, seed: int = 0, lower: float = -np.inf, upper: float = np.inf
) -> Array:
    """Return ``(N,)`` normal demands, clipped to ``[lower, upper]``."""
    return np.clip(np.random.RandomState(seed).normal(mean, std, n_samples), lower, upper)


def draw_demand(distribution: str, n_samples: int, mean: float, std: float, *, seed: int = 0) -> Array:
    """Return ``(N,)`` demands from the law with this mean and deviation. Normal ones are clipped at zero."""
    random = np.random.RandomState(seed)
    if distribution == "lognormal":
        log_variance = np.log1p((std / mean) ** 2)
        return random.lognormal(np.log(mean) - log_variance / 2, np.sqrt(log_variance), n_samples)
    if distribution == "gamma":
        return random.gamma(shape=(mean / std) ** 2, scale=std**2 / mean, size=n_samples)
    if distribution == "uniform":
        return random.uniform(mean - UNIFORM_HALF_WIDTH * std, mean + UNIFORM_HALF_WIDTH * std, n_samples)
    return normal_demand(n_samples, mean, std, seed=seed, lower=0)


def two_item_demand(
    n_samples: int,
    means: ArrayLike = (32.5, 40.0),
    stds: ArrayLike = (8.75, 5.0),
    *,
    seed: int = 0,
    max_demand: float = 100.0,
) -> Array:
    """Return ``(N, 2)`` independent normal demands in ``[0, max_demand]``; all of item A is drawn first."""
    draws = np.random.RandomState(seed).standard_normal((2, n_samples)).T
    return np.clip(np.asarray(means) + np.asarray(stds) * draws, 0.0, max_demand)


def one_asset_returns(n_samples: int, mean: float = 0.04, std: float = 0.03, *, seed: int = 0) -> Array:
    """Return ``(N,)`` normal returns, clipped at a total loss."""
    return normal_demand(n_samples, mean, std, seed=seed, lower=LOWEST_RETURN)


def factor_model_returns(
    n_samples: int,
    n_assets: int = 10,
    *,
    seed: int = 0,
    factor_std: float = 0.02,
    mean_step: float = 0.03,
    std_step: float = 0.025,
) -> Array:
    """Return ``(N, n_assets)`` returns of the market in Section 6.3, clipped at a total loss.

    Asset j = 1, 2, ... earns a common factor ``N(0, factor_std^2)``, which is drawn first, plus its own
    ``N(j mean_step, (j std_step)^2)``.
    """
    random = np.random.RandomState(seed)
    ranks = np.arange(1, n_assets + 1)
    common = random.normal(0.0, factor_std, (n_samples, 1))
    specific = random.normal(mean_step * ranks, std_step * ranks, (n_samples, n_assets))
    return np.maximum(common + specific, LOWEST_RETURN)
