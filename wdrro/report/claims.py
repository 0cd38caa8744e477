"""What ``wdrro/report/<experiment>.py`` is made of.

Such a module has ``sections(results) -> list[Section]`` and, optionally, ``CHOICES``: one sentence for each
choice made where the paper is silent.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

REPRODUCED, DEPENDS, NOT_REPRODUCED = "reproduced", "depends on the sample", "not reproduced"
UNDECIDED = "undecided"


@dataclass(frozen=True)
class Claim:
    """A claim of the paper in our words, the number measured, the test applied and its outcome.

    ``holds`` is one outcome, or one for each seed if the claim may depend on the sample. It is ``None``
    if the run cannot tell, as when a time cap hides the answer.
    """

    statement: str
    measured: str
    test: str
    holds: bool | np.bool_ | Iterable[bool] | None

    def __post_init__(self) -> None:
        if self.holds is None:
            return
        outcomes = tuple(self.holds) if isinstance(self.holds, Iterable) else (self.holds,)
        if not outcomes or not all(isinstance(outcome, bool | np.bool_) for outcome in outcomes):
            raise TypeError(f"the claim {self.statement!r} needs true or false outcomes, got {outcomes}")
        object.__setattr__(self, "holds", outcomes)

    @property
    def share(self) -> tuple[int, int]:
        """On how many of how many samples the claim holds."""
        outcomes = np.asarray(() if self.holds is None else self.holds)
        return int(outcomes.sum()), outcomes.size

    @property
    def verdict(self) -> str:
        held, count = self.share
        if count == 0:
            return UNDECIDED
        if held == count:
            return REPRODUCED
        return DEPENDS if held else NOT_REPRODUCED


@dataclass(frozen=True)
class Section:
    """A figure or table with its claims. ``figures`` are names as ``draw`` gives them; ``text`` is Markdown.

    The report puts titles that start with "Table" first, then "Figure <number>", then the rest.
    """

    title: str
    figures: Sequence[str] = ()
    claims: Sequence[Claim] = ()
    text: str = ""
