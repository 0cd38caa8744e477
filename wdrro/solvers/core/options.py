"""The options of method ``"auto"``, which mean the same for every solver."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from wdrro.model.arrays import Array, as_vector
from wdrro.model.errors import InputError
from wdrro.model.task import Answer, Task


def auto_method(solver: Callable[[Task, list[Array], bool, bool | None], Answer]) -> Callable[..., Answer]:
    """Give ``solver(task, starts, limits_work, progress)`` the options that a user passes, and check them.

    ``candidates`` become the ``starts``, which need not be feasible. A search ends after a fixed amount of
    work, unless there is a time limit and ``use_all_time`` is true.
    """

    def auto(
        task: Task,
        *,
        candidates: Sequence[ArrayLike] = (),
        progress: bool | None = None,
        use_all_time: bool = True,
    ) -> Answer:
        if not isinstance(use_all_time, bool | np.bool_):
            raise InputError(f"use_all_time must be True or False, got {use_all_time!r}")
        return solver(task, _starts(task, candidates), not use_all_time or task.deadline == np.inf, progress)

    return auto


def _starts(task: Task, candidates: Sequence[ArrayLike]) -> list[Array]:
    is_scalar = isinstance(candidates, np.ndarray) and candidates.ndim == 0
    if is_scalar or isinstance(candidates, str | bytes) or not isinstance(candidates, Iterable):
        raise InputError(f"candidates must be a list of decisions, got {candidates!r}")
    starts = [as_vector(candidate, "each candidate", task.problem.n_decisions) for candidate in candidates]
    if starts and task.decision is not None:
        raise InputError("candidates= names decisions for solve to start from; evaluate takes none")
    return starts
