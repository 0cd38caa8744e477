"""The benchmark's table, and its figure of time against the sample size."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from wdrro.experiments.store import Results
from wdrro.plots import style
from wdrro.plots.markdown import markdown_table

_POLICIES = {"exact": "DRRO", "plain relaxation": "DRRO relaxation"}
_HEADER = "job", "beside", "time", "its time", "peak memory", "its peak", "ratio", "target", "verdict"


def draw(results: Results) -> dict[str, Figure | str]:
    drawn: dict[str, Figure | str] = {"extra_benchmark.md": _table(results)}
    if not results["curves"].empty:
        drawn["extra_time_against_samples"] = _curves(results["curves"])
    return drawn


def _curves(curves: pd.DataFrame) -> Figure:
    problems = curves.groupby("problem", sort=False)
    figure, axes = style.panels(len(problems), width=2.8)
    for panel, (problem, rows) in zip(axes, problems, strict=True):
        for method, points in rows.groupby("method", sort=False):
            x, y = points["n_samples"], points["seconds"]
            if method in _POLICIES:
                style.plot_policy(panel, _POLICIES[str(method)], x, y, label=method)
            else:
                panel.plot(x, y, color=style.GREY, linestyle="--", marker=".", label=method)
        panel.set(title=str(problem).capitalize(), xlabel="Sample size $N$", xscale="log", yscale="log")
    axes[0].set_ylabel("Median time (s)")
    style.shared_legend(figure)
    return figure


def _table(results: Results) -> str:
    machine = results["machine"].iloc[0]
    lines = [
        markdown_table(_HEADER, map(_row, results["comparisons"].itertuples())),
        "",
        f"Measured on one thread of {machine.processor} ({machine.cores} cores, {machine.memory_gib:g} GiB), "
        f"{machine.system}, Python {machine.python}. Times are medians.",
    ]
    if (factor := results.config.get("size_factor", 1)) != 1:
        lines.append(f"Sample sizes are {factor:g} times those that the targets are set for.")
    return "\n".join(lines) + "\n"


def _row(row: Any) -> list[str]:
    target = _speed_target(row.target_speedup)
    verdict = row.verdict if pd.isna(row.note) or not row.note else f"{row.verdict} ({row.note})"
    measured = [""] * 5
    if pd.notna(row.seconds):
        ratio = _speed(row.speedup, row.capped)
        if pd.notna(row.target_memory_ratio):
            ratio += f"; memory {_number(row.memory_ratio)}x"
        times = _seconds(row.seconds), ("over " if row.capped else "") + _seconds(row.baseline_seconds)
        measured = [*times, _megabytes(row.megabytes), _megabytes(row.baseline_megabytes), ratio]
    if pd.notna(row.target_memory_ratio):
        target += f"; memory at most {row.target_memory_ratio:g}x"
        target += " the samples" if row.baseline == "numpy.sort" else ""
    return [row.description, row.baseline, *measured, target, verdict]


def _speed(speedup: float, capped: bool) -> str:
    if speedup >= 1:
        return f"{'over ' if capped else ''}{_number(speedup)}x faster"
    return f"{'under ' if capped else ''}{_number(1 / speedup)}x its time"


def _speed_target(speedup: float) -> str:
    if pd.isna(speedup):
        return ""
    if speedup == 1:
        return "no slower"
    return f"{speedup:,g}x faster" if speedup > 1 else f"at most {1 / speedup:g}x its time"


def _seconds(seconds: float) -> str:
    return f"{_number(seconds)} s" if seconds >= 1 else f"{_number(1e3 * seconds)} ms"


def _megabytes(megabytes: float) -> str:
    return f"{_number(megabytes)} MB" if pd.notna(megabytes) else "not measured"


def _number(number: float) -> str:
    return f"{float(f'{number:.3g}'):,g}"
