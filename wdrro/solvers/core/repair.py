"""From a solver's approximate plan to a distribution that is inside the ball. NumPy and SciPy only."""

import numpy as np

from wdrro.model.arrays import Array, IndexArray, power_mean, row_norms
from wdrro.model.ball import WassersteinBall
from wdrro.model.result import Distribution
from wdrro.model.sets import ConvexSet
from wdrro.model.task import Task
from wdrro.solvers.core.geometry import outer_polyhedron, project

# Shares and moves below this are the noise of an interior-point solver.
NOISE = 1e-8
# Mass that the optimum sends to infinity stops this far away, at a loss in value of about 1 / HORIZON.
HORIZON = 1e7


def repaired_distribution(
    task: Task, shares: Array, moves: Array, benchmarks: Array | None = None
) -> Distribution:
    """Return the distribution of Corollary 1's gamma ``(N, K)`` and q ``(N, K, n)`` for a scaled task.

    Sample i sends the share ``shares[i, k]`` to ``samples[i] + moves[i, k] / shares[i, k]``. With
    ``benchmarks``, the z ``(N, K, d)`` of ex-post regret, each atom gets the benchmark ``z / gamma``.
    """
    ball, n = task.ball, task.problem.n_outcomes
    shares = np.maximum(shares, 0.0)
    carried = np.array(moves) if benchmarks is None else np.concatenate([moves, benchmarks], axis=2)
    if ball.p == 1:
        _gather_escaping_mass(ball.weights, shares, carried)
    lengths = row_norms(carried[..., :n], ball.norm)
    # Mass that runs toward a distant side of the support has to stop there.
    walls = outer_polyhedron(task.problem.support)
    gaps = (walls.w - ball.samples @ walls.M.T)[:, None]
    is_distant = gaps > 100 * ball.radius * np.abs(walls.M).max(axis=1)
    needed = (carried[..., :n] @ walls.M.T / np.where(is_distant, gaps, np.inf)).max(axis=2, initial=0.0)
    floor = np.clip(np.maximum(lengths / HORIZON, needed), NOISE / 10, 1.0)
    shares = np.where((shares > NOISE) | (lengths > NOISE), np.maximum(shares, floor), 0.0)
    shares /= shares.sum(axis=1, keepdims=True)
    origins, pieces = np.nonzero(shares * ball.weights[:, None])
    steps = carried[origins, pieces] / shares[origins, pieces, None]
    weights = ball.weights[origins] * shares[origins, pieces]
    atoms = pull_inside(ball, task.problem.support, ball.samples[origins] + steps[:, :n], weights, origins)
    benchmark = None if benchmarks is None else project(task.problem.decisions, steps[:, n:])
    return Distribution(atoms, weights, origins, benchmark)


def pull_inside(
    ball: WassersteinBall, support: ConvexSet, atoms: Array, weights: Array, origins: IndexArray
) -> Array:
    """Return the atoms projected onto the support and drawn toward their samples until they fit the ball."""
    starts = ball.samples[origins]
    for margin in (1e-15, 1e-12, 1e-9, 1e-6, 1e-3, 0.5):  # Far from zero, rounding undoes a small step.
        atoms = project(support, atoms)
        atoms = np.where(support.contains(atoms)[:, None], atoms, starts)
        distance = power_mean(row_norms(atoms - starts, ball.norm), weights, ball.p)
        if distance <= ball.radius:
            return atoms
        atoms = starts + (atoms - starts) * (ball.radius / distance * (1 - margin))
    return starts


def sample_distribution(ball: WassersteinBall, benchmark: Array | None = None) -> Distribution:
    """Return the center of the ball."""
    return Distribution(ball.samples, ball.weights, np.arange(len(ball.weights)), benchmark)


def _gather_escaping_mass(weights: Array, shares: Array, carried: Array) -> None:
    """Add the moves that have no mass to the heaviest atom of their piece, in place.

    Such a move is a recession direction, so any atom can take it. At p = 1 that costs no more transport
    and loses no value, and a far atom is needed only for a piece that has no mass at all.
    """
    for piece in range(shares.shape[1]):
        escaping = shares[:, piece] < 10 * NOISE
        host = np.argmax(weights if escaping.all() else weights * shares[:, piece])
        escaping[host] = False
        carried[host, piece] += weights[escaping] @ carried[escaping, piece] / weights[host]
        carried[escaping, piece] = 0.0
        shares[escaping, piece] = 0.0
