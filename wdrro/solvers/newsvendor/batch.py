"""Orders for many weightings of one set of demands, in compiled loops.

The method is that of ``regret.py`` and ``side.py``, for p = 1 and 2 and the usual prices, and without worst
cases. An order counts only if its bounds meet; the rest go to the full solver.
"""

import numpy as np
from numba import njit
from scipy.sparse import csr_array

from wdrro.model.arrays import Array, IndexArray
from wdrro.model.ball import WassersteinBall
from wdrro.model.task import Task
from wdrro.problems.newsvendor import Newsvendor
from wdrro.solvers.newsvendor import expected, regret, worst_case
from wdrro.solvers.newsvendor.demand import TIE

SOLVERS = {"expected": expected, "worst_case": worst_case, "regret": regret}

_PRECISION = 1e-10
_MAX_STEPS = 100
_RANGE = 1e6  # in radii; with larger demands the prefix sums lose too many digits

compiled = njit(cache=True, error_model="numpy")
inlined = njit(error_model="numpy", inline="always")

# A table, the lowest benchmark, the critical ratio and p. Demands and orders are in radii from the ERM
# order, and costs in units of underage plus overage.
_Side = tuple[Array, float, float, float]
_DEMAND, _MASS, _FIRST, _SECOND = range(4)  # the table's rows
# A benchmark, the regret against it, and the regret's slopes in the benchmark and in the order.
_Point = tuple[float, float, float, float]


def batch_orders(
    problem: Newsvendor, demands: Array, weights: csr_array, radii: Array, p: float, criterion: str
) -> Array:
    """Return the optimal order for row ``i`` of ``weights`` at ``radii[i, j]``, in the shape of ``radii``.

    ``demands`` are sorted and within the support. Each row of ``weights`` has a column for
    each demand and a positive sum, and stores no zero.
    """
    weights.sort_indices()
    radii = np.zeros(radii.shape) if criterion == "expected" else np.ascontiguousarray(radii, dtype=float)
    orders = np.full(radii.shape, np.nan)
    usual = problem.underage > 0 and problem.overage > 0 and not problem.integer
    if usual:
        ratio = problem.underage / (problem.underage + problem.overage)
        cap = min(problem.max_order, problem.max_demand)
        rows = demands[weights.indices], np.asarray(weights.data, float), weights.indptr.astype(np.intp)
        with_regret = criterion == "regret" and p in (1, 2)
        with_dro = criterion == "worst_case" and p in (1, 2) and problem.shortage_penalty == 0
        _fill(orders, *rows, radii, ratio, cap, float(p), with_regret, with_dro)
    for row, column in np.argwhere(np.isnan(orders)):
        own = slice(weights.indptr[row], weights.indptr[row + 1])
        ball = WassersteinBall(
            demands[weights.indices[own]], radii[row, column], p, weights=weights.data[own]
        )
        orders[row, column] = SOLVERS[criterion](Task(problem, ball)).decision[0]
    return orders


def order_losses(problem: Newsvendor, orders: Array, demands: Array) -> Array:
    """Return the loss of each order at its own demand. The two arrays broadcast."""
    mismatch = problem.underage * np.maximum(demands - orders, 0) + problem.overage * np.maximum(
        orders - demands, 0
    )
    return mismatch - (problem.price - problem.cost) * demands


@compiled
def _fill(
    orders: Array,
    demands: Array,
    weights: Array,
    starts: IndexArray,
    radii: Array,
    ratio: float,
    cap: float,
    p: float,
    with_regret: bool,
    with_dro: bool,
) -> None:
    """Write the orders at radius 0 and, if asked, those of DRRO or DRO."""
    for row in range(len(orders)):
        own = slice(starts[row], starts[row + 1])
        values, shares = demands[own], weights[own]
        index, mass, total = 0, shares[0], shares.sum()
        while mass < (ratio - TIE) * total and index + 1 < len(values):
            index += 1
            mass += shares[index]
        center = min(values[index], cap)
        for column in range(orders.shape[1]):
            radius = radii[row, column]
            if radius == 0:
                orders[row, column] = center
            elif with_dro:
                order = _dro_order(values[: index + 1], shares[: index + 1], total, radius, ratio, p)
                orders[row, column] = min(order, cap)
            elif with_regret and values[-1] < _RANGE * radius:
                table, mirror = _tables(values, shares, total, center, radius)
                shift = _balance(
                    (table, -center / radius, ratio, p), (mirror, (center - cap) / radius, 1 - ratio, p)
                )
                if not np.isnan(shift):
                    orders[row, column] = min(max(center + radius * shift, 0.0), cap)


