"""What ties the small problems together: each sample's choice of a piece, and the price of transport."""

import numpy as np

from wdrro.model.arrays import Array
from wdrro.solvers.core.compiled import inner, vectorized
from wdrro.solvers.exact.kernels.arrays import Inputs, Responses

# A search for the price keeps the latest plan over the budget and the latest one under it, from these
# offsets on, and then what it knows of the optimum. ``SHARE`` is what the budget affords of the first plan.
OVER, UNDER = 0, 3
PRICE, GAIN, COST = 0, 1, 2
BEST_PRICE, UPPER, LOWER, SHARE, ATTEMPTS, BRACKET_SIZE = 6, 7, 8, 9, 10, 11
# A price is the worth of the whole budget, in scaled units of the loss.
LEAST_PRICE = 1e-15


@inner
def next_price(
    bracket: Array, price: float, value: float, cost: float, p: float, floor: float, accuracy: float
) -> float:
    """Record the best plan at ``price``, and return the next price to try, or 0 if there is no need."""
    attempt, side = bracket[ATTEMPTS], OVER if cost > 1 else UNDER
    bracket[ATTEMPTS] += 1
    bracket[side + PRICE], bracket[side + GAIN], bracket[side + COST] = price, value + price * cost, cost
    if attempt == 0 or value + price < bracket[UPPER]:
        bracket[BEST_PRICE], bracket[UPPER] = price, value + price
    low, high = bracket[OVER + PRICE], bracket[UNDER + PRICE]
    over, under = bracket[OVER + COST], bracket[UNDER + COST]
    rise = bracket[OVER + GAIN] - bracket[UNDER + GAIN]
    bracket[SHARE] = (1 - under) / (over - under) if low > 0 and high > 0 else 0.0
    lower = bracket[UNDER + GAIN] + (bracket[SHARE] * rise if low > 0 else floor * (1 - under))
    bracket[LOWER] = lower if high > 0 else -np.inf
    if bracket[UPPER] - bracket[LOWER] <= accuracy or attempt >= 70:
        return 0.0
    if low == 0 or high == 0:
        least = min(0.02 + 0.04 * attempt * attempt * attempt, 5.0)
        wanted = 0.1 if p == 1 else 1.4 * (1 - 1 / p) * abs(np.log(cost + 1e-300))
        stride = min(max(wanted, least), max(least, 1.0))
        return max(high * np.exp(-stride), floor) if low == 0 else low * np.exp(stride)
    if p > 1 and attempt % 3 != 0 and under > 0:
        price = low * (high / low) ** (np.log(over) / np.log(over / under))
    else:
        price = rise / (over - under)
    if low < price < high:
        return price
    return np.sqrt(low * high) if high > low * (1 + 1e-15) else 0.0


@inner
def tail_edge(values: Array, weights: Array, tail: float, scratch: Array) -> tuple[float, float]:
    """Return the advantage of the second piece at which the mass ``tail`` is reached, from the top.

    The second number is the share of the samples at that edge that belongs to the tail.
    """
    count, edge, at_edge = len(weights), 0.0, 1.0
    keys, masses = scratch[0], scratch[1]
    for i in range(count):
        keys[i], masses[i] = values[1, i] - values[0, i], weights[i]
    while count:
        first, middle, last = keys[0], keys[count // 2], keys[count - 1]
        edge, above, at_edge = max(min(first, middle), min(max(first, middle), last)), 0.0, 0.0
        for i in range(count):
            above += masses[i] * (keys[i] > edge)
            at_edge += masses[i] * (keys[i] == edge)
        sign = 1.0 if above > tail else -1.0
        if above <= tail:
            tail -= above
            if tail <= at_edge:
                break
            tail -= at_edge
        kept = np.uintp(0)
        for i in range(count):
            key = keys[i]
            keys[kept], masses[kept] = key, masses[i]
            kept += np.uintp(sign * key > sign * edge)
        count = np.intp(kept)  # type: ignore[assignment]
    return edge, min(tail / at_edge, 1.0) if count else 1.0


@inner
def totals(values: Array, costs: Array, weights: Array, tail: float, scratch: Array) -> tuple[float, float]:
    """Return the mean value and cost when each sample takes its best piece. ``scratch`` is ``(2, N)``."""
    value, cost, last = 0.0, 0.0, len(values) - 1
    if tail > 0:
        edge, share = tail_edge(values, weights, tail, scratch)
        for i in range(len(weights)):
            advantage = values[1, i] - values[0, i]
            taken = 1.0 * (advantage > edge) + share * (advantage == edge)
            value += weights[i] * max(values[0, i], values[1, i] - edge)
            cost += weights[i] * ((1 - taken) * costs[0, i] + taken * costs[1, i])
        return value + tail * edge, cost
    best, spent = values[0], costs[0]
    for k in range(1, last):
        for i in range(len(weights)):
            old, new, old_cost, new_cost = best[i], values[k, i], spent[i], costs[k, i]
            scratch[0, i], scratch[1, i] = max(old, new), new_cost if new > old else old_cost
        best, spent = scratch[0], scratch[1]
    others, other_costs = values[last], costs[last]
    for i in range(len(weights)):
        old, new, old_cost, new_cost = best[i], others[i], spent[i], other_costs[i]
        value += weights[i] * max(old, new)
        cost += weights[i] * (new_cost if new > old else old_cost)
    return value, cost


@vectorized
def add_plan(
    inputs: Inputs, responses: Responses, share: float, masses: Array, moments: Array, gradient: Array
) -> None:
    """Add a share of the best plan to the masses ``(K, N)``, and to their products with the moves.

    ``gradient`` gains that share of the slope of the plan's value in the benchmark.
    """
    values, weights, moves, mixtures = responses.values, inputs.weights, responses.moves, responses.mixtures
    pieces, n, count = moves.shape
    taken, samples = np.zeros((max(pieces, 2), count)), inputs.samples
    if inputs.tail > 0:
        edge, part = tail_edge(values, weights, inputs.tail, taken)
        for i in range(count):
            advantage = values[1, i] - values[0, i]
            taken[1, i] = share * weights[i] * (1.0 * (advantage > edge) + part * (advantage == edge))
            taken[0, i] = max(share * weights[i] - taken[1, i], 0.0)
    else:
        for i in range(count):
            best = 0
            for k in range(1, pieces):
                best = k if values[k, i] > values[best, i] else best
            taken[best, i] = share * weights[i]
    for k in range(pieces):
        for i in range(count):
            masses[k, i] += taken[k, i]
        for j in range(n):
            for i in range(count):
                moments[k, j, i] += taken[k, i] * moves[k, j, i]
        for m in range(pieces):
            total = 0.0
            for i in range(count):
                total += taken[k, i] * mixtures[k, m, i]
            for j in range(len(gradient)):
                gradient[j] -= total * inputs.B[m, j]
                if total > 0 and j < n and inputs.D[m, j] != 0:
                    moment = 0.0
                    for i in range(count):
                        moment += taken[k, i] * mixtures[k, m, i] * (samples[j, i] + moves[k, j, i])
                    gradient[j] -= moment * inputs.D[m, j]
