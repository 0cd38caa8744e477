"""Any number of pieces, any order and norm, and any polyhedral support."""

from collections.abc import Callable

import numpy as np

from wdrro.model.arrays import Array, IndexArray
from wdrro.solvers.core.compiled import compiled, inner
from wdrro.solvers.exact.kernels.active_set import solve_by_active_set
from wdrro.solvers.exact.kernels.arrays import Inputs, Responses, pieces_at
from wdrro.solvers.exact.kernels.columns import norm_of, power, solve_by_columns, straight_move
from wdrro.solvers.exact.kernels.pricing import ATTEMPTS, BRACKET_SIZE, LEAST_PRICE, UPPER, next_price, totals


def respond(
    inputs: Inputs,
    rival_slopes: Array,
    rival: Array,
    price: float,
    accuracy: float,
    margin: float,
    out: Responses,
) -> None:
    """Solve the small problem of every piece that may come within ``margin`` of its sample's best."""
    pending = _straight_moves(inputs, rival_slopes, rival, price, margin, out)
    # Choosing here, outside compiled code, spares compiling the solver that a task does not need.
    solve: Callable[..., None] = solve_by_active_set if inputs.clips else solve_by_columns
    solve(inputs, rival_slopes, rival, price, accuracy, pending, out)
    _appraise(inputs, rival_slopes, rival, price, pending, out)


@compiled
def _straight_moves(
    inputs: Inputs, rival_slopes: Array, rival: Array, price: float, margin: float, out: Responses
) -> IndexArray:
    """Try the mixtures of one piece, whose moves all samples share. Return the pairs that this leaves open.

    The best such mixture bounds a small problem from above, and solves it if its move stays on that piece
    and in the support. Otherwise the sample stays put for now.
    """
    (pieces, n), count, p = rival_slopes.shape, len(inputs.weights), inputs.p
    own, rooms, values, costs, moves, mixtures = (
        inputs.own,
        inputs.rooms,
        out.values,
        out.costs,
        out.moves,
        out.mixtures,
    )
    shared, prices, gains = np.empty((pieces, n)), np.empty(pieces), np.empty(pieces)
    heights, ceilings = np.empty((pieces + len(rooms), pieces)), np.empty((pieces, count))
    chosen, slack, losses = np.empty(count, np.uintp), np.empty(count), np.empty(count)
    best, pushes, tolls = np.empty(count), out.pushes, out.tolls
    for i in range(count):
        losses[i], best[i] = -np.inf, -np.inf
    for m in range(pieces):
        for i in range(count):
            losses[i] = max(losses[i], rival[m, i])
    for k in range(pieces):
        for i in range(count):
            ceilings[k, i], chosen[i], slack[i], tolls[k, i] = np.inf, k, np.inf, 0.0
        for m in range(pieces):
            for j in range(n):
                shared[m, j] = inputs.slopes[k, j] - rival_slopes[m, j]
            rate, length = straight_move(shared[m], n, p, inputs.norm, price, inputs.far)
            prices[m] = power(length, p)
            gains[m] = gain = rate * length - price * prices[m] if length < inputs.far else np.inf
            for j in range(n):
                shared[m, j] *= length
            heights[m, m] = np.inf  # not computed yet
            for i in range(count):
                ceiling, old, choice = own[k, i] - rival[m, i] + gain, ceilings[k, i], chosen[i]
                chosen[i] = np.uintp(m) if ceiling < old else choice
                ceilings[k, i] = min(ceiling, old)
        for i in range(count):
            m, level = chosen[i], rival[chosen[i], i]
            if heights[m, m] != 0:
                _fill_heights(rival_slopes, inputs.normals, shared, np.intp(m), heights)
            least = 0.0 if ceilings[k, i] < np.inf else -1.0
            for row in range(pieces):
                least = min(least, level - rival[row, i] - heights[row, m])
            for row in range(len(rooms)):
                least = min(least, rooms[row, i] - heights[pieces + row, m])
            slack[i] = 1.0 * (least >= 0)
            values[k, i] = ceilings[k, i] if least >= 0 else own[k, i] - losses[i]
            costs[k, i] = prices[m] if least >= 0 else 0.0
            ceilings[k, i] = -np.inf if least >= 0 else ceilings[k, i]
            best[i] = max(best[i], values[k, i])
        for j in range(n):
            for i in range(count):
                moves[k, j, i], pushes[k, j, i] = slack[i] * shared[chosen[i], j], 0.0
        for m in range(pieces):
            for i in range(count):
                mixtures[k, m, i] = chosen[i] == np.uintp(m)
    pending, found = np.empty((pieces * count, 2), np.intp), 0
    for k in range(pieces):
        for i in range(count):
            pending[found, 0], pending[found, 1] = k, i
            found += ceilings[k, i] > best[i] - margin
    return pending[:found]


@inner
def _fill_heights(rival_slopes: Array, normals: Array, moves: Array, m: np.intp, heights: Array) -> None:
    """Write how far move ``m`` lifts each piece above piece ``m``, and how far it goes toward each row."""
    pieces, n = rival_slopes.shape
    for row in range(len(heights)):
        heights[row, m] = 0.0
        for j in range(n):
            normal = rival_slopes[row, j] - rival_slopes[m, j] if row < pieces else normals[row - pieces, j]
            heights[row, m] += normal * moves[m, j]


