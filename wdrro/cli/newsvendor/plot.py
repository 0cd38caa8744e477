"""What ``--plot`` draws: the orders and their regret, against the radius or by group."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from wdrro.cli.common import CRITERIA, plot_range
from wdrro.cli.figures import mark_radii, save
from wdrro.cli.newsvendor.grouping import Groups
from wdrro.cli.newsvendor.orders import Ordering, OrderSheet, Radii, WholeOrder
from wdrro.groups import WEEKDAYS, Group
from wdrro.model.arrays import Array
from wdrro.model.errors import InputError
from wdrro.plots import style

MAX_ITEMS, MAX_GROUPS = 12, 31
_POINTS, _POINTS_WITH_BUDGET = 21, 9


@dataclass(frozen=True)
class _Sweep:
    """The horizontal axis: each sheet's place on it by item, the places ``used`` by policy, and its name."""

    places: Array
    used: Radii
    label: str = style.RADIUS_LABEL


def check_size(items: int, groups: int) -> None:
    """Refuse a figure that nobody could read."""
    if items > MAX_ITEMS:
        raise InputError(f"--plot draws up to {MAX_ITEMS} items; choose them with --column")
    if groups > MAX_GROUPS:
        raise InputError(f"--plot draws up to {MAX_GROUPS} groups, but --by makes {groups}")


def draw(
    ordering: Ordering, groups: Groups, radii: dict[str | None, Radii], printed: list[OrderSheet]
) -> None:
    """Draw the printed sheets side by side or, if there is only one, new ones from radius 0 on."""
    sheets, sweep = printed, None
    if len(printed) == 1:
        ((label, each),) = groups.items()
        sweep, steps = _sweep(each, radii[label], has_budget=ordering.arguments.budget is not None)
        sheets = ordering.sheets([(label, each, step) for step in steps], "plotting")
    save(lambda: _figure(sheets, sweep, ordering.arguments.integer), ordering.arguments.plot)


def _sweep(groups: list[Group], used: Radii, *, has_budget: bool) -> tuple[_Sweep, list[Radii]]:
    """Return the axis, and the radii of each sheet on it."""
    if has_budget and np.ptp(list(used.values())):
        # Each order depends on every item's radius, so only this path leads through the printed orders.
        factors = np.linspace(0, np.full(len(groups), 2.0), _POINTS_WITH_BUDGET)
        sweep = _Sweep(factors, dict.fromkeys(used, np.ones(len(groups))), "Multiple of the radii in use")
        return sweep, [{policy: row * used[policy] for policy in used} for row in factors]
    ends = [
        plot_range({policy: used[policy][at] for policy in used}, group.samples, 1.0)
        for at, group in enumerate(groups)
    ]
    grid = (
        np.linspace(0, np.full(len(ends), np.mean(ends)), _POINTS_WITH_BUDGET)
        if has_budget
        else np.linspace(0, ends, _POINTS)
    )
    return _Sweep(grid, used), [dict.fromkeys(used, row) for row in grid]


def _figure(sheets: list[OrderSheet], sweep: _Sweep | None, integer: bool) -> Figure:
    """Return each item's order beside its regret or, under a budget, all orders and then their regret."""
    names = [line.item for line in sheets[0].orders["ERM"].lines]
    has_budget = sheets[0].budget_worth is not None
    count = len(names) + 1 if has_budget else 2 * len(names)
    columns = 2 if count <= 4 or not has_budget else 3 if count <= 6 else 4
    width = max(3.6, 0.2 * len(sheets)) if sweep is None else 3.6
    figure, axes = style.panels(columns, -(-count // columns), width=width, height=2.8)
    panels = iter(axes)
    look: dict[str, Any] = {} if sweep else {"markevery": 1}
    if not sweep and sheets[0].group not in WEEKDAYS:
        look["linestyle"] = "none"  # the groups need not form a sequence

    def by_policy(pick: Callable[[WholeOrder], object]) -> dict[str, Array]:
        return {policy: np.array([pick(sheet.orders[policy]) for sheet in sheets]) for policy in CRITERIA}

    orders = by_policy(lambda whole: [line.order for line in whole.lines])
    regrets = by_policy(lambda whole: [line.regret for line in whole.lines])
    radii = by_policy(lambda whole: [line.radius for line in whole.lines])
    regret = "Regret" if np.array_equal(radii["DRO"], radii["DRRO"]) else "Regret, each at its own radius"
    for at, name in enumerate(names):
        for label, values in {"Order": orders, **({} if has_budget else {regret: regrets})}.items():
            panel = next(panels)
            x = _across(panel, sheets, sweep, at)
            for policy in CRITERIA:
                style.plot_policy(panel, policy, x, values[policy][:, at], **look)
            panel.set_ylabel(label)
            panel.set_title(name, parse_math=False)
            if integer and label == "Order":
                panel.yaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    if has_budget:
        panel = next(panels)
        x = _across(panel, sheets, sweep, 0)
        for policy, bounds in by_policy(lambda whole: (whole.regret_lower, whole.regret_upper)).items():
            band = (bounds[:, 0], bounds[:, 1])
            style.plot_policy(panel, policy, x, band[1], band=band, **look)
        panel.set(title="Whole order, shaded down to the lower bound", ylabel=regret)
    for spare in panels:
        spare.remove()
    style.shared_legend(figure)
    return figure


def _across(panel: Axes, sheets: list[OrderSheet], sweep: _Sweep | None, item: int) -> Array:
    """Label the horizontal axis of a panel on ``item``, and return each sheet's place on it."""
    if sweep is None:
        labels = [str(sheet.group) for sheet in sheets]
        slant: dict[str, Any] = (
            {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if len("".join(labels)) > 36 else {}
        )
        panel.set_xticks(range(len(labels)), labels, parse_math=False, **slant)
        panel.set_xlim(-0.5, len(labels) - 0.5)
        return np.arange(len(labels), dtype=float)
    panel.set_xlabel(sweep.label)
    mark_radii(panel, {policy: used[item] for policy, used in sweep.used.items()})
    return sweep.places[:, item]
