from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import wdrro
from wdrro.experiments.cvar_multi_asset import regret_intervals
from wdrro.experiments.samplers import factor_model_returns
from wdrro.experiments.store import Results
from wdrro.report.cvar_multi_asset import sections

PROBLEM = wdrro.mean_cvar(2, alpha=0.8, risk_aversion=10)
RETURNS = factor_model_returns(10, 2)


def test_each_interval_holds_the_exact_regret(smoke_results):
    results = smoke_results("cvar_multi_asset")
    weights = results["weights"].pivot(index=["radius", "policy"], columns="asset", values="weight")
    assert weights.sum(axis=1).to_numpy() == pytest.approx(1, abs=1e-6)
    for row in results["regrets"].itertuples():
        ball = wdrro.WassersteinBall(RETURNS, row.radius, p=1, norm=1)
        decision = [*weights.loc[row.radius, row.policy][1:], row.threshold]
        exact = wdrro.evaluate(PROBLEM, ball, decision, method="exact", tol=1e-3)
        assert row.optimal_lower_bound <= row.lower_bound <= exact.upper_bound * (1 + 1e-5)
        assert row.upper_bound >= exact.lower_bound * (1 - 1e-5)


def test_a_worst_case_found_for_one_policy_scores_the_others():
    ball = wdrro.WassersteinBall(RETURNS, 0.1, p=1, norm=1)
    found = wdrro.evaluate(PROBLEM, ball, [0.5, 0.5, 0.0], method="exact", tol=1e-3)
    blind = replace(found, lower_bound=0.0, upper_bound=99.0, worst_cases=())
    other_criterion = replace(blind, criterion="worst_case", upper_bound=-1.0)
    intervals = regret_intervals(PROBLEM, {"one": [blind, found], "other": [other_criterion, blind]})
    assert intervals["other"]["lower_bound"] == pytest.approx(found.lower_bound, rel=1e-5)
    assert (intervals["one"]["upper_bound"], intervals["other"]["upper_bound"]) == (found.upper_bound, 99)
    with pytest.raises(wdrro.NumericalError, match="cross"):
        regret_intervals(PROBLEM, {"one": [found], "other": [replace(blind, upper_bound=0.0)]})


def story(*, told):
    """Results that follow the paper's account, or that contradict it on every point."""
    radii = np.array([0.01, 0.1, 1.0])

    def holdings(shares, **labels):
        table = pd.DataFrame(shares, index=pd.Index(radii, name="radius")).rename_axis(columns="asset")
        return table.stack().rename("weight").reset_index().assign(**labels)

    dro = [[0, 0, 1], [0, 0.5, 0.5], [1, 0, 0]] if told else [[0, 0.5, 0.5]] * 3
    relaxed = [[0.2, 0.4, 0.4]] * 3 if told else [[1, 0, 0]] * 2 + [[0, 0.5, 0.5]]
    lower = {"ERM": 3, "DRO": 4, "DRRO": 1, "DRRO relaxation": np.array([1, 1.2, 2.4] if told else [9, 8, 7])}
    width = 0.5 if told else 0.0
    regrets = pd.concat(
        pd.DataFrame(
            {"radius": radii, "policy": policy, "lower_bound": low, "upper_bound": low + width}
            | {"width": width, "optimal_lower_bound": 1}
        )
        for policy, low in lower.items()
    )
    paths = {"DRO": dro, "DRRO relaxation": relaxed, "DRRO": [[0, 0.5, 0.5] if told else [0, 1, 0]] * 3}
    weights = pd.concat(holdings(shares, policy=policy) for policy, shares in paths.items())
    others = holdings(relaxed if not told else [[0, 1, 0]] * 3)
    tables = {"dro_weights": holdings(dro, seed=0), "weights": weights, "regrets": regrets}
    return Results(tables | {"other_centers": others}, {"tol": 0.01})


@pytest.mark.parametrize(
    ("told", "verdict", "finding"),
    [(True, "reproduced", "both ERM and DRO at 3 of 3"), (False, "not reproduced", "one of them at 3 of 3")],
)
def test_the_verdicts_and_the_finding_follow_the_data(told, verdict, finding):
    (section,) = sections(story(told=told))
    too_costly, *claims = section.claims
    assert {claim.verdict for claim in claims} == {verdict}
    assert too_costly.verdict == ("undecided" if told else "superseded")
    assert finding in section.findings[0]
    assert ("depends on the default centers" in section.text) == told


def test_overlapping_bounds_do_not_show_that_the_relaxation_deteriorates():
    told = story(told=True)
    regrets = told["regrets"].assign(upper_bound=9.0)
    (section,) = sections(replace(told, tables={**told.tables, "regrets": regrets}))
    assert section.claims[-1].verdict == "undecided"
