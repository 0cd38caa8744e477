"""What ``solve`` and ``evaluate`` return."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from wdrro.model.arrays import Array, IndexArray

Status = Literal["optimal", "bounded", "time_limit"]
# The methods whose value is what a worst case attains.
_SEARCHES = ("exact", "multistart", "items")


@dataclass(frozen=True, eq=False, repr=False)
class Distribution:
    """A discrete distribution, with the transport plan that puts it inside the ball.

    Attributes
    ----------
    atoms, weights : ndarray, shapes (M, n) and (M,)
        Points of the support, and their masses.
    origins : ndarray, shape (M,)
        The sample that each atom's mass came from.
    benchmark : ndarray or None
        The decision that regret is measured against: ``(d,)`` for the regret and nested regret, one row per
        atom for ex-post and robust regret, and otherwise ``None``.
    share : float or None
        Its weight in the mixture of worst cases that proves the lower bound, where the solver gives one.

    Examples
    --------
    >>> import wdrro
    >>> ball = wdrro.WassersteinBall([20], radius=2)
    >>> wdrro.evaluate(wdrro.newsvendor(4, 10), ball, 20, criterion="worst_case").worst_cases[0].atoms
    array([[18.]])
    """

    atoms: Array
    weights: Array
    origins: IndexArray
    benchmark: Array | None = None
    share: float | None = None

    def __repr__(self) -> str:
        benchmark = "" if self.benchmark is None else f", benchmark={_short(self.benchmark)}"
        return f"Distribution({len(self.atoms)} atoms{benchmark})"


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A decision with bounds on the true criterion R, whatever method produced it.

    Attributes
    ----------
    decision : ndarray, shape (d,)
        An array, also for one variable.
    value : float
        Not proved. For ``"auto"`` and ``"exact"`` it is the largest regret, or loss, that was found for the
        decision, so the true one may be as high as ``upper_bound``. For the paper's methods it is their
        objective.
    lower_bound, upper_bound : float
        Proved. From ``evaluate``, ``lower_bound <= R(decision) <= upper_bound``. From ``solve``,
        ``lower_bound <= min R <= R(decision) <= upper_bound``. Infinite where none is known.
    status : str
        ``"optimal"`` if the bounds meet within ``tol``, otherwise ``"time_limit"`` if time ran out, or
        ``"bounded"``.
    worst_cases : tuple of Distribution
        The distributions that prove the lower bound; ``verify`` checks them.
    method : str
        What ran. ``"auto"`` reports ``"exact"``, ``"multistart"``, ``"relaxation"`` or ``"items"``.
    seconds : float
        How long it took.
    criterion : str
        The name of R.
    minimized : bool
        Whether the result is from ``solve``.

    Examples
    --------
    >>> import wdrro
    >>> wdrro.solve(wdrro.newsvendor(4, 10), wdrro.WassersteinBall([20], radius=2), criterion="expected")
    Result(decision=[20], expected=-120, bounds=[-120, -120], status='optimal', method='exact')
    """

    decision: Array
    value: float
    lower_bound: float
    upper_bound: float
    status: Status
    worst_cases: tuple[Distribution, ...]
    method: str
    seconds: float
    criterion: str
    minimized: bool

    def __repr__(self) -> str:
        is_found = self.status != "optimal" and "regret" in self.criterion and self.method in _SEARCHES
        found, proved = (" (worst found)", "proved ") if is_found else ("", "")
        return (
            f"Result(decision={_short(self.decision)}, {self.criterion}={self.value:.6g}{found}, "
            f"{proved}bounds=[{self.lower_bound:.6g}, {self.upper_bound:.6g}], "
            f"status={self.status!r}, method={self.method!r})"
        )


def _short(array: Array) -> str:
    if array.ndim > 1:
        return f"<{array.shape[0]} x {array.shape[1]}>"
    return np.array2string(
        array, separator=", ", threshold=12, max_line_width=999, formatter={"float_kind": "{:.6g}".format}
    )
