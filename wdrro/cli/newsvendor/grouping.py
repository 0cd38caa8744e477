"""``--by``: the samples of each group and item, and what the user should know of them."""

import re

import numpy as np

from wdrro.cli.console import listed
from wdrro.groups import WEEKDAYS, Group, group_samples, strong_pattern
from wdrro.tables import History

THIN = 8  # a group of fewer rows gets a notice

# By label, each item's group. Without --by, the only label is None.
Groups = dict[str | None, list[Group]]


def split(history: History, max_demand: float) -> Groups:
    """Return the groups: weekdays from Monday on, and other labels sorted, with numbers by value."""
    if history.groups is None:
        return {None: [Group(demand, len(demand), False, 1.0) for demand in history.values.T]}
    by_item = [group_samples(demand, history.groups, max_demand=max_demand) for demand in history.values.T]
    labels = sorted(map(str, by_item[0]), key=_sort_key)
    return {label: [groups[label] for groups in by_item] for label in labels}


def _sort_key(label: str) -> tuple[int, list[str | int]]:
    parts = re.split(r"(\d{1,18})", label.casefold())
    weekday = WEEKDAYS.index(label) if label in WEEKDAYS else len(WEEKDAYS)
    return weekday, [int(part) if at % 2 else part for at, part in enumerate(parts)]


def notices(history: History, groups: Groups) -> list[str]:
    """Name the groups with little or no history; without groups, a weekly pattern that the orders miss."""
    if history.groups is None:
        return _weekly_pattern(history)
    found, named = [], {label: str(label) if label in WEEKDAYS else repr(label) for label in groups}
    if set(groups) < set(WEEKDAYS):
        absent = [day for day in WEEKDAYS if day not in groups]
        found.append(f"no history for {', '.join(absent)}, so no order")
    if thin := [
        f"{named[label]} ({each[0].periods})" for label, each in groups.items() if each[0].periods < THIN
    ]:
        found.append(
            f"thin history: fewer than {THIN} rows for {listed(thin, quote=False)}, "
            "so those orders are uncertain"
        )
    if idle := [named[label] for label, each in groups.items() if not any(one.samples.any() for one in each)]:
        found.append(
            f"nothing was ever sold for {listed(idle, quote=False)}, so only the radius speaks for an order; "
            "if you were closed, order nothing"
        )
    return found


def pooling(groups: Groups) -> list[str]:
    """Return a sentence on pooling, if there was any."""
    pooled = [group.pooled for each in groups.values() for group in each]
    if not any(pooled):
        return []
    return [
        f"Pooled in {sum(pooled)} of {len(pooled)} cases: "
        "the history includes that of like groups, scaled to the group's own mean."
    ]


def _weekly_pattern(history: History) -> list[str]:
    if history.dates is None:
        return []
    days = np.unique(history.dates.tz_localize(None).to_numpy().astype("datetime64[D]"))
    if len(days) < 2 or np.median(np.diff(days).astype(int)) >= 7:
        return []
    weekdays = [WEEKDAYS[day] for day in history.dates.day_of_week]
    patterns = {
        name: pattern
        for name, demand in zip(history.names, history.values.T, strict=True)
        if (pattern := strong_pattern(demand, weekdays))
    }
    if not patterns:
        return []
    name = max(patterns, key=lambda name: patterns[name].share)
    pattern = patterns[name]
    high, low = (f"{mean:.{0 if mean >= 10 else 1}f}" for mean in (pattern.highest_mean, pattern.lowest_mean))
    return [
        f"demand has a weekly pattern: {name} averages {high} on {pattern.highest}s and {low} on "
        f"{pattern.lowest}s; pass --by weekday to order for each day"
    ]
