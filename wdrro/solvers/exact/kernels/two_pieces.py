"""Two pieces, p = norm = 1 and a box: the case of mean-CVaR portfolios.

A coordinate moves only if its slope exceeds the price, which few do, and then all the way to the box.
"""

import numpy as np

from wdrro.model.arrays import Array
from wdrro.solvers.core.compiled import compiled
from wdrro.solvers.exact.kernels.arrays import Inputs, Responses, pieces_at
from wdrro.solvers.exact.kernels.pricing import (
    ATTEMPTS,
    BEST_PRICE,
    BRACKET_SIZE,
    LEAST_PRICE,
    UPPER,
    next_price,
    totals,
)


@compiled
def respond(
    inputs: Inputs, rival_slopes: Array, rival: Array, price: float, records: np.bool_, out: Responses
) -> None:
    """Solve every small problem. The moves are written only if it ``records`` them.

    As weight shifts from the benchmark's first piece to its second, a coordinate jumps each time its slope
    crosses ``-price`` or ``price``. These events are the same for all samples, and each sample goes through
    them until its second piece is no longer the higher one.
    """
    (n, count), far = inputs.samples.shape, inputs.far
    times, turns = np.empty(2 * n), np.empty(n)
    for k in range(2):
        values, costs, moves, own = out.values[k], out.costs[k], out.moves[k], inputs.own[k]
        excess, shares = out.mixtures[k, 0], out.mixtures[k, 1]
        for i in range(count):
            values[i], excess[i] = own[i] - rival[0, i], rival[1, i] - rival[0, i]
        for i in range(count):
            costs[i], shares[i] = 0.0, 0.0
        for j in range(n):
            slope, turn = inputs.slopes[k, j] - rival_slopes[0, j], rival_slopes[0, j] - rival_slopes[1, j]
            turns[j] = turn
            for event in range(2):
                side = 2.0 * event - 1
                crosses = (side * slope > price) != (side * (slope + turn) > price)
                times[2 * j + event] = min(max((side * price - slope) / turn, 0.0), 1.0) if crosses else 2.0
            rooms, side = inputs.up[j] if slope > 0 else inputs.down[j], 1.0 if slope > 0 else -1.0
            if abs(slope) > price:
                for i in range(count):
                    length = min(abs(rooms[i]), far)
                    values[i] += abs(slope) * length
                    costs[i] += length
                    excess[i] -= turn * side * length
            if records:
                for i in range(count):
                    moves[j, i] = side * min(abs(rooms[i]), far) if abs(slope) > price else 0.0
        while True:
            event = 0
            for other in range(2 * n):
                event = other if times[other] < times[event] else event
            j, time, times[event] = event // 2, times[event], 2.0
            if time > 1:
                break
            rooms, rate = inputs.up[j] if event % 2 else inputs.down[j], abs(turns[j])
            direction = 1.0 if turns[j] > 0 else -1.0
            gain, outward = (
                direction * (inputs.slopes[k, j] - rival_slopes[0, j]),
                direction * (event % 2 * 2 - 1),
            )
            if records:
                for i in range(count):
                    moves[j, i] += direction * min(min(abs(rooms[i]), far), max(excess[i], 0.0) / rate)
            unfinished = 0
            for i in range(count):
                room, before, share = min(abs(rooms[i]), far), excess[i], shares[i]
                length = min(room, max(before, 0.0) / rate)
                values[i] += gain * length
                costs[i] += outward * length
                shares[i] = time if before > 0 else share
                excess[i] = before - rate * room
                unfinished += before > rate * room
            if not unfinished:
                break
        for i in range(count):
            left, share = excess[i], shares[i]
            values[i] -= max(left, 0.0) + price * costs[i]
            shares[i] = 1.0 if left > 0 else share
            excess[i] = 1 - shares[i]


@compiled
def search_price(inputs: Inputs, point: Array, price: float, accuracy: float, out: Responses) -> Array:
    """Return the bracket of the best price against ``point``, and leave its mixtures in ``out``."""
    rival_slopes, rival = np.empty(inputs.slopes.shape), np.empty(inputs.own.shape)
    bracket, scratch, last = np.zeros(BRACKET_SIZE), np.empty(inputs.own.shape), price
    pieces_at(inputs, point, rival_slopes, rival)
    while price > 0:
        respond(inputs, rival_slopes, rival, price, np.bool_(False), out)
        value, cost = totals(out.values, out.costs, inputs.weights, inputs.tail, scratch)
        last, price = price, next_price(bracket, price, value, cost, 1.0, LEAST_PRICE, accuracy)
    if last != bracket[BEST_PRICE]:
        respond(inputs, rival_slopes, rival, bracket[BEST_PRICE], np.bool_(False), out)
    return bracket


