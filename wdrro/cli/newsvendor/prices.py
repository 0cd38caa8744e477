"""Each item's prices, from the flags or from the table that ``--items`` names."""

from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import wdrro
from wdrro.cli.console import listed
from wdrro.cli.reading import read_items
from wdrro.model.arrays import Array, as_number
from wdrro.model.errors import InputError, WdrroError
from wdrro.problems.newsvendor import Newsvendor
from wdrro.tables import History, name_key

_REQUIRED = ("cost", "price")
_OPTIONAL = ("salvage", "shortage_penalty", "max_order")


@dataclass(frozen=True)
class Item:
    """An item's ``problem`` on its own, and how much of a budget one unit takes."""

    name: str
    problem: Newsvendor
    usage: float


def price_list(history: History, arguments: Namespace) -> tuple[list[Item], list[str]]:
    """Return the items in the order of the history, and notices."""
    flags = {name: getattr(arguments, name) for name in (*_REQUIRED, *_OPTIONAL)}
    notices: list[str] = []
    if arguments.items is None:
        problem = _checked_problem(flags, history.values[:1, 0], arguments)
        items = [Item(name, problem, problem.cost) for name in history.names]
    else:
        items, notices = _from_file(history, flags, arguments)
    if losing := [item.name for item in items if item.problem.underage <= 0]:
        where = f"the prices of {listed(losing)}" if arguments.items else "--cost and --price"
        notices.append(f"a unit costs at least what it earns, so ordering nothing is best; check {where}")
    return items, notices


def _from_file(
    history: History, flags: dict[str, float], arguments: Namespace
) -> tuple[list[Item], list[str]]:
    table, read = read_items(arguments.items, arguments, required=_REQUIRED, optional=(*_OPTIONAL, "usage"))
    notices = list(read)
    rows = _matched(history.names, list(table.index))
    unpriced = [name for name in history.names if name not in rows]
    unused = list(table.index.difference(list(rows.values()), sort=False))
    unsold = [] if _items_were_chosen(history, arguments.columns) else unused
    if unpriced or unsold:
        raise InputError(_mismatch(unpriced, unsold, arguments.items))
    if unused:
        notices.append(f"left out the prices of {listed(unused)}, which --column does not choose")
    if "usage" in table and arguments.budget is None:
        notices.append(f"the column 'usage' of {arguments.items} plays no part without --budget")

    needs_usage = arguments.budget is not None and "usage" in table and table["usage"].notna().any()
    items = []
    for name, demand in zip(history.names, history.values.T, strict=True):
        given = flags | table.loc[rows[name]].dropna().to_dict()
        try:
            # Costs and shelf space do not add up, so a blank among usages cannot stand for the cost.
            if needs_usage and "usage" not in given:
                raise InputError("usage is blank; give one for every item, or for none to use the costs")
            usage = given.pop("usage", given["cost"])
            problem = _checked_problem(given, demand[:1], arguments)
            items.append(Item(name, problem, as_number(usage, "usage", minimum=0)))
        except WdrroError as error:
            raise type(error)(f"{arguments.items}, item {rows[name]!r}: {error}") from None
    return items, notices


def _checked_problem(prices: dict[str, float], demand: Array, arguments: Namespace) -> Newsvendor:
    problem = wdrro.newsvendor(**prices, max_demand=arguments.max_demand, integer=arguments.integer)
    # A first solve brings out impossible prices before any notice, so that the error stands alone.
    radius = 0 if arguments.radius is None else arguments.radius
    wdrro.solve(problem, wdrro.WassersteinBall(demand, radius, arguments.p))
    return problem


def _matched(names: Sequence[str], rows: Sequence[str]) -> dict[str, str]:
    """Return each name's row: spelt the same, or else the only one alike but for case and punctuation."""
    same = set(names) & set(rows)
    name_keys, row_keys = (
        {each: name_key(each) for each in side if each not in same} for side in (names, rows)
    )
    in_names, in_rows = Counter(name_keys.values()), Counter(row_keys.values())
    unique = {key: row for row, key in row_keys.items() if key and in_names[key] == in_rows[key] == 1}
    alike = {name: unique[key] for name, key in name_keys.items() if key in unique}
    return {name: name for name in same} | alike


def _items_were_chosen(history: History, columns: Sequence[str]) -> bool:
    """In a long table, ``--column`` may name only the quantity, and then it leaves out no item."""
    asked = {name_key(part) for column in columns for part in (column, *column.split(","))}
    return any(name_key(name) in asked for name in history.names)


def _mismatch(unpriced: list[str], unsold: list[str], path: str) -> str:
    faults, remedies = [], []
    if unpriced:
        faults.append(f"no prices for {listed(unpriced)}")
        remedies.append("add the missing rows or choose the items with --column")
    if unsold:
        faults.append(f"prices for {listed(unsold)}, but the demand has no such item")
        remedies.append("correct or remove the spare rows")
    return f"{path} has {', and '.join(faults)}; {', and '.join(remedies)}"
