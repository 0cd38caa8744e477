"""The regret's subproblem for one shared ball, solved globally by a compiled sweep. Here p is 1 or 2.

For one item with the demands xi_i and weights w_i, and with ``charge = nu * usage``, the subproblem is::

    max over beta and x of  sum_i w_i [loss(theta, x_i) - loss(beta, x_i) - lambda |x_i - xi_i|^p / radius^p]
                            - charge * beta

It is not concave, because ``loss(theta, x)`` is the larger of two pieces. Three facts solve it nonetheless.

1. *N + 1 assignments suffice.* Taking the larger piece is one more maximization: each demand is assigned a
   piece. The benchmark's loss is the same for both, so the shortage piece is the better one just where
   x > theta. The transport cost is convex, so swapping two destinations that are out of order loses nothing.
   An optimum therefore keeps the demands in order, and the k lowest take the leftover piece, for some k.
2. *For a fixed k the problem is concave, and a line in theta.* With m_k the mass of those demands, its
   objective is::

       overage (theta - beta) + total_cost (sales - (1 - m_k) theta) - lambda T - charge * beta
       sales = sum_{i >= k} w_i min(x_i, beta) - sum_{i < k} w_i max(x_i - beta, 0)

   In this form a far beta appears in no two terms that cancel.
   The demands between the k-th and beta move toward beta. Each goes until it arrives, or by the length
   ``move`` at which the marginal cost of transport equals the gain ``total_cost``.
3. *The best beta falls as k grows.* For p = 2 and demands that move down, the derivative in beta is::

       underage - charge - total_cost * sum_{i < k} w_i (1 - clip((xi_i - beta) / move, 0, 1))

   It falls with beta and with k, and the other cases are alike. So one sweep with pointers finds its root for
   all k. By concavity the best beta in a box is that root, clipped, and the best whole beta is one of its two
   neighbours.

The subproblem's global maximum is the largest of the N + 1 lines.
"""

import numpy as np

from wdrro.model.arrays import Array, IndexArray
from wdrro.solvers.core.compiled import compiled, inlined

# Where the running sums' terms are this many times the transport that is left after they cancel, fewer than
# ten digits would be good. The sums then start anew.
_CANCELLATION = 1e6

# Running sums over the demands in [a, b), with lengths l = (xi - origin) / radius: a, b, the origin, the sums
# of w l and of w |l|^p, and the size of all the terms that have entered or left them.
_Window = tuple[int, int, float, float, float, float]


@compiled
def regret_lines(
    demands: Array,
    below: Array,
    counts: IndexArray,
    moments: Array,
    data: Array,
    box: Array,
    whole: bool,
    radius: float,
    p: float,
    lam: float,
    nu: float,
    out: Array,
) -> None:
    """Write each line's height at ``theta = anchor``, its benchmark and its transport T to ``out``.

    demands (n, N), below (n, N + 1), counts (n,): as in ``ItemArrays``
    moments (n, N + 1): prefix sums of ``w (xi - center)``
    data (6, n): center, total cost, underage, usage, ``max_demand`` and anchor
    box (2, n): the limits of the benchmarks
    out (3, n, N + 1): the lines that an item with fewer demands lacks get the height -inf
    """
    peaks = np.empty(below.shape[1])
    for j in range(len(counts)):
        count = counts[j]
        values, mass, first = demands[j, :count], below[j], moments[j]
        center, total, underage, ceiling = data[0, j], data[1, j], data[2, j], data[4, j]
        overage, charge, anchor = total - underage, nu * data[3, j], data[5, j]
        move = longest_move(total, lam, radius, p)

        # 1. Find the best benchmark of every line, regardless of the box. Outside (0, 1) its critical ratio
        # leaves the objective monotone. The ratio loses a tiny charge, which `rest`, 1 less the ratio, keeps.
        ratio, rest = (underage - charge) / total, (overage + charge) / total
        if underage <= charge or rest <= 0 or box[0, j] == box[1, j]:
            peaks[:] = -np.inf if underage <= charge else np.inf
        elif 0 < move < np.inf:
            _quadratic_peaks(values, mass, first, center, ratio, move, peaks)
        else:
            pull = 1.0 if move == 0 else lam / (total * radius)
            _linear_peaks(values, mass, ratio, rest, pull, peaks)
        # Above `max_demand`, a benchmark gains only if leftovers are worth their charge.
        highest = ceiling if rest > 0 else np.inf

        # 2. Clip it to the box. A whole one takes two passes, so that it only falls in each: down, then up.
        out[0, j] = -np.inf
        for rounds_up in range(2 if whole else 1):
            passed = edge = count
            window = count, count, center, 0.0, 0.0, 0.0
            for k in range(count + 1):
                peak = min(max(min(peaks[k], highest), box[0, j]), box[1, j])
                benchmark = np.floor(peak) if whole else peak
                if rounds_up and benchmark == peak:
                    continue
                benchmark += rounds_up
                target = min(benchmark, ceiling)

                # 3. The demands in [a, b) arrive at the target, and those in [c, d) stop after `move`.
                passed, edge, sign = _moving_demands(values, k, target, move, passed, edge)
                a, b, c, d = (passed, edge, edge, k) if sign > 0 else (edge, passed, k, edge)
                transport, window = _transport(values, mass, a, b, target, radius, p, window)

                # 4. Sum `sales` from the center. The demands from `reached` on sell the target. Of those
                # that stop, the ones below it sell what they reach, and those above it lose their excess.
                reached, shift = k if sign > 0 else edge, center - target
                sales = -shift * (1 - mass[reached])
                if d > c:  # For p = 1 their `move` is 0.
                    stopped = mass[d] - mass[c]
                    sales += move * stopped - sign * (first[d] - first[c]) - (sign > 0) * shift * stopped
                    transport += stopped * (move / radius) ** 2
                height = overage * (anchor - benchmark)
                height += total * (sales - (1 - mass[k]) * (anchor - center))
                height -= lam * transport + charge * benchmark
                if height > out[0, j, k]:
                    out[0, j, k], out[1, j, k], out[2, j, k] = height, benchmark, transport


