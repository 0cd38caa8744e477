import numpy as np
import pandas as pd
import pytest

from wdrro.experiments.runner.settings import plan
from wdrro.experiments.store import Results
from wdrro.experiments.two_item import compare_policies
from wdrro.report.two_item import sections


def test_the_paper_settings_meet_the_reference_values():
    (job,) = plan(["experiment=two_item"])
    rows = pd.DataFrame(compare_policies(job.config, "policies", 0, 5.0)["policies"]).set_index("policy")
    assert rows.regret["ERM"] == pytest.approx(38.280, rel=1e-3)
    assert rows.lower_bound["DRRO"] <= 29.938 and rows.upper_bound["DRRO"] >= 29.919
    assert rows.objective["DRRO relaxation"] == pytest.approx(30.301, abs=1e-3)
    assert (rows.upper_bound - rows.lower_bound <= 1e-3 * rows.regret).all()


def test_no_order_beats_the_optimal_one_and_radius_zero_has_no_regret(smoke_results):
    results = smoke_results("two_item")
    policies, nearby = results["policies"], results["flatness"]
    floor = policies[policies.policy == "DRRO"].set_index("radius").lower_bound
    assert (policies.upper_bound >= policies.radius.map(floor) - 1e-6).all()
    assert policies[policies.radius == 0].regret.abs().max() < 1e-4
    assert (policies.status == "optimal").all()
    assert len(nearby) == 5 and (nearby.upper_bound >= floor[5] - 1e-6).all()


def story(seed, *, told):
    """Results that follow the paper's account, or that contradict it on every point."""
    radius, sign = np.array([0.0, 1.0, 2.0]), 1 if told else -1
    regrets = {"ERM": 2, "DRO": 3, "DRRO": 1, "DRRO relaxation": 1.001 if told else 2.5}
    policies = pd.concat(
        pd.DataFrame(
            {"seed": seed, "radius": radius, "policy": policy, "status": "bounded" if told else "optimal"}
            | {"cpu_seconds": 1 if told else 20}
            | dict.fromkeys(["regret", "lower_bound", "upper_bound"], slope * radius)
            | {
                "order_a": 30 + sign * radius + (0 if told else slope),
                "order_b": 40 - sign * (radius - 1) ** 2,
            }
        )
        for policy, slope in regrets.items()
    )
    regret = [1, 1.05, 1.001 if told else 1.1]
    flatness = pd.DataFrame({"seed": seed, "item": ["neither", "A", "B"], "regret": regret})
    return {"policies": policies, "large_sample": policies, "flatness": flatness}


def claims(tables):
    config = {"stds": [5, 5], "flatness_radius": 1, "flatness_step": 0.5, "large_n_samples": 9}
    return [claim for section in sections(Results(tables, config)) for claim in section.claims]


def test_the_verdicts_follow_the_data():
    assert {claim.verdict for claim in claims(story(0, told=True))} == {"reproduced"}
    for claim in claims(story(0, told=False)):
        assert claim.verdict == ("superseded" if "intractable" in claim.statement else "not reproduced")


def test_the_trends_are_counted_on_their_own_samples():
    trends = pd.concat(story(seed, told=seed < 2)["policies"].query("policy == 'DRRO'") for seed in range(5))
    counted = claims(story(0, told=False) | {"trends": trends})
    assert [claim.share for claim in counted if "order of item" in claim.statement] == [(2, 5)] * 2


def test_a_claim_that_holds_on_some_seeds_gives_their_share():
    seeds = [story(seed, told=seed == 1) for seed in range(3)]
    mixed = claims({name: pd.concat(tables[name] for tables in seeds) for name in seeds[0]})
    assert {claim.share for claim in mixed[:-2]} == {(1, 3)}
