"""The adversary's side of the paper's programs, Corollary 1 and its relaxations, and their dual bound.

``__init__.py`` writes the program out. A ``Plan`` starts as the worst case, and a ``subtract_`` method turns
it into a regret.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

from wdrro.model.arrays import Array
from wdrro.model.result import Distribution
from wdrro.model.sets import ConvexSet, NormBall
from wdrro.model.task import Task
from wdrro.solvers.convex.blocks import Constraints, Membership, Values, column, scale_rows
from wdrro.solvers.convex.moves import Moves
from wdrro.solvers.core.duality import decision_set_terms, support_terms
from wdrro.solvers.core.repair import repaired_distribution

# The solver is told that no piece lies farther below the highest one, in scaled units, which keeps its
# numbers moderate. The bounds use the true levels.
DEPTH = 1e5
# A mu below these is the solver's noise, and is set to zero where it would be magnified: on a piece that is
# deeper than DEPTH, and on any piece if no radius limits the moves.
DEEP_NOISE, _NOISE_WITHOUT_BALL = 1e-9, 1e-7
# The multipliers tau are shrunk by this factor. At the edge of their feasible range no mu might cancel them.
_TAU_SHRINKAGE = 1 - 3e-8
# Sums over all samples go through batches of about sqrt(N), but at least this many. One long row would make
# Clarabel's ordering take quadratic time.
_LEAST_BATCH = 16


class Plan:
    """The gamma (``shares``) and q (``moves``) of Corollary 1, with one row per sample and piece.

    Its payoff at a decision theta is ``offset + (constant + gradient . theta) / N``: that factor keeps each
    sample's multipliers of order one, so the solver's tolerances mean the same for every N. ``mass`` scales
    the whole plan, which lets a program mix several plans. With ``in_ball=False`` only the support limits
    the moves.
    """

    def __init__(self, task: Task, mass: Values = 1.0, *, in_ball: bool = True) -> None:
        problem, ball = task.problem, task.ball
        count, pieces = len(ball.weights), problem.n_pieces
        self.task, self._in_ball = task, in_ball
        self.starts = np.repeat(ball.samples, pieces, axis=0)
        self.weights = count * np.repeat(ball.weights, pieces)
        self._by_sample = _run_sums(count * pieces, pieces)
        self._batches = _run_sums(count, max(int(np.sqrt(count)), _LEAST_BATCH))

        # 1. The shares, the moves and the transport constraint.
        self.shares = cp.Variable(count * pieces)
        self.constraints: Constraints = [self._by_sample @ self.shares == mass]
        self.moves: cp.Expression = cp.Constant(np.zeros(self.starts.shape))
        self._moves = Moves(task, self.starts, self.shares, in_ball=in_ball) if ball.radius > 0 else None
        if self._moves:
            self.moves = self._moves.values
            self.constraints += self._moves.constraints
        if self._moves and in_ball:
            self.constraints.append(self._total(column(self._moves.costs)) <= count * mass)
        if ball.p == 1 or ball.radius == 0 or not in_ball:  # Otherwise the cones imply it.
            self.constraints.append(self.shares >= 0)

        # 2. The payoff. Each sample's own loss is taken out, so that an outlier's does not swamp the rest.
        levels = ball.samples @ problem.A.T + problem.c
        self._tops = np.repeat(levels.max(axis=1), pieces)
        self.offset = float(ball.weights @ levels.max(axis=1))
        self._depth = DEPTH * (1.0 if task.decision is None else max(np.abs(task.decision).max(), 1.0))
        moved = cp.sum(cp.multiply(np.tile(problem.A, (count, 1)), self.moves), axis=1)
        drops = np.maximum(levels.ravel() - self._tops, -self._depth)
        self.constant = self.weights @ (cp.multiply(drops, self.shares) + moved)
        slopes = scale_rows(self.shares, problem.decision_slopes(ball.samples).reshape(count * pieces, -1))
        if problem.is_bilinear:
            padding = np.eye(problem.n_outcomes, problem.n_decisions)
            slopes += cp.multiply(np.tile(problem.D, (count, 1)), self.moves) @ padding
        self.gradient = self._total(slopes) if task.decision is None else self.weights @ slopes

        # What the ``subtract_`` methods and ``keep_benchmarks_near`` may add.
        self._center: Array | None = None
        self._common_mean: cp.Constraint | None = None
        self._near: tuple[Membership, Array] | None = None

    def subtract_benchmark(self, benchmark: Array, shifts: cp.Expression | None = None) -> None:
        """Subtract the loss of ``benchmark + shifts / shares``, less the product of shifts and moves."""
        problem, tops = self.task.problem, self._tops[:, None]
        levels = problem.pieces(benchmark, self.starts)
        self._is_deep = levels < levels.max(axis=1, keepdims=True) - self._depth
        levels = np.maximum(levels, levels.max(axis=1, keepdims=True) - self._depth)
        pieces = scale_rows(self.shares, levels - tops) + self.moves @ problem.outcome_slopes(benchmark).T
        if shifts is not None:
            pieces += shifts @ problem.B.T
            if problem.is_bilinear:
                paired = slice(min(problem.n_outcomes, problem.n_decisions))
                pieces += cp.multiply(shifts[:, paired], self.starts[:, paired]) @ problem.D[:, paired].T
        self.subtract_largest(pieces)
        self.offset = 0.0

    def subtract_largest(self, pieces: cp.Expression) -> None:
        """Subtract the largest entry of each row: a benchmark's pieces at that atom, times its share.

        ``losses`` is the paper's t, and the multipliers of its epigraph are mu.
        """
        losses = cp.Variable(len(self.starts))
        self._epigraph = pieces <= column(losses) @ np.ones((1, pieces.shape[1]))
        self.constraints.append(self._epigraph)
        self.constant -= self.weights @ losses

    def subtract_free_benchmarks(self, center: Array, offsets: ConvexSet) -> None:
        """Give each atom a benchmark of its own in ``center + offsets``. ``shifts`` is the paper's z."""
        self._center, self.shifts = center, cp.Variable((len(self.starts), len(center)))
        self._offsets = Membership(offsets, self.shifts, self.shares)
        self.constraints += self._offsets.constraints
        self.subtract_benchmark(center, self.shifts)

    def subtract_relaxed_benchmark(self, center: Array, offsets: ConvexSet) -> None:
        """As ``subtract_free_benchmarks``, but the benchmarks of every sample have the same mean."""
        self.subtract_free_benchmarks(center, offsets)
        # Each batch has its own copy of that mean, which keeps the columns short.
        copies = cp.Variable((self._batches.shape[0], len(center)))
        self._common_mean = self._by_sample @ self.shifts == self._batches.T @ copies
        self.constraints.append(self._common_mean)
        if copies.shape[0] > 1:
            self.constraints.append(copies[1:] == copies[:-1])

    def keep_benchmarks_near(self, metric: Array, ball: NormBall) -> None:
        """Hold each atom's ``offset @ metric`` in a ball."""
        self._near = Membership(ball, self.shifts @ metric, self.shares), metric
        self.constraints += self._near[0].constraints

    def upper_bound(self, decision: Array) -> float:
        """Bound the payoff of every plan of mass one at ``decision``, with the solved multipliers.

        The benchmark's loss is at least the convex combination mu of its pieces. With that in its place, the
        payoff of each row is at most an affine function of the move, ``level + slope . move``.
        """
        problem, ball = self.task.problem, self.task.ball
        levels = problem.pieces(decision, ball.samples).ravel()
        slopes = np.tile(problem.outcome_slopes(decision), (len(ball.weights), 1))
        if self._center is not None:
            mu, gains = self._benchmark_terms()
            levels = gains + np.sum(mu * (levels[:, None] - problem.pieces(self._center, self.starts)), 1)
            slopes -= mu @ problem.outcome_slopes(self._center)
        if self._moves is None:
            return float(ball.weights @ levels.reshape(len(ball.weights), -1).max(axis=1))
        return self._moves.largest_gain(levels, slopes, self.weights)

    def distribution(self, *, with_benchmarks: bool = False) -> Distribution:
        """Return the solved plan, rescaled to mass one, as a distribution inside the ball and the support."""
        shares, moves = self._by_sample_and_piece(self.shares), self._by_sample_and_piece(self.moves)
        mass = shares[0].sum()
        benchmarks = self._by_sample_and_piece(self.shifts) / mass if with_benchmarks else None
        return repaired_distribution(self.task, shares / mass, moves / mass, benchmarks)

    def _benchmark_terms(self) -> tuple[Array, Array]:
        """Return each row's mu, and a bound on what it gains by shifting its benchmark from the center."""
        problem, weights = self.task.problem, self.weights[:, None]
        mu = np.reshape(self._epigraph.dual_value, self._is_deep.shape) / weights
        mu[mu < (DEEP_NOISE * self._is_deep if self._in_ball else _NOISE_WITHOUT_BALL)] = 0.0

        # The other constraints on the shifts enter the Lagrangian as ``support_values - tau . shift``.
        tau, support_values = np.zeros(self.shifts.shape), np.zeros(len(weights))
        if self._common_mean is not None:
            # The common mean is a free variable, so the bound is true only if tau averages to zero.
            tau = self._by_sample.T @ np.reshape(self._common_mean.dual_value, (-1, tau.shape[1])) / weights
            tau = _TAU_SHRINKAGE * (tau - np.average(tau, axis=0, weights=self.weights))
        if self._near is not None:
            near, metric = self._near
            origin = np.zeros(metric.shape[1])
            support_slopes, support_values = support_terms(near.region, origin, near.multipliers() / weights)
            tau = tau + support_slopes @ metric.T
        slopes, multipliers = problem.decision_slopes(self.starts), self._offsets.multipliers() / weights
        mu, gains = decision_set_terms(self._offsets.region, slopes, mu, tau, multipliers)
        return mu, gains + support_values

    def _by_sample_and_piece(self, rows: cp.Expression) -> Array:
        return np.asarray(rows.value).reshape(-1, self.task.problem.n_pieces, *rows.shape[1:])

    def _total(self, rows: cp.Expression) -> cp.Expression:
        """Return the weighted sum of the rows."""
        subtotals = cp.Variable((self._batches.shape[0], rows.shape[1]))
        self.constraints.append(subtotals == (self._batches @ self._by_sample * self.weights) @ rows)
        return cp.sum(subtotals, axis=0)


def _run_sums(size: int, length: int) -> sparse.csr_array:
    """Return the matrix that adds up consecutive runs of ``length`` rows."""
    return sparse.csr_array((np.ones(size), (np.arange(size) // length, np.arange(size))))
