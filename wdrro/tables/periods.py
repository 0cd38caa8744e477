"""Tables of numbers over time: joining those of several files, coarser periods, and absent ones."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from wdrro.model.arrays import Array
from wdrro.model.errors import InputError
from wdrro.tables.dates import DAY, as_timestamps, shown
from wdrro.tables.numerals import Mask, quoted
from wdrro.tables.options import MAX_ROWS, ReadOptions, check_size
from wdrro.tables.words import only_if

_KEYS = ["time", "group"]


@dataclass(frozen=True, eq=False)
class Panel:
    """Finite numbers with a column for each item, oldest first.

    The index has the levels ``time``, ``group`` and ``row``, the number in the file or 0 for a sum of rows.
    The time is in seconds if ``dated``, and a mere position unless ``timed``.
    """

    source: str
    frame: pd.DataFrame
    dated: bool
    timed: bool
    period: str | None = None  # if the rows were gathered into periods
    is_log: bool = False  # then an item that it does not mention was not sold
    skipped: Array = field(default_factory=lambda: np.empty(0))  # times left out on request

    @property
    def times(self) -> Array:
        """The time of each row."""
        return self.frame.index.get_level_values("time").to_numpy()

    def place(self, row: int, column: int) -> str:
        """Return where a value comes from, for a message."""
        time, _, number = self.frame.index[row]
        when = f"row {number}" if number else shown(time) if self.dated else f"period {row + 1}"
        return f"{when}, column {quoted(self.frame.columns[column])}"

    def first_cell(self, mask: Mask, scale: float = 1) -> str:
        """Describe the first value where ``mask`` is true."""
        row, column = np.argwhere(mask)[0]
        return f"{self.place(row, column)} holds {scale * self.frame.iat[row, column]:.10g}"


def framed(
    values: Array, names: list[str], times: Array, groups: object = "", rows: object = 0
) -> pd.DataFrame:
    """Return the frame of a ``Panel``."""
    index = pd.MultiIndex.from_frame(pd.DataFrame({"time": times, "group": groups, "row": rows}))
    return pd.DataFrame(values, index, pd.Index(names, dtype=object))


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a frame that has only times and groups as that of a ``Panel``."""
    frame = frame.sort_index(level="time", sort_remaining=False, kind="stable")
    return framed(frame.to_numpy(float), list(frame.columns), *map(frame.index.get_level_values, _KEYS))


def period_start(times: Array, period: str) -> Array:
    """Return the start of the day, the week from Monday, or the month around each time."""
    days = np.floor(np.asarray(times) / DAY)
    if period == "month":
        days = (
            days.astype("int64")
            .astype("datetime64[D]")
            .astype("datetime64[M]")
            .astype("datetime64[D]")
            .astype(float)
        )
    return DAY * (days - (days + 3) % 7 if period == "week" else days)  # 1970 began on a Thursday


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
    months = counts.astype("datetime64[D]").astype("datetime64[M]").astype("int64")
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


def stacked(panels: list[Panel], notices: list[str]) -> list[Panel]:
    """Merge the files that continue each other, such as one export for each month."""
    if len(panels) == 1:
        return panels
    for panel in panels:
        if not panel.timed or panel.dated != panels[0].dated:
            raise InputError(f"{panel.source}: found no dates, and several files are joined on their dates")
    merged: list[Panel] = []
    place: list[int] = []  # so that the items keep the order of the files
    for at, panel in sorted(enumerate(panels), key=lambda pair: pair[1].times[0]):
        earlier = next((n for n, other in enumerate(merged) if _continues(other, panel)), None)
        if earlier is None:
            merged.append(panel)
            place.append(at)
            continue
        first = merged[earlier]
        notices.append(f"took {panel.source} to continue {first.source}")
        frame = pd.concat([first.frame, panel.frame]).droplevel("row")
        if first.is_log and panel.is_log and not _agree(first, panel):
            frame = frame.groupby(_KEYS, sort=False).sum()
        else:
            frame = frame[
                ~(
                    frame.index.isin(first.frame.index.droplevel("row"))
                    & (np.arange(len(frame)) >= len(first.frame))
                )
            ]
        merged[earlier] = replace(
            first, frame=_numbered(frame.fillna(0.0)), skipped=np.append(first.skipped, panel.skipped)
        )
    return [merged[at] for at in np.argsort(place)]


