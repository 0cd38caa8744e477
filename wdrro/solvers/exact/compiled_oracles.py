"""The oracles for polyhedral supports. They prepare arrays for ``kernels/``, which states the programs.

To bound a cell they solve ``h(point)`` at one of its points, keep the multipliers mu and zeta of that solve,
and evaluate H with them at every vertex. Both steps take time linear in the number of samples.
"""

import threading
from abc import abstractmethod
from functools import partial

import numpy as np

from wdrro.model.arrays import Array, IndexArray
from wdrro.model.ball import WassersteinBall
from wdrro.model.result import Distribution
from wdrro.model.sets import Polyhedron
from wdrro.model.task import OutOfTime, Task
from wdrro.solvers.core.geometry import extent
from wdrro.solvers.core.limit import Step
from wdrro.solvers.core.repair import HORIZON
from wdrro.solvers.exact import tuning
from wdrro.solvers.exact.kernels import general, multiplier, two_pieces
from wdrro.solvers.exact.kernels.arrays import Solutions, Subproblems, pieces_at
from wdrro.solvers.exact.kernels.multiplier import Bracket
from wdrro.solvers.exact.oracle import Candidate, Oracle, WorstCase

# The solutions at the low and the high end of a bracket. An end that the search never found is None.
_Ends = tuple[Solutions | None, Solutions | None]


class CompiledOracles:
    """What the oracles of all decisions of one task share. ``tail`` is that of ``Subproblems``."""

    def __init__(self, task: Task, support: Polyhedron, tail: float) -> None:
        problem, ball = task.problem, task.ball
        lower, upper = extent(support)
        widths = upper - lower
        self.task, self.is_box = task, support.is_box
        # No move is longer than the sum of the widths. At twice that, the radius is slack with room to spare.
        self.radius = radius = min(ball.radius, 2 * float(widths.sum())) or ball.radius
        norm = ball.p if problem.n_outcomes == 1 else ball.norm  # On a line, all norms agree.
        axes_separate = self.is_box and norm == ball.p
        self._has_two_pieces = axes_separate and ball.p == 1 and problem.n_pieces == 2
        needs_simplex = (widths > 0) & (widths < tuning.MIN_QUADRATIC_WIDTH * radius)
        is_quadratic = axes_separate and ball.p == 2 and not needs_simplex.any()

        self.units = units = np.full(problem.n_outcomes, radius)
        if not (self._has_two_pieces or is_quadratic):
            # An axis on which the support is tiny has huge slopes, which would take all the digits. It is
            # *stretched*: measured in a smaller unit than the radius. That overstates the transport of a
            # move along it, so worst cases stay in the ball. The upper bounds count no transport there.
            least = tuning.MIN_WIDTH if norm < 2 else tuning.MIN_WIDTH_FROM_NORM_2
            units[widths > 0] = np.minimum(widths / least, radius)[widths > 0]
        samples = ball.samples / units
        spread = np.ptp(samples, axis=0).max()
        copy = partial(np.array, dtype=float, order="C")  # One layout, so that each kernel compiles once.
        self.data = Subproblems(
            theta_values=np.empty((problem.n_pieces, len(ball.weights))),
            theta_slopes=np.empty(problem.A.shape),
            A=copy(problem.A * units),
            B=copy(problem.B),
            c=copy(problem.c),
            D=copy(problem.D * units),
            samples=copy(samples.T),
            weights=copy(ball.weights),
            min_moves=copy((np.minimum(lower - ball.samples, 0.0) / units).T),
            max_moves=copy((np.maximum(upper - ball.samples, 0.0) / units).T),
            P=copy(support.M * units),
            slacks=copy(np.maximum(support.w - ball.samples @ support.M.T, 0.0).T),
            p=float(ball.p),
            norm=float(norm),
            # Both a horizon of radii and one of scaled units, beyond all samples.
            max_length=float(HORIZON * (1 + 1 / radius) + tuning.HORIZON_IN_SPREADS * spread),
            tail=float(tail),
            is_quadratic=bool(is_quadratic),
            is_narrow=((widths < tuning.NARROW_WIDTH * radius) | (units < radius)) & (not is_quadratic),
        )
        self._local = threading.local()

    def oracle(self, decision: Array) -> Oracle:
        return (_TwoPieceOracle if self._has_two_pieces else _GeneralOracle)(self, decision)

    def buffers(self) -> list[Solutions]:
        """Return this thread's arrays to write in: for both ends of a bracket, and for the next trial."""
        if not hasattr(self._local, "buffers"):
            self._local.buffers = [Solutions.empty(self.data) for _ in range(3)]
        return list(self._local.buffers)

    def pieces(self, point: Array) -> tuple[Array, Array]:
        """Return the slopes (K, n) of the pieces of a decision, and their values (K, N) at the samples."""
        slopes, values = np.empty(self.data.theta_slopes.shape), np.empty(self.data.theta_values.shape)
        pieces_at(self.data, point, slopes, values)
        return slopes, values


