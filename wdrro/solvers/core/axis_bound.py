"""An upper bound on the regret for the l1 norm, which needs no branching.

Let ``a_k(theta) = A_k + D_k * theta`` be piece k's slope in the outcome, and L the mean loss on the samples.
The ball changes the mean of ``loss(theta) - loss(beta)`` by at most the radius delta times its Lipschitz
constant. For the l1 norm that is the largest ``s (a_kj(theta) - a_mj(beta))`` over the axes j, the signs s
and the pieces k and m. So for any p::

    R(theta) <= L(theta) + max over j, s and k of  [delta s a_kj(theta) + V(j, s)]
    V(j, s)   = max over m and beta of  [-delta s a_mj(beta) - L(beta)]

For each m, V is the ERM program with one changed cost, and it does not depend on theta. The plain Lipschitz
bound maximizes V's two terms apart, which loses nothing unless there are bilinear terms.
"""

from contextlib import suppress

import numpy as np

from wdrro.model.arrays import Array, resized
from wdrro.model.errors import NumericalError, UnboundedError
from wdrro.model.problem import Problem
from wdrro.solvers.core.best_decision import best_decision, charge_best_decision
from wdrro.solvers.core.cuts import Cut
from wdrro.solvers.core.domain import Domain
from wdrro.solvers.core.limit import Limit
from wdrro.solvers.core.repair import sample_distribution

_SIGNS = np.array([1.0, -1.0])


class AxisBound:
    """The bound as a convex function of the decision, for a scaled task and a finite domain.

    ``least_loss`` is a lower bound on L, which is least at ``erm``. ``benchmarks`` are the maximizers of V.
    Each is the best reply to a move along one axis, and so a good start for a local search.
    """

    def __init__(self, limit: Limit, domain: Domain, erm: Array, least_loss: float) -> None:
        problem, ball = limit.task.problem, limit.task.ball
        self._problem, self._radius, samples = problem, ball.radius, sample_distribution(ball)
        self._loss, self._values = Cut(problem, samples), np.full((2, problem.n_outcomes), -np.inf)
        self.benchmarks: list[Array] = []
        box = resized(np.array([domain.lower, domain.upper]), problem.n_outcomes)
        for side, j in np.ndindex(self._values.shape):
            ends = box[:, j]
            lines = -_SIGNS[side] * ball.radius * np.column_stack([problem.A[:, j], problem.D[:, j]])
            for constant, slope in _highest_lines(lines, ends):
                value = constant + (slope * ends).max() - least_loss  # the plain bound; ERM may attain it
                if slope != 0 and slope * erm[j] < (slope * ends).max() and not limit.is_reached():
                    costs = problem.B - slope * (np.arange(problem.n_decisions) == j)
                    changed = Problem(problem.A, costs, problem.c, problem.D)
                    charge_best_decision(limit)
                    with suppress(NumericalError, UnboundedError):
                        benchmark, least = best_decision(changed, samples, domain, erm)
                        value = min(value, constant - least)
                        self.benchmarks.append(benchmark)
                self._values[side, j] = max(self._values[side, j], value)

    def tangent(self, decision: Array) -> tuple[float, Array]:
        """Return the bound and a subgradient."""
        terms = (
            self._radius * _SIGNS[:, None, None] * self._problem.outcome_slopes(decision)
            + self._values[:, None]
        )
        side, k, j = np.unravel_index(terms.argmax(), terms.shape)
        loss, gradient = self._loss.tangent(decision)
        gradient += self._radius * _SIGNS[side] * self._problem.D[k, j] * (np.arange(len(decision)) == j)
        return loss + float(terms.max()), gradient


def _highest_lines(lines: Array, ends: Array) -> Array:
    """Return the rows (constant, slope) without those that lie below another at both ends of an interval."""
    lines = np.unique(lines, axis=0)
    heights = lines[:, :1] + lines[:, 1:] * ends
    is_below = np.all(heights[:, None] <= heights, axis=2) & np.any(heights[:, None] < heights, axis=2)
    return lines[~np.any(is_below, axis=1)]
