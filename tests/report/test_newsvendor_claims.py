import dataclasses

import pytest

from wdrro.report.newsvendor import sections

PAPER_SAMPLE = ("experiment.n_samples=1000", "experiment.n_seeds=1", "experiment.radii=[5,10]")


@pytest.fixture
def results(smoke_results):
    return smoke_results("newsvendor", *PAPER_SAMPLE)


def verdicts(results):
    return {(s.title, claim.statement): claim.verdict for s in sections(results) for claim in s.claims}


def test_every_claim_fails_on_data_that_contradicts_it(results):
    def swapped(name):
        policies = {"DRO": "DRRO", "DRRO": "DRO"}
        return results[name].replace({"policy": policies})

    policies = swapped("policies")
    policies.loc[policies["policy"] == "ERM", "regret"] *= 10
    policies.loc[(policies["cost"] > 0.5) & (policies["policy"] != "ERM"), "order"] += 50 * policies["radius"]
    policies.loc[policies["policy"] == "DRRO relaxation", ["order", "regret"]] = [117.5, 1e4]
    tables = {
        "table_1": swapped("table_1").assign(order=lambda rows: rows["order"] + 0.01),
        "published_order": results["published_order"] + 0.01,
        "gaussian_margins": results["gaussian_margins"].assign(erm_share=0.4, largest_dro_margin=100),
        "worst_cases": results["worst_cases"][:1],
        "threshold": results["threshold"].assign(drro_shift=1.0),
        "policies": policies,
    }
    contradicted = verdicts(dataclasses.replace(results, tables=tables))
    assert {claim for claim, verdict in contradicted.items() if verdict != "not reproduced"} == set()


def test_the_papers_sample_reproduces_table_one_and_figures_one_to_three(results):
    early = {claim: verdict for claim, verdict in verdicts(results).items() if claim[0].split()[1][0] == "1"}
    assert len(early) == 9
    assert set(early.values()) == {"reproduced"}


def test_radius_zero_alone_makes_no_claim_about_curves(smoke_results):
    claims = verdicts(smoke_results("newsvendor", "experiment.radii=[0]"))
    assert len(claims) == 6 and not any("radius" in statement for _, statement in claims)


def test_the_relaxation_is_judged_on_the_samples_that_it_was_solved_on(smoke_results):
    claims = [claim for section in sections(smoke_results("newsvendor")) for claim in section.claims]
    assert {claim.share[1] for claim in claims if "relaxation" in claim.statement} == {1}
    assert {claim.share[1] for claim in claims if "radius grows" in claim.statement} == {2}