class _CompiledOracle(Oracle):
    """It keeps nothing from one call to the next, so threads can share it and results repeat."""

    bounds_are_final = False
    resolution = tuning.COMPILED_RESOLUTION

    def __init__(self, shared: CompiledOracles, decision: Array) -> None:
        slopes, values = shared.pieces(np.array(decision, dtype=float))
        self._decision = decision
        self._shared, self._data = shared, shared.data._replace(theta_values=values, theta_slopes=slopes)

    @abstractmethod
    def _solve(
        self, benchmark: Array, lam: float, accuracy: float, pairs: IndexArray | None
    ) -> tuple[Bracket, _Ends]:
        """Minimize the dual of ``h(benchmark)`` over lam."""

    def worst_case(
        self, benchmark: Array, lam: float, accuracy: float, near: Distribution | None = None
    ) -> WorstCase:
        """Mix the plans at the two ends of the bracket, so that their transport is at most the radius."""
        data, pairs = self._data, None if near is None else self._pairs_near(near)
        bracket, (low, high) = self._solve(benchmark, self._first_lam(lam), accuracy, pairs)
        masses, gradient = np.zeros(data.theta_values.shape), np.zeros(len(benchmark))
        moments = np.zeros((len(masses), *data.samples.shape))
        if high is None:  # No lam was high enough, which takes an overflow. Nothing moves.
            masses[0] = data.weights
        else:
            for solutions, share in ((low, bracket.share), (high, 1 - bracket.share)):
                if solutions is not None and share > 0:
                    multiplier.add_plan(data, solutions, share, masses, moments, gradient)
        build = partial(_distribution, self._shared.task.ball, self._shared.units, masses, moments, benchmark)
        return WorstCase(Candidate(bracket.lower, benchmark, bracket.best_lam), build, gradient)

    def _pairs_near(self, case: Distribution) -> IndexArray:
        """Return the pairs (k, i) where piece k is among the highest at sample i or at one of its atoms."""
        problem, samples = self._shared.task.problem, self._shared.task.ball.samples
        top = np.argpartition(-problem.pieces(self._decision, case.atoms), tuning.NEAR_PIECES)
        is_near = np.zeros(self._data.theta_values.shape, dtype=bool)
        is_near[top[:, : tuning.NEAR_PIECES], case.origins[:, None]] = True
        is_near[self._data.theta_values.argmax(axis=0), np.arange(len(samples))] = True
        return np.ascontiguousarray(np.argwhere(is_near))

    def _first_lam(self, warm_start: float) -> float:
        cold_start = self._shared.radius / self._data.p  # at which a slope of 1 moves by the radius
        return max(warm_start, tuning.MIN_WARM_START * cold_start) if warm_start else cold_start


class _TwoPieceOracle(_CompiledOracle):
    def __init__(self, shared: CompiledOracles, decision: Array) -> None:
        super().__init__(shared, decision)
        entries = self._data.theta_values.size * (tuning.PASSES_OF_A_QUANTILE if self._data.tail else 1)
        self.solve_step = Step.KERNEL, entries
        self.vertex_step = Step.COMPILED, entries + len(decision) ** 2  # The cell's matrix game adds d^2.

    def _solve(
        self, benchmark: Array, lam: float, accuracy: float, pairs: IndexArray | None
    ) -> tuple[Bracket, _Ends]:
        low, high, _ = self._shared.buffers()
        bracket = two_pieces.search_lam(self._data, benchmark, lam, accuracy, low)
        pieces = self._shared.pieces(benchmark)
        for trial, out in ((bracket.low, low), (bracket.high, high)):
            if trial.lam > 0:  # The search skipped the moves, which only these two plans need.
                two_pieces.solve_subproblems(self._data, *pieces, trial.lam, np.True_, out)
        return bracket, (low if bracket.low.lam else None, high if bracket.high.lam else None)

    def bound(
        self, vertices: Array, point: Array, lam: float, accuracy: float, cutoff: float
    ) -> tuple[Array, Candidate]:
        dual = self._shared.buffers()[0]
        bracket = two_pieces.search_lam(self._data, point, self._first_lam(lam), accuracy, dual)
        found = Candidate(bracket.lower, point, bracket.best_lam)
        cutoff = max(cutoff, found.value)
        return two_pieces.vertex_bounds(self._data, vertices, found.lam, accuracy, cutoff, dual), found


