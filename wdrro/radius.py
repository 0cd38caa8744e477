"""Choose the Wasserstein radius by validation in time order."""

import inspect
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wdrro.api import solve
from wdrro.methods import find_solver
from wdrro.model import clock
from wdrro.model.arrays import Array, as_number, as_rows, as_vector
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import InputError
from wdrro.model.problem import Problem

MIN_SAMPLES = 8
_GRID_RANGE = (1 / 64, 2.0)  # in standard deviations of the samples
_TIE = 1e-6  # as a share of the losses' spread


@dataclass(frozen=True, eq=False, repr=False)
class RadiusChoice:
    """What ``choose_radius`` returns. Printing it gives a verdict in words.

    Attributes
    ----------
    radius : float
        The winner.
    radii, losses : ndarray
        The radii that were tried, 0 first, and the mean held-out loss at each.
    gain : float
        The loss saved against radius 0.
    standard_error : float
        That of the gain across the folds; NaN with one fold.
    timed_out : bool
        Whether the time limit cut a solve or the search short.

    Examples
    --------
    >>> import wdrro
    >>> wdrro.choose_radius(wdrro.newsvendor(4, 10), range(20, 40), radii=[1, 2]).radii
    array([0., 1., 2.])
    """

    radius: float
    radii: Array
    losses: Array
    gain: float
    standard_error: float
    timed_out: bool

    def __str__(self) -> str:
        if len(self.radii) == 1:
            verdict = "radius 0 (plain ERM), since no other was tried"
        elif self.radius == 0:
            verdict = (
                f"radius 0 (plain ERM) wins: none of {len(self.radii) - 1} radii up to "
                f"{self.radii[-1]:.3g} did better on held-out data"
            )
        else:
            noise = "" if self.gain > 2 * self.standard_error else ", which may be chance"
            error = "" if np.isnan(self.standard_error) else f" (standard error {self.standard_error:.2g})"
            edge = ", the largest tried," if self.radius == self.radii[-1] else ""
            verdict = (
                f"radius {self.radius:.3g}{edge} wins: on held-out data it beat plain ERM by "
                f"{self.gain:.3g} a period{error}{noise}"
            )
        return verdict + ("; the time limit cut the validation short" if self.timed_out else "")

    def __repr__(self) -> str:
        return f"RadiusChoice({self})"


