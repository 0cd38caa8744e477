"""Running one comparison: warm up, measure both sides, check their answers and judge the row."""

import importlib.util
from typing import Any

import numpy as np

import wdrro
from wdrro.experiments.benchmark.baselines import Solution
from wdrro.experiments.benchmark.comparisons import COMPARISONS, Comparison
from wdrro.experiments.benchmark.config import Config
from wdrro.experiments.benchmark.matches import Match
from wdrro.experiments.benchmark.measure import Measurement
from wdrro.experiments.benchmark.sides import Limits

_WARM_UP_FACTOR = 0.005


def compare(config: Config, name: str) -> dict[str, Any]:
    """Return the row of one job. A solver's failure is its verdict, so that it costs no other row."""
    comparison = COMPARISONS[name]
    sizes = comparison.scaled_sizes(config.size_factor)
    row = {
        "job": name,
        "description": comparison.description.format(*sizes),
        "baseline": comparison.baseline.format(*sizes),
        **comparison.target.columns(),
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
    limits = Limits(
        config.repeats, config.seconds_per_side, config.baseline_time_limit, config.long_row_seconds
    )
    if config.size_factor > _WARM_UP_FACTOR:  # keeps imports and compilation out of both times
        toy = comparison.build(comparison.scaled_sizes(_WARM_UP_FACTOR), limits)
        for side in filter(None, (toy.ours, toy.theirs)):
            side.run()
    match = comparison.build(comparison.scaled_sizes(config.size_factor), limits)
    ours = match.ours.measure(limits)
    theirs = None if match.theirs is None else match.theirs.measure(limits)
    row, notes = _figures(ours), [match.note]
    if theirs is not None:
        row |= {f"baseline_{name}": figure for name, figure in _figures(theirs).items()}
        row["speedup"] = theirs.seconds / ours.seconds
        row["memory_ratio"] = ours.peak_bytes / max(match.reference_bytes or theirs.peak_bytes, 1)
        row["width_ratio"] = row["width"] / max(row["baseline_width"], 1e-12)
        row["capped"] = isinstance(theirs.outcome, Solution) and theirs.outcome.capped
        notes.append(theirs.outcome.note if isinstance(theirs.outcome, Solution) else "")
    if cut_short := match.cut_short(ours.outcome):
        notes.append(f"stopped at {limits.long_row_seconds:g} s in all")
    agree = answers_agree(match, ours.outcome, theirs and theirs.outcome)
    verdict = comparison.target.verdict(row, cut_short) if agree else "answers differ"
    return row | {"verdict": verdict, "note": "; ".join(filter(None, notes))}


def answers_agree(match: Match, ours: Any, theirs: Any) -> bool:
    """Tell whether the two answers agree. A result that ``verify`` rejects raises its error."""
    if not match.agree(ours, theirs):
        return False
    for workload, result in zip(match.workloads, _results(ours), strict=True):
        wdrro.verify(workload.problem, workload.ball(), result)
    return True


def _figures(measurement: Measurement) -> dict[str, Any]:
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


def _results(outcome: Any) -> tuple[wdrro.Result, ...]:
    return outcome if isinstance(outcome, tuple) else (outcome,) if isinstance(outcome, wdrro.Result) else ()


def _width(result: wdrro.Result) -> float:
    gap = result.upper_bound - result.lower_bound
    return 1.0 if np.isinf(gap) else gap and gap / max(abs(result.upper_bound), abs(result.lower_bound))
