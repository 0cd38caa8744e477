"""Speed and memory beside the alternatives. Every cell is timed, so none competes for a core.

A comparison times two sides, ours and a baseline, checks that their answers agree, and gives one row.

- ``comparisons.py`` lists the rows, with their sizes and targets, and holds the settings.
- ``matches.py`` builds the two sides of each kind of row, and its check of agreement.
- ``instances.py`` and ``large_problems.py`` have the problems, and ``baselines.py`` the programs and
  libraries that we run beside.
- ``measure.py`` takes one side's time and peak memory.
- ``rows.py`` runs one comparison and judges it.
- ``curves.py`` times single methods against the sample size.
"""

import sys
from collections.abc import Mapping

import pandas as pd

from wdrro.experiments.benchmark.comparisons import Config
from wdrro.experiments.benchmark.curves import CURVES
from wdrro.experiments.benchmark.measure import machine
from wdrro.experiments.benchmark.rows import compare, verdict_line
from wdrro.experiments.spec import Cell, Experiment, Table, Tables, key, unchecked, value


def comparison(config: Config, job: str) -> Tables:
    return {"comparisons": [compare(config, job)]}


def curve(config: Config, name: str) -> Tables:
    chosen = CURVES[name]
    times = chosen.times(config.curve_sizes, config.repeats, config.curve_seconds)
    labels = {"problem": chosen.problem, "method": chosen.method}
    return {"curves": [labels | {"n_samples": size, "seconds": seconds} for size, seconds in times.items()]}


def hardware(config: Config) -> Tables:
    return {"machine": [machine()]}


def _print_verdicts(config: Config, tables: Mapping[str, pd.DataFrame]) -> Tables:
    """The manual's table has only the measurements, so the run reports the targets."""
    if config.size_factor != 1:
        print("these verdicts mean little: the targets are for size_factor=1", file=sys.stderr)
    for _, row in tables["comparisons"].iterrows():
        print(verdict_line(row), file=sys.stderr)
    return {}


def _cells(config: Config) -> list[Cell]:
    return [
        Cell(hardware, timed=True),
        *(Cell(comparison, {"job": job}, timed=True) for job in config.jobs),
        *(Cell(curve, {"name": name}, timed=True) for name in config.curves),
    ]


EXPERIMENT = Experiment(
    description="Time and peak memory beside direct programs and other libraries.",
    config=Config,
    smoke={
        "jobs": [
            "newsvendor_p2",
            "newsvendor_large_p2",
            "newsvendor_dro",
            "two_item_order",
            "till_log",
        ],
        "size_factor": 0.005,
        "repeats": 1,
        "curves": ["newsvendor_exact", "newsvendor_plain", "newsvendor_sort"],
        "curve_sizes": [5, 20],
    },
    cells=_cells,
    summarize=_print_verdicts,
    tables={
        "comparisons": Table(
            "One row per comparison. Both sides ran in one run, on one thread.",
            {
                "job": key("The comparison's name in `jobs`."),
                "description": value("What wdrro computed."),
                "baseline": value("What it ran beside."),
                "seconds": unchecked("wdrro's median time, from the raw samples to the result."),
                "baseline_seconds": unchecked("The baseline's median time, model building included."),
                "runs": unchecked("How many runs the median is over."),
                "baseline_runs": unchecked("The same for the baseline."),
                "megabytes": unchecked("wdrro's peak of added memory."),
                "baseline_megabytes": unchecked("The baseline's peak of added memory."),
                "speedup": unchecked("`baseline_seconds / seconds`."),
                "target_speedup": value("The least speedup that meets the target, if there is one."),
                "memory_ratio": unchecked(
                    "wdrro's peak over the baseline's; beside a sort, over the samples."
                ),
                "target_memory_ratio": value("The largest ratio that meets the target, if there is one."),
                "answer": unchecked(
                    "The value that wdrro returned; of the widest result, or an array's mean."
                ),
                "baseline_answer": unchecked("The baseline's value, which may be of another objective."),
                "capped": unchecked(
                    "Whether the baseline hit its time limit: `speedup` is then a lower bound."
                ),
                "verdict": unchecked(
                    "`met`, `missed`, `undecided`, `no target`, `skipped`, `failed` or `answers differ`."
                ),
                "note": unchecked("Why a row was skipped or failed, or how a side ended."),
                "width": unchecked(
                    "The gap between wdrro's bounds over the larger one; the widest of a series."
                ),
                "baseline_width": unchecked("The same for the baseline, if it is wdrro too."),
                "target_width": value("The largest width that meets the target, if there is one."),
                "width_ratio": unchecked("`width / baseline_width`."),
                "target_width_ratio": value("Empty, since no row has a target for that ratio."),
                "excess": unchecked("The share by which wdrro's regret found exceeds its lower bound."),
                "baseline_excess": unchecked("The same for the regret that a longer search finds."),
                "target_excess": value("The largest `excess` that meets the target, if there is one."),
                "target_baseline_excess": value("The same for `baseline_excess`."),
            },
        ),
        "curves": Table(
            "Time against the sample size.",
            {
                "problem": key("`newsvendor`, `two items` or `one asset`."),
                "method": key("`exact` (to 1e-3), `plain relaxation` or `numpy.sort`."),
                "n_samples": key("The sample size."),
                "seconds": unchecked("The median time; empty where Clarabel failed on the plain relaxation."),
            },
            checked=False,
        ),
        "machine": Table(
            "The hardware, in one row.",
            {
                "processor": unchecked("The processor's model."),
                "cores": unchecked("Logical cores."),
                "memory_gib": unchecked("Memory in GiB."),
                "system": unchecked("The operating system and architecture."),
                "python": unchecked("Python's version."),
            },
            checked=False,
        ),
    },
    in_all=False,
)