@inlined
def _moving_demands(
    demands: Array, k: int, target: float, move: float, passed: int, edge: int
) -> tuple[int, int, float]:
    """Return ``passed`` and ``edge`` for line k, given those of the line before, and its moves' ``sign``.

    The ``passed`` lowest demands are at most the target. Those between them and the k-th move: down if the
    sign is 1, and otherwise up. ``edge`` divides the ones that arrive from the others. Each pointer takes N
    steps in a pass.
    """
    while passed > 0 and demands[passed - 1] > target:
        passed -= 1
    while passed < len(demands) and demands[passed] <= target:
        passed += 1
    sign = 1.0 if k >= passed else -1.0
    low, high = min(k, passed), max(k, passed)
    edge = min(max(edge, low), high)
    while edge > low and demands[edge - 1] - target >= sign * move:
        edge -= 1
    while edge < high and demands[edge] - target < sign * move:
        edge += 1
    return passed, edge, sign


@inlined
def _transport(
    demands: Array, below: Array, a: int, b: int, target: float, radius: float, p: float, window: _Window
) -> tuple[float, _Window]:
    """Return the transport of the demands in ``[a, b)`` to the target, and the ``window`` moved to them."""
    low, high, origin, first, power, size = window
    for _ in range(2):
        # Add the demands that join at either end, and subtract those that leave.
        for start, stop in (a, low), (high, b):
            for i in range(min(start, stop), max(start, stop)):
                weight = below[i + 1] - below[i] if start < stop else below[i] - below[i + 1]
                length = (demands[i] - origin) / radius
                term = weight * length * length if p == 2 else weight * abs(length)
                first, power, size = first + weight * length, power + term, size + abs(term)
        shift, mass = (origin - target) / radius, below[b] - below[a]
        transport = power + shift * (2 * first + shift * mass) if p == 2 else abs(first + shift * mass)
        if size <= _CANCELLATION * max(transport, 1.0):
            break
        # The second turn sums the whole window from the target, where nothing cancels.
        low, high, origin, first, power, size = a, a, target, 0.0, 0.0, 0.0
    return transport, (a, b, origin, first, power, size)


@compiled
def longest_move(rate: float, lam: float, radius: float, p: float) -> float:
    """Return the length d >= 0 that maximizes ``rate * d - lam * (d / radius)^p``."""
    if p == 1 or lam == 0:
        return np.inf if lam < rate * radius else 0.0
    return radius * (rate * radius / (2 * lam))


@compiled
def _quadratic_peaks(
    demands: Array, below: Array, first: Array, center: float, ratio: float, move: float, out: Array
) -> None:
    """Write the best benchmark of line k to ``out[k]``, for p = 2 and the critical ``ratio``.

    If m_k is at least the ratio, demands move down, and the derivative in beta vanishes where::

        sum_{i < k} w_i clip((xi_i - beta) / move, 0, 1) = m_k - ratio

    The demands in ``[near, far)`` are those within ``move`` above beta. While that window stays the same, the
    equation is linear in beta. For the smaller k demands move up, and the same pass runs on the mirror image:
    there ``sign`` is -1, and demands and prefix sums are indexed from the other end.
    """
    count = len(demands)
    critical = min(int(np.searchsorted(below[1 : count + 1], ratio)), count - 1)
    for sign in (1, -1):
        sums_origin, origin = (0, 0) if sign > 0 else (count, count - 1)
        near = critical if sign > 0 else count - 1 - critical
        far, start = near + 1, near + 1
        benchmark = sign * demands[critical]
        for k in range(start, count + 1):
            # Here `benchmark` is the root of line k - 1, and [near, far) its window. Line k adds one demand.
            if far == k - 1 and sign * demands[origin + sign * far] - move < benchmark:
                far = k
            # Lower the benchmark to the root. On the way, demands join the window below and leave it above.
            while True:
                joins = sign * demands[origin + sign * (near - 1)] if near > 0 else -np.inf
                leaves = sign * demands[origin + sign * (far - 1)] - move if far > near else -np.inf
                i, j = sums_origin + sign * near, sums_origin + sign * far
                mass, lacking = sign * (below[j] - below[i]), sign * (ratio - below[j])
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
            out[sums_origin + sign * k] = sign * benchmark


@compiled
def _linear_peaks(demands: Array, below: Array, ratio: float, rest: float, pull: float, out: Array) -> None:
    """Do the same where demands move all the way or not at all, as they do for p = 1.

    A unit of distance to beta then costs the share ``pull`` of ``total_cost``, in transport or in shortfall.
    The best beta is the quantile of the demands at which ``pull * F(beta) + (1 - pull) * m_k = ratio``.
    """
    count = len(demands)
    index = count
    for k in range(count + 1):
        lacking = ratio - (1 - pull) * below[k]
        while index > 0 and pull * below[index - 1] >= lacking:
            index -= 1
        rises_for_ever = (1 - pull) * (1 - below[k]) > rest  # as `lacking > pull`, without cancellation
        out[k] = np.inf if rises_for_ever else demands[index - 1] if index > 0 else -np.inf
