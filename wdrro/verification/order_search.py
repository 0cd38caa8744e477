"""The mixed-integer program that seeks an order at which every cut lies below the lower bound.

Each term of a cut is convex and piecewise linear in one item's order. The variables z are the steps along the
segments between its kinks, away from the result's order. Slopes rise from segment to segment, so the nearer
segments fill first::

    minimize    excess <= 0         over feasible orders, whole if they must be
    subject to  order_j = result's order_j + sum_s z_js
                term_cj(result's order_j) + sum_s slope_cjs z_js <= t_cj       for each case c and item j
                sum_j t_cj <= lower bound - 2 accuracy + excess                for each c

Where the cuts combine into one, all worst cases share their variables t_cj.
"""

import warnings

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from wdrro.model import clock
from wdrro.model.arrays import Array
from wdrro.model.errors import VerificationError
from wdrro.model.result import Result
from wdrro.problems.multi_item import MultiItemNewsvendor

# Losses are measured in this many accuracies, which puts HiGHS's tolerances below one. The objective is cut
# off at this many such units, to keep it bounded.
_ACCURACIES_PER_UNIT, _MAX_SHORTFALL = 1e5, 1e3
# Any solution will do. By default HiGHS counts a miss of 1e-6 as whole, which can outweigh the accuracy.
_OPTIONS = {"mip_rel_gap": 1, "mip_feasibility_tolerance": 1e-9}
_INFEASIBLE = 2  # SciPy's status


def order_below(
    problem: MultiItemNewsvendor,
    result: Result,
    terms: Array,
    segments: list[tuple[Array, Array]],
    combine: bool,
    accuracy: float,
    deadline: float,
) -> Array | None:
    """Return a solution's order, or ``None`` if the program is infeasible.

    ``terms``, ``(cases, n)``, are those at the result's order. ``segments`` are each item's
    lengths and slopes.
    """
    # 1. The units. An item is left fractional if rounding all such items costs under half the accuracy.
    unit, size = _ACCURACIES_PER_UNIT * accuracy, problem.n_decisions
    rates = np.abs(problem.underage) + np.abs(problem.overage)
    is_whole = problem.integer & ((2 * size * rates > accuracy) | (rates == 0))
    z_units = unit / np.where(rates > 0, rates, unit)
    order_units = np.where(is_whole, 1.0, z_units)
    lengths = np.concatenate([each / z_units[j] for j, (each, _) in enumerate(segments)])
    usage, room = problem.usage * order_units, problem.usable_budget - problem.usage @ result.decision
    budget_unit = usage.max() or 1.0

    # 2. The columns are the orders, z, t and the excess, each measured from the result's order.
    tops = terms.max(axis=0, keepdims=True) if combine else terms
    sums = sparse.block_diag([np.ones((1, len(each))) for each, _ in segments])
    slopes = sparse.block_diag([each * z_units[j] / unit for j, (_, each) in enumerate(segments)])
    owners = sparse.kron(sparse.eye(size), np.ones((len(terms), 1)) if combine else sparse.eye(len(terms)))
    blocks = [
        ([-sparse.diags(order_units / z_units), sums, None, None], np.zeros(size)),
        ([None, slopes, -owners, None], (tops - terms).T.ravel() / unit),
        (
            [None, None, sparse.hstack([sparse.eye(len(tops))] * size), -np.ones((len(tops), 1))],
            (result.lower_bound - 2 * accuracy - tops.sum(axis=1)) / unit,
        ),
        ([usage[None] / budget_unit, None, None, None], np.maximum([room / budget_unit], 0.0)),
    ]
    matrix, limits = sparse.bmat([row for row, _ in blocks]), np.concatenate([each for _, each in blocks])
    rows = LinearConstraint(matrix, np.where(np.arange(len(limits)) < size, 0.0, -np.inf), limits)
    lower, upper = np.full((2, matrix.shape[1]), [[-np.inf], [np.inf]])
    z = slice(size, size + len(lengths))
    lower[z], upper[z] = np.minimum(lengths, 0.0), np.maximum(lengths, 0.0)
    lower[-1], upper[-1] = -_MAX_SHORTFALL, 0.0
    cost, integrality = np.zeros((2, matrix.shape[1]))
    cost[-1], integrality[:size] = 1.0, is_whole

    # 3. Solve it.
    options = _OPTIONS | {"time_limit": max(deadline - clock.now(), 0.0)}
    with warnings.catch_warnings(action="ignore"):  # SciPy warns that it passes an option on to HiGHS.
        found = milp(
            cost, constraints=rows, integrality=integrality, bounds=Bounds(lower, upper), options=options
        )
    if found.status == _INFEASIBLE:
        return None
    if found.status != 0:
        raise VerificationError(f"the lower bound is unproved: {found.message}")
    order = result.decision + order_units * found.x[:size]
    return np.where(is_whole, order.round(), np.floor(order) if problem.integer else order)
