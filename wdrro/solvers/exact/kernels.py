"""Compiled kernels for a box support and a transport cost that is a sum over coordinates.

For a fixed benchmark and a fixed price of transport (the paper's lambda), each sample i and piece k has
its own small problem: choose the move x that maximizes::

    f_k(decision, xi_i + x) - max_m f_m(benchmark, xi_i + x) - price * sum_j |x_j|^p

Its dual replaces the maximum over m by a mixture, ``mixtures[i, k]`` (the paper's mu). Any mixtures give
an upper bound and any moves give a lower bound, so an inexact solve here costs time and never validity.
"""

import numpy as np

from wdrro.model.arrays import Array, IndexArray
from wdrro.solvers.core.compiled import compiled

# Rows and columns of the two-line model that the search for the price keeps.
OVER, UNDER = 0, 1
PRICE, GAIN, COST = 0, 1, 2


@compiled
def _step_length(
    slope: Array, turn: Array, down: Array, up: Array, i: int, price: float, offset: float, limit: float
) -> float:
    """Return where ``offset + turn . x`` falls to zero as the slope turns, or ``limit`` if it never does."""
    low, high, step = 0.0, np.inf, 0.0
    for _ in range(80):
        rate, size, curvature = offset, abs(offset), 0.0
        for j in range(len(slope)):
            free = (slope[j] - step * turn[j]) / (2 * price)
            move = min(max(free, down[i, j]), up[i, j])
            rate += turn[j] * move
            size += abs(turn[j] * move)
            if move == free:
                curvature += turn[j] ** 2 / (2 * price)
        if abs(rate) <= 1e-12 * size or (rate > 0 and step == limit):
            break
        if rate > 0:
            low = step
        else:
            high = step
        step = min(step + rate / curvature, limit) if curvature > 0 else limit
        if not low < step < high:
            step = (low + min(high, limit)) / 2
    return step


@compiled
def _newton_direction(
    rival_slopes: Array, values: Array, is_free: Array, face: IndexArray, size: int, system: Array
) -> None:
    """Put in ``system[1:size, 0]`` how much weight each piece of ``face`` hands to the first one."""
    pivot = face[0]
    for a in range(1, size):
        system[a, 0] = values[pivot] - values[face[a]]
        for b in range(1, size):
            system[a, b] = 0.0
            for j in range(len(is_free)):
                apart_a = rival_slopes[pivot, j] - rival_slopes[face[a], j]
                system[a, b] += is_free[j] * apart_a * (rival_slopes[pivot, j] - rival_slopes[face[b], j])
        # The ridge turns a flat direction into a long step, which the ratio test then cuts short.
        system[a, a] = system[a, a] * (1 + 1e-9) + 1e-14
    for a in range(1, size):
        for b in range(1, size):
            if b != a:
                factor = system[b, a] / system[a, a]
                for column in range(size):
                    system[b, column] -= factor * system[a, column]
    for a in range(1, size):
        system[a, 0] /= system[a, a]


