import dataclasses
import types

import numpy as np
import pytest

from wdrro.cli.pages import report as main
from wdrro.experiments.store import Results, save_results
from wdrro.report import reproduction
from wdrro.report.claims import Claim, Section
from wdrro.report.reproduction import tally


@pytest.mark.parametrize(
    ("holds", "verdict"),
    [
        (True, "reproduced"),
        (np.False_, "not reproduced"),
        (np.array([True, True]), "reproduced"),
        ([False, True], "depends on the sample"),
        ([False, False], "not reproduced"),
        (None, "undecided"),
    ],
)
def test_the_verdict_follows_the_outcomes(holds, verdict):
    assert Claim("", "", "", holds).verdict == verdict


def test_an_overturned_claim_of_intractability_is_superseded_and_counted_so():
    claims = [Claim("", "", "", holds, intractability=True) for holds in (True, False, False, None)]
    assert tally(claims) == "Of 4 claims tested: 1 reproduced, 2 superseded, 1 undecided."


@pytest.mark.parametrize("holds", [[], float("nan"), "yes", [1, 0]])
def test_anything_but_a_true_or_false_outcome_is_refused(holds):
    with pytest.raises(TypeError):
        Claim("", "", "", holds)


@pytest.mark.parametrize(
    ("shares", "verdict"),
    [
        ([0.8, 0.7], "**reproduced** (2 of 2 samples)"),
        ([0.8, 0.3], "**depends on the sample** (1 of 2 samples)"),
        ([0.4, 0.3], "**not reproduced** (0 of 2 samples)"),
    ],
)
def test_the_report_changes_with_the_csv_files(shares, verdict, smoke_results, tmp_path):
    results = smoke_results("newsvendor")
    tables = {**results.tables, "gaussian_margins": results["gaussian_margins"].assign(erm_share=shares)}
    save_results(tmp_path / "results" / "newsvendor", dataclasses.replace(results, tables=tables))
    assert main([str(tmp_path)]) == 0
    report = (tmp_path / "docs" / "reproduction.md").read_text(encoding="utf-8")
    (row,) = (line for line in report.splitlines() if "| ERM earns more than DRO" in line)
    assert verdict in row
    assert f"{shares[0]:.0%}" in row
    summary = report[report.index("## Summary") : report.index("## How to read")]
    assert ("under most normal laws" in summary) == (min(shares) < 0.5)
    assert f"Of {report.count('| **', report.index('| § |'))} claims tested" in summary
    assert "Not at the paper's settings" in report
    assert report.index("## Table 1") < report.index("## Figures 1") < report.index("## Choices")


def test_an_experiment_of_ones_own_changes_nothing_that_is_said_of_the_paper(
    smoke_results, tmp_path, monkeypatch
):
    save_results(tmp_path / "results" / "newsvendor", smoke_results("newsvendor"))
    before = reproduction.reproduction_report(tmp_path)
    section = Section("Table 0", claims=[Claim("My claim.", "", "", False)], findings=["My finding."])
    mine = types.SimpleNamespace(sections=lambda results: [section], CHOICES=["My choice."])
    others = reproduction.companion
    monkeypatch.setattr(reproduction, "companion", lambda kind, x: mine if x == "mine" else others(kind, x))
    save_results(tmp_path / "results" / "mine", Results({}, {}, {"paper_settings": False}))
    after = reproduction.reproduction_report(tmp_path)
    assert after.startswith(before)
    for words in ("`mine`", "My claim.", "My finding.", "My choice."):
        assert words in after.removeprefix(before)
