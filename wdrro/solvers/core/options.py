"""The options of method ``"auto"``, which mean the same for every solver."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wdrro.model.arrays import Array, as_flag, as_vector
from wdrro.model.errors import InputError
from wdrro.model.task import Answer, Task


class Options(NamedTuple):
    """How a search runs. The defaults are those of method ``"exact"``."""

    progress: bool | None = None
    starts: Sequence[Array] = ()  # the user's ``candidates``, which need not be feasible
    limits_work: bool = False  # whether it ends after a fixed amount of work
    # Where the bounds stay apart, return the decision with the least regret found, not the least upper bound.
    by_regret_found: bool = False


def auto_method(solver: Callable[[Task, Options], Answer]) -> Callable[..., Answer]:
    """Give ``solver`` the options that a user passes, and check them."""

    def auto(
        task: Task,
        *,
        candidates: Sequence[ArrayLike] = (),
        progress: bool | None = None,
        use_all_time: bool = True,
        choose: str = "regret_found",
    ) -> Answer:
        limits_work = not as_flag(use_all_time, "use_all_time") or task.deadline == np.inf
        if not isinstance(choose, str) or choose not in ("regret_found", "upper_bound"):
            raise InputError(f"choose must be 'regret_found' or 'upper_bound', got {choose!r}")
        return solver(
            task, Options(progress, _starts(task, candidates), limits_work, choose == "regret_found")
        )

    return auto


def _starts(task: Task, candidates: Sequence[ArrayLike]) -> list[Array]:
    is_scalar = isinstance(candidates, np.ndarray) and candidates.ndim == 0
    if is_scalar or isinstance(candidates, str | bytes) or not isinstance(candidates, Iterable):
        raise InputError(f"candidates must be a list of decisions, got {candidates!r}")
    starts = [as_vector(candidate, "each candidate", task.problem.n_decisions) for candidate in candidates]
    if starts and task.decision is not None:
        raise InputError("candidates= names decisions for solve to start from; evaluate takes none")
    return starts