@compiled
def _dro_order(demands: Array, weights: Array, total: float, radius: float, ratio: float, p: float) -> float:
    """Return the DRO order without a shortage penalty, given the demands up to the critical quantile.

    The worst case lowers that much mass by one level, or to zero. At p = 2 the order falls half as far.
    """
    spare, mass = 1.0, ratio
    for i in range(len(demands)):
        unit_cost = (demands[i] / radius) ** p
        if mass * unit_cost > spare + p * TIE:
            return demands[-1] - (radius * np.sqrt(max(spare, 0.0) / mass) / 2 if p == 2 else 0.0)
        spare, mass = spare - weights[i] / total * unit_cost, mass - weights[i] / total
    return 0.0


@compiled
def _tables(
    demands: Array, weights: Array, total: float, center: float, radius: float
) -> tuple[Array, Array]:
    """Return the table of the demands and their prefix sums, and that of the negated demands.

    The sums run outward from ``center``, so far demands cost the near ones no precision.
    """
    count, anchor = len(demands), np.searchsorted(demands, center)
    table, mirror = np.empty((4, count + 1)), np.empty((4, count + 1))
    per_radius, per_total = 1 / radius, 1 / total
    for way, stop in (1, count), (-1, -1):
        mass = first = second = 0.0
        for i in range(anchor - (way < 0), stop, way):
            demand, weight = (demands[i] - center) * per_radius, way * weights[i] * per_total
            mass, first, second = mass + weight, first + weight * demand, second + weight * demand * demand
            table[_DEMAND, i], mirror[_DEMAND, count - 1 - i] = demand, -demand
            j = i + (way > 0)
            table[_MASS, j], table[_FIRST, j], table[_SECOND, j] = mass, first, second
            mirror[_MASS, count - j], mirror[_FIRST, count - j], mirror[_SECOND, count - j] = (
                -mass,
                first,
                -second,
            )
    table[_MASS:, anchor] = mirror[_MASS:, count - anchor] = 0.0
    return table, mirror


@compiled
def _balance(over: _Side, under: _Side) -> float:
    """Return the order at which the two sides' regrets meet, or NaN if the bounds do not."""
    low, high = over[1], -under[1]
    order, accuracy = 0.0, 1e-2
    over_benchmark = under_benchmark = -1.0
    for _ in range(_MAX_STEPS):
        (over_benchmark, too_much, _, rise), much_bound = _peak(over, order, over_benchmark, accuracy)
        (under_benchmark, too_little, _, fall), little_bound = _peak(under, -order, under_benchmark, accuracy)
        upper, step = max(much_bound, little_bound), (too_little - too_much) / (rise + fall)
        lower = too_much + step * rise if rise >= 0 and fall >= 0 and rise + fall > 0 else 0.0
        if upper - lower <= 4 * _PRECISION * upper < np.inf:
            return order
        if too_much > little_bound:
            high = order
        elif too_little > much_bound:
            low = order
        if step == 0 or low < order + step < high:
            order += step
        else:
            order = (low + high) / 2 if high < np.inf else 2 * abs(order) + 1
        accuracy = max(_PRECISION, min(accuracy / 2, 1e-2 * (abs(too_much - too_little) / upper) ** 3))
    return np.nan


@compiled
def _peak(side: _Side, order: float, guess: float, accuracy: float) -> tuple[_Point, float]:
    """Return the best benchmark below ``order``, and a bound on its regret, which is concave."""
    lowest = side[1]
    highest = max(min(order, 0.0), lowest)
    left = right = _against(side, min(max(guess, lowest), highest), order)
    step = max((highest - left[0]) / 8, 1e-2)
    for _ in range(_MAX_STEPS):
        if right[2] > 0 and right[0] < highest:
            left, right = right, _against(side, min(right[0] + step, highest), order)
        elif left[2] < 0 and left[0] > lowest:
            left, right = _against(side, max(left[0] - step, lowest), order), left
        else:
            break
        step *= 4
    if left[2] <= 0 or right[2] >= 0:
        end = left if left[2] <= 0 else right
        return end, end[1]
    best, bound, by_secant = left, np.inf, True
    for _ in range(_MAX_STEPS):
        best, width, turn = left if left[1] >= right[1] else right, right[0] - left[0], left[2] - right[2]
        crossing = min(max((right[1] - left[1] - right[2] * width) / turn, 0.0), width)
        bound = max(left[1] + left[2] * crossing, best[1])
        # The tangents' crossing finds a kink at once, and the secant of the slopes a smooth peak.
        trial = left[0] + (width * left[2] / turn if by_secant else crossing)
        if bound - best[1] <= accuracy * abs(best[1]) or not left[0] < trial < right[0]:
            break
        point, by_secant = _against(side, trial, order), not by_secant
        left, right = (point, right) if point[2] > 0 else (left, point)
    return best, bound


