"""``wdrro newsvendor``: ERM, DRO and DRRO orders for each column of a table."""

from argparse import Namespace
from dataclasses import dataclass

import numpy as np

import wdrro
from wdrro.cli.common import CRITERIA, OWN_BALLS, announce, plot_range, validated_radius
from wdrro.cli.console import fixed, notice, print_csv, print_table
from wdrro.cli.reading import read_demand
from wdrro.model.arrays import Array
from wdrro.model.errors import InputError

_PLOT_POINTS = 21
_MAX_PLOTTED_ITEMS = 12


@dataclass(frozen=True)
class Order:
    """One row of the output."""

    item: str
    policy: str
    radius: float
    order: float
    expected_profit: float
    worst_case_profit: float
    best_case_profit: float
    regret: float


def run(arguments: Namespace) -> None:
    """Print the orders, and draw them if asked."""
    problem = wdrro.newsvendor(
        arguments.cost,
        arguments.price,
        salvage=arguments.salvage,
        shortage_penalty=arguments.shortage_penalty,
        max_order=arguments.max_order,
        max_demand=arguments.max_demand,
    )
    history = read_demand(arguments)
    if arguments.plot and len(history.names) > _MAX_PLOTTED_ITEMS:
        raise InputError(f"--plot draws up to {_MAX_PLOTTED_ITEMS} items; choose them with --column")
    demands = dict(zip(history.names, history.values.T, strict=True))
    # A first solve brings out impossible prices before any notice, so that the error stands alone.
    wdrro.solve(problem, wdrro.WassersteinBall(history.values[:1, 0], arguments.radius or 0, arguments.p))
    announce(history, arguments)
    if problem.underage <= 0:
        notice("a unit costs at least what it earns, so ordering nothing is best; check --cost and --price")

    radii = {item: _radii(problem, item, demand, arguments) for item, demand in demands.items()}
    orders = [
        _order(problem, wdrro.WassersteinBall(demand, radii[item][policy], arguments.p), item, policy)
        for item, demand in demands.items()
        for policy in CRITERIA
    ]
    if arguments.format == "csv":
        print_csv(orders)
    else:
        _print_orders(orders, len(history.values), arguments)
    if arguments.plot:
        _plot(problem, demands, radii, arguments)


def _radii(problem: wdrro.Problem, item: str, demand: Array, arguments: Namespace) -> dict[str, float]:
    if arguments.radius is not None:
        return dict.fromkeys(CRITERIA, arguments.radius)
    radii = {
        policy: validated_radius(problem, demand, policy, f"{item}, {policy}", p=arguments.p)
        for policy in ("DRO", "DRRO")
    }
    return radii | {"ERM": radii["DRRO"]}


def _order(problem: wdrro.Problem, ball: wdrro.WassersteinBall, item: str, policy: str) -> Order:
    decision = wdrro.solve(problem, ball, criterion=CRITERIA[policy]).decision
    expected, worst, best, regret = (
        wdrro.evaluate(problem, ball, decision, criterion=criterion).value
        for criterion in ("expected", "worst_case", "best_case", "regret")
    )
    return Order(item, policy, ball.radius, float(decision[0]), -expected, -worst, -best, regret)


def _print_orders(orders: list[Order], periods: int, arguments: Namespace) -> None:
    columns = {
        "item": [order.item for order in orders],
        "policy": [order.policy for order in orders],
        "radius": [f"{order.radius:.4g}" for order in orders],
        "order": fixed([order.order for order in orders]),
        "expected profit": fixed([order.expected_profit for order in orders]),
        "worst case": fixed([order.worst_case_profit for order in orders]),
        "best case": fixed([order.best_case_profit for order in orders]),
        "regret": fixed([order.regret for order in orders]),
    }
    footer = [
        f"Profit per period: expected on the {periods} rows read; worst and best within the radius.",
        "Regret: the most that knowing the true distribution could add to the expected profit.",
        *([OWN_BALLS] if arguments.radius is None else []),
    ]
    print_table([list(columns), *zip(*columns.values(), strict=True)], text_columns=2, footer=footer)


def _plot(
    problem: wdrro.Problem,
    demands: dict[str, Array],
    radii: dict[str, dict[str, float]],
    arguments: Namespace,
) -> None:
    from wdrro.cli.figures import OrderCurves, draw_orders, save

    curves = []
    for item, demand in demands.items():
        grid = np.linspace(0, plot_range(radii[item], demand, 1.0), _PLOT_POINTS)
        balls = [wdrro.WassersteinBall(demand, radius, arguments.p) for radius in grid]
        rows = {policy: [_order(problem, ball, item, policy) for ball in balls] for policy in CRITERIA}
        orders = {policy: [row.order for row in rows[policy]] for policy in rows}
        regrets = {policy: [row.regret for row in rows[policy]] for policy in rows}
        curves.append(OrderCurves(item, grid, orders, regrets, radii[item]))
    save(lambda: draw_orders(curves), arguments.plot)