@compiled
def _appraise(
    inputs: Inputs, rival_slopes: Array, rival: Array, price: float, pending: IndexArray, out: Responses
) -> None:
    """Write the values and costs of the moves of the ``pending`` pairs."""
    (pieces, n), moves = rival_slopes.shape, out.moves
    move = np.empty(n)
    for index in range(len(pending)):
        k, i = pending[index, 0], pending[index, 1]
        gain, loss, squares = inputs.own[k, i], -np.inf, 0.0
        for j in range(n):
            move[j] = moves[k, j, i]
            gain += inputs.slopes[k, j] * move[j]
            squares += move[j] * move[j]
        for m in range(pieces):
            total = rival[m, i]
            for j in range(n):
                total += rival_slopes[m, j] * move[j]
            loss = max(loss, total)
        cost = squares if inputs.clips else power(norm_of(move, n, inputs.norm), inputs.p)
        out.values[k, i], out.costs[k, i] = gain - loss - price * cost, cost


@compiled
def vertex_bounds(
    inputs: Inputs,
    vertices: Array,
    start_price: float,
    accuracy: float,
    cutoff: float,
    dual: Responses,
    carried: Array,
) -> Array:
    """Return the bound that the multipliers give at each vertex, each with a price of its own.

    The bound is jointly convex in the benchmark and the price, so these values can be interpolated.
    A vertex far from ``cutoff`` gets a rougher price. Along a narrow axis, transport answers only for the
    slope ``carried``, and the box for the rest.
    """
    (pieces, n), count, p, norm = inputs.slopes.shape, len(inputs.weights), inputs.p, inputs.norm
    mixtures, values, costs, tilts, down, up = (
        dual.mixtures,
        dual.values,
        dual.costs,
        dual.moves,
        inputs.down,
        inputs.up,
    )
    rival_slopes, rival, scratch = np.empty((pieces, n)), np.empty((pieces, count)), np.empty((2, count))
    levels, sizes, tilt = np.empty((pieces, count)), np.zeros((pieces, count)), np.empty(n)
    bounds, bracket, held = np.empty(len(vertices)), np.empty(BRACKET_SIZE), np.zeros((pieces, count))
    dual_norm, dual_order = 1.0 if norm == np.inf else norm / (norm - 1), p / (p - 1)
    is_bilinear, steepest = False, 0.0
    for m in range(pieces):
        for j in range(n):
            is_bilinear |= inputs.D[m, j] != 0
    for v in range(len(vertices)):
        pieces_at(inputs, vertices[v], rival_slopes, rival)
        for k in range(pieces):
            for i in range(count):
                levels[k, i] = inputs.own[k, i] + dual.tolls[k, i]
            for m in range(pieces):
                for i in range(count):
                    levels[k, i] -= mixtures[k, m, i] * rival[m, i]
        if v == 0 or is_bilinear:
            steepest = 0.0
            for k in range(pieces):
                for j in range(n):
                    for i in range(count):
                        tilts[k, j, i] = -dual.pushes[k, j, i]
                    for m in range(pieces):
                        apart = inputs.slopes[k, j] - rival_slopes[m, j]
                        for i in range(count):
                            tilts[k, j, i] += mixtures[k, m, i] * apart
                for i in range(0 if inputs.clips else count):
                    held[k, i] = 0.0
                    for j in range(n):
                        tilt[j] = carried[k, j, i] if inputs.is_narrow[j] else tilts[k, j, i]
                        if inputs.is_narrow[j]:
                            rest = tilts[k, j, i] - tilt[j]
                            held[k, i] += max(rest * down[j, i], rest * up[j, i])
                    sizes[k, i] = norm_of(tilt, n, dual_norm)
                    steepest = max(steepest, sizes[k, i])
            for k in range(pieces if p > 1 and steepest > 0 else 0):
                for i in range(count):
                    sizes[k, i] = power(sizes[k, i] / steepest, dual_order)

        # Below this price, mass would gain without end at p = 1, and its cost would overflow otherwise.
        floor = max(steepest / p * 1e-200 ** (1 - 1 / p), LEAST_PRICE)
        for index in range(BRACKET_SIZE):
            bracket[index] = 0.0
        price = floor if p == 1 else max(start_price, floor)
        while price > 0:
            reach, longest = 0.5 / price, 0.0 if p == 1 else (steepest / (p * price)) ** dual_order
            for k in range(pieces):
                for i in range(count):
                    spent = longest * sizes[k, i]
                    values[k, i], costs[k, i] = levels[k, i] + held[k, i] + (p - 1) * price * spent, spent
                for j in range(n if inputs.clips else 0):
                    for i in range(count):
                        move = min(max(tilts[k, j, i] * reach, down[j, i]), up[j, i])
                        values[k, i] += (tilts[k, j, i] - price * move) * move
                        costs[k, i] += move * move
            value, cost = totals(values, costs, inputs.weights, inputs.tail, scratch)
            reached = min(value + price, bracket[UPPER]) if bracket[ATTEMPTS] else value + price
            price = next_price(
                bracket, price, value, cost, p, floor, max(accuracy, 0.03 * abs(reached - cutoff))
            )
        bounds[v] = bracket[UPPER]
    return bounds
