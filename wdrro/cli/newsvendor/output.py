"""The orders as CSV, or as a table with its footer."""

import textwrap
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from wdrro.cli.common import CRITERIA
from wdrro.cli.console import decimals_for, fixed, listed, outward, print_csv, print_table
from wdrro.cli.newsvendor.orders import Line, OrderSheet, WholeOrder

_PROFITS = {
    "expected_profit": "expected profit",
    "worst_case_profit": "worst case",
    "best_case_profit": "best case",
}
_CLOSE = 0.01  # bounds on the least regret that are further apart get a notice


def notices(sheets: list[OrderSheet]) -> Iterator[str]:
    """Name the orders that keep to the budget, but may not be their policy's best."""
    for policy in CRITERIA:
        if labels := [sheet.group for sheet in sheets if _is_open(policy, sheet.orders[policy])]:
            where = "" if labels == [None] else f" for {listed(list(map(str, labels)), quote=False)}"
            yield f"the {policy} order{where} is the best that was found, and not proven to be the best"


def _is_open(policy: str, order: WholeOrder) -> bool:
    is_close = policy == "DRRO" and order.regret_lower >= (1 - _CLOSE) * order.regret_upper
    return not (order.proven or is_close)


def print_rows(sheets: list[OrderSheet]) -> None:
    """Print one row of CSV for each group, item and policy."""
    print_csv([_csv_row(sheet, policy, line) for sheet in sheets for policy, line in _by_item(sheet)])


def _by_item(sheet: OrderSheet) -> Iterator[tuple[str, Line]]:
    for lines in zip(*(order.lines for order in sheet.orders.values()), strict=True):
        yield from zip(sheet.orders, lines, strict=True)


def _csv_row(sheet: OrderSheet, policy: str, line: Line) -> dict[str, Any]:
    whole = sheet.orders[policy]
    row = {"item": line.item, "policy": policy, "radius": line.radius, "order": line.order}
    row |= {name: getattr(line, name) for name in _PROFITS}
    row["regret"] = whole.regret_upper if sheet.is_joint else line.regret
    if sheet.budget_worth is not None:
        row["regret_lower"] = whole.regret_lower if sheet.is_joint else line.regret
        row["regret_of"] = "whole order" if sheet.is_joint else "item"
        row |= {"budget_used": line.budget_used, "budget_worth": sheet.budget_worth}
    return row if sheet.group is None else row | {"group": sheet.group}


def print_sheets(sheets: list[OrderSheet], periods: int, arguments: Namespace, remarks: list[str]) -> None:
    """Print the table. With a budget, each policy's items stand together above their total."""
    rows = [(sheet, *entry) for sheet in sheets for entry in _table_lines(sheet)]
    lines = [line for _, _, line, _ in rows]
    columns = {"item": [line.item for line in lines], "policy": [policy for _, policy, _, _ in rows]}
    if arguments.by:
        heading = "weekday" if arguments.by.casefold() == "weekday" else "group"
        columns = {heading: [str(sheet.group) for sheet, *_ in rows]} | columns
    text_columns = len(columns)
    columns["radius"] = ["" if whole else f"{line.radius:.4g}" for _, _, line, whole in rows]
    orders = [line.order for line in lines]
    columns["order"] = [f"{order:z.0f}" for order in orders] if arguments.integer else fixed(orders)
    if arguments.budget is not None:
        columns["budget used"] = fixed([line.budget_used for line in lines])
    columns |= {label: fixed([getattr(line, name) for line in lines]) for name, label in _PROFITS.items()}
    decimals = decimals_for([line.regret or 0.0 for line in lines])
    columns["regret"] = [
        _regret(line, whole if sheet.is_joint else None, decimals) for sheet, _, line, whole in rows
    ]
    history = (
        f"each {heading}'s history ({periods} rows in all)" if arguments.by else f"the {periods} rows read"
    )
    footer = [
        f"Profit per period: expected on {history}; worst and best within the radius.",
        "Regret: the most that knowing the true distribution could add to the expected profit.",
        *(_on_the_budget(sheets, arguments) if arguments.budget is not None else []),
        *remarks,
    ]
    print_table(
        [list(columns), *zip(*columns.values(), strict=True)], text_columns=text_columns, footer=footer
    )


def _regret(line: Line, joint: WholeOrder | None, decimals: int) -> str:
    if joint:
        return "{:f} to {:f}".format(*outward(joint.regret_lower, joint.regret_upper, decimals))
    return "" if line.regret is None else f"{line.regret:z.{decimals}f}"


def _table_lines(sheet: OrderSheet) -> Iterator[tuple[str, Line, WholeOrder | None]]:
    """Yield each line with its policy, and with the whole order if it is that order's total."""
    if sheet.budget_worth is None:
        yield from ((policy, line, None) for policy, line in _by_item(sheet))
        return
    for policy, whole in sheet.orders.items():
        yield from ((policy, line, None) for line in whole.lines)
        sums = {
            name: sum(getattr(line, name) for line in whole.lines)
            for name in ("order", "budget_used", *_PROFITS)
        }
        label = "(total)" if any(line.item.casefold() == "total" for line in whole.lines) else "total"
        yield policy, Line(label, 0.0, **sums, regret=whole.regret_upper), whole


def _on_the_budget(sheets: list[OrderSheet], arguments: Namespace) -> list[str]:
    budget = f"The budget of {arguments.budget:.12g}"
    if not any(sheet.is_joint for sheet in sheets):
        return [f"{budget} is slack: it changes no order, and one more unit of it is worth 0."]
    slack = [str(sheet.group) for sheet in sheets if not sheet.is_joint]
    worths = fixed([sheet.budget_worth or 0.0 for sheet in sheets])
    worth = ", ".join(
        text if sheet.group is None else f"{text} for {sheet.group}"
        for sheet, text in zip(sheets, worths, strict=True)
    )
    divisible = ", were units divisible" if arguments.integer else ""
    sentences = [
        f"{budget} ties the items together, also in hindsight: the regret belongs to the whole order.",
        *(
            [f"It is slack for {listed(slack, quote=False)}, where the items' regrets add up."]
            if slack
            else []
        ),
        f"In ERM's expected profit, one more unit of budget is worth {worth}{divisible}.",
    ]
    return [line for sentence in sentences for line in textwrap.wrap(sentence, 110)]
