"""The orders of each policy: item by item, and as a whole where a budget binds them."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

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
class Sheet:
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

    def sheets(self, wanted: Sequence[tuple[str | None, list[Group], Radii]], doing: str) -> list[Sheet]:
        """Return a sheet for each label, with its groups and radii."""
        steps = len(wanted) * len(CRITERIA) * len(self.items) * (1 if self.arguments.budget is None else 2)
        with progress(doing, steps) as bar:
            return [
                self._sheet(label, [group.samples for group in groups], radii, bar.update)
                for label, groups, radii in wanted
            ]

    def _sheet(
        self, label: str | None, samples: list[Array], radii: Radii, advance: Callable[[int], object]
    ) -> Sheet:
        orders, slack_from = {}, 0.0
        for policy in CRITERIA:
            own = []
            for item, demand, radius in zip(self.items, samples, radii[policy], strict=True):
                own.append(self._own_order(item, self._ball(demand, radius), policy))
                advance(1)
            regret = sum(line.regret or 0.0 for line, _ in own)
            orders[policy] = WholeOrder([line for line, _ in own], regret, regret)
            slack_from = max(slack_from, float(self._usage @ [largest for _, largest in own]))
        if self.arguments.budget is None:
            return Sheet(label, orders)
        if self.arguments.budget >= slack_from:
            advance(len(CRITERIA) * len(self.items))
            return Sheet(label, orders, budget_worth=0.0)
        worth = 0.0 if self._fits(orders["ERM"]) else self._budget_worth(samples)
        for policy in CRITERIA:
            orders[policy] = self._joint_order(samples, radii[policy], policy, orders[policy])
            advance(len(self.items))
        return Sheet(label, orders, worth, is_joint=True)

    def _ball(self, demand: Array, radius: float) -> wdrro.WassersteinBall:
        return wdrro.WassersteinBall(demand, radius, self.arguments.p)

    def _own_order(self, item: Item, ball: wdrro.WassersteinBall, policy: str) -> tuple[Line, float]:
        """Return the item's order without a budget, and the largest of that order and its benchmarks."""
        order = wdrro.solve(item.problem, ball, criterion=CRITERIA[policy]).decision
        regret = wdrro.evaluate(item.problem, ball, order)
        benchmarks = [case.benchmark for case in regret.worst_cases if case.benchmark is not None]
        return replace(_line(item, ball, order[0]), regret=regret.value), float(np.max([order, *benchmarks]))

    def _fits(self, order: WholeOrder) -> bool:
        return bool(sum(line.budget_used for line in order.lines) <= self.arguments.budget * (1 + 1e-13))

    def _joint_order(self, samples: list[Array], radii: Array, policy: str, own: WholeOrder) -> WholeOrder:
        problem = self._joint_problem(self.arguments.budget, self.arguments.integer)
        rows, weights = side_by_side(samples)
        ball = wdrro.WassersteinBall(rows, radii, self.arguments.p, weights=weights)
        # Only DRRO looks at the benchmark, which the budget may bind even where the order fits.
        if policy != "DRRO" and self._fits(own):
            lines = [replace(line, regret=None) for line in own.lines]
            regret = wdrro.evaluate(problem, ball, [line.order for line in lines])
            return WholeOrder(lines, regret.lower_bound, regret.upper_bound)
        best = wdrro.solve(problem, ball, criterion=CRITERIA[policy])
        orders = np.where(
            best.decision < 1e-10 * rows.max(axis=0), 0.0, best.decision
        )  # the solver's rounding
        regret = best if policy == "DRRO" else wdrro.evaluate(problem, ball, orders)
        lines = [
            _line(item, self._ball(demand, radius), order)
            for item, demand, radius, order in zip(self.items, samples, radii, orders, strict=True)
        ]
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