@compiled
def _against(side: _Side, benchmark: float, order: float) -> _Point:
    """Return the regret against one benchmark. ``Side.plan`` explains the water-filling."""
    table, _, ratio, p = side
    count = table.shape[1] - 1
    critical = table[_MASS, 0] + ratio
    first = _rank(table, benchmark, 0, count)
    moved, stop = _rank(table, order, first, count), count
    low, high = first, count  # these bracket the demands that arrive at the benchmark
    while moved < stop:  # find the first demand whose move, at its own level, exhausts the transport
        middle = (moved + stop) // 2
        level = _own_level(table[_DEMAND, middle], benchmark, order, p)
        whole_way = level == table[_DEMAND, middle] - benchmark  # then equal demands must arrive as well
        arrived = middle if whole_way else _rank(table, benchmark + level, low, min(high, middle))
        if _cost(table, first, arrived, middle + 1, benchmark, level, p) >= 1:
            stop, high = middle, arrived
        else:
            moved, low = middle + 1, arrived
    spare, level, arrived = -1.0, 0.0, high
    if moved < count:
        level = _own_level(table[_DEMAND, moved], benchmark, order, p)
        spare = 1 - _cost(table, first, arrived, moved, benchmark, level, p)
    if spare < 0:  # the transport runs out below that level
        arrived = low
        while arrived < high:
            middle = (arrived + high) // 2
            if _cost(table, first, middle, moved, benchmark, table[_DEMAND, middle] - benchmark, p) >= 1:
                high = middle
            else:
                arrived = middle + 1
    part = gain = slack = price = 0.0
    if spare < 0 and arrived < moved:
        spare = 1 - _cost(table, first, arrived, arrived, benchmark, 0.0, p)
        level = spare / (table[_MASS, moved] - table[_MASS, arrived])
        level, price = (np.sqrt(level), 1 / np.sqrt(level)) if p == 2 else (level, 1.0)
    elif moved < count:
        unit_cost = level * level if p == 2 else level
        part, gain = max(spare, 0.0) / unit_cost, min(order - benchmark, level / p)
        price, slack = p * gain / unit_cost, part * (1 - p * gain / level)
    rate = table[_MASS, arrived] - critical
    value = rate * (order - benchmark) + part * gain
    if arrived < moved:
        value -= _excess(table, arrived, moved, order + level)
    pull = (
        _excess(table, first, arrived, benchmark) if p == 2 else table[_MASS, arrived] - table[_MASS, first]
    )
    return benchmark, value, price * pull - slack - rate, table[_MASS, moved] + part - critical


@inlined
def _own_level(demand: float, benchmark: float, order: float, p: float) -> float:
    """Return the water level at which a demand above the order starts to gain from moving."""
    return min(2 * (demand - order), demand - benchmark) if p == 2 else demand - benchmark


@inlined
def _cost(table: Array, first: int, arrived: int, moved: int, target: float, level: float, p: float) -> float:
    """Return the transport that takes demands ``first:arrived`` to ``target``, the rest by ``level``."""
    excess, mass = _excess(table, first, arrived, target), table[_MASS, moved] - table[_MASS, arrived]
    if p == 1:
        return excess + mass * level
    squares = table[_SECOND, arrived] - table[_SECOND, first]
    return squares - target * (table[_FIRST, arrived] - table[_FIRST, first] + excess) + mass * level * level


@inlined
def _excess(table: Array, start: int, stop: int, point: float) -> float:
    return table[_FIRST, stop] - table[_FIRST, start] - point * (table[_MASS, stop] - table[_MASS, start])


@inlined
def _rank(table: Array, point: float, start: int, stop: int) -> int:
    """Return the first index in ``start:stop`` whose demand exceeds ``point``, or ``stop``."""
    while start < stop:
        middle = (start + stop) // 2
        start, stop = (middle + 1, stop) if table[_DEMAND, middle] <= point else (start, middle)
    return start
