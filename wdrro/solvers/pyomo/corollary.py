"""The two models of the package's docstring: the regret of a decision, and Cho and Yang's soft regret.

The variables are ``share`` (gamma), ``step`` (q), ``gain``, the transport ``cost`` of each atom, and
``offset``, the benchmark less the decision. There are N samples, K pieces, n outcomes and d decision
variables. Each number that is too far from one for a solver is changed in the direction that can only raise
the maximum, so a bound on the model is a bound on the regret.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from wdrro.model.arrays import Array, resized
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import InputError
from wdrro.model.problem import Problem
from wdrro.model.scale import positive_median
from wdrro.solvers.core.domain import Domain
from wdrro.solvers.core.geometry import extent, outer_polyhedron, project, usable_moves
from wdrro.solvers.pyomo.cones import charge_transport

# A row of the support or a piece of the loss that is this many steps away is left out or drawn in. A larger
# number keeps more models exact, and spreads their coefficients beyond what the solvers' tolerances resolve.
OUT_OF_REACH = 1e5
# A step that costs less transport than this is free, since the solvers would not see its cost.
_FREE = 1e-6
# Pyomo and SCIP together hold about three kilobytes for each term of a model.
_MOST_TERMS = 500_000


class CorollaryModel:
    """What both forms share, for a scaled problem and a benchmark in a finite ``domain``.

    A step along each axis has a length of its own, ``units``, and takes ``rates`` of transport. The solver's
    tolerances then mean the same on every axis. ``largest_term`` is in units of the loss.
    """

    def __init__(
        self,
        problem: Problem,
        ball: WassersteinBall,
        decision: Array,
        domain: Domain,
        units: Array,
        rates: Array,
    ) -> None:
        self.problem, self.ball, self.decision, self.domain = problem, ball, decision, domain
        self.units, self.rates = units, np.minimum(rates, OUT_OF_REACH)
        self.offset_box = np.array([domain.lower, domain.upper]) - decision  # (2, d)
        reach = np.abs(self.offset_box).max(axis=0)

        # The coefficients of the gains. Entry [k, m] is piece k less piece m, both at the decision.
        slopes, pieces = problem.outcome_slopes(decision) * units, problem.pieces(decision, ball.samples)
        self.slope_gaps = slopes[:, None] - slopes  # (K, K, n)
        level_gaps = pieces[:, :, None] - pieces[:, None]  # (N, K, K)
        self.decision_slopes = problem.decision_slopes(ball.samples)  # (N, K, d)

        # A level gap may dwarf the other terms of its row. If positive it drops the row, which infinity
        # marks, and if negative it is raised.
        sizes = np.maximum(
            np.abs(self.slope_gaps).max(axis=2), (np.abs(self.decision_slopes) @ reach)[:, None]
        )
        if problem.is_bilinear:
            sizes = np.maximum(sizes, np.abs(problem.D * units) @ resized(reach, problem.n_outcomes))
        limits = OUT_OF_REACH * np.maximum(sizes, 1.0)
        is_kept = level_gaps <= limits
        self.level_gaps = np.where(is_kept, np.maximum(level_gaps, -limits), np.inf)
        self.largest_term = float(np.maximum(sizes, np.abs(self.level_gaps)).max(where=is_kept, initial=1.0))

    def build(self) -> pyo.ConcreteModel:
        """Return the model. Its objective is in units of one sample: N times the mean gain."""
        problem, ball = self.problem, self.ball
        indices, pieces, axes = range(len(ball.weights)), range(problem.n_pieces), range(problem.n_outcomes)
        # 1. The variables, and the decision set.
        model = pyo.ConcreteModel()
        model.rows, model.helper = pyo.ConstraintList(), pyo.VarList(bounds=(0, None))
        model.offset = pyo.Var(range(problem.n_decisions), bounds=lambda _, j: self.offset_box[:, j].tolist())
        model.share = pyo.Var(indices, pieces, bounds=(0, 1))
        model.step = pyo.Var(indices, pieces, axes)
        model.cost = pyo.Var(indices, pieces, bounds=(0, None))
        model.gain = pyo.Var(indices, pieces)
        offset = list(model.offset.values())
        for row, limit in zip(*self.domain.coupling_rows, strict=True):
            model.rows.add(_dot(row, offset) <= limit - row @ self.decision)

        support_rows, slacks = self._support_rows()
        for i in indices:
            # 2. A sample's shares sum to one, so their products with the offset sum to the offset. For true
            # products that row is redundant, but it ties the solver's relaxations of them together.
            products = [self._share_times_offset(model, i, k) for k in pieces]
            model.rows.add(sum(model.share[i, k] for k in pieces) == 1)
            for entry, parts in zip(offset, zip(*products, strict=True), strict=True):
                model.rows.add(sum(parts) == entry)
            # 3. Each atom pays for its transport, stays in the support, and gains over each benchmark piece.
            for k in pieces:
                share, step = model.share[i, k], [model.step[i, k, j] for j in axes]
                charged = [float(self.rates[j]) * step[j] for j in axes if self.rates[j] > _FREE]
                charge_transport(model, ball, share, charged, model.cost[i, k])
                for row in np.flatnonzero(slacks[i] < OUT_OF_REACH):
                    model.rows.add(_dot(support_rows[row], step) <= slacks[i, row] * share)
                for m in np.flatnonzero(np.isfinite(self.level_gaps[i, k])):
                    # The share times [l_k(decision, atom) - l_m(decision + offset, atom)], multiplied out.
                    gain = self.level_gaps[i, k, m] * share + _dot(self.slope_gaps[k, m], step)
                    gain -= _dot(self.decision_slopes[i, m], products[k])
                    if problem.is_bilinear:
                        pairs = [entry * move for entry, move in zip(offset, step, strict=False)]
                        gain -= _dot((problem.D[m] * self.units)[: len(pairs)], pairs)
                    model.rows.add(model.gain[i, k] <= gain)

        # 4. The transport cost is limited in one model, and subtracted in the other.
        weights = np.repeat(ball.weights, len(pieces))
        mean = self._objective(model, _dot(weights, model.gain.values()), _dot(weights, model.cost.values()))
        model.objective = pyo.Objective(expr=len(indices) * mean, sense=pyo.maximize)
        return model

    def read(self, point: dict[str, Array]) -> tuple[Array, Array, Array]:
        """Return a solution's benchmark, its shares ``(N, K)`` and its shares times moves ``(N, K, n)``."""
        shares = point["share"].reshape(-1, self.problem.n_pieces)
        benchmark = project(self.problem.decisions, (self.decision + point["offset"])[None])[0]
        return benchmark, shares, self.units * point["step"].reshape(*shares.shape, -1)

    def _share_times_offset(self, model: pyo.ConcreteModel, i: int, k: int) -> list[Any]:
        """Return the expressions for ``share[i, k] * offset``, adding any rows that they need."""
        raise NotImplementedError

    def _objective(self, model: pyo.ConcreteModel, gain: Any, cost: Any) -> Any:
        """Return what to maximize, given the mean gain and transport cost, adding any rows that it needs."""
        raise NotImplementedError

    def _support_rows(self) -> tuple[Array, Array]:
        """Return the support's rows in units of steps, and each sample's slack in each row."""
        support = outer_polyhedron(self.problem.support)
        sizes = np.abs(support.M * self.units).max(axis=1)
        rows, limits = support.M[sizes > 0] / sizes[sizes > 0, None], support.w[sizes > 0] / sizes[sizes > 0]
        return rows * self.units, np.maximum(limits - self.ball.samples @ rows.T, 0.0)


