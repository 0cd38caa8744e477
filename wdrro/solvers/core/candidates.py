"""A nearly worst distribution for a fixed benchmark, in time linear in the pieces. NumPy only.

The program is to maximize ``E loss(decision) - E loss(benchmark)`` over the ball. Solving it exactly takes a
subproblem for each sample and piece, each with all pieces in it. Here each sample gets a short list of
*candidate* atoms instead, and the best distribution on those lists is a fractional knapsack.

Candidates lie on rays from the sample. Along a ray the regret peaks where the benchmark's loss has a kink, at
the end of the support, or, for p > 1, where its slope equals the marginal cost of transport. Those points are
tried. Rays also start from the atoms of an earlier distribution, which lets a path bend along a kink or a
side of the support.

The result need not be the worst case. It is in the ball, which is all that a lower bound needs.
"""

import numpy as np

from wdrro.model.arrays import ROUNDING, TINY, Array, IndexArray, row_norms
from wdrro.model.result import Distribution
from wdrro.model.task import Task
from wdrro.solvers.core.geometry import outer_polyhedron, steepest_directions
from wdrro.solvers.core.limit import Limit, Step
from wdrro.solvers.core.repair import HORIZON, pull_inside

# With up to the first number of pieces, every pair of them gives a ray. With more, only the second number of
# highest pieces do, and the axes stand in for the others.
_FEW_PIECES, _TOP_PIECES = 4, 2
# The kinks that are tried along a ray. Later ones are reached from the atoms, by the next call.
_KINKS = 2
# The multiplier of transport is not known yet, so the steepest ray's stationary length is tried at these
# multiples of the radius.
_STRETCHES = (0.7, 1.0, 1.5, 2.5, 5.0)
# Against overflow: the largest transport cost of a move, in units of radius ** p.
_MAX_COST = 1e30
# The bracket for the logarithm of the multiplier, below the best gain per cost, and how often it is halved.
_LOG_BRACKET, _BISECTIONS = 30, 12
# In counting work: a length takes a few operations, where ``Step.ARRAYS`` stands for this many times more.
_ENTRIES_PER_STEP = 2
# A kink is looked for just past the last one, by this share of its length and as many scaled units.
_PAST_KINK = 1e-9


def good_distribution(limit: Limit, decision: Array, earlier: Distribution) -> Distribution:
    """Return a distribution with a large regret against ``earlier``'s benchmark. The task is scaled."""
    case = _best_on_rays(limit, decision, earlier)
    return case if limit.task.problem.n_pieces <= _FEW_PIECES else _best_on_rays(limit, decision, case)


def _best_on_rays(limit: Limit, decision: Array, earlier: Distribution) -> Distribution:
    """The rays start at *centers*: the samples, and the atoms that ``earlier`` has moved."""
    problem, ball, benchmark = limit.task.problem, limit.task.ball, np.asarray(earlier.benchmark)
    # For p > 1 every atom moves, mostly straight, so more centers are seldom worth their time.
    may_bend = ball.p == 1 or problem.n_pieces > _FEW_PIECES
    has_moved = (earlier.atoms != ball.samples[earlier.origins]).any(axis=1) & may_bend
    origins = np.append(np.arange(len(ball.weights)), earlier.origins[has_moved])
    centers = np.vstack([ball.samples, earlier.atoms[has_moved]])

    # 1. Along a ray, each loss is the largest of K lines. Arrays are (K, rays, centers).
    rays, slopes = _rays(limit.task, centers, decision, benchmark)
    own_levels, levels = (problem.pieces(each, centers).T.copy()[:, None] for each in (decision, benchmark))
    own_rates, rates = (np.tensordot(problem.outcome_slopes(x), rays, (1, 2)) for x in (decision, benchmark))

    # 2. The lengths to try, (rays, centers) each.
    support = outer_polyhedron(problem.support)
    farthest = min(HORIZON, ball.radius * _MAX_COST ** (1 / ball.p))
    rooms = np.maximum(support.w - centers @ support.M.T, 0.0).T[:, None]
    ends = np.minimum(_first_zero(rooms, np.tensordot(support.M, rays, (1, 2))), farthest)
    lengths, kink = [ends], np.zeros_like(ends)
    for _ in range(_KINKS):
        lines = levels + rates * (kink := kink + _PAST_KINK * (1 + kink))
        behind = lines.max(axis=0) - lines
        top_rates = np.where(behind == 0, rates, -np.inf).max(axis=0)
        lengths.append(kink := np.minimum(kink + _first_zero(behind, rates - top_rates), ends))
    if ball.p > 1:
        stationary = ball.radius * (slopes / max(slopes.max(), TINY)) ** (1 / (ball.p - 1))
        lengths += [np.minimum(stretch * stationary, ends) for stretch in _STRETCHES]
    limit.charge(Step.ARRAYS, (rates.size + rays.size) / _ENTRIES_PER_STEP, len(lengths))

    # 3. Each candidate's regret and distance from its sample. The centers themselves come first.
    gains = [own_levels.max(axis=0) - levels.max(axis=0)]
    gains += [(own_levels + own_rates * t).max(axis=0) - (levels + rates * t).max(axis=0) for t in lengths]
    steps, moved = np.vstack([np.zeros(len(centers)), *lengths]), slice(len(ball.weights), None)
    distances, ray_of_step = steps.copy(), (np.arange(len(steps)) - 1) % len(rays)
    paths = (centers - ball.samples[origins])[moved] + steps[:, moved, None] * rays[:, moved][ray_of_step]
    distances[:, moved] = row_norms(paths, ball.norm)

    # 4. The best distribution on them.
    costs = (distances / ball.radius) ** ball.p
    rows, columns, weights = _knapsack(np.vstack(gains).T, costs.T, origins, ball.weights)
    atoms = centers[rows] + steps[columns, rows, None] * rays[ray_of_step[columns], rows]
    atoms = pull_inside(ball, problem.support, atoms, weights, origins[rows])
    return Distribution(atoms, weights, origins[rows], benchmark)