def choose_radius(
    problem: Problem,
    samples: ArrayLike,
    *,
    criterion: str = "regret",
    p: float = 2,
    norm: float = 2,
    radii: int | ArrayLike = 8,
    folds: int = 5,
    method: str = "auto",
    tol: float = 1e-4,
    time_limit: float | None = None,
    **options: Any,
) -> RadiusChoice:
    """Return the radius at which the policy ``criterion`` did best on samples that it had not yet seen.

    The later half of the samples is cut into blocks, and each block scores the decisions computed from all
    samples before it. The lowest mean loss wins, and a tie goes to the smaller radius.

    Parameters
    ----------
    problem : Problem
    samples : array_like, shape (N,) or (N, n)
        At least 8, from oldest to newest.
    criterion, method, tol, **options
        As for ``solve``.
    p, norm : float
        As for ``WassersteinBall``.
    radii : int or array_like
        The candidates, or how many to space from 1/64 to 2 standard deviations of the earlier half. Radius
        0, which is ERM, always takes part.
    folds : int
        The number of blocks.
    time_limit : float, optional
        A cap on the seconds for all the solves together.

    Returns
    -------
    RadiusChoice

    Raises
    ------
    InputError
        If there are too few samples, or the criterion does not depend on the radius.

    Examples
    --------
    Demand keeps rising, so the history understates it and a larger radius pays:

    >>> import wdrro
    >>> wdrro.choose_radius(wdrro.newsvendor(cost=1, price=10), range(20, 60), radii=[1, 4]).radius
    4.0
    """
    rows = as_rows(samples, "samples")
    if len(rows) < MIN_SAMPLES:
        raise InputError(f"choosing a radius needs at least {MIN_SAMPLES} samples, got {len(rows)}")
    if criterion in ("expected", "robust", "robust_regret"):
        raise InputError(
            f"criterion {criterion!r} does not depend on the radius; try 'regret' or 'worst_case'"
        )
    limit = np.inf if time_limit is None else time_limit
    deadline = clock.now() + as_number(limit, "time_limit", minimum=0, allow_infinite=True)
    half = len(rows) // 2
    edges = np.linspace(half, len(rows), min(_count(folds, "folds"), len(rows) - half) + 1).astype(int)
    grid = radius_grid(rows[:half], radii)
    # Solving on all samples checks them too; the last block is otherwise never trained on.
    decision = solve(problem, WassersteinBall(rows, 0, p, norm), criterion="expected").decision
    spread = float(np.std(problem.loss(decision, rows)))

    solver = find_solver(problem, WassersteinBall(rows, grid[-1], p, norm), criterion, method)[1]
    if "use_all_time" in inspect.signature(solver).parameters:  # Only the decisions matter here.
        options.setdefault("use_all_time", False)

    scores: list[list[float]] = []
    sizes: list[int] = []
    timed_out = False
    solves_left = (len(edges) - 1) * (len(grid) - 1)
    for start, end in reversed(list(pairwise(edges))):  # newest first, in case time runs out
        ball = WassersteinBall(rows[:start], 0, p, norm)
        fold = [_score(problem, solve(problem, ball, criterion="expected").decision, rows[start:end])]
        for radius in grid[1:]:
            if (seconds := deadline - clock.now()) <= 0:
                break
            result = solve(
                problem,
                ball.with_radius(radius),
                criterion=criterion,
                method=method,
                tol=tol,
                time_limit=seconds / solves_left,
                **options,
            )
            solves_left -= 1
            timed_out |= result.status == "time_limit"
            fold.append(_score(problem, result.decision, rows[start:end]))
        if len(fold) == len(grid) or not scores:
            scores.append(fold)
            sizes.append(end - start)
        if len(fold) < len(grid):
            timed_out = True
            break
    return best_radius(grid[: len(scores[0])], np.array(scores), sizes, spread, timed_out)


def _count(number: object, name: str) -> int:
    if isinstance(number, bool) or not isinstance(number, Integral) or int(number) < 1:
        raise InputError(f"{name} must be a positive whole number, got {number!r}")
    return int(number)


def radius_grid(early: Array, radii: int | ArrayLike) -> Array:
    if isinstance(radii, Integral):
        scale = float(early.std(axis=0).mean())
        size = float(np.abs(early).max())
        scale = scale if scale > 1e-12 * size else size or 1.0  # equal samples have no spread to go by
        candidates = scale * np.geomspace(*_GRID_RANGE, _count(radii, "radii"))
    else:
        candidates = as_vector(radii, "radii")
        if np.any(candidates < 0):
            raise InputError(f"radii must not be negative, got {candidates.min():g}")
    return np.union1d(0.0, candidates)


def _score(problem: Problem, decision: Array, held_out: Array) -> float:
    # An investor holds the weights; a threshold is only a device to compute their CVaR.
    decision = problem.retuned(decision, held_out, np.full(len(held_out), 1 / len(held_out)))
    return float(problem.loss(decision, held_out).mean())


def best_radius(
    radii: Array, scores: Array, sizes: list[int], spread: float, timed_out: bool
) -> RadiusChoice:
    losses = np.average(scores, axis=0, weights=sizes)
    best = int(np.argmax(losses <= losses.min() + _TIE * max(spread, np.ptp(scores))))
    gains = scores[:, 0] - scores[:, best]
    error = gains.std(ddof=1) / np.sqrt(len(gains)) if len(gains) > 1 else np.nan
    gain = float(losses[0] - losses[best])
    return RadiusChoice(float(radii[best]), radii, losses, gain, float(error), timed_out)
