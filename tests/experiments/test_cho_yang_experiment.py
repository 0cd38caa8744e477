from dataclasses import replace

from wdrro.experiments.cho_yang import time_mixed_integer
from wdrro.experiments.runner.settings import plan
from wdrro.plots.cho_yang import draw


def test_bounds_are_in_order_and_capped_runs_are_marked(smoke_results):
    results = smoke_results("cho_yang")
    policies, times = results["policies"], results["times"]
    optimal = policies[policies.policy == "DRRO"].set_index(["seed", "radius"]).regret
    assert (policies.set_index(["seed", "radius"]).regret - optimal >= -1e-6).all()
    assert (policies.regret <= policies.bound + 1e-6).all()
    times["capped"] = times.method == "Cho-Yang, mixed-integer"
    figure = draw(replace(results, tables={"policies": policies, "times": times}))["figure_09_cho_yang_time"]
    assert any("stopped" in text.get_text() for text in figure.legends[0].get_texts())


def test_a_run_stops_at_its_cap_in_cpu_seconds():
    (run,) = plan(["experiment=cho_yang", "experiment.time_cap=0.05"])
    (row,) = time_mixed_integer(run.config, 100, 20, 0)["times"]
    assert row["capped"] and 0.05 <= row["cpu_seconds"] < 5
