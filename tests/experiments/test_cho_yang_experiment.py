from wdrro.plots.cho_yang import draw


def test_bounds_are_in_order_and_capped_runs_are_marked(smoke_results):
    caps = "experiment.time_cap=1e-9", "experiment.growth_time_cap=1e-9"
    results = smoke_results("cho_yang", *caps, "experiment.n_datasets=1")
    policies, times = results["policies"], results["times"]
    optimal = policies.radius.map(policies[policies.policy == "DRRO"].set_index("radius").regret)
    assert (optimal <= policies.regret + 1e-6).all()
    assert (policies.regret <= policies.bound + 1e-6).all()
    assert (times.capped == (times.method == "Cho-Yang, mixed-integer")).all()
    legend = draw(results)["figure_09_cho_yang_time"].legends[0]
    assert any("stopped" in text.get_text() for text in legend.get_texts())
