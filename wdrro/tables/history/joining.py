"""Several files as one panel: one after the other in time, or side by side."""

from dataclasses import replace

import numpy as np
import pandas as pd

from wdrro.model.errors import InputError
from wdrro.tables.cells.words import only_if
from wdrro.tables.history.panel import KEYS, Panel, as_sums, framed, late_start
from wdrro.tables.history.periods import is_intraday, period_start
from wdrro.tables.options import ReadOptions


def stacked(panels: list[Panel], options: ReadOptions, notices: list[str]) -> list[Panel]:
    """Merge the files that continue each other, such as one export for each month."""
    if len(panels) == 1:
        return panels
    for panel in panels:
        if not panel.timed or panel.dated != panels[0].dated:
            raise InputError(f"{panel.source}: found no dates, and several files are joined on their dates")
    merged: list[Panel] = []
    place: list[int] = []  # so that the items keep the order of the files
    for at, panel in sorted(enumerate(panels), key=lambda pair: pair[1].times[0]):
        earlier = next((n for n, other in enumerate(merged) if _continues(other, panel, options)), None)
        if earlier is None:
            merged.append(panel)
            place.append(at)
            continue
        first = merged[earlier]
        notices.append(f"took {panel.source} to continue {first.source}")
        frame = pd.concat([first.frame, panel.frame]).droplevel("row")
        if first.is_log and panel.is_log and not _agree(first, panel):
            frame = frame.groupby(KEYS, sort=False).sum()
        else:
            frame = frame[
                ~(
                    frame.index.isin(first.frame.index.droplevel("row"))
                    & (np.arange(len(frame)) >= len(first.frame))
                )
            ]
        merged[earlier] = replace(
            first, frame=as_sums(frame.fillna(0.0)), skipped=np.append(first.skipped, panel.skipped)
        )
    return [merged[at] for at in np.argsort(place)]


def _continues(first: Panel, second: Panel, options: ReadOptions) -> bool:
    names, others = set(first.frame), set(second.frame)
    logs = first.is_log and second.is_log
    if not (names & others if logs or options.missing else names == others):
        return False
    return (
        second.times[0] > first.times[-1]
        or (logs and second.times[0] == first.times[-1])
        or _agree(first, second)
    )


def _agree(first: Panel, second: Panel) -> bool:
    """Tell whether two tables overlap in time, and say the same there."""
    late, early = first.frame[first.times >= second.times[0]], second.frame[second.times <= first.times[-1]]
    return len(late) > 0 and late.droplevel("row").equals(
        early.droplevel("row").reindex(columns=late.columns, fill_value=0.0)
    )


def joined(panels: list[Panel], stems: dict[str, str], options: ReadOptions, notices: list[str]) -> Panel:
    """Put the files side by side, on the dates that all of them have."""
    if len(panels) == 1:
        return panels[0]
    first = panels[0]
    daily = first.dated and not any(is_intraday(panel.times) for panel in panels)
    names = pd.Index([name for panel in panels for name in panel.frame])
    frames = []
    for panel in panels:
        frame = framed(
            panel.frame.to_numpy(),
            list(panel.frame),
            period_start(panel.times, "day") if daily else panel.times,
            panel.frame.index.get_level_values("group"),
        ).droplevel("row")
        if not frame.index.is_unique:
            raise InputError(
                f"{panel.source}: a date is repeated, so the files cannot be joined; pass --period day"
            )
        if names.has_duplicates:
            stem = stems[panel.source]
            frame.columns = [stem] if frame.shape[1] == 1 else [f"{stem} {name}" for name in frame]
        frames.append(frame)
    steps = [np.median(np.diff(times)) for panel in panels if len(times := np.unique(panel.times)) > 2]
    if steps and max(steps) > 4 * min(steps) and options.kind != "prices" and not options.missing:
        raise InputError(
            "the files have periods of different lengths; pass --period week or --period month"
            + only_if(options.kind == "demand", ", or --missing zero if an absent day means no sale")
        )
    frame = as_sums(pd.concat(frames, axis=1))
    whole = Panel(
        "the files",
        frame,
        first.dated,
        True,
        first.period,
        skipped=np.concatenate([p.skipped for p in panels]),
    )
    holes = frame.isna().to_numpy()
    if options.missing == "zero" and holes.any():
        notices.append("took a date that a file lacks as no sale of its items")
        return replace(
            whole, frame=frame[~(holes.any(axis=1) & np.isin(whole.times, whole.skipped))].fillna(0.0)
        )
    lacking = holes.any(axis=1)
    if lacking.all():
        hint = only_if(
            first.dated and not options.period, "; pass --period month if they date a month by different days"
        )
        if options.kind == "demand":
            hint = "; pass --missing zero if an item that a file lacks was not sold"
        raise InputError(f"the files have no date in common{hint}")
    if lacking.any():
        cause = (
            late_start(holes, list(frame), whole.times, first.dated)
            or f"{whole.place(*np.argwhere(holes)[0])} is the first"
        )
        hint = only_if(options.kind == "demand", "; pass --missing zero if that means no sale")
        notices.append(f"left out {lacking.sum():,} date(s) that not every file has; {cause}{hint}")
    return replace(whole, frame=frame[~lacking], skipped=np.append(whole.skipped, whole.times[lacking]))