@compiled
def vertex_bounds(
    inputs: Inputs, vertices: Array, start_price: float, accuracy: float, cutoff: float, dual: Responses
) -> Array:
    """Return the bound that the mixtures give at each vertex, each with a price of its own.

    Pieces are updated from the cell's lowest corner, from which a portfolio differs in few coordinates.
    """
    (n, count), d = inputs.samples.shape, vertices.shape[1]
    samples, weights, B, D = inputs.samples, inputs.weights, inputs.B, inputs.D
    corner, drift = np.empty(d), np.empty(d)
    for j in range(d):
        corner[j], drift[j] = np.inf, B[0, j]
        for v in range(len(vertices)):
            corner[j] = min(corner[j], vertices[v, j])
        if j < n:
            for i in range(count):
                drift[j] += D[0, j] * weights[i] * samples[j, i]
    corner_slopes, rival, base = np.empty((2, n)), np.empty((2, count)), np.empty((2, count))
    pieces_at(inputs, corner, corner_slopes, rival)
    ends = np.empty((2, 2))
    for k in range(2):
        ends[k, 0], ends[k, 1] = 1.0, 0.0
        for i in range(count):
            share = dual.mixtures[k, 1, i]
            ends[k, 0], ends[k, 1] = min(ends[k, 0], share), max(ends[k, 1], share)
            base[k, i] = inputs.own[k, i] - rival[0, i] - share * (rival[1, i] - rival[0, i])

    bounds, bracket, change = np.empty(len(vertices)), np.empty(BRACKET_SIZE), np.empty(count)
    firsts, turns, steepest = np.empty((2, n)), np.empty(n), np.empty((2, 2 * n))
    values, costs, mixtures, down, up = dual.values, dual.costs, dual.mixtures, inputs.down, inputs.up
    for v in range(len(vertices)):
        shift, common, floor, ceiling = 0.0, 0.0, LEAST_PRICE, 0.0
        for j in range(d):
            shift += (B[1, j] - B[0, j]) * (vertices[v, j] - corner[j])
            common += drift[j] * (vertices[v, j] - corner[j])
        for i in range(count):
            change[i] = shift
        for j in range(n):
            step = vertices[v, j] - corner[j] if j < d else 0.0
            rate = (D[1, j] - D[0, j]) * step
            if rate != 0:
                for i in range(count):
                    change[i] += rate * samples[j, i]
            turn = turns[j] = corner_slopes[0, j] - corner_slopes[1, j] - rate
            for k in range(2):
                first = firsts[k, j] = inputs.slopes[k, j] - corner_slopes[0, j] - D[0, j] * step
                one, other = first + ends[k, 0] * turn, first + ends[k, 1] * turn
                falling, rising = -min(one, other), max(one, other)
                steepest[k, 2 * j], steepest[k, 2 * j + 1] = falling, rising
                ceiling = max(ceiling, max(falling, rising))
                # A lower price would let mass gain without end.
                floor = max(floor, falling) if down[j, 0] == -np.inf else floor
                floor = max(floor, rising) if up[j, 0] == np.inf else floor
        for index in range(BRACKET_SIZE):
            bracket[index] = 0.0
        price = max(min(start_price, ceiling), floor)
        while price > 0:
            for k in range(2):
                for i in range(count):
                    values[k, i], costs[k, i] = base[k, i] + mixtures[k, 1, i] * -change[i], 0.0
                for event in range(2 * n):
                    if steepest[k, event] > price:
                        j, side = event // 2, event % 2 * 2.0 - 1
                        rooms, first, turn = up[j] if side > 0 else down[j], firsts[k, j], turns[j]
                        for i in range(count):
                            profit, room = side * (first + mixtures[k, 1, i] * turn) - price, abs(rooms[i])
                            length = room if profit > 0 else 0.0
                            values[k, i] += profit * length
                            costs[k, i] += length
            value, cost = totals(values, costs, weights, inputs.tail, rival)
            value -= common
            reached = min(value + price, bracket[UPPER]) if bracket[ATTEMPTS] else value + price
            rough = max(accuracy, 0.03 * abs(reached - cutoff))
            price = next_price(bracket, price, value, cost, 1.0, floor, rough)
        bounds[v] = bracket[UPPER]
    return bounds
