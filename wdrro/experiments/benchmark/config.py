"""The benchmark's settings."""

from dataclasses import dataclass

from wdrro.experiments.benchmark.comparisons import COMPARISONS
from wdrro.experiments.benchmark.curves import CURVES
from wdrro.experiments.spec import setting


@dataclass(frozen=True)
class Config:
    jobs: list[str] = setting("The comparisons to run.", choices=list(COMPARISONS), allow_empty=True)
    size_factor: float = setting("Multiplies each comparison's sizes; targets are for 1.", above=0)
    repeats: int = setting("The most timed runs of one side.", minimum=1)
    seconds_per_side: float = setting("No further run of a side starts after this many seconds.", minimum=0)
    baseline_time_limit: float = setting("Seconds for a solve that may not finish, such as SCIP's.", above=0)
    long_row_seconds: float = setting(
        "The most that `ten_assets_exact` takes, whatever it is allowed.", above=0
    )
    curves: list[str] = setting("The curves of time against N.", choices=list(CURVES), allow_empty=True)
    curve_sizes: list[int] = setting("Sample sizes of the curves.", minimum=1)
    curve_seconds: float = setting("A curve ends at its first size that takes this long.", above=0)
