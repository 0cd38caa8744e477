"""Orders by group, such as the weekday: the samples that each group orders from, and their radius."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from wdrro.api import solve
from wdrro.model.arrays import Array, IndexArray, as_vector
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import InputError
from wdrro.problems.newsvendor import Newsvendor
from wdrro.radius import MIN_SAMPLES, RadiusChoice, best_radius, choose_radius, radius_grid

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")

_FOLDS, _RADII = 5, 8  # the defaults of choose_radius
_SHAPE_LEVELS = (0.1, 0.25, 0.5, 0.75, 0.9)
_MOST_ZEROS = 0.25
_SIGNIFICANT = 3.0  # standard errors
_STRONG_SHARE = 0.15


@dataclass(frozen=True, eq=False)
class Group:
    """The equally weighted ``samples`` that one group orders from.

    ``periods`` counts the group's own rows, and ``pooled`` tells whether other groups added to them.
    ``scale`` is its mean demand over that of all rows; a validated radius is multiplied by it.
    """

    samples: Array
    periods: int
    pooled: bool
    scale: float


@dataclass(frozen=True)
class Pattern:
    """The groups of the ``highest`` and ``lowest`` mean, and the ``share`` of variance explained."""

    highest: Hashable
    highest_mean: float
    lowest: Hashable
    lowest_mean: float
    share: float


def group_samples(
    demand: ArrayLike, labels: Iterable[Hashable], *, max_demand: float = np.inf
) -> dict[Hashable, Group]:
    """Return the samples of each label that occurs, in order of first occurrence.

    Groups that differ only in scale share their history: each demand is divided by its group's mean, and
    every such group orders from all those ratios times its own mean, cut at ``max_demand``. A group whose
    ratios differ from the others' in spread, zeros or quantiles keeps its own samples. So does the only
    group, and one with no demand in over a quarter of its rows, since zeros do not scale.

    >>> groups = group_samples([8, 12, 15, 25], ["Mon", "Mon", "Sat", "Sat"])
    >>> groups["Sat"].samples.tolist()
    [16.0, 24.0, 15.0, 25.0]
    """
    values, names, codes = _encoded(demand, labels)
    counts = np.bincount(codes)
    means = np.bincount(codes, values) / counts
    ratios = values / np.where(means > 0, means, 1.0)[codes]
    scalable = np.bincount(codes, values == 0) <= _MOST_ZEROS * counts
    # The ratio of a group's only row is 1 whatever happened, so that group borrows and does not lend.
    lenders = _alike(ratios, codes, scalable & (counts > 1))
    pool = ratios[lenders[codes]]
    own_rows = np.split(values[np.argsort(codes, kind="stable")], np.cumsum(counts)[:-1])
    overall = float(values.mean())
    groups = {}
    for name, own, mean, lends in zip(names, own_rows, means, lenders, strict=True):
        pooled = bool((lends or len(own) == 1) and mean > 0 and len(pool) > len(own))
        samples = np.minimum(mean * pool, max_demand) if pooled else own
        scale = float(mean) / overall if overall > 0 and len(names) > 1 else 1.0
        groups[name] = Group(samples, len(own), pooled, scale)
    return groups


def side_by_side(columns: Sequence[Array]) -> tuple[Array, Array | None]:
    """Return rows and weights whose column ``j`` has exactly the distribution of ``columns[j]``.

    Items pool differently, so their samples may differ in number. Rows then pair equal quantiles, which
    suits a ball with a radius for each column: that ball ignores how the columns are paired.
    """
    if len({len(column) for column in columns}) == 1:
        return np.column_stack(columns), None
    steps = [np.arange(1, len(column) + 1) / len(column) for column in columns]
    levels = np.unique(np.concatenate(steps))
    rows = [np.sort(column)[np.searchsorted(own, levels)] for column, own in zip(columns, steps, strict=True)]
    return np.column_stack(rows), np.diff(levels, prepend=0.0)


def choose_group_radius(
    problem: Newsvendor,
    demand: ArrayLike,
    labels: Iterable[Hashable],
    *,
    criterion: str = "regret",
    p: float = 2,
) -> RadiusChoice:
    """Return ``choose_radius`` for grouped orders. A group uses ``radius`` times its ``scale``.

    All groups are validated together, since one alone has too few rows to tell radii apart. Each block is
    scored by groups formed from the rows before it; rows of a group that had not yet occurred are left out.
    """
    values, names, codes = _encoded(demand, labels)
    if len(names) == 1 or len(values) < MIN_SAMPLES:
        return choose_radius(problem, values, criterion=criterion, p=p)
    half = len(values) // 2
    early = group_samples(values[:half], codes[:half].tolist()).values()
    typical = [group.samples / group.scale for group in early if group.scale > 0]
    radii = radius_grid(np.concatenate(typical)[:, None], _RADII)
    edges = np.linspace(half, len(values), min(_FOLDS, len(values) - half) + 1).astype(int)

    folds = []
    for start, end in pairwise(edges):
        groups = group_samples(values[:start], codes[:start].tolist(), max_demand=problem.max_demand)
        losses = [
            _held_out_losses(problem, group, held_out, radii, criterion, p)
            for code, group in groups.items()
            if len(held_out := values[start:end][codes[start:end] == code])
        ]
        if losses:
            folds.append(np.vstack(losses))
    if not folds:
        return RadiusChoice(0.0, np.zeros(1), np.full(1, np.nan), 0.0, np.nan, False)
    scores = np.array([fold.mean(axis=0) for fold in folds])
    return best_radius(
        radii, scores, [len(fold) for fold in folds], float(np.vstack(folds)[:, 0].std()), False
    )


def strong_pattern(demand: ArrayLike, labels: Iterable[Hashable]) -> Pattern | None:
    """Return the pattern if the groups explain at least 15% of the variance, and clearly not by chance.

    The test is a one-way analysis of variance, at a level of about 0.1%.
    """
    values, names, codes = _encoded(demand, labels)
    between, within = len(names) - 1, len(values) - len(names)  # degrees of freedom
    if between == 0 or within < len(names) or np.ptp(values) <= 1e-9 * values.max():
        return None
    means = np.bincount(codes, values) / np.bincount(codes)
    left = max(float(np.var(values - means[codes]) / values.var()), 1e-12)
    # Paulson's approximation makes the cube root of the F statistic normal.
    root, a, b = np.cbrt((1 - left) / between / (left / within)), 2 / (9 * between), 2 / (9 * within)
    score = ((1 - b) * root - (1 - a)) / np.sqrt(b * root**2 + a)
    share = 1 - left * (len(values) - 1) / within  # less what any labels would explain
    if score < _SIGNIFICANT or share < _STRONG_SHARE:
        return None
    high, low = int(means.argmax()), int(means.argmin())
    return Pattern(names[high], float(means[high]), names[low], float(means[low]), share)


def _encoded(demand: ArrayLike, labels: Iterable[Hashable]) -> tuple[Array, list[Hashable], IndexArray]:
    values = as_vector(demand, "demand")
    numbers: dict[Hashable, int] = {}
    codes = np.array([numbers.setdefault(label, len(numbers)) for label in labels], dtype=np.intp)
    if len(codes) != len(values) or len(values) == 0:
        raise InputError(f"each demand needs one label, got {len(values)} demands and {len(codes)} labels")
    if values.min() < 0:
        raise InputError(f"demand must not be negative, got {values.min():g} at index {values.argmin()}")
    return values, list(numbers), codes


def _alike(ratios: Array, codes: IndexArray, candidates: np.ndarray) -> np.ndarray:
    """Drop the group whose ratios differ most from the others', until none differs significantly."""
    alike = candidates.copy()
    if alike.sum() < 2:
        return alike
    ratios, codes = ratios[alike[codes]], codes[alike[codes]]
    # The margins keep rounding in the ratios from passing for a difference in shape.
    cuts = [0.0, *np.quantile(ratios, _SHAPE_LEVELS)]
    traits = [np.abs(ratios - 1), *((ratios <= cut + 1e-9).astype(float) for cut in cuts)]
    counts = np.bincount(codes, minlength=len(alike))[:, None]
    sums, squares = (
        np.column_stack([np.bincount(codes, trait**power, len(alike)) for trait in traits])
        for power in (1, 2)
    )
    while alike.sum() > 1:
        own, total = counts[alike], counts[alike].sum()
        mean = sums[alike].sum(axis=0) / total
        variance = np.maximum(squares[alike].sum(axis=0) / total - mean**2, 1e-12)
        # Two standard errors, and more for a thin group, which has the most to gain from pooling.
        allowed = (2 + 3 / own) * np.sqrt(variance * (1 / own - 1 / total))
        scores = (np.abs(sums[alike] / own - mean) / allowed).max(axis=1)
        if scores.max() < 1:
            break
        alike[np.flatnonzero(alike)[scores.argmax()]] = False
    return alike


def _held_out_losses(
    problem: Newsvendor, group: Group, held_out: Array, radii: Array, criterion: str, p: float
) -> Array:
    """Return the loss by held-out row and radius."""
    balls = [WassersteinBall(group.samples, radius * group.scale, p) for radius in radii]
    orders = [solve(problem, ball, criterion=criterion).decision for ball in balls]
    return np.column_stack([problem.loss(order, held_out) for order in orders])