def _rays(task: Task, centers: Array, decision: Array, benchmark: Array) -> tuple[Array, Array]:
    """Return directions of unit norm, ``(rays, centers, n)``, and about the regret's slope along each.

    Where the decision's piece k and the benchmark's piece m are active, the regret is affine in the outcome.
    Its steepest direction is the ray of that pair.
    """
    problem, n = task.problem, centers.shape[1]
    ours, theirs = (problem.outcome_slopes(each)[:, None] for each in (decision, benchmark))
    axes: Array = np.zeros((0, 1, n))
    if problem.n_pieces > _FEW_PIECES:
        spreads = np.diag(np.ptp(np.vstack([ours, theirs]), axis=(0, 1)) / 2)
        axes = np.vstack([spreads, -spreads])[:, None]
        ours, theirs = (
            slopes[np.argpartition(-problem.pieces(each, centers), _TOP_PIECES)[:, :_TOP_PIECES].T, 0]
            for slopes, each in ((ours, decision), (theirs, benchmark))
        )
    pairs = (ours[:, None] - theirs).reshape(-1, *ours.shape[1:])
    gradients = np.vstack([pairs, np.broadcast_to(axes, (len(axes), *pairs.shape[1:]))])
    gradients = gradients[(np.abs(gradients) > ROUNDING).any(axis=(1, 2)) | (np.arange(len(gradients)) == 0)]
    rays, is_used = np.zeros_like(gradients), np.abs(gradients).max(axis=2) > ROUNDING
    rays[is_used] = steepest_directions(gradients[is_used], task.ball.norm)
    shape = len(rays), len(centers)
    return np.broadcast_to(rays, (*shape, n)), np.broadcast_to((rays * gradients).sum(axis=2), shape)


def _first_zero(gaps: Array, speeds: Array) -> Array:
    """Return the least length at which one of the gaps along the first axis closes."""
    lengths = np.divide(gaps, speeds, out=np.full(speeds.shape, np.inf), where=speeds > ROUNDING)
    return lengths.min(axis=0, initial=np.inf)


def _knapsack(
    gains: Array, costs: Array, origins: IndexArray, weights: Array
) -> tuple[IndexArray, IndexArray, Array]:
    """Spread each sample's weight over the entries in its rows, for the most gain at a mean cost of 1.

    Return the rows, the columns and the masses. Row i is sample i's first, and its column 0 costs nothing.
    """
    gains = gains - gains[origins, :1]
    rows, columns = np.nonzero((gains > 0) | (costs == 0))
    by_sample = np.argsort(origins[rows], kind="stable")
    rows, columns = rows[by_sample], columns[by_sample]
    gains, costs, owners = gains[rows, columns], costs[rows, columns], origins[rows]
    firsts = np.searchsorted(owners, np.arange(len(weights)))

    def choices(log_multiplier: float) -> IndexArray:
        """Return each sample's entry with the largest ``gain - multiplier * cost``."""
        values = gains - np.exp(log_multiplier) * costs
        best = np.flatnonzero(values == np.maximum.reduceat(values, firsts)[owners])
        return best[np.searchsorted(best, firsts)]

    # Bisect the multiplier. The choices at the high end fit the radius, and those at the low end cost more.
    high = np.log(max(float(weights @ np.maximum.reduceat(gains, firsts)), TINY))
    low = high - _LOG_BRACKET
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if weights @ costs[choices(middle)] > 1 else (low, middle)
    near, far = choices(high), choices(low)

    # The transport that is left switches samples to their costlier choice, the last of them only in part.
    extra = np.maximum(weights * (costs[far] - costs[near]), 0.0)
    left = 1 - weights @ costs[near] - np.append(0.0, np.cumsum(extra)[:-1])
    switched = np.clip(np.divide(left, extra, out=np.zeros_like(extra), where=extra > TINY), 0.0, 1.0)
    masses, chosen = np.append(1 - switched, switched) * np.tile(weights, 2), np.append(near, far)
    return rows[chosen[masses > 0]], columns[chosen[masses > 0]], masses[masses > 0]