@compiled
def _quadratic_moves(
    slopes: Array,
    rival_slopes: Array,
    rival_pieces: Array,
    down: Array,
    up: Array,
    price: float,
    mixtures: Array,
    moves: Array,
) -> None:
    """Solve every small problem for p = 2 by an active-set method that starts from ``mixtures``."""
    count, pieces, n = moves.shape
    slope, turn, is_free = np.empty(n), np.empty(n), np.empty(n)
    values, system, face = np.empty(pieces), np.empty((pieces, pieces)), np.empty(pieces, np.intp)
    reach = 0.5 / price
    for i in range(count):
        for k in range(pieces):
            for attempt in range(40):
                for j in range(n):
                    total = slopes[k, j]
                    for m in range(pieces):
                        total -= mixtures[i, k, m] * rival_slopes[m, j]
                    slope[j] = total
                    moves[i, k, j] = min(max(total * reach, down[i, j]), up[i, j])
                top, mixed = 0, 0.0
                for m in range(pieces):
                    total = rival_pieces[i, m]
                    for j in range(n):
                        total += rival_slopes[m, j] * moves[i, k, j]
                    values[m] = total
                    mixed += mixtures[i, k, m] * total
                    if total > values[top]:
                        top = m
                if values[top] - mixed <= 1e-10 * (1 + abs(mixed)) + 1e-15 * reach or attempt == 39:
                    break

                face[0], size = top, 1
                for m in range(pieces):
                    if m != top and mixtures[i, k, m] > 0:
                        face[size] = m
                        size += 1
                system[1, 0] = 1.0
                if size > 2:
                    for j in range(n):
                        is_free[j] = down[i, j] < moves[i, k, j] < up[i, j]
                    _newton_direction(rival_slopes, values, is_free, face, size, system)
                    if mixtures[i, k, top] == 0 and system[1:size, 0].sum() < 0:
                        # The new piece cannot enter yet: first reach the optimum of the present face.
                        size -= 1
                        face[0] = face[size]
                        _newton_direction(rival_slopes, values, is_free, face, size, system)

                system[0, 0], offset, limit = 0.0, 0.0, np.inf
                for a in range(1, size):
                    system[0, 0] -= system[a, 0]
                for j in range(n):
                    turn[j] = 0.0
                for a in range(size):
                    offset -= system[a, 0] * rival_pieces[i, face[a]]
                    for j in range(n):
                        turn[j] -= system[a, 0] * rival_slopes[face[a], j]
                    if system[a, 0] > 0:
                        limit = min(limit, mixtures[i, k, face[a]] / system[a, 0])
                if not 0 < limit < np.inf:
                    break
                step = _step_length(slope, turn, down, up, i, price, offset, limit)
                total = 0.0
                for a in range(size):
                    left = mixtures[i, k, face[a]] - step * system[a, 0]
                    mixtures[i, k, face[a]] = left if left > 1e-15 else 0.0
                for m in range(pieces):
                    total += mixtures[i, k, m]
                for m in range(pieces):
                    mixtures[i, k, m] /= total


@compiled
def _linear_moves(
    slopes: Array,
    rival_slopes: Array,
    rival_pieces: Array,
    down: Array,
    up: Array,
    price: float,
    mixtures: Array,
    moves: Array,
) -> None:
    """Solve every small problem for p = 1 and two pieces.

    As weight shifts from the first piece to the second, a coordinate jumps each time its slope crosses
    ``-price`` or ``price``. These events are the same for all samples, so they are ordered once.
    """
    count, pieces, n = moves.shape
    slope, turn = np.empty(n), np.empty(n)
    times, axes, sides = np.empty(2 * n), np.empty(2 * n, np.intp), np.empty(2 * n)
    for k in range(pieces):
        events = 0
        for j in range(n):
            slope[j] = slopes[k, j] - rival_slopes[0, j]
            turn[j] = rival_slopes[0, j] - rival_slopes[1, j]
            for side in (-1.0, 1.0):
                if (side * slope[j] > price) != (side * (slope[j] + turn[j]) > price):
                    time, place = min(max((side * price - slope[j]) / turn[j], 0.0), 1.0), events
                    while place > 0 and times[place - 1] > time:
                        times[place], axes[place] = times[place - 1], axes[place - 1]
                        sides[place] = sides[place - 1]
                        place -= 1
                    times[place], axes[place], sides[place] = time, j, side
                    events += 1
        for i in range(count):
            excess = rival_pieces[i, 1] - rival_pieces[i, 0]
            for j in range(n):
                move = up[i, j] if slope[j] > price else down[i, j] if slope[j] < -price else 0.0
                moves[i, k, j] = move
                excess -= turn[j] * move
            share = 0.0
            if excess > 0:
                share = 1.0
                for event in range(events):
                    j = axes[event]
                    drop = abs(turn[j]) * (up[i, j] if sides[event] > 0 else -down[i, j])
                    moves[i, k, j] += min(drop, excess) / turn[j]
                    excess -= drop
                    if excess <= 0:
                        share = times[event]
                        break
            mixtures[i, k, 0], mixtures[i, k, 1] = 1 - share, share


