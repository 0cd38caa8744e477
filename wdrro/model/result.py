"""What ``solve`` and ``evaluate`` return."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from wdrro.model.arrays import Array, IndexArray

Status = Literal["optimal", "bounded", "time_limit"]


@dataclass(frozen=True, eq=False, repr=False)
class Distribution:
    """A discrete distribution, with the transport plan that puts it inside the ball.

    Atom ``j`` has mass ``weights[j]``, taken from sample ``origins[j]``. ``benchmark`` is the decision that
    regret is measured against: ``(d,)`` for ex-ante regret, one row per atom for ex-post and robust regret,
    and ``None`` for a criterion that has no benchmark.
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

    From ``evaluate``: ``lower_bound <= R(decision) <= upper_bound``. From ``solve`` (``minimized`` is
    true): ``lower_bound <= min R <= R(decision) <= upper_bound``. ``value`` is the objective of the method
    that ran, and ``worst_cases`` are the distributions behind the lower bound.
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
        return (
            f"Result(decision={_short(self.decision)}, {self.criterion}={self.value:.6g}, "
            f"bounds=[{self.lower_bound:.6g}, {self.upper_bound:.6g}], "
            f"status={self.status!r}, method={self.method!r})"
        )


def _short(array: Array) -> str:
    if array.ndim > 1:
        return f"<{array.shape[0]} x {array.shape[1]}>"
    return np.array2string(
        array, separator=", ", threshold=12, max_line_width=999, formatter={"float_kind": "{:.6g}".format}
    )
