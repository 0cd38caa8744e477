"""The other side of each comparison, written as a user would from the paper or a library's manual.

None of it uses today's solvers. Each function builds its model and solves it.
"""

from dataclasses import dataclass

from wdrro.model.arrays import Array


@dataclass(frozen=True, eq=False)
class Solution:
    """A baseline's answer. A ``capped`` one was stopped at its time limit."""

    value: float
    decision: Array | None = None
    bound: float | None = None  # a global solver's upper bound
    capped: bool = False
    note: str = ""
    steps: tuple[float, ...] = ()  # the values of a series of programs
