"""The single-item newsvendor (Section 2)."""

import numpy as np

from wdrro.model.arrays import as_number
from wdrro.model.errors import InputError
from wdrro.model.problem import Problem
from wdrro.model.sets import Polyhedron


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
    ) -> None:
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


def newsvendor(
    cost: float,
    price: float,
    *,
    salvage: float = 0,
    shortage_penalty: float = 0,
    max_order: float = np.inf,
    max_demand: float = np.inf,
) -> Newsvendor:
    """Return the problem of choosing an order before demand is known. The loss is the negative profit::

        cost * order - price * sold - salvage * (order - sold) + shortage_penalty * (demand - sold)

    with ``sold = min(order, demand)``. ``cost`` and ``price`` are the paper's b and s. A negative
    ``salvage`` is a disposal fee.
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
    )
