"""Compiled sweeps over each item's demands, at a fixed price of transport, for p = 1 and p = 2.

An adversary charges the k lowest demands by the leftover piece of the order's loss, and the others by the
shortage piece. For a fixed k the regret is a line in the order, and is concave in the benchmark: the best
benchmark is a quantile of the moved demands, and falls as k grows. So one pass finds it for every k, and
the largest of the lines is the item's global maximum.

Transport is counted in budgets: a move of length d takes ``(d / radius) ** p``.
"""

import numpy as np

from wdrro.model.arrays import Array, IndexArray
from wdrro.solvers.core.compiled import compiled


@compiled
def _longest_move(rate: float, price: float, radius: float, p: float) -> float:
    """Return how far a demand moves, if it gains ``rate`` per unit of length."""
    if p == 1 or price == 0:
        return np.inf if price < rate * radius else 0.0
    return radius * (rate * radius / (2 * price))


@compiled
def _quadratic_benchmarks(
    demands: Array, below: Array, first: Array, center: float, level: float, move: float, out: Array
) -> None:
    """Set ``out[k]`` to the benchmark below which the mass ``level`` ends up, for moves up to ``move``.

    The demands of index in ``[near, far)`` arrive at the benchmark, and hold a part of it that is linear in
    their distance. The second pass, for the k at which demands move up, runs on the mirror image.
    """
    count = len(demands)
    critical = min(int(np.searchsorted(below[1 : count + 1], level)), count - 1)
    for sign in (1, -1):
        base, last = (0, 0) if sign > 0 else (count, count - 1)
        near = critical if sign > 0 else count - 1 - critical
        far, start = near + 1, near + 1
        benchmark = sign * demands[critical]
        for k in range(start, count + 1):
            if far == k - 1 and sign * demands[last + sign * far] - move < benchmark:
                far = k
            while True:
                joins = sign * demands[last + sign * (near - 1)] if near > 0 else -np.inf
                leaves = sign * demands[last + sign * (far - 1)] - move if far > near else -np.inf
                i, j = base + sign * near, base + sign * far
                mass, lacking = sign * (below[j] - below[i]), sign * (level - below[j])
                if mass > 0:
                    root = sign * center + (move * lacking + first[j] - first[i]) / mass
                else:
                    root = benchmark if lacking >= 0 else -np.inf
                benchmark = min(benchmark, max(root, joins, leaves))
                if not root < max(joins, leaves):
                    break
                if joins >= leaves:
                    near -= 1
                else:
                    far -= 1
            out[base + sign * k] = sign * benchmark


@compiled
def _linear_benchmarks(demands: Array, below: Array, level: float, ratio: float, out: Array) -> None:
    """Do the same for p = 1, where a move costs ``ratio`` of what it gains."""
    count = len(demands)
    index = count
    for k in range(count + 1):
        lacking = level - (1 - ratio) * below[k]
        while index > 0 and ratio * below[index - 1] >= lacking:
            index -= 1
        out[k] = np.inf if lacking > ratio else demands[index - 1] if index > 0 else -np.inf