@compiled
def _best_pieces(
    own_pieces: Array,
    slopes: Array,
    rival_slopes: Array,
    rival_pieces: Array,
    weights: Array,
    p: float,
    price: float,
    moves: Array,
    chosen: IndexArray,
    plan: Array,
) -> tuple[float, float]:
    """Give each sample its most rewarding piece and move; return the plan's gain and transport cost."""
    count, pieces, n = moves.shape
    total_gain, total_cost = 0.0, 0.0
    for i in range(count):
        best_gain, best_cost, best = -np.inf, 0.0, 0
        for k in range(pieces):
            gain, cost, rival = own_pieces[i, k], 0.0, -np.inf
            for j in range(n):
                gain += slopes[k, j] * moves[i, k, j]
                cost += abs(moves[i, k, j]) if p == 1 else moves[i, k, j] ** 2
            for m in range(pieces):
                value = rival_pieces[i, m]
                for j in range(n):
                    value += rival_slopes[m, j] * moves[i, k, j]
                rival = max(rival, value)
            if gain - rival - price * cost > best_gain - price * best_cost:
                best_gain, best_cost, best = gain - rival, cost, k
        chosen[i] = best
        for j in range(n):
            plan[i, j] = moves[i, best, j]
        total_gain += weights[i] * best_gain
        total_cost += weights[i] * best_cost
    return total_gain, total_cost


@compiled
def _record(
    lines: Array, price: float, gain: float, cost: float, budget: float, floor: float
) -> tuple[int, float, float]:
    """Keep a plan as the latest one over or under the budget.

    Return its side, the share of the plan over the budget that the budget affords, and that blend's gain.
    """
    side = OVER if cost > budget else UNDER
    lines[side, PRICE], lines[side, GAIN], lines[side, COST] = price, gain, cost
    if lines[UNDER, PRICE] == 0:
        return side, 0.0, -np.inf
    spare = budget - lines[UNDER, COST]
    if lines[OVER, PRICE] == 0:
        return side, 0.0, lines[UNDER, GAIN] + floor * spare
    share = spare / (lines[OVER, COST] - lines[UNDER, COST])
    return side, share, lines[UNDER, GAIN] + share * (lines[OVER, GAIN] - lines[UNDER, GAIN])


@compiled
def _next_price(lines: Array, budget: float, p: float, floor: float, attempt: int) -> float:
    """Return the next price to try: outward until the budget is bracketed, then inward."""
    low, high = lines[OVER, PRICE], lines[UNDER, PRICE]
    if low == 0 or high == 0:
        side = UNDER if low == 0 else OVER
        least = min(0.02 * 3.0**attempt, 5.0)
        stride = min(max(0.7 * abs(np.log(lines[side, COST] / budget + 1e-300)), least), max(least, 1.0))
        return max(high * np.exp(-stride), floor) if low == 0 else low * np.exp(stride)
    over, under = lines[OVER, COST], lines[UNDER, COST]
    if p == 2 and attempt % 3 != 0 and under > 0:
        price = low * (high / low) ** (np.log(over / budget) / np.log(over / under))
    else:
        price = (lines[OVER, GAIN] - lines[UNDER, GAIN]) / (over - under)
    return price if low < price < high else np.sqrt(low * high)


@compiled
def worst_plan(
    own_pieces: Array,
    slopes: Array,
    rival_slopes: Array,
    rival_pieces: Array,
    weights: Array,
    down: Array,
    up: Array,
    p: float,
    budget: float,
    price: float,
    accuracy: float,
    mixtures: Array,
) -> tuple[float, float, float, IndexArray, Array]:
    """Search the price at which transport uses up the budget, and leave its multipliers in ``mixtures``.

    Return the gain, the price, and a blend of two plans that is within the budget: the share of the
    first, and both plans' pieces ``(2, N)`` and moves ``(2, N, n)``.
    """
    count, n = down.shape
    moves, plan, piece = np.empty((count, len(slopes), n)), np.empty((count, n)), np.empty(count, np.intp)
    plans, chosen, lines = np.zeros((2, count, n)), np.zeros((2, count), np.intp), np.zeros((2, 3))
    trial = mixtures.copy()
    best_price, upper, lower, share = price, np.inf, -np.inf, 0.0
    for attempt in range(80):
        if p == 1:
            _linear_moves(slopes, rival_slopes, rival_pieces, down, up, price, trial, moves)
        else:
            _quadratic_moves(slopes, rival_slopes, rival_pieces, down, up, price, trial, moves)
        gain, cost = _best_pieces(
            own_pieces, slopes, rival_slopes, rival_pieces, weights, p, price, moves, piece, plan
        )
        side, share, lower = _record(lines, price, gain, cost, budget, 0.0)
        _copy(plan.ravel(), plans[side].ravel())
        for i in range(count):
            chosen[side, i] = piece[i]
        if gain + price * (budget - cost) < upper:
            best_price, upper = price, gain + price * (budget - cost)
            _copy(trial.ravel(), mixtures.ravel())
        if upper - lower <= accuracy:
            break
        price = _next_price(lines, budget, p, 1e-14, attempt)
    return lower, best_price, share, chosen, plans


