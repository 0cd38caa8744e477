"""The calendar: coarser periods, and absent ones."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wdrro.model.arrays import Array
from wdrro.model.errors import InputError
from wdrro.tables.cells.dates import DAY, as_timestamps
from wdrro.tables.cells.words import only_if
from wdrro.tables.history.panel import KEYS, Panel, as_sums, framed
from wdrro.tables.options import MAX_ROWS, ReadOptions, check_size


def period_start(times: Array, period: str) -> Array:
    """Return the start of the day, the week from Monday, or the month around each time."""
    days = np.floor(np.asarray(times) / DAY)
    if period == "month":
        days = _months(days).astype("datetime64[D]").astype(float)
    return DAY * (days - (days + 3) % 7 if period == "week" else days)  # 1970 began on a Thursday


def _months(days: Array) -> NDArray[np.datetime64]:
    return days.astype("int64").astype("datetime64[D]").astype("datetime64[M]")


def is_intraday(times: Array) -> bool:
    """Tell whether some day has two different times."""
    return bool(np.any(np.diff(np.unique(times) // DAY) == 0))


def absent_times(times: Array, period: str | None = None) -> Array:
    """Return the periods that lie between sorted, distinct ``times``: hours, days, weeks or months."""
    if len(times) < 2:
        return times[:0]
    days, of_day = np.divmod(times, DAY)
    if is_intraday(times):  # only the hours that some day has, since a shop closes at night
        hours = np.unique(of_day)
        if len(hours) * (days[-1] - days[0]) > MAX_ROWS:
            return times[:0]
        every = (DAY * np.arange(days[0], days[-1] + 1)[:, None] + hours).ravel()
        return np.setdiff1d(every[(every > times[0]) & (every < times[-1])], times)
    counts = days.astype("int64")
    months = _months(days).astype("int64")
    monthly = period == "month" or (
        period is None
        and np.diff(counts).min() >= 25
        and np.diff(months).min() > 0
        and np.any(np.diff(counts) % 7)
    )
    counts = months if monthly else counts
    steps = np.diff(counts)
    common = int(np.gcd.reduce(steps))
    if period:
        step = 7 if period == "week" else 1
    elif monthly or common % 7 == 0 or np.all(steps == common):
        step = common
    else:
        step = 7 if np.mean(steps == 7) > 0.6 and steps.min() > 2 else 1  # a holiday moves a week's date
    absent = np.array(
        [a + step * k for a, b in pairwise(counts.tolist()) for k in range(1, round((b - a) / step))],
        dtype="int64",
    )
    return DAY * (absent.astype("datetime64[M]").astype("datetime64[D]") if monthly else absent).astype(float)


def in_periods(panel: Panel, options: ReadOptions, notices: list[str]) -> Panel:
    """Sum the demand, take the last price, or compound the returns in each ``--period``."""
    period = options.period
    if period is None or period == panel.period:
        return panel
    if not panel.dated:
        raise InputError(f"{panel.source}: found no dates to gather into a {period}; omit --period")
    starts = period_start(panel.times, period)
    keys = [pd.Index(starts, name="time"), panel.frame.index.get_level_values("group")]
    if options.kind == "prices":
        frame = panel.frame.groupby(keys, sort=False).last()
    elif options.kind == "demand":
        frame = panel.frame.groupby(keys, sort=False).sum()
    else:
        frame = (1 + panel.frame).groupby(keys, sort=False).prod() - 1
    if period != "day" and options.kind != "prices":
        days = pd.Series(panel.times // DAY).groupby(starts).nunique()
        short = days < (0.8 if period == "month" else 1) * days.median()
        full = max(days.max(), 5 if period == "week" else 19)  # without weekends
        beyond = period_start(panel.times[[0, -1]] + [-DAY, DAY], period)
        short |= days.index.isin(beyond) & (days < full)
        if len(partial := days.index[short].to_numpy()):
            notices.append(
                f"kept {_listed_times(partial, replace(panel, period=period))} with fewer days than the "
                f"others; a partial {period} counts as a whole one"
            )
    return replace(panel, frame=as_sums(frame), period=period, skipped=period_start(panel.skipped, period))


def with_absent_periods(panel: Panel, options: ReadOptions, notices: list[str]) -> Panel:
    """Add the periods that demand lacks as zeros if ``--missing zero``, or else point to them."""
    times, groups = np.unique(panel.times), panel.frame.index.get_level_values("group")
    known = np.union1d(times, panel.skipped)
    if panel.dated:
        skipped = panel.skipped if is_intraday(times) else period_start(panel.skipped, "day")
        absent = np.setdiff1d(absent_times(known, panel.period), skipped)
    elif panel.timed and len(known) > 1 and known[-1] < 2200:  # not a code such as 202452
        step = max(np.gcd.reduce(np.diff(known).astype(int)), 1)
        skipped, absent = panel.skipped, np.setdiff1d(np.arange(known[0], known[-1], step), known)
    else:
        return panel
    lacking = pd.MultiIndex.from_product([absent, [""]], names=KEYS)
    has_groups = bool((groups != "").any())
    parallel = has_groups and len(times) < len(set(zip(panel.times, groups, strict=True)))
    if parallel:  # as stores are; a group such as the weather is unknown on an absent day
        every = pd.MultiIndex.from_product(
            [np.setdiff1d(np.union1d(times, absent), skipped), groups.unique()], names=KEYS
        )
        lacking = every.difference(panel.frame.index.droplevel("row"))
    if len(lacking) == 0:
        return panel
    moments = lacking.get_level_values("time").to_numpy()
    what = _listed_times(moments, panel) + only_if(parallel, " of some group")
    weekdays = as_timestamps(moments).day_name().unique()
    if (
        panel.dated
        and len(weekdays) <= 2 < len(moments)
        and not weekdays.isin(as_timestamps(times).day_name()).any()
    ):
        what += f", all on a {' or a '.join(weekdays)}"
    if has_groups and not parallel:
        notices.append(f"there is no row, and so no group, for {what}")
    elif options.missing != "zero":
        notices.append(f"there is no row for {what}; pass --missing zero if nothing was sold then")
    else:
        check_size(cells=len(lacking) * panel.frame.shape[1])
        notices.append(f"added {what} as absent, with no sale")
        zeros = framed(
            np.zeros((len(lacking), panel.frame.shape[1])),
            list(panel.frame),
            moments,
            lacking.get_level_values("group"),
        )
        frame = pd.concat([panel.frame, zeros])
        return replace(
            panel, frame=frame.iloc[np.argsort(frame.index.get_level_values("time"), kind="stable")]
        )
    return panel


def _listed_times(times: Array, panel: Panel) -> str:
    first = ", ".join(map(panel.shown, times[:3])) + only_if(len(times) > 3, ", ...")
    return f"{len(times):,} {panel.period or 'period'}{only_if(len(times) > 1, 's')} ({first})"
