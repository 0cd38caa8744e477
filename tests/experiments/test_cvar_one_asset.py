from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import wdrro
from wdrro.experiments.cvar_one_asset import follow_policies, gaussian_coefficient, policy_row
from wdrro.experiments.jumps import beside, locate_jumps
from wdrro.experiments.runner.settings import plan
from wdrro.experiments.samplers import one_asset_returns
from wdrro.experiments.store import Results
from wdrro.report.cvar_one_asset import sections


@pytest.fixture(scope="module")
def paper():
    return plan(["experiment=cvar_one_asset"])[0].config


@pytest.mark.parametrize(
    ("radius", "lower", "upper", "weight"),
    [(0.05, 0.4327, 0.4332, 0.64), (0.5, 2.9301, 2.9315, 0.13), (5, 24.516, 24.525, 0.19)],
)
def test_the_paper_settings_meet_the_reference_intervals(paper, radius, lower, upper, weight):
    policies = ("DRRO", "DRRO relaxation", "nested DRRO")
    rows = pd.DataFrame(policy_row(paper, 10, 0, policy, radius) for policy in policies).set_index("policy")
    exact = rows.loc["DRRO"]
    assert exact.status == "optimal" and exact.lower_bound <= upper and exact.upper_bound >= lower
    assert exact.weight == pytest.approx(weight, abs=0.01)
    assert rows.objective["nested DRRO"] <= exact.upper_bound <= rows.upper_bound["DRRO relaxation"] * 1.001


def test_the_gaussian_coefficient_equals_the_loss_on_a_fine_sample(paper):
    problem = wdrro.mean_cvar(1, alpha=0.8, risk_aversion=5, riskless_return=0.01)
    returns = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000, 0.05, 0.07)
    invested = problem.loss([1, np.quantile(-returns, 0.8)], returns).mean()
    in_cash = problem.loss([0, -0.01], returns).mean()
    coefficient = gaussian_coefficient(replace(paper, riskless_return=0.01), 0.05, 0.07)
    assert coefficient == pytest.approx(invested - in_cash, rel=1e-4)


def test_the_exit_of_dro_is_where_the_worst_coefficient_vanishes(paper):
    # Far from the support's end, the worst case adds the radius times the root mean square of the slopes.
    returns = np.sort(one_asset_returns(10))
    exit_radius = (returns.mean() + 5 * returns[:2].mean()) / np.sqrt(0.8 * 1**2 + 0.2 * 26**2)
    tables = follow_policies(replace(paper, radii=[0.014], heatmap_radius=0.016, seeds=[9, 0]), "policies", 0)
    dro = pd.DataFrame(tables["dro_exit"]).query("policy == 'DRO'")
    assert dro.radius.to_numpy() / exit_radius == pytest.approx([0.99, 1.01], abs=0.003)
    assert dro.weight.to_numpy() == pytest.approx([1, 0], abs=1e-4)
    assert [jump["policy"] for jump in tables["jumps"]] == ["DRO"]


def test_the_exact_weight_jumps_back_to_full_investment(paper):
    def weight(radius):
        return policy_row(paper, 10, 0, "DRRO", radius)["weight"]

    (radius,) = locate_jumps(weight, [6, 7], 1e-4)
    assert radius == pytest.approx(6.438, abs=2e-3)
    assert [weight(near) for near in beside(radius).values()] == pytest.approx([0.2, 1], abs=0.01)


def test_a_later_sample_on_which_erm_holds_cash_gets_no_other_policy(paper):
    tables = follow_policies(replace(paper, radii=[0.01]), "policies", 1)
    assert {row["policy"] for row in tables["policies"]} == {"ERM"} and not tables["jumps"]


def test_the_heatmap_covers_the_ball_and_is_red_at_a_high_mean(smoke_results):
    laws = smoke_results("cvar_one_asset")["gaussian_slice"]
    assert 0.04 < np.hypot(laws["mean"] - 0.04, laws["std"] - 0.03).max() <= 0.05
    assert laws["std"].min() > 0
    assert laws.difference[laws["mean"].idxmax()] > 0 > laws.difference[laws["mean"].idxmin()]


def story(*, told):
    """Results that follow the paper's account, or that contradict it on every point."""
    radii = [0.001, 0.05, 1.0, 10.0, 100.0]
    weights = {
        "ERM": ([1] * 5, [1] * 5),
        "DRO": ([1, 0, 0, 0, 0], [0.5] * 5),
        "DRRO": ([1, 0.6, 0.1, 1, 1], [0.5] * 5),
        "DRRO relaxation": ([1, 0.62, 0.15, 1, 1], [0, 0, 0, 0, 0]),
        "nested DRRO": ([1, 0.7, 0.6, 0.9, 1], [1, 0, 0, 0, 0]),
    }
    policies = pd.concat(
        pd.DataFrame(
            {"seed": 0, "radius": radii, "policy": policy, "weight": paths[not told]}
            | {"lower_bound": 1 if told else 3, "upper_bound": 2}
            | {"status": "bounded" if (policy == "DRRO") == told else "optimal"}
            | {"cpu_seconds": 1 if told else 20}
        )
        for policy, paths in weights.items()
    )
    below = policies[policies.radius == 0.05]
    above = below.assign(radius=0.051, weight=below.weight + (0.01 if told else 0.5))
    laws = {
        "mean": [0.0, 0.08],
        "std": 0.03,
        "coefficient": [1, -1],
    }
    tables = {"policies": policies, "large_sample": policies, "dro_exit": pd.concat([below, above])}
    config = {"heatmap_radius": 0.05, "large_n_samples": 9}
    return Results(tables | {"gaussian_slice": pd.DataFrame(laws)}, config)


def test_the_verdicts_follow_the_data():
    assert {claim.verdict for claim in sections(story(told=True))[0].claims} == {"reproduced"}
    for claim in sections(story(told=False))[0].claims:
        assert claim.verdict == ("superseded" if "costly" in claim.statement else "not reproduced")


def test_a_sample_on_which_erm_holds_cash_is_left_out():
    told, in_cash = story(told=True), story(told=False)["policies"].assign(seed=1, weight=0.0)
    policies = pd.concat([told["policies"], in_cash])
    (section,) = sections(replace(told, tables={**told.tables, "policies": policies}))
    assert {claim.share for claim in section.claims} == {(1, 1)}
    assert "cash on 1 of our 2" in section.text


def test_the_finding_quotes_the_largest_jump():
    told = story(told=True)
    jumps = pd.DataFrame(
        {"table": "policies", "seed": 0, "policy": ["DRRO", "DRRO", "DRO"], "radius": [7.5, 0.1, 0.01]}
        | {"weight_below": [0.1, 0.6, 1], "weight_above": [1, 0.3, 0]}
    )

    def findings(rows):
        return sections(replace(told, tables={**told.tables, "jumps": rows}))[0].findings

    assert "from 0.10 to 1.00 at radius 7.5. The relaxation does not" in findings(jumps)[0]
    assert findings(jumps[2:]) == findings(jumps[:0]) == []