class _GeneralOracle(_CompiledOracle):
    def __init__(self, shared: CompiledOracles, decision: Array) -> None:
        super().__init__(shared, decision)
        problem, subproblems = shared.task.problem, self._data.theta_values.size
        pieces, n = problem.n_pieces, problem.n_outcomes
        passes = 1 if self._data.is_quadratic else tuning.PASSES_OF_THE_SIMPLEX
        self.solve_step = Step.KERNEL, subproblems * (pieces + n) * passes
        self.vertex_step = (
            Step.COMPILED,
            subproblems * pieces * (1 + n * problem.is_bilinear) + len(decision) ** 2,
        )

    def _solve(
        self, benchmark: Array, lam: float, accuracy: float, pairs: IndexArray | None, margin: float = 0.0
    ) -> tuple[Bracket, _Ends]:
        """``margin`` is that of ``general.solve_subproblems``. A tail can take any piece, so needs all."""
        data, pieces, free = self._data, self._shared.pieces(benchmark), self._shared.buffers()
        bracket, scratch = multiplier.first_bracket(lam), np.empty((2, len(data.weights)))
        ends: list[Solutions | None] = [None, None]
        margin = np.inf if data.tail else margin
        while bracket.next_lam > 0:
            if self._shared.task.out_of_time():
                raise OutOfTime
            out = free.pop()
            general.solve_subproblems(data, *pieces, bracket.next_lam, accuracy, margin, out, pairs)
            value, transport = multiplier.plan_totals(
                out.values, out.transport, data.weights, data.tail, scratch
            )
            bracket = multiplier.narrowed(bracket, value, transport, data.p, multiplier.MIN_LAM, accuracy)
            end = 0 if transport > 1 else 1
            if (replaced := ends[end]) is not None:
                free.append(replaced)
            ends[end] = out
        return bracket, (ends[0], ends[1])

    def bound(
        self, vertices: Array, point: Array, lam: float, accuracy: float, cutoff: float
    ) -> tuple[Array, Candidate]:
        # At the same lam, a piece that is further behind than this leads nowhere in the cell. So its
        # subproblem needs no good multipliers.
        margin = np.inf
        if not self._shared.task.problem.is_bilinear:
            margin = float(np.ptp((vertices - point) @ self._data.B.T, axis=1).max())
        bracket, (low, high) = self._solve(point, self._first_lam(lam), accuracy, None, margin)
        found = Candidate(bracket.lower, point, bracket.best_lam)
        dual = low if high is None or found.lam == bracket.low.lam else high
        assert dual is not None
        narrow_slopes, cutoff = self._split_narrow_slopes(point, dual), max(cutoff, found.value)
        bounds = general.vertex_bounds(self._data, vertices, found.lam, accuracy, cutoff, dual, narrow_slopes)
        return bounds, found

    def _split_narrow_slopes(self, point: Array, dual: Solutions) -> Array:
        """Return the part s' (K, n, N) of each Lagrangian's slope s that is weighed against transport.

        For any s', the supremum over moves x in the support's box splits as::

            sup [s . x - lam |x|^p]  <=  sup [s' . x - lam |x|^p]  +  max over the box of (s - s') . x

        Along a narrow axis s is steep and changes across a cell, but the box is small. So there s' is the
        slope at ``point`` for all vertices, and 0 if the axis is stretched. On other axes the kernel takes
        ``s' = s``. If the support is a box, zeta of a narrow axis would count its sides again. So it is set
        to zero in ``dual``, which takes its term off ``support_values``.
        """
        data, shared = self._data, self._shared
        if not data.is_narrow.any():
            return dual.support_slopes  # The kernel will not read it.
        beta_slopes, slopes = shared.pieces(point)[0], np.zeros_like(dual.support_slopes)
        for axis in np.flatnonzero(data.is_narrow):
            u = dual.support_slopes[:, axis]
            if shared.units[axis] == shared.radius:
                differences = data.theta_slopes[:, axis, None] - beta_slopes[:, axis]
                slopes[:, axis] = np.einsum("km,kmi->ki", differences, dual.mu) - u
            if shared.is_box:
                dual.support_values[:] -= np.maximum(u * data.min_moves[axis], u * data.max_moves[axis])
                u[:] = 0.0
        return slopes


def _distribution(
    ball: WassersteinBall, units: Array, masses: Array, moments: Array, benchmark: Array
) -> Distribution:
    """Return one atom for each sample and piece that has mass, at its mean move.

    Where two plans share a piece, the mean move costs no more transport and gains no less, by Jensen's
    inequality. A negligible mass is dropped unless it moves, since it may then run very far.
    """
    least = tuning.NEGLIGIBLE_MASS * ball.weights[:, None] * ~moments.any(axis=1).T
    origins, pieces = np.nonzero(least < masses.T)
    weights = masses[pieces, origins]
    moves = moments[pieces, :, origins] * (units / weights[:, None])
    return Distribution(ball.samples[origins] + moves, weights, origins, benchmark)
