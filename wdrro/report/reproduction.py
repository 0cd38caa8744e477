"""The reproduction report: every figure, the paper's claims about it, and the verdicts of the results."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from wdrro.experiments.runner.catalog import companion, experiments_in_all, explaining_gaps
from wdrro.experiments.store import Results, load_results, stored_experiments
from wdrro.plots.markdown import markdown_table
from wdrro.plots.output import LeftOut
from wdrro.report.claims import DEPENDS, NOT_REPRODUCED, REPRODUCED, SUPERSEDED, UNDECIDED, Claim, Section

_INTRODUCTION = """\
# Reproduction report

The claims of Fiechtner and Blanchet (arXiv:2504.10796), tested on `results/`. `make reproduce` writes this
page and computes every verdict; do not edit it."""

_READING = """\
## How to read the verdicts

Each claim stands once, with the section (§) that makes it. Left out are those that hold by construction, such
as that DRRO has the least regret, and the theorems that [the test suite](paper_map.md) checks. The paper
states most claims in words, so the thresholds are ours: read the measured number. It gives no seeds, so the
figures show our first, and a claim that may depend on the sample is tested on several.

A claim is *reproduced* if its test passes on every sample, *not reproduced* if on none, and *undecided* if
the run cannot tell. A claim of intractability is *superseded* if a method of ours overturns it."""

# The experiments that reproduce or extend the paper. They are listed here, and not marked in their own files,
# so that an experiment which starts as a copy of one of them is not taken for the paper's.
_ABOUT_THE_PAPER = (
    *("newsvendor", "cho_yang", "two_item", "cvar_one_asset", "cvar_multi_asset"),
    *("hardness", "sensitivity", "many_items", "out_of_sample"),
)

# verdict -> how the tally words it
_COUNTED = {
    REPRODUCED: "reproduced",
    DEPENDS: "sample-dependent",
    NOT_REPRODUCED: "not reproduced",
    SUPERSEDED: "superseded",
    UNDECIDED: "undecided",
}


def reproduction_report(output_dir: Path) -> str:
    """Return the report on the results under ``output_dir``, as Markdown for its ``docs`` folder."""
    stored = stored_experiments(output_dir)
    reproduced, others = {}, []
    for name in filter(partial(companion, "report"), stored):
        results = load_results(output_dir / "results" / name)
        if name not in _ABOUT_THE_PAPER:
            others += _own_experiment(name, results)
        elif results.other_data:
            others += _on_other_data(name, results)
        else:
            reproduced[name] = results
    opening = _reproduction(reproduced, stored) if reproduced or not others else ["# Report"]
    return "\n\n".join([*opening, *others]) + "\n"


def _reproduction(experiments: Mapping[str, Results], stored: Sequence[str]) -> list[str]:
    sections: list[Section] = []
    choices, changed = [], []
    for name, results in experiments.items():
        module: Any = companion("report", name)
        with explaining_gaps(name, results):
            sections += module.sections(results)
        if not results.manifest["paper_settings"]:
            changed.append(name)
        if getattr(module, "CHOICES", ()):
            choices.append(f"- **`{name}`.** {' '.join(module.CHOICES)}")
    sections.sort(key=_position)

    blocks = [_INTRODUCTION]
    if changed:
        blocks.append(f"**Not at the paper's settings**, so no evidence about it: {', '.join(changed)}.")
    if missing := [name for name in experiments_in_all() if name not in stored]:
        blocks.append(f"**No results yet** for: {', '.join(missing)}.")
    blocks += [*_summary(sections), _READING]
    for section in sections:
        blocks += _section_blocks(section)
    if choices:
        blocks += ["## Choices made where the paper is silent", "\n".join(choices)]
    return blocks


def _own_experiment(name: str, results: Results) -> list[str]:
    """Return the sections of an experiment that a user has added, apart from the paper's and their tally."""
    module: Any = companion("report", name)
    blocks = [f"## Your experiment `{name}`", "Its claims are its own, and no part of the reproduction."]
    with explaining_gaps(name, results):
        for section in module.sections(results):
            blocks += [*_section_blocks(section, heading="###"), *section.findings]
    return [*blocks, *getattr(module, "CHOICES", ())]


def _on_other_data(name: str, results: Results) -> list[str]:
    """Return what was drawn. The claims, and the text around them, are about the paper's samples alone."""
    plots: Any = companion("plots", name)
    drawings = plots.draw(results).items()
    text = ["**Not at the paper's settings.** None of its claims is tested on these data."]
    text += [f"Left out is {stem}: {drawn.reason}." for stem, drawn in drawings if isinstance(drawn, LeftOut)]
    text += [drawn for stem, drawn in drawings if stem.endswith(".md")]
    figures = [stem for stem, drawn in drawings if isinstance(drawn, Figure)]
    return _section_blocks(Section(f"`{name}` on {results.other_data}", figures, text="\n\n".join(text)))


def tally(claims: Sequence[Claim]) -> str:
    """Return the count of each verdict in one line, the first of the summary. The README repeats it."""
    counts = Counter(claim.verdict for claim in claims)
    parts = [f"{counts[verdict]} {words}" for verdict, words in _COUNTED.items() if counts[verdict]]
    return f"Of {len(claims)} claims tested: {', '.join(parts) or 'none'}."


def _summary(sections: Sequence[Section]) -> list[str]:
    claims = [claim for section in sections for claim in section.claims]
    blocks = ["## Summary", tally(claims)]
    if held := [claim for claim in claims if claim.verdict == REPRODUCED]:
        quoted = [_cited(claim) for claim in held if claim.headline]
        rest = len(held) - len(quoted)
        blocks.append(" ".join(["**What holds.**", *quoted, f"The sections below have {rest} more."]))
    others = [
        f"- *{words.capitalize()}.* {' '.join(listed)}"
        for verdict, words in _COUNTED.items()
        if verdict != REPRODUCED and (listed := [_cited(x) for x in claims if x.verdict == verdict])
    ]
    if others:
        blocks += ["**What does not:**", "\n".join(others)]
    if found := [f"- {finding} ({_link(section)})" for section in sections for finding in section.findings]:
        blocks += ["**What we found that the paper did not:**", "\n".join(found)]
    return blocks


def _cited(claim: Claim) -> str:
    notes = [f"§{claim.where}"] if claim.where else []
    if claim.verdict == DEPENDS:
        notes.append("{} of {} samples".format(*claim.share))
    return f"{claim.statement.removesuffix('.')} ({', '.join(notes)})." if notes else claim.statement


def _link(section: Section) -> str:
    anchor = re.sub(r"[^\w -]", "", section.title).lower().replace(" ", "-")
    return f"[{section.title.partition(':')[0]}](#{anchor})"


def _position(section: Section) -> tuple[int, int]:
    numbered = re.match(r"(Table|Figure)s? (\d+)", section.title)
    return (int(numbered[1] == "Figure"), int(numbered[2])) if numbered else (2, 0)


def _section_blocks(section: Section, heading: str = "##") -> list[str]:
    blocks = [f"{heading} {section.title}"]
    blocks += [f"![{figure}](../figures/{figure}.png)" for figure in section.figures]
    if section.text:
        blocks.append(section.text.strip())
    if section.claims:
        rows = [(x.where, x.statement, x.measured, x.test, _verdict(x)) for x in section.claims]
        blocks.append(markdown_table(["§", "Claim", "Measured", "Test", "Verdict"], rows))
    return blocks


def _verdict(claim: Claim) -> str:
    held, count = claim.share
    return f"**{claim.verdict}**" + (f" ({held} of {count} samples)" if count > 1 else "")
