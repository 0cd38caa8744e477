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
    return np.asarray(-np.sort(-values, axis=-1) @ weights / weights.sum())


def with_interval(name: str, values: Array, confidence: float) -> dict[str, float]:
    """Return the columns of a statistic, from its value on the series followed by those on the resamples."""
    low, high = np.quantile(values[1:], [(1 - confidence) / 2, (1 + confidence) / 2])
    return {name: float(values[0]), f"{name}_low": float(low), f"{name}_high": float(high)}


def describe(
    regrets: Array, baseline: Array, draws: IndexArray, tail: float, confidence: float
) -> dict[str, float]:
    """Return the mean and tail regret, and their excess over ``baseline`` on the same resamples."""
    rows = np.vstack([np.arange(len(regrets)), draws])  # the series itself goes first
    columns: dict[str, float] = {}
    for name, share in (("mean", 1.0), ("tail", tail)):
        own = tail_mean(regrets[rows], share)
        excess = own - tail_mean(baseline[rows], share)
        columns |= with_interval(f"{name}_regret", own, confidence)
        columns |= with_interval(f"{name}_excess", excess, confidence)
    return columns
