"""The compiled oracles. They bound a cell by the multipliers that are optimal at one of its points."""

import threading
from abc import ABC, abstractmethod
from functools import partial

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.ball import WassersteinBall
from wdrro.model.result import Distribution
from wdrro.model.sets import Polyhedron
from wdrro.model.task import OutOfTime, Task
from wdrro.solvers.core.geometry import extent
from wdrro.solvers.core.repair import HORIZON
from wdrro.solvers.exact.kernels import general, pricing, two_pieces
from wdrro.solvers.exact.kernels.arrays import Inputs, Responses, pieces_at
from wdrro.solvers.exact.kernels.pricing import BEST_PRICE, LOWER, OVER, PRICE, SHARE, UNDER
from wdrro.solvers.exact.oracle import Finding, Probe

# An axis is narrow if the support's width along it is below this share of the radius.
_NARROW = 3e-2


class Kernels:
    """What the oracles of all decisions of one scaled task share. ``tail`` is that of ``Inputs``."""

    def __init__(self, task: Task, support: Polyhedron, tail: float) -> None:
        self.task, self.problem, self.ball = _, problem, ball = task, task.problem, task.ball
        lower, upper = extent(support)
        self.radius = radius = min(ball.radius, 2 * float(np.sum(upper - lower))) or ball.radius
        norm = ball.p if problem.n_outcomes == 1 else ball.norm
        self.is_box = support.is_box
        separates = self.is_box and norm == ball.p
        has_two_pieces = separates and ball.p == 1 and problem.n_pieces == 2
        # Clipping takes a move from a mixture, whose digits do not reach into a narrow axis.
        clips = separates and ball.p == 2 and not ((upper > lower) & (upper - lower < 1e-3 * radius)).any()
        self._kind = TwoPieceOracle if has_two_pieces else GeneralOracle
        self.units = units = np.full(problem.n_outcomes, radius)
        if not (has_two_pieces or clips):
            # The narrowest axes are stretched, lest their slopes drown the others. That overcharges their
            # moves a little, less in a larger norm, and the upper bounds charge nothing for them.
            least = 1e-5 if norm < 2 else 1e-4
            units[upper > lower] = np.minimum((upper - lower) / least, radius)[upper > lower]
        own, samples = partial(np.array, dtype=float, order="C"), ball.samples / units
        self.inputs = Inputs(
            own=np.empty((problem.n_pieces, len(ball.weights))),
            slopes=np.empty(problem.A.shape),
            A=own(problem.A * units),
            B=own(problem.B),
            c=own(problem.c),
            D=own(problem.D * units),
            samples=own(samples.T),
            weights=own(ball.weights),
            down=own((np.minimum(lower - ball.samples, 0.0) / units).T),
            up=own((np.maximum(upper - ball.samples, 0.0) / units).T),
            normals=own(support.M * units),
            rooms=own(np.maximum(support.w - ball.samples @ support.M.T, 0.0).T),
            p=float(ball.p),
            norm=float(norm),
            far=float(HORIZON * (1 + 1 / radius) + 1e5 * np.ptp(samples, axis=0).max()),
            tail=float(tail),
            clips=bool(clips),
            is_narrow=(upper - lower < _NARROW * radius) & (not clips),
        )
        self._local = threading.local()

    def oracle(self, decision: Array) -> "KernelOracle":
        return self._kind(self, decision)

    def buffers(self) -> list[Responses]:
        """Return this thread's three sets of arrays to write in."""
        if not hasattr(self._local, "buffers"):
            self._local.buffers = [Responses.empty(self.inputs) for _ in range(3)]
        return list(self._local.buffers)


class KernelOracle(ABC):
    """It keeps nothing from one call to the next, so threads can share it and results repeat."""

    bounds_are_final = False
    resolution = 1e-12

    def __init__(self, kernels: Kernels, decision: Array) -> None:
        self._kernels, self._inputs = kernels, kernels.inputs
        slopes, own = self._pieces(np.array(decision, dtype=float))
        self._inputs = kernels.inputs._replace(own=own, slopes=slopes)
        self._first_price = kernels.radius / kernels.ball.p

    @abstractmethod
    def _plans(self, benchmark: Array, price: float, accuracy: float) -> tuple[Array, dict[int, Responses]]:
        """Return the bracket of the best price, and the responses at its ends ``OVER`` and ``UNDER``."""

    @abstractmethod
    def work(self, vertices: int) -> float: ...

    @abstractmethod
    def bound(
        self, vertices: Array, point: Array, price: float, accuracy: float, cutoff: float
    ) -> tuple[Array, Finding]: ...

    def probe(self, benchmark: Array, price: float, accuracy: float) -> Probe:
        bracket, plans = self._plans(benchmark, self._start(price), accuracy)
        masses, gradient = np.zeros(self._inputs.own.shape), np.zeros(len(benchmark))
        moments = np.zeros((len(masses), *self._inputs.samples.shape))
        if UNDER not in plans:  # No price was high enough, which takes an overflow. Nothing moves.
            masses[0] = self._inputs.weights
        for side, share in ((OVER, bracket[SHARE]), (UNDER, 1 - bracket[SHARE])):
            if share > 0 and UNDER in plans:
                pricing.add_plan(self._inputs, plans[side], share, masses, moments, gradient)
        build = partial(_distribution, self._kernels.ball, self._kernels.units, masses, moments, benchmark)
        return Probe(benchmark, bracket[LOWER], build, bracket[BEST_PRICE], gradient)

    def _start(self, price: float) -> float:
        return max(price, 1e-4 * self._first_price) if price else self._first_price

    def _pieces(self, point: Array) -> tuple[Array, Array]:
        slopes, pieces = np.empty(self._inputs.slopes.shape), np.empty(self._inputs.own.shape)
        pieces_at(self._inputs, point, slopes, pieces)
        return slopes, pieces