def _continues(first: Panel, second: Panel) -> bool:
    names, others = set(first.frame), set(second.frame)
    logs = first.is_log and second.is_log
    if not (names & others if logs else names == others):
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
        short.iloc[0] |= (
            period_start(panel.times[:1] - DAY, period)[0] == starts[0] and days.iloc[0] < days.max()
        )
        short.iloc[-1] |= (
            period_start(panel.times[-1:] + DAY, period)[0] == starts[-1] and days.iloc[-1] < days.max()
        )
        if short.any():
            notices.append(
                f"kept {_listed_times(days.index[short].to_numpy(), period)} with fewer days than the "
                f"others; a partial {period} counts as a whole one"
            )
    return replace(panel, frame=_numbered(frame), period=period, skipped=period_start(panel.skipped, period))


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
    frame = _numbered(pd.concat(frames, axis=1))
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
        raise InputError(f"the files have no date in common{hint}")
    if lacking.any():
        cause = (
            late_start(holes, list(frame), whole.times, first.dated)
            or f"{whole.place(*np.argwhere(holes)[0])} is the first"
        )
        hint = only_if(options.kind == "demand", "; pass --missing zero if that means no sale")
        notices.append(f"left out {lacking.sum():,} date(s) that not every file has; {cause}{hint}")
    return replace(whole, frame=frame[~lacking], skipped=np.append(whole.skipped, whole.times[lacking]))


def late_start(holes: Mask, names: list[str], times: Array, dated: bool) -> str:
    """Name the column that starts last or, failing that, ends first. The rows run oldest first."""
    if len(names) > 1 and len(holes) and not holes.all(axis=0).any():
        for verb, rows in (("starts last", slice(None)), ("ends first", slice(None, None, -1))):
            waits = holes[rows].argmin(axis=0)
            if waits.max() > waits.min():
                when = (
                    f"on {shown(times[rows][waits.max()])}"
                    if dated
                    else f"{waits.max()} period(s) from the edge"
                )
                return f"{quoted(names[int(waits.argmax())])} {verb}, {when}"
    return ""


def with_absent_periods(panel: Panel, options: ReadOptions, notices: list[str]) -> Panel:
    """Add the periods that demand lacks as zeros if ``--missing zero``, or else point to them."""
    if not panel.dated:
        return panel
    times, groups = np.unique(panel.times), panel.frame.index.get_level_values("group")
    skipped = panel.skipped if is_intraday(times) else period_start(panel.skipped, "day")
    known = np.union1d(times, panel.skipped)
    absent = np.setdiff1d(absent_times(known, panel.period), skipped)
    lacking = pd.MultiIndex.from_product([absent, [""]], names=_KEYS)
    has_groups = bool((groups != "").any())
    parallel = has_groups and len(times) < len(set(zip(panel.times, groups, strict=True)))
    if parallel:  # as stores are; a group such as the weather is unknown on an absent day
        every = pd.MultiIndex.from_product(
            [np.setdiff1d(np.union1d(times, absent), skipped), groups.unique()], names=_KEYS
        )
        lacking = every.difference(panel.frame.index.droplevel("row"))
    if len(lacking) == 0:
        return panel
    moments = lacking.get_level_values("time").to_numpy()
    what = _listed_times(moments, panel.period or "period") + (" of some group" if parallel else "")
    weekdays = as_timestamps(moments).day_name().unique()
    if len(weekdays) <= 2 < len(moments) and not weekdays.isin(as_timestamps(times).day_name()).any():
        what += f", all on a {' or a '.join(weekdays)}"
    if has_groups and not parallel:
        notices.append(f"there is no row, and so no group, for {what}")
    elif options.missing != "zero":
        notices.append(
            f"there is no row for {what}; "
            "pass --missing zero if nothing was sold then, though it could have been"
        )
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


def _listed_times(times: Array, unit: str) -> str:
    first = ", ".join(map(shown, times[:3])) + only_if(len(times) > 3, ", ...")
    return f"{len(times):,} {unit}{only_if(len(times) > 1, 's')} ({first})"
