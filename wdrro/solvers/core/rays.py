"""A quick, nearly worst distribution for a fixed benchmark. NumPy only.

Where piece k is active for the decision and piece m for the benchmark, the regret is affine in the outcome.
Each sample is offered the straight move along that slope, for every pair (k, m), and one price on transport
decides which moves are taken. Moves that bend along a kink or a side of the support are not offered, so the
result is a distribution in the ball, but need not be the worst one.
"""

import numpy as np

from wdrro.model.arrays import Array, IndexArray
from wdrro.model.result import Distribution
from wdrro.model.task import Task
from wdrro.solvers.core.geometry import outer_polyhedron, steepest_directions
from wdrro.solvers.core.repair import HORIZON, pull_inside, sample_distribution


def ray_distribution(task: Task, decision: Array, benchmark: Array) -> Distribution:
    """Return a distribution with a large regret against ``benchmark``. The task is scaled, its radius > 0."""
    problem, ball = task.problem, task.ball
    own, rival = problem.pieces(decision, ball.samples), problem.pieces(benchmark, ball.samples)
    rival_slopes = problem.outcome_slopes(benchmark)
    differences = problem.outcome_slopes(decision)[:, None] - rival_slopes
    k, m = np.nonzero(np.abs(differences).max(axis=2) > 1e-12)
    if not len(k):
        return sample_distribution(ball, benchmark)
    directions = steepest_directions(differences[k, m], ball.norm)
    rates = np.sum(directions * differences[k, m], axis=1)[:, None]

    # Rows are pairs and columns samples. Lengths are in units of the radius, and so are gains.
    first = np.zeros((len(k), len(own)))
    last = np.full_like(first, min(HORIZON, ball.radius * 1e30 ** (1 / ball.p)))
    for slope, level in zip(rival_slopes, rival.T, strict=True):
        _narrow(first, last, np.sum((slope - rival_slopes[m]) * directions, axis=1), rival.T[m] - level)
    support = problem.support
    walls = outer_polyhedron(support)
    for normal, limit in zip(walls.M, walls.w, strict=True):
        _narrow(first, last, directions @ normal, np.maximum(limit - ball.samples @ normal, 0.0)[None])
    reachable = first <= last
    first, last = (np.where(reachable, ends, 0.0) / ball.radius for ends in (first, last))
    gains = (own.T[k] - rival.T[m] - (own.max(axis=1) - rival.max(axis=1))) / ball.radius
    gains[~reachable] = -np.inf
    first_costs, last_costs, everyone = first**ball.p, last**ball.p, np.arange(len(own))

    def choose(log_price: float) -> tuple[IndexArray, Array]:
        price = np.exp(log_price)
        logs = (np.log(rates / ball.p) - log_price) / max(ball.p - 1, 1e-300)
        free = np.exp(np.clip(logs, -300 / ball.p, 300 / ball.p))
        lengths = np.minimum(np.maximum(free, first), last)
        profits = (
            gains + rates * lengths - price * np.minimum(np.maximum(free**ball.p, first_costs), last_costs)
        )
        pairs = profits.argmax(axis=0)
        return pairs, np.where(profits[pairs, everyone] > 0, lengths[pairs, everyone], 0.0)

    cheap, dear = np.log(rates.max()) - 15, np.log(rates.max()) + 1
    for _ in range(12):
        middle = (cheap + dear) / 2
        cheap, dear = (middle, dear) if ball.weights @ choose(middle)[1] ** ball.p > 1 else (cheap, middle)
    (near_pairs, near), (far_pairs, far) = choose(dear), choose(cheap)
    # The rest of the budget switches samples to their longer move, the last one only in part.
    extra = np.maximum(ball.weights * (far**ball.p - near**ball.p), 0.0)
    left = 1 - ball.weights @ near**ball.p - np.append(0.0, np.cumsum(extra)[:-1])
    switched = np.clip(np.divide(left, extra, out=np.zeros_like(extra), where=extra > 1e-300), 0.0, 1.0)

    weights = np.concatenate([1 - switched, switched]) * np.tile(ball.weights, 2)
    moves = np.vstack([near[:, None] * directions[near_pairs], far[:, None] * directions[far_pairs]])
    used = weights > 0
    origins = np.tile(everyone, 2)[used]
    atoms = pull_inside(
        ball, support, ball.samples[origins] + ball.radius * moves[used], weights[used], origins
    )
    return Distribution(atoms, weights[used], origins, benchmark)


def _narrow(first: Array, last: Array, rates: Array, room: Array) -> None:
    """Shrink each interval of lengths, in place, to those with ``rate * length <= room``."""
    room = np.broadcast_to(room, first.shape)
    rising, falling = rates > 1e-12, rates < -1e-12
    last[rising] = np.minimum(last[rising], room[rising] / rates[rising, None])
    first[falling] = np.maximum(first[falling], room[falling] / rates[falling, None])
    last[(~rising & ~falling)[:, None] & (room < 0)] = -1.0
