"""The mean and the tail of a series of regrets, with intervals from a circular block bootstrap."""

import math

import numpy as np

from wdrro.model.arrays import Array, IndexArray


def block_resamples(count: int, block_length: int, resamples: int, seed: int) -> IndexArray:
    """Return rows of ``count`` indices, in runs of ``block_length`` that wrap around the end.

    Runs keep the dependence between neighbouring periods. They are cut to a quarter of a short series,
    since one run of full length would only ever repeat it.
    """
    length = max(min(block_length, count // 4), 1)
    starts = np.random.RandomState(seed).randint(count, size=(resamples, math.ceil(count / length), 1))
    return (starts + np.arange(length)).reshape(resamples, -1)[:, :count] % count


def tail_mean(values: Array, share: float) -> Array:
    """Return the mean of the largest ``share`` along the last axis; the marginal value counts in part."""
    count = values.shape[-1]
    weights = np.clip(share * count - np.arange(count), 0, 1)
    return np.asarray(np.sort(values, axis=-1) @ weights[::-1].copy() / weights.sum())


def with_interval(name: str, values: Array, confidence: float) -> dict[str, float]:
    """Return the columns of a statistic, from its value on the series followed by those on the resamples."""
    low, high = np.quantile(values[1:], [(1 - confidence) / 2, (1 + confidence) / 2])
    return {name: float(values[0]), f"{name}_low": float(low), f"{name}_high": float(high)}


def resampled(regrets: Array, draws: IndexArray, tail: float) -> dict[str, Array]:
    """Return the mean and the tail regret, on the series itself and then on each resample."""
    rows = np.vstack([regrets, regrets[draws]])
    return {"mean": rows.mean(axis=1), "tail": tail_mean(rows, tail)}


def describe(own: dict[str, Array], baseline: dict[str, Array], confidence: float) -> dict[str, float]:
    """Return the columns of ``resampled`` regrets, and of their excess over those of ``baseline``."""
    columns: dict[str, float] = {}
    for name, values in own.items():
        columns |= with_interval(f"{name}_regret", values, confidence)
        columns |= with_interval(f"{name}_excess", values - baseline[name], confidence)
    return columns
