"""Subproblems and vertex bounds for any number of pieces, any order and norm, and any polyhedral support."""

from collections.abc import Callable

import numpy as np

from wdrro.model.arrays import Array, IndexArray
from wdrro.solvers.core.compiled import compiled, inlined, inner
from wdrro.solvers.exact.kernels import active_set, column_generation
from wdrro.solvers.exact.kernels.arrays import Solutions, Subproblems, pieces_at
from wdrro.solvers.exact.kernels.column_generation import best_free_move, norm_of, power
from wdrro.solvers.exact.kernels.multiplier import (
    MIN_LAM,
    first_bracket,
    narrowed,
    plan_totals,
    vertex_accuracy,
)

# lam stays high enough that no move's transport exceeds the inverse of this, and so overflows.
_OVERFLOW_GUARD = 1e-200


def solve_subproblems(
    data: Subproblems,
    beta_slopes: Array,
    beta_values: Array,
    lam: float,
    accuracy: float,
    margin: float,
    out: Solutions,
    pairs: IndexArray | None = None,
) -> None:
    """Solve the subproblem of every piece that may come within ``margin`` of its sample's best piece.

    The others get a feasible move and valid multipliers. ``beta_slopes`` (K, n) and ``beta_values`` (K, N)
    are the benchmark's pieces. Given ``pairs`` (k, i), only those are solved, which gives no upper bound.
    """
    if (unsolved := pairs) is None:
        unsolved = _try_single_pieces(data, beta_slopes, beta_values, lam, margin, out)
    else:
        out.values[:], out.support_slopes[:], out.support_values[:] = -np.inf, 0.0, 0.0
    # Choosing here, outside compiled code, spares compiling the solver that a task does not need.
    solve: Callable[..., None] = active_set.solve if data.is_quadratic else column_generation.solve
    solve(data, beta_slopes, beta_values, lam, accuracy, unsolved, out)
    _evaluate_moves(data, beta_slopes, beta_values, lam, unsolved, out)


@compiled
def _try_single_pieces(
    data: Subproblems, beta_slopes: Array, beta_values: Array, lam: float, margin: float, out: Solutions
) -> IndexArray:
    """Solve the easy subproblems, and return the pairs (k, i) of the others that matter.

    With ``mu = e_m`` and ``zeta = 0`` the Lagrangian has a closed-form maximizer, which all samples share.
    The best m bounds the subproblem from above. If its move keeps piece m the largest and stays in the
    support, that bound is attained. Otherwise the sample stays put for now.
    """
    (pieces, n), count = beta_slopes.shape, len(data.weights)
    theta_values, slacks = data.theta_values, data.slacks
    values, transport, moves, mu, support_slopes, support_values = out
    free_moves, free_transport = np.empty((pieces, n)), np.empty(pieces)  # for each m
    rises = np.empty((pieces + len(slacks), pieces))  # see _fill_rises
    bounds = np.empty((pieces, count))  # on each unsolved subproblem
    chosen, is_solved = np.empty(count, np.uintp), np.empty(count)
    beta_loss, best = np.empty(count), np.empty(count)
    for i in range(count):
        beta_loss[i], best[i] = -np.inf, -np.inf
    for m in range(pieces):
        for i in range(count):
            beta_loss[i] = max(beta_loss[i], beta_values[m, i])
    for k in range(pieces):
        # 1. For each sample, choose the m with the lowest bound.
        for i in range(count):
            bounds[k, i], chosen[i], support_values[k, i] = np.inf, k, 0.0
        for m in range(pieces):
            for j in range(n):
                free_moves[m, j] = data.theta_slopes[k, j] - beta_slopes[m, j]
            rate, length = best_free_move(free_moves[m], n, data.p, data.norm, lam, data.max_length)
            free_transport[m] = power(length, data.p)
            gain = rate * length - lam * free_transport[m] if length < data.max_length else np.inf
            for j in range(n):
                free_moves[m, j] *= length
            rises[m, m] = np.inf  # marks column m as not computed yet
            for i in range(count):
                bound, old, choice = theta_values[k, i] - beta_values[m, i] + gain, bounds[k, i], chosen[i]
                chosen[i] = np.uintp(m) if bound < old else choice
                bounds[k, i] = min(bound, old)
        # 2. Test whether its move attains that bound.
        for i in range(count):
            m, level = chosen[i], beta_values[chosen[i], i]
            if rises[m, m] != 0:
                _fill_rises(beta_slopes, data.P, free_moves, np.intp(m), rises)
            least_slack = 0.0 if bounds[k, i] < np.inf else -1.0
            for row in range(pieces):
                least_slack = min(least_slack, level - beta_values[row, i] - rises[row, m])
            for row in range(len(slacks)):
                least_slack = min(least_slack, slacks[row, i] - rises[pieces + row, m])
            is_solved[i] = attains = least_slack >= 0
            values[k, i] = bounds[k, i] if attains else theta_values[k, i] - beta_loss[i]
            transport[k, i] = free_transport[m] if attains else 0.0
            bounds[k, i] = -np.inf if attains else bounds[k, i]
            best[i] = max(best[i], values[k, i])
        # 3. Write the moves and the multipliers.
        for j in range(n):
            for i in range(count):
                moves[k, j, i], support_slopes[k, j, i] = is_solved[i] * free_moves[chosen[i], j], 0.0
        for m in range(pieces):
            for i in range(count):
                mu[k, m, i] = chosen[i] == np.uintp(m)
    unsolved, found = np.empty((pieces * count, 2), np.intp), 0
    for k in range(pieces):
        for i in range(count):
            unsolved[found, 0], unsolved[found, 1] = k, i
            found += bounds[k, i] > best[i] - margin
    return unsolved[:found]