@compiled
def regret_lines(
    demands: Array,
    below: Array,
    counts: IndexArray,
    moments: Array,
    items: Array,
    box: Array,
    whole: bool,
    radius: float,
    p: float,
    transport_price: float,
    budget_price: float,
    out: Array,
) -> None:
    """Fill ``out`` with each line's priced height at the item's center, benchmark and transport.

    ``moments`` are prefix sums of the first and second moments about the centers. ``items`` has the rows
    center, total cost, underage, usage and largest demand. ``box`` bounds the benchmarks.
    """
    peaks = np.empty(below.shape[1])
    for j in range(len(counts)):
        count = counts[j]
        values, mass, first, second = demands[j, :count], below[j], moments[0, j], moments[1, j]
        center, total, underage, ceiling = items[0, j], items[1, j], items[2, j], items[4, j]
        charge = budget_price * items[3, j]
        move = _longest_move(total, transport_price, radius, p)
        if underage <= charge or underage - charge >= total or box[0, j] == box[1, j]:
            peaks[:] = -np.inf if underage <= charge else np.inf
        elif 0 < move < np.inf:
            _quadratic_benchmarks(values, mass, first, center, (underage - charge) / total, move, peaks)
        else:
            ratio = 1.0 if move == 0 else transport_price / (total * radius) if p == 1 else 0.0
            _linear_benchmarks(values, mass, (underage - charge) / total, ratio, peaks)
        highest = ceiling if underage - charge < total else np.inf

        reached = edge = count
        out[0, j] = -np.inf
        for k in range(count + 1):
            peak = min(max(min(peaks[k], highest), box[0, j]), box[1, j])
            for candidate in range(2 if whole and peak != np.floor(peak) else 1):
                benchmark = np.floor(peak) + candidate if whole else peak
                target = min(benchmark, ceiling)
                while reached > 0 and values[reached - 1] > target:
                    reached -= 1
                while reached < count and values[reached] <= target:
                    reached += 1
                # The demands between k and the benchmark move toward it; those up to `edge` arrive.
                sign = 1.0 if k >= reached else -1.0
                low, high = min(k, reached), max(k, reached)
                edge = min(max(edge, low), high)
                while edge > low and values[edge - 1] - target >= sign * move:
                    edge -= 1
                while edge < high and values[edge] - target < sign * move:
                    edge += 1
                a, b, c, d = (low, edge, edge, high) if sign > 0 else (edge, high, low, edge)

                shift = center - target
                near, moment = mass[b] - mass[a], first[b] - first[a]
                if abs(shift) > 1e3 * radius:  # the prefix sums would cancel
                    transport = 0.0
                    for i in range(a, b):
                        length = abs(values[i] - target) / radius
                        transport += (mass[i + 1] - mass[i]) * (length * length if p == 2 else length)
                elif p == 2:
                    squares = second[b] - second[a] + shift * (2 * moment + shift * near)
                    transport = squares / radius / radius
                else:
                    transport = sign * (moment + shift * near) / radius
                missed = (benchmark - target) * (1 - mass[k])
                if d > c:
                    missed += sign * (first[d] - first[c]) + (sign * shift - move) * (mass[d] - mass[c])
                    transport += (mass[d] - mass[c]) * (move / radius) ** 2
                height = (center - benchmark) * (total * mass[k] - underage) - total * missed
                height -= transport_price * transport + charge * benchmark
                if height > out[0, j, k]:
                    out[0, j, k], out[1, j, k], out[2, j, k] = height, benchmark, transport


@compiled
def _hopeful_move(demand: float, order: float, item: Array, net_move: float, penalty_move: float) -> float:
    """Return where a demand moves to lower the loss of ``order``."""
    net_price, ceiling = item[1], item[3]
    if demand > order:
        moved = max(demand - penalty_move, order)
        return max(min(moved, demand - net_move), 0.0) if net_price < 0 else moved
    return max(demand - net_move, 0.0) if net_price < 0 else min(demand + net_move, order, ceiling)


@compiled
def hopeful_orders(
    demands: Array,
    weights: Array,
    items: Array,
    box: Array,
    whole: bool,
    radius: float,
    p: float,
    transport_price: float,
    budget_price: float,
    moved: Array,
) -> Array:
    """Return each item's order, loss and transport for the best case, and fill in its ``moved`` demands.

    ``items`` has one row per item: overage, price less salvage, shortage penalty, largest demand and usage.
    The priced loss is convex in the order, so bisection on its slope finds the best one in ``box``.
    """
    out = np.empty((3, len(demands)))
    for j in range(len(demands)):
        overage, net_price, penalty, ceiling, usage = items[j]
        net_move = _longest_move(abs(net_price), transport_price, radius, p)
        penalty_move = _longest_move(penalty, transport_price, radius, p)
        low, high = box[0, j], box[1, j]
        for step in range(200):
            order = low if step == 0 else (low + high) / 2
            if high - low <= 1e-14 * high or (whole and high - low < 1e-9):
                break
            slope = overage + budget_price * usage
            if order < ceiling:
                slope -= net_price
                for i in range(demands.shape[1]):
                    length = (order - demands[j, i]) / radius
                    pull = transport_price / radius * (2 * length if p == 2 else 1.0 if length >= 0 else -1.0)
                    slope += weights[j, i] * min(max(pull, -penalty), net_price)
            low, high = (order, high) if slope < 0 else (low, order)

        least = np.inf
        for order in (np.floor(low), np.ceil(high), np.rint(low)) if whole else (low, high, high):
            loss, transport = overage * order, 0.0
            for i in range(demands.shape[1]):
                demand = _hopeful_move(demands[j, i], order, items[j], net_move, penalty_move)
                length = abs(demand - demands[j, i]) / radius
                loss += weights[j, i] * (penalty * max(demand - order, 0.0) - net_price * min(demand, order))
                transport += weights[j, i] * (length * length if p == 2 else length)
            priced = loss + transport_price * transport + budget_price * usage * order
            if priced < least:
                least, out[0, j], out[1, j], out[2, j] = priced, order, loss, transport
        for i in range(demands.shape[1]):
            moved[j, i] = _hopeful_move(demands[j, i], out[0, j], items[j], net_move, penalty_move)
    return out