class TwoPieceOracle(KernelOracle):
    def work(self, vertices: int) -> float:
        (n, count), selecting = self._inputs.samples.shape, 3 if self._inputs.tail else 1
        return 1e5 + (vertices + 30) * (2.5 * selecting * count + 30 * n + 100) + vertices**2 / 20

    def _plans(self, benchmark: Array, price: float, accuracy: float) -> tuple[Array, dict[int, Responses]]:
        buffers, plans = self._kernels.buffers(), {}
        bracket = two_pieces.search_price(self._inputs, benchmark, price, accuracy, buffers[0])
        rival = self._pieces(benchmark)
        for side in (OVER, UNDER):
            if bracket[side + PRICE] > 0:
                plans[side] = buffers.pop()
                two_pieces.respond(self._inputs, *rival, bracket[side + PRICE], np.True_, plans[side])
        return bracket, plans

    def bound(
        self, vertices: Array, point: Array, price: float, accuracy: float, cutoff: float
    ) -> tuple[Array, Finding]:
        dual = self._kernels.buffers()[0]
        bracket = two_pieces.search_price(self._inputs, point, self._start(price), accuracy, dual)
        value, price = bracket[LOWER], bracket[BEST_PRICE]
        row = two_pieces.vertex_bounds(self._inputs, vertices, price, accuracy, max(cutoff, value), dual)
        return row, Finding(value, point, price)


class GeneralOracle(KernelOracle):
    def work(self, vertices: int) -> float:
        inputs, is_bilinear = self._inputs, self._kernels.problem.is_bilinear
        pieces, n = inputs.slopes.shape
        solving = (20 if inputs.clips else 100) * (pieces + n)
        bounding = pieces / 2 + n * (1.5 * inputs.clips + is_bilinear * (1 if inputs.clips else 8)) + 2
        return 2e5 + inputs.own.size * (solving + vertices * bounding) + 200 * vertices + vertices**2 / 20

    def _plans(
        self, benchmark: Array, price: float, accuracy: float, margin: float = 0.0
    ) -> tuple[Array, dict[int, Responses]]:
        inputs, rival, free = self._inputs, self._pieces(benchmark), self._kernels.buffers()
        bracket, scratch = np.zeros(pricing.BRACKET_SIZE), np.empty((2, len(inputs.weights)))
        plans: dict[int, Responses] = {}
        # At p = 1 the largest error in any small problem raises the price. Otherwise errors average out.
        tolerance = accuracy * (0.3 if inputs.p == 1 else 1.0)
        while price > 0:
            if self._kernels.task.out_of_time():
                raise OutOfTime
            out = free.pop()
            general.respond(inputs, *rival, price, tolerance, np.inf if inputs.tail else margin, out)
            value, cost = pricing.totals(out.values, out.costs, inputs.weights, inputs.tail, scratch)
            price = pricing.next_price(bracket, price, value, cost, inputs.p, pricing.LEAST_PRICE, accuracy)
            side = OVER if cost > 1 else UNDER
            if side in plans:
                free.append(plans[side])
            plans[side] = out
        return bracket, plans

    def bound(
        self, vertices: Array, point: Array, price: float, accuracy: float, cutoff: float
    ) -> tuple[Array, Finding]:
        # A piece that is far behind at the point cannot take the lead anywhere in the cell.
        shifts = (vertices - point) @ self._inputs.B.T
        margin = np.inf if self._kernels.problem.is_bilinear else float(np.ptp(shifts, axis=1).max())
        bracket, plans = self._plans(point, self._start(price), accuracy, margin)
        value, price = bracket[LOWER], bracket[BEST_PRICE]
        dual = plans[OVER if price == bracket[OVER + PRICE] or UNDER not in plans else UNDER]
        carried = self._carried(point, dual)
        row = general.vertex_bounds(
            self._inputs, vertices, price, accuracy, max(cutoff, value), dual, carried
        )
        return row, Finding(value, point, price)

    def _carried(self, point: Array, dual: Responses) -> Array:
        """Return the slopes that transport pays for along narrow axes, and take a box's pushes off them.

        Such slopes are steep and change across a cell, which the box absorbs at less cost than the price.
        """
        inputs, kernels = self._inputs, self._kernels
        if not inputs.is_narrow.any():
            return dual.pushes
        rival_slopes, carried = self._pieces(point)[0], np.zeros_like(dual.pushes)
        for axis in np.flatnonzero(inputs.is_narrow):
            pushes, apart = dual.pushes[:, axis], inputs.slopes[:, axis, None] - rival_slopes[:, axis]
            if kernels.units[axis] == kernels.radius:
                carried[:, axis] = np.einsum("km,kmi->ki", apart, dual.mixtures) - pushes
            if kernels.is_box:
                dual.tolls[:] -= np.maximum(pushes * inputs.down[axis], pushes * inputs.up[axis])
                pushes[:] = 0.0
        return carried


def _distribution(
    ball: WassersteinBall, units: Array, masses: Array, moments: Array, benchmark: Array
) -> Distribution:
    # Mass that two plans keep on one piece takes the mean move, which costs no more and gains no less.
    origins, pieces = np.nonzero(1e-15 * ball.weights[:, None] * ~moments.any(axis=1).T < masses.T)
    weights = masses[pieces, origins]
    moves = moments[pieces, :, origins] * (units / weights[:, None])
    return Distribution(ball.samples[origins] + moves, weights, origins, benchmark)