@inner
def _fill_rises(beta_slopes: Array, P: Array, moves: Array, m: np.intp, rises: Array) -> None:
    """Write in column m how far ``moves[m]`` lifts each piece above piece m, and then ``P @ moves[m]``."""
    pieces, n = beta_slopes.shape
    for row in range(len(rises)):
        rises[row, m] = 0.0
        for j in range(n):
            normal = beta_slopes[row, j] - beta_slopes[m, j] if row < pieces else P[row - pieces, j]
            rises[row, m] += normal * moves[m, j]


@compiled
def _evaluate_moves(
    data: Subproblems, beta_slopes: Array, beta_values: Array, lam: float, pairs: IndexArray, out: Solutions
) -> None:
    """Write the values and the transport of the moves of the ``pairs`` (k, i), from the moves alone."""
    (pieces, n), moves = beta_slopes.shape, out.moves
    move = np.empty(n)
    for index in range(len(pairs)):
        k, i = pairs[index, 0], pairs[index, 1]
        theta_loss, beta_loss, squares = data.theta_values[k, i], -np.inf, 0.0
        for j in range(n):
            move[j] = moves[k, j, i]
            theta_loss += data.theta_slopes[k, j] * move[j]
            squares += move[j] * move[j]
        for m in range(pieces):
            piece = beta_values[m, i]
            for j in range(n):
                piece += beta_slopes[m, j] * move[j]
            beta_loss = max(beta_loss, piece)
        transport = squares if data.is_quadratic else power(norm_of(move, n, data.norm), data.p)
        out.values[k, i], out.transport[k, i] = theta_loss - beta_loss - lam * transport, transport


