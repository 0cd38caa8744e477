"""The single-item newsvendor (Section 2)."""

import numpy as np

from wdrro.model.arrays import as_flag, as_number
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import InputError
from wdrro.model.problem import Problem
from wdrro.model.sets import Polyhedron

ORDER_CRITERIA = ("expected", "worst_case", "best_case", "regret")


class Newsvendor(Problem):
    """The problem that ``newsvendor`` builds. Its prices let the exact solver skip the convex programs."""

    def __init__(
        self,
        cost: float,
        price: float,
        salvage: float,
        shortage_penalty: float,
        max_order: float,
        max_demand: float,
        integer: bool = False,
    ) -> None:
        self.integer = integer
        max_order = float(np.floor(max_order)) if integer else max_order
        self.cost, self.price, self.salvage, self.shortage_penalty = cost, price, salvage, shortage_penalty
        self.max_order, self.max_demand = max_order, max_demand
        self.overage = cost - salvage  # lost on each unit left over
        self.underage = price + shortage_penalty - cost  # lost on each unit short
        super().__init__(
            A=[salvage - price, shortage_penalty],
            B=[self.overage, -self.underage],
            c=[0.0, 0.0],
            decisions=Polyhedron.box(0, max_order),
            support=Polyhedron.box(0, max_demand),
        )

    def structure(self, ball: WassersteinBall, criterion: str, method: str) -> str | None:
        """Name the solvers made for this case, or return ``None`` for the general ones."""
        if has_order_solver(criterion, method):
            return "newsvendor"
        if self.integer:
            raise refusal("whole orders", criterion, method)
        return None


def has_order_solver(criterion: str, method: str) -> bool:
    return criterion in ORDER_CRITERIA and method in ("auto", "exact")


def refusal(feature: str, criterion: str, method: str) -> InputError:
    """Return the error for a ``feature`` that only the newsvendors' own solvers have."""
    asked = f"method {method!r}" if criterion in ORDER_CRITERIA else f"criterion {criterion!r}"
    return InputError(
        f"{asked} does not serve {feature}; what does is method 'auto' or 'exact' with one of the "
        f"criteria {', '.join(map(repr, ORDER_CRITERIA))}"
    )


def newsvendor(
    cost: float,
    price: float,
    *,
    salvage: float = 0,
    shortage_penalty: float = 0,
    max_order: float = np.inf,
    max_demand: float = np.inf,
    integer: bool = False,
) -> Newsvendor:
    """Return the problem of choosing an order before demand is known. The loss is the negative profit::

        cost * order - price * sold - salvage * (order - sold) + shortage_penalty * (demand - sold)

    with ``sold = min(order, demand)``.

    Parameters
    ----------
    cost, price : float
        Per unit: the paper's b and s.
    salvage : float
        What a unit left over is worth. A negative value is a disposal fee.
    shortage_penalty : float
        What a unit short costs beyond the lost sale.
    max_order, max_demand : float
        Caps on the order and on the demand, both of which are at least 0.
    integer : bool
        Whole orders, whose regret is measured against whole orders. Demand may still be any number.

    Returns
    -------
    Problem

    Raises
    ------
    InputError
        If a number is out of range, or a leftover would be worth more than a sale.

    Examples
    --------
    >>> import wdrro
    >>> ball = wdrro.WassersteinBall([18, 22, 22, 25, 31, 40], radius=2)
    >>> wdrro.solve(newsvendor(cost=4, price=10, integer=True), ball).decision
    array([26.])
    """
    cost = as_number(cost, "cost", minimum=0)
    price = as_number(price, "price", minimum=0)
    salvage = as_number(salvage, "salvage")
    shortage_penalty = as_number(shortage_penalty, "shortage_penalty", minimum=0)
    if salvage > price + shortage_penalty:
        raise InputError(
            f"salvage ({salvage:g}) exceeds price plus shortage_penalty ({price + shortage_penalty:g}), "
            "so a leftover would be worth more than a sale; lower salvage"
        )
    return Newsvendor(
        cost,
        price,
        salvage,
        shortage_penalty,
        as_number(max_order, "max_order", minimum=0, allow_infinite=True),
        as_number(max_demand, "max_demand", minimum=0, allow_infinite=True),
        as_flag(integer, "integer"),
    )