@compiled
def _copy(source: Array, target: Array) -> None:
    # Slice assignment would do, but takes seconds longer to compile.
    for index in range(len(source)):
        target[index] = source[index]


@compiled
def _affine_gain(
    levels: Array, tilts: Array, weights: Array, down: Array, up: Array, p: float, price: float
) -> tuple[float, float]:
    """Return the gain and cost of the best plan when each piece is affine: ``levels + tilts . x``."""
    count, pieces, n = tilts.shape
    total_gain, total_cost, reach = 0.0, 0.0, 0.5 / price
    for i in range(count):
        best_gain, best_cost = -np.inf, 0.0
        for k in range(pieces):
            gain, cost = levels[i, k], 0.0
            for j in range(n):
                tilt = tilts[i, k, j]
                if p == 1:
                    move = up[i, j] if tilt > price else down[i, j] if tilt < -price else 0.0
                    cost += abs(move)
                else:
                    move = min(max(tilt * reach, down[i, j]), up[i, j])
                    cost += move * move
                gain += tilt * move
            if gain - price * cost > best_gain - price * best_cost:
                best_gain, best_cost = gain, cost
        total_gain += weights[i] * best_gain
        total_cost += weights[i] * best_cost
    return total_gain, total_cost


@compiled
def vertex_bounds(
    own_pieces: Array,
    slopes: Array,
    vertex_slopes: Array,
    vertex_offsets: Array,
    samples: Array,
    weights: Array,
    down: Array,
    up: Array,
    p: float,
    budget: float,
    start_price: float,
    accuracy: float,
    cutoff: float,
    mixtures: Array,
) -> Array:
    """Return the dual bound that ``mixtures`` give at each vertex, each with a price of its own.

    The bound is jointly convex in the benchmark and the price, so these values can be interpolated.
    A vertex far from ``cutoff`` gets a rougher price.
    """
    count, pieces, n = mixtures.shape[0], mixtures.shape[1], samples.shape[1]
    levels, tilts, rival = np.empty((count, pieces)), np.empty((count, pieces, n)), np.empty(pieces)
    bounds = np.full(len(vertex_offsets), np.inf)
    for v in range(len(bounds)):
        floor = 1e-14
        for i in range(count):
            for m in range(pieces):
                total = vertex_offsets[v, m]
                for j in range(n):
                    total += vertex_slopes[v, m, j] * samples[i, j]
                rival[m] = total
            for k in range(pieces):
                total = own_pieces[i, k]
                for m in range(pieces):
                    total -= mixtures[i, k, m] * rival[m]
                levels[i, k] = total
                for j in range(n):
                    total = slopes[k, j]
                    for m in range(pieces):
                        total -= mixtures[i, k, m] * vertex_slopes[v, m, j]
                    tilts[i, k, j] = total
                    if p == 1 and np.isinf(up[i, j] if total > 0 else down[i, j]):
                        floor = max(floor, abs(total))  # a lower price would let mass gain without end
        lines, price = np.zeros((2, 3)), max(start_price, floor)
        for attempt in range(60):
            gain, cost = _affine_gain(levels, tilts, weights, down, up, p, price)
            bounds[v] = min(bounds[v], gain + price * (budget - cost))
            lower = _record(lines, price, gain, cost, budget, floor)[2]
            if bounds[v] - lower <= max(accuracy, 0.03 * abs(bounds[v] - cutoff)):
                break
            price = _next_price(lines, budget, p, floor, attempt)
    return bounds
