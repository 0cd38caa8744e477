"""What ``wdrro/report/<experiment>.py`` is made of.

Such a module has ``sections(results) -> list[Section]`` and, optionally, ``CHOICES``: one sentence for each
choice made where the paper is silent.
"""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

REPRODUCED, DEPENDS, NOT_REPRODUCED = "reproduced", "depends on the sample", "not reproduced"
SUPERSEDED, UNDECIDED = "superseded", "undecided"


@dataclass(frozen=True)
class Claim:
    """A claim in our words, the number measured, the test applied and its outcome.

    ``holds`` is one outcome, or one for each seed if the claim may depend on the sample. It is ``None``
    if the run cannot tell, as when a time cap hides the answer. ``where`` is the section of the paper
    that makes the claim, such as ``"6.2"``. ``intractability`` marks a claim that something is too costly to
    compute: it was true of the paper's method, so a failed test makes it superseded. The summary
    quotes a ``headline`` claim that holds, and every claim that does not.
    """

    statement: str
    measured: str
    test: str
    holds: bool | np.bool_ | Iterable[bool] | None
    _: KW_ONLY
    where: str = ""
    intractability: bool = False
    headline: bool = False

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
        if held:
            return DEPENDS
        return SUPERSEDED if self.intractability else NOT_REPRODUCED


@dataclass(frozen=True)
class Section:
    """A figure or table with its claims. ``figures`` are names as ``draw`` gives them; ``text`` is Markdown.

    In the paper's experiments, ``claims`` are the paper's alone, since the report counts them. ``findings``
    are what the results show and the paper does not: a computed sentence each, for the opening summary.
    The report puts titles that start with "Table" first, then "Figure <number>", then the rest.
    The sections of any other experiment follow in their own order, and stay out of the summary.
    """

    title: str
    figures: Sequence[str] = ()
    claims: Sequence[Claim] = ()
    text: str = ""
    findings: Sequence[str] = ()
