"""The reproduction report: every figure, the paper's claims about it, and the verdicts of the results."""

import argparse
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from wdrro.experiments.exits import exit_code
from wdrro.experiments.runner.catalog import companion, experiments_in_all
from wdrro.experiments.store import load_results, stored_experiments, write_atomically
from wdrro.report.claims import DEPENDS, NOT_REPRODUCED, REPRODUCED, UNDECIDED, Claim, Section
from wdrro.report.markdown import markdown_table

_INTRODUCTION = """\
# Reproduction report

What Fiechtner and Blanchet (arXiv:2504.10796) say about each figure and table, restated and tested on the
CSV files in `results/`. `make reproduce` writes this page and computes every verdict; do not edit it.

The paper gives no seeds, so a claim that may depend on the sample is tested on several. The paper states
most claims in words, and the thresholds that turn them into tests are ours: read the measured number
beside each verdict."""

_MEANINGS = {
    REPRODUCED: "The test passes on every sample tried.",
    DEPENDS: "It passes on some samples and fails on others.",
    NOT_REPRODUCED: "It passes on none.",
    UNDECIDED: "The run cannot tell, as when a time cap hides the answer.",
}


def reproduction_report(output_dir: Path) -> str:
    """Return the report on the results under ``output_dir``, as Markdown for its ``docs`` folder."""
    stored = stored_experiments(output_dir)
    sections: list[Section] = []
    choices, changed = [], []
    for name in stored:
        module = companion("report", name)
        if module is None:
            continue
        results = load_results(output_dir / "results" / name)
        sections += module.sections(results)
        if not results.manifest["paper_settings"]:
            changed.append(name)
        if getattr(module, "CHOICES", ()):
            choices += [f"### `{name}`", "\n".join(f"- {choice}" for choice in module.CHOICES)]

    blocks = [_INTRODUCTION]
    if changed:
        blocks.append(f"**Not at the paper's settings**, so no evidence about it: {', '.join(changed)}.")
    if missing := [name for name in experiments_in_all() if name not in stored]:
        blocks.append(f"**No results yet** for: {', '.join(missing)}.")
    counts = Counter(claim.verdict for section in sections for claim in section.claims)
    summary = [(verdict, counts[verdict], meaning) for verdict, meaning in _MEANINGS.items()]
    blocks.append(markdown_table(["Verdict", "Claims", "Meaning"], summary))
    for section in sorted(sections, key=_position):
        blocks += _section_blocks(section)
    if choices:
        blocks += ["## Choices made where the paper is silent", *choices]
    return "\n\n".join(blocks) + "\n"


def _position(section: Section) -> tuple[int, int]:
    numbered = re.match(r"(Table|Figure)s? (\d+)", section.title)
    return (int(numbered[1] == "Figure"), int(numbered[2])) if numbered else (2, 0)


def _section_blocks(section: Section) -> list[str]:
    blocks = [f"## {section.title}"]
    blocks += [f"![{figure}](../figures/{figure}.png)" for figure in section.figures]
    if section.text:
        blocks.append(section.text.strip())
    if section.claims:
        rows = [(claim.statement, claim.measured, claim.test, _verdict(claim)) for claim in section.claims]
        blocks.append(markdown_table(["Claim", "Measured", "Test", "Verdict"], rows))
    return blocks


def _verdict(claim: Claim) -> str:
    held, count = claim.share
    return f"**{claim.verdict}**" + (f" ({held} of {count} samples)" if count > 1 else "")


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Write DIR/docs/reproduction.md from DIR/results.")
    parser.add_argument("output_dir", nargs="?", default=".", type=Path, metavar="DIR")
    output_dir = parser.parse_args(argv).output_dir

    def write() -> int:
        path = output_dir / "docs" / "reproduction.md"
        write_atomically(path, reproduction_report(output_dir))
        print(f"wrote {path}")
        return 0

    return exit_code(write)
