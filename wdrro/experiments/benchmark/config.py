"""The benchmark's settings."""

from dataclasses import dataclass

from wdrro.experiments.benchmark.curves import CURVES
from wdrro.experiments.benchmark.jobs import JOBS
from wdrro.experiments.spec import setting


@dataclass(frozen=True)
class Config:
    jobs: list[str] = setting("The comparisons to run.", choices=list(JOBS), allow_empty=True)
    size_factor: float = setting("Multiplies each comparison's sample sizes; targets are for 1.", above=0)
    repeats: int = setting("The most timed runs of one side.", minimum=1)
    seconds_per_side: float = setting("No further run of a side starts after this many seconds.", minimum=0)
    baseline_time_limit: float = setting("Seconds for SCIP, Gurobi and the direct local covers.", above=0)
    curves: list[str] = setting("The curves of time against N.", choices=list(CURVES), allow_empty=True)
    curve_sizes: list[int] = setting("Sample sizes of the curves.", minimum=1)
    curve_seconds: float = setting("A curve ends at its first size that takes this long.", above=0)