class RegretModel(CorollaryModel):
    """The regret at a positive radius: a nonconvex program with quadratic rows."""

    def __init__(self, problem: Problem, ball: WassersteinBall, decision: Array, domain: Domain) -> None:
        units = usable_moves(problem.support, ball.radius)
        super().__init__(problem, ball, decision, domain, units, units / ball.radius)

    def _share_times_offset(self, model: pyo.ConcreteModel, i: int, k: int) -> list[Any]:
        return [model.share[i, k] * entry for entry in model.offset.values()]

    def _objective(self, model: pyo.ConcreteModel, gain: Any, cost: Any) -> Any:
        model.rows.add(cost <= 1)  # The rates are in units of the radius.
        # A global solver needs bounds to relax products. One sample can use all of the transport at most.
        ball, (lower, upper) = self.ball, extent(self.problem.support)
        longest = ball.radius * ball.weights[:, None] ** (-1 / ball.p)
        down, up = (
            np.clip(room, 0.0, longest) / np.where(self.units > 0, self.units, np.inf)
            for room in (ball.samples - lower, upper - ball.samples)
        )
        for (i, _, j), step in model.step.items():
            step.bounds = -down[i, j], up[i, j]
        for (i, _), spent in model.cost.items():
            spent.setub(1 / ball.weights[i])
        for helper in model.helper.values():
            helper.setub(1 / ball.weights.min())
        return gain


class SoftRegretModel(CorollaryModel):
    """The mean gain less ``multiplier`` times the mean transport, for p = 1: a mixed-integer linear program.

    With a fixed multiplier no sample needs to split, so shares are binary. A piece without a share gains
    nothing from a step, so the support needs no bound and the model no big-M for it.
    """

    def __init__(
        self, problem: Problem, ball: WassersteinBall, decision: Array, domain: Domain, multiplier: float
    ) -> None:
        # A step changes the typical difference of two pieces by one, unless the support is narrower.
        slopes = positive_median(np.abs(problem.A - np.median(problem.A, axis=0)))
        units = np.minimum(usable_moves(problem.support, np.inf), 1 / np.where(slopes > 0, slopes, 1.0))
        super().__init__(problem, ball, decision, domain, units, multiplier * units)

    def _share_times_offset(self, model: pyo.ConcreteModel, i: int, k: int) -> list[Any]:
        # Each product lies between low * share and high * share, so all of a sample's are zero but one. They
        # sum to the offset, which makes that one exact.
        share, products = model.share[i, k], []
        share.domain = pyo.Binary
        for low, high in self.offset_box.T.tolist():
            rise = model.helper.add()
            model.rows.add(rise <= (high - low) * share)
            products.append(low * share + rise)
        return products

    def _objective(self, model: pyo.ConcreteModel, gain: Any, cost: Any) -> Any:
        return gain - cost


def check_size(problem: Problem, ball: WassersteinBall) -> None:
    """Refuse a model that would not fit in 2 GB."""
    count, pieces, width = len(ball.weights), problem.n_pieces, problem.n_outcomes + problem.n_decisions
    support_terms = np.count_nonzero(outer_polyhedron(problem.support).M)
    # An atom has a row for each piece, about four more for its transport, and those of the support.
    terms = count * pieces * ((pieces + 4) * (width + 2) + 2 * support_terms)
    if terms > _MOST_TERMS:
        raise InputError(
            f"{count:,} samples and {pieces:,} pieces make a model of {terms:,} terms, "
            f"and more than {_MOST_TERMS:,} would not fit in 2 GB; use method='exact', "
            "or method='auto' for bounds at any size"
        )


def _dot(coefficients: Array, terms: Iterable[Any]) -> Any:
    """Return the Pyomo expression ``coefficients . terms``, without its zero terms."""
    return sum(float(factor) * term for factor, term in zip(coefficients, terms, strict=True) if factor)
