"""Running one comparison: warm up, measure both sides, check their answers and judge the row."""

import importlib.util
from collections.abc import Mapping
from typing import Any

import numpy as np

import wdrro
from wdrro.experiments.benchmark.baselines import Solution
from wdrro.experiments.benchmark.comparisons import COMPARISONS, Comparison, Config, Target
from wdrro.experiments.benchmark.matches import Match, Results
from wdrro.experiments.benchmark.measure import Measurement
from wdrro.model.arrays import TINY

# Both sides first run at this share of their sizes, which keeps imports and compilation out of the times.
_WARM_UP_FACTOR = 0.005
# Stands in for the width of a baseline whose bounds meet exactly, so that the ratio of widths is finite.
_LEAST_WIDTH = 1e-12


def compare(config: Config, name: str) -> dict[str, Any]:
    """Return the row of one job. A solver's failure is its verdict, so that it costs no other row."""
    comparison = COMPARISONS[name]
    sizes = comparison.scaled_sizes(config.size_factor)
    row = {
        "job": name,
        "description": comparison.description.format(*sizes),
        "baseline": comparison.baseline.format(*sizes),
        **{f"target_{figure}": goal for figure, goal in vars(comparison.target).items()},
    }
    if comparison.package is not None and importlib.util.find_spec(comparison.package) is None:
        return row | {"verdict": "skipped", "note": f"{comparison.package} is not installed"}
    try:
        return row | _run(config, comparison)
    except wdrro.SolverUnavailableError as error:
        return row | {"verdict": "skipped", "note": str(error)}
    except TimeoutError as error:
        return row | {"capped": True, "verdict": "undecided", "note": f"the baseline overran: {error}"}
    except (wdrro.WdrroError, ChildProcessError) as error:
        return row | {"verdict": "failed", "note": f"{type(error).__name__}: {error}"}


def _run(config: Config, comparison: Comparison) -> dict[str, Any]:
    # 1. Warm up.
    if config.size_factor > _WARM_UP_FACTOR:
        toy = comparison.build(comparison.scaled_sizes(_WARM_UP_FACTOR), config)
        for side in filter(None, (toy.ours, toy.theirs)):
            side.warm_up()

    # 2. Measure our side.
    match = comparison.build(comparison.scaled_sizes(config.size_factor), config)
    ours = match.ours.measure(config.repeats, config.seconds_per_side)
    row = _figures(ours)
    unfinished = {result.status for result in _results(ours.outcome)} - {"optimal"}
    cut_short = match.row_seconds is not None and unfinished == {"time_limit"}
    row["note"] = f"stopped at {match.row_seconds:g} s in all" if cut_short else ""

    # 3. Measure the baseline, if there is one.
    theirs = match.theirs.measure(config.repeats, config.seconds_per_side) if match.theirs else None
    if theirs is not None:
        row |= {f"baseline_{name}": figure for name, figure in _figures(theirs).items()}
        row["speedup"] = theirs.seconds / ours.seconds
        row["memory_ratio"] = ours.peak_bytes / max(match.reference_bytes or theirs.peak_bytes, 1)
        row["width_ratio"] = row["width"] / max(row["baseline_width"], _LEAST_WIDTH)
        row["capped"] = False
        if isinstance(theirs.outcome, Solution):
            row |= {"capped": theirs.outcome.capped, "note": theirs.outcome.note}

    if comparison.target.excess is not None and theirs is not None:
        for name, measured in ("excess", ours), ("baseline_excess", theirs):
            row[name] = measured.outcome.value / max(ours.outcome.lower_bound, TINY) - 1

    # 4. Check the answers, and judge the figures.
    agree = answers_agree(match, ours.outcome, theirs and theirs.outcome)
    return row | {"verdict": verdict(comparison.target, row, cut_short) if agree else "answers differ"}


def answers_agree(match: Match, ours: Any, theirs: Any) -> bool:
    """Tell whether the two answers agree. A result that ``verify`` rejects raises its error."""
    if not match.agree(ours, theirs):
        return False
    for workload, result in zip(match.workloads, _results(ours), strict=True):
        wdrro.verify(workload.problem, workload.ball(), result)
    return True


def verdict(target: Target, row: Mapping[str, Any], cut_short: bool = False) -> str:
    """Judge a row. A side that was stopped early cannot show a miss, nor can a missing figure."""
    excused = {"speedup": row.get("capped", False), "width": cut_short}
    verdicts = set()
    for name, goal in vars(target).items():
        if goal is None:
            continue
        if row[name] >= goal if name == "speedup" else row[name] <= goal:
            verdicts.add("met")
        else:
            verdicts.add("undecided" if np.isnan(row[name]) or excused.get(name) else "missed")
    return next((word for word in ("missed", "undecided", "met") if word in verdicts), "no target")


def verdict_line(row: Mapping[str, Any]) -> str:
    """Return a row's verdict, with each figure that has a target."""
    parts = [
        f"{name.replace('_', ' ')} {row[name]:.3g} (target {'>=' if name == 'speedup' else '<='} {goal:.3g})"
        for name in vars(Target())
        if (goal := row[f"target_{name}"]) and not np.isnan(goal) and not np.isnan(row[name])
    ]
    note = [row["note"]] if isinstance(row["note"], str) and row["note"] else []
    return f"{row['job']:<26} {row['verdict']:<14} {'; '.join(parts + note)}".rstrip()


def _figures(measurement: Measurement) -> dict[str, Any]:
    """Return one side's columns. Of several results, the widest stands for all."""
    outcome, width = measurement.outcome, np.nan
    if results := _results(outcome):
        outcome = max(results, key=_width)
        width = _width(outcome)
    is_array = not isinstance(outcome, wdrro.Result | Solution)
    return {
        "seconds": measurement.seconds,
        "runs": measurement.runs,
        "megabytes": measurement.peak_bytes / 1e6,
        "answer": np.asarray(outcome).mean() if is_array else outcome.value,
        "width": width,
    }


def _results(outcome: Any) -> Results:
    """Return the results that a side gave: several, one or none."""
    if isinstance(outcome, wdrro.Result):
        return (outcome,)
    return outcome if isinstance(outcome, tuple) else ()


def _width(result: wdrro.Result) -> float:
    """Return the gap over the larger bound, or its limit of 1 if a bound is infinite."""
    gap = result.upper_bound - result.lower_bound
    if np.isinf(gap):
        return 1.0
    return gap / max(abs(result.upper_bound), abs(result.lower_bound)) if gap else 0.0
