"""The orders of each policy: item by item, and as a whole where a budget binds them."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import wdrro
from wdrro.cli.common import CRITERIA
from wdrro.cli.console import notice, progress
from wdrro.cli.newsvendor.grouping import Groups
from wdrro.cli.newsvendor.prices import Item
from wdrro.groups import Group, choose_group_radius, side_by_side
from wdrro.model.arrays import Array
from wdrro.tables import History

Radii = dict[str, Array]  # by policy, one radius per item


@dataclass(frozen=True)
class Line:
    """One policy's order of one item. ``regret`` is None where only the whole order has one."""

    item: str
    radius: float
    order: float
    expected_profit: float
    worst_case_profit: float
    best_case_profit: float
    budget_used: float
    regret: float | None = None


@dataclass(frozen=True)
class WholeOrder:
    """One policy's ``lines``, and bounds on their regret. ``proven``: no order serves the policy better."""

    lines: list[Line]
    regret_lower: float
    regret_upper: float
    proven: bool = True


@dataclass(frozen=True)
class OrderSheet:
    """One group's orders by policy. ``budget_worth`` is what one more unit adds; None without a budget."""

    group: str | None
    orders: dict[str, WholeOrder]
    budget_worth: float | None = None
    is_joint: bool = False


class Ordering:
    """Runs the solves of one command."""

    def __init__(self, items: list[Item], arguments: Namespace) -> None:
        self.items, self.arguments = items, arguments
        self._usage = np.array([item.usage for item in items])

    def radii(self, history: History, groups: Groups) -> dict[str | None, Radii]:
        """Return each group's radii. Validation ignores the budget, so that a slack one changes nothing."""
        if self.arguments.radius is not None:
            given = np.full(len(self.items), self.arguments.radius)
            return {label: dict.fromkeys(CRITERIA, given) for label in groups}
        labels = np.zeros(len(history.values)) if history.groups is None else history.groups
        chosen: dict[str, list[float]] = {"DRO": [], "DRRO": []}
        with progress("choosing radii", len(self.items)) as bar:
            for item, demand in zip(self.items, history.values.T, strict=True):
                for policy, radii in chosen.items():
                    choice = choose_group_radius(
                        item.problem, demand, labels.tolist(), criterion=CRITERIA[policy], p=self.arguments.p
                    )
                    scaled = "; each group scales it by its mean" if len(groups) > 1 and choice.radius else ""
                    with bar.external_write_mode():
                        notice(f"{item.name}, {policy}: {choice}{scaled}")
                    radii.append(choice.radius)
                bar.update()
        chosen["ERM"] = chosen["DRRO"]
        return {
            label: {policy: np.multiply(chosen[policy], [one.scale for one in each]) for policy in CRITERIA}
            for label, each in groups.items()
        }

    def sheets(self, wanted: Sequence[tuple[str | None, list[Group], Radii]], doing: str) -> list[OrderSheet]:
        """Return a sheet for each label, with its groups and radii."""
        with progress(doing, len(wanted) * len(CRITERIA) * len(self.items)) as bar:
            return [
                self._sheet(label, [group.samples for group in groups], radii, bar)
                for label, groups, radii in wanted
            ]

    def _sheet(self, label: str | None, samples: list[Array], radii: Radii, bar: Any) -> OrderSheet:
        budget = self.arguments.budget
        erm_fits = budget is None or self._usage @ self._erm_orders(samples) <= budget * (1 + 1e-13)
        if erm_fits:
            own = {policy: self._own_order(samples, radii[policy], policy, bar) for policy in CRITERIA}
            if budget is None or all(slack_from <= budget for _, slack_from in own.values()):
                orders = {policy: order for policy, (order, _) in own.items()}
                return OrderSheet(label, orders, None if budget is None else 0.0)
            bar.total += len(CRITERIA) * len(self.items)
        orders = {policy: self._joint_order(samples, radii[policy], policy, bar) for policy in CRITERIA}
        return OrderSheet(label, orders, 0.0 if erm_fits else self._budget_worth(samples), is_joint=True)

    def _ball(self, demand: Array, radius: float) -> wdrro.WassersteinBall:
        return wdrro.WassersteinBall(demand, radius, self.arguments.p)

    def _erm_orders(self, samples: list[Array]) -> list[float]:
        return [
            wdrro.solve(item.problem, self._ball(demand, 0), criterion="expected").decision[0]
            for item, demand in zip(self.items, samples, strict=True)
        ]

    def _own_order(
        self, samples: list[Array], radii: Array, policy: str, bar: Any
    ) -> tuple[WholeOrder, float]:
        """Return the order without a budget, and a budget that binds neither it nor its benchmarks."""
        lines, total, slack_from = [], 0.0, 0.0
        for item, demand, radius in zip(self.items, samples, radii, strict=True):
            ball = self._ball(demand, radius)
            order = wdrro.solve(item.problem, ball, criterion=CRITERIA[policy]).decision
            regret = wdrro.evaluate(item.problem, ball, order)
            benchmarks = [case.benchmark for case in regret.worst_cases if case.benchmark is not None]
            lines.append(replace(_line(item, ball, order[0]), regret=regret.value))
            total += regret.value
            slack_from += item.usage * float(np.max([order, *benchmarks]))
            bar.update()
        return WholeOrder(lines, total, total), slack_from

    def _joint_order(self, samples: list[Array], radii: Array, policy: str, bar: Any) -> WholeOrder:
        problem = self._joint_problem(self.arguments.budget, self.arguments.integer)
        rows, weights = side_by_side(samples)
        ball = wdrro.WassersteinBall(rows, radii, self.arguments.p, weights=weights)
        best = wdrro.solve(problem, ball, criterion=CRITERIA[policy])
        is_rounding = best.decision < 1e-10 * rows.max(axis=0)
        orders = np.where(is_rounding, 0.0, best.decision)
        regret = best if policy == "DRRO" else wdrro.evaluate(problem, ball, orders)
        lines = []
        for item, demand, radius, order in zip(self.items, samples, radii, orders, strict=True):
            lines.append(_line(item, self._ball(demand, radius), order))
            bar.update()
        return WholeOrder(lines, regret.lower_bound, regret.upper_bound, best.status == "optimal")

    def _budget_worth(self, samples: list[Array]) -> float:
        """Return what one more unit adds to the best expected profit, which unlike the regret it never harms.

        Units count as divisible: with whole ones the gain would mostly be 0, and now and then a jump.
        """
        rows, weights = side_by_side(samples)
        ball = wdrro.WassersteinBall(rows, 0, weights=weights)
        now, more = (
            wdrro.solve(self._joint_problem(budget, False), ball, criterion="expected").value
            for budget in (self.arguments.budget, self.arguments.budget + 1)
        )
        return max(now - more, 0.0)

    def _joint_problem(self, budget: float, integer: bool) -> wdrro.Problem:
        def each(name: str) -> list[float]:
            return [getattr(item.problem, name) for item in self.items]

        return wdrro.multi_item_newsvendor(
            each("cost"),
            each("price"),
            salvage=each("salvage"),
            shortage_penalty=each("shortage_penalty"),
            max_order=each("max_order"),
            max_demand=each("max_demand"),
            budget=budget,
            usage=self._usage,
            integer=integer,
        )


def _line(item: Item, ball: wdrro.WassersteinBall, order: float) -> Line:
    expected, worst, best = (
        -wdrro.evaluate(item.problem, ball, order, criterion=criterion).value
        for criterion in ("expected", "worst_case", "best_case")
    )
    return Line(item.name, ball.radius, float(order), expected, worst, best, item.usage * float(order))