@compiled
def vertex_bounds(
    data: Subproblems,
    vertices: Array,
    first_lam: float,
    accuracy: float,
    cutoff: float,
    dual: Solutions,
    narrow_slopes: Array,
) -> Array:
    """Return ``min over lam of H(vertex, lam)`` at each of the ``vertices`` (V, d), for fixed multipliers.

    With ``mu`` and ``zeta`` taken from ``dual``, each subproblem's Lagrangian is ``level + slope . x - lam
    |x|^p``. With q conjugate to p, its supremum is ``level + (p - 1) lam (|slope|_* / (p lam))^q``. At p = 1
    it is ``level``, if lam is at least the dual norm of every slope. If ``data.is_quadratic``, zeta is zero
    and the supremum is taken over the box, axis by axis.

    Any lam gives a bound, so a vertex far from ``cutoff`` gets a rough one. The primal arrays of ``dual``
    are overwritten.
    """
    (pieces, n), count, p = data.theta_slopes.shape, len(data.weights), data.p
    values, transport, slopes, mu = dual.values, dual.transport, dual.moves, dual.mu
    min_moves, max_moves = data.min_moves, data.max_moves
    beta_slopes, beta_values = np.empty((pieces, n)), np.empty((pieces, count))
    levels, scratch, bounds = np.empty((pieces, count)), np.empty((2, count)), np.empty(len(vertices))
    sizes, box_gains = np.zeros((pieces, count)), np.zeros((pieces, count))
    is_bilinear, steepest = False, 0.0
    for m in range(pieces):
        for j in range(n):
            is_bilinear |= data.D[m, j] != 0
    for v in range(len(vertices)):
        # 1. The Lagrangians' levels and slopes. Without bilinear terms, all vertices have the same slopes.
        pieces_at(data, vertices[v], beta_slopes, beta_values)
        for k in range(pieces):
            for i in range(count):
                levels[k, i] = data.theta_values[k, i] + dual.support_values[k, i]
            for m in range(pieces):
                for i in range(count):
                    levels[k, i] -= mu[k, m, i] * beta_values[m, i]
        if v == 0 or is_bilinear:
            _fill_slopes(data.theta_slopes, beta_slopes, mu, dual.support_slopes, slopes)
            if not data.is_quadratic:
                steepest = _fill_sizes(data, slopes, narrow_slopes, sizes, box_gains)

        # 2. The search for lam. Below the floor, H is infinite for p = 1, and would overflow otherwise.
        floor = max(steepest / p * _OVERFLOW_GUARD ** (1 - 1 / p), MIN_LAM)
        bracket = first_bracket(floor if p == 1 else max(first_lam, floor))
        while bracket.next_lam > 0:
            lam = bracket.next_lam
            max_transport = 0.0 if p == 1 else (steepest / (p * lam)) ** (p / (p - 1))
            length_per_slope = 0.5 / lam
            for k in range(pieces):
                for i in range(count):
                    cost = max_transport * sizes[k, i]
                    values[k, i], transport[k, i] = (
                        levels[k, i] + box_gains[k, i] + (p - 1) * lam * cost,
                        cost,
                    )
                for j in range(n if data.is_quadratic else 0):
                    for i in range(count):
                        move = min(max(slopes[k, j, i] * length_per_slope, min_moves[j, i]), max_moves[j, i])
                        values[k, i] += (slopes[k, j, i] - lam * move) * move
                        transport[k, i] += move * move
            value, cost = plan_totals(values, transport, data.weights, data.tail, scratch)
            bracket = narrowed(
                bracket, value, cost, p, floor, vertex_accuracy(bracket, value, cutoff, accuracy)
            )
        bounds[v] = bracket.upper
    return bounds


@inlined
def _fill_slopes(
    theta_slopes: Array, beta_slopes: Array, mu: Array, support_slopes: Array, out: Array
) -> None:
    """Write the Lagrangians' slopes (K, n, N): ``sum_m mu_m (theta_slopes[k] - beta_slopes[m]) - u``."""
    pieces, n, count = out.shape
    for k in range(pieces):
        for j in range(n):
            for i in range(count):
                out[k, j, i] = -support_slopes[k, j, i]
            for m in range(pieces):
                difference = theta_slopes[k, j] - beta_slopes[m, j]
                for i in range(count):
                    out[k, j, i] += mu[k, m, i] * difference


@compiled
def _fill_sizes(
    data: Subproblems, slopes: Array, narrow_slopes: Array, sizes: Array, box_gains: Array
) -> float:
    """Return the largest dual norm of the ``slopes``, and write ``(dual norm / largest)^q`` in ``sizes``.

    Along a narrow axis only ``narrow_slopes`` counts toward the norm. The rest of that slope gains at most
    what it gains on the support's box, which goes in ``box_gains`` (K, N). Any such split gives a bound:
    see ``_split_narrow_slopes`` in ``compiled_oracles``.
    """
    pieces, n, count = slopes.shape
    dual_exponent = 1.0 if data.norm == np.inf else data.norm / (data.norm - 1)
    slope, steepest = np.empty(n), 0.0
    for k in range(pieces):
        for i in range(count):
            box_gains[k, i] = 0.0
            for j in range(n):
                slope[j] = narrow_slopes[k, j, i] if data.is_narrow[j] else slopes[k, j, i]
                if data.is_narrow[j]:
                    rest = slopes[k, j, i] - slope[j]
                    box_gains[k, i] += max(rest * data.min_moves[j, i], rest * data.max_moves[j, i])
            sizes[k, i] = norm_of(slope, n, dual_exponent)
            steepest = max(steepest, sizes[k, i])
    if data.p > 1 and steepest > 0:
        for k in range(pieces):
            for i in range(count):
                sizes[k, i] = power(sizes[k, i] / steepest, data.p / (data.p - 1))
    return steepest
