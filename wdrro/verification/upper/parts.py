"""The loss around one decision, in the form that the dual bound needs.

Shapes in this package use N samples, K pieces and the V vertices of a box of benchmarks. A *subproblem* is a
sample i with a piece k of the decision's loss, so there are S = N K. The benchmark's loss has M pieces: the
same K, or a single one that is identically zero if the criterion is no regret.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wdrro.model.arrays import Array, resized
from wdrro.model.ball import WassersteinBall
from wdrro.model.problem import Problem
from wdrro.model.sets import ConvexSet
from wdrro.problems.multi_item import MultiItemNewsvendor


@dataclass(frozen=True, eq=False)
class Moves:
    """The moves x that keep ``start + x`` in a region, for each row of ``starts``.

    ``radius`` is the Wasserstein ball's if moving costs transport, and infinite if moving is free.
    """

    region: ConvexSet
    starts: Array
    radius: float = np.inf

    @cached_property
    def box(self) -> tuple[Array, Array]:
        """The least and the largest move along each axis, which may be infinite."""
        lower, upper = self.region.outer_box()
        return lower - self.starts, upper - self.starts


class Part:
    """A summand of the loss, in the decision variables ``axes``. Only many items have more than one.

    ``pieces``, of shape ``(N, K)``, are measured from the decision's loss at each sample, and a benchmark is
    a *step* from the decision. So large coordinates cancel once, here. ``offset`` is what that takes off the
    criterion. ``moves`` are the adversary's: of the outcome, and of the benchmark if it sees the outcome.
    """

    def __init__(
        self, problem: Problem, ball: WassersteinBall, decision: Array, criterion: str, axes: slice
    ) -> None:
        self.problem, self.decision, self.criterion, self.axes = problem, decision[axes], criterion, axes
        samples, weights, radius = ball.samples[ball.weights > 0], ball.weights[ball.weights > 0], ball.radius
        if criterion in ("robust", "robust_regret"):  # With free transport, one sample reaches every outcome.
            samples, weights, radius = samples[[weights.argmax()]], np.ones(1), np.inf
        self.samples, twins = np.unique(samples, axis=0, return_inverse=True)
        self.weights, self.radius = np.bincount(twins.ravel(), weights), radius
        self.starts = self.samples.repeat(problem.n_pieces, axis=0)

        pieces = problem.pieces(self.decision, self.samples)
        self.pieces = pieces - pieces.max(axis=1, keepdims=True)
        self.offset = 0.0 if "regret" in criterion else float(self.weights @ pieces.max(axis=1))
        self.rivals = problem.n_pieces if "regret" in criterion else 1  # M

        self.moves = {"outcome": Moves(problem.support, self.starts, radius)} if radius else {}
        if criterion in ("ex_post_regret", "robust_regret"):
            self.moves["benchmark"] = Moves(problem.decisions, np.tile(self.decision, (self.pieces.size, 1)))

    def differences(self, steps: Array, shifts: Array | float = 0.0) -> tuple[Array, list[Array]]:
        """Return ``f_k(decision, sample + x) - f_m(decision + step, sample + x)`` as an affine function of x.

        That is its levels, ``(V, S, M)``, and its slopes in each of the ``moves``, ``(V, S, M, axes)``.
        Slopes that are the same for all steps have 1 in place of V. For the nested regret, ``shifts`` are
        added to the CVaR threshold of the first term, which is the last variable.
        """
        problem, steps = self.problem, steps[:, self.axes]
        own_slopes = problem.outcome_slopes(self.decision)
        levels, slopes = self.pieces[None, :, :, None], own_slopes[None, :, None]
        if "regret" in self.criterion:
            changes = np.einsum("imd,vd->vim", problem.decision_slopes(self.samples), steps)
            levels, slopes = levels - self.pieces[:, None] - changes[:, :, None], slopes - own_slopes
            if problem.is_bilinear:
                slopes = slopes - problem.D * resized(steps, problem.n_outcomes)[:, None, None]
        if self.criterion == "nested_regret":
            levels = levels + np.reshape(shifts, (-1, 1, 1, 1)) * problem.B[:, -1:]
        by_move = {
            "outcome": slopes,
            "benchmark": np.broadcast_to(-problem.B, (problem.n_pieces, *problem.B.shape)),
        }
        all_slopes = [np.tile(by_move[name], (1, len(self.samples), 1, 1)) for name in self.moves]
        return levels.reshape(len(steps), self.pieces.size, self.rivals), all_slopes


def split_loss(problem: Problem, ball: WassersteinBall, decision: Array, criterion: str) -> list[Part]:
    """Return a part for each item if the cost of transport is a sum over the items too, or else one part."""
    is_sum = ball.per_column or ball.norm == ball.p or ball.radius == 0
    if not (isinstance(problem, MultiItemNewsvendor) and is_sum and criterion in ("worst_case", "regret")):
        return [Part(problem, ball, decision, criterion, slice(None))]
    parts = []
    for j, item in enumerate(problem.items):
        column = WassersteinBall(ball.samples[:, j], ball.radii[j], weights=ball.weights)
        parts.append(Part(item, column, decision, criterion, slice(j, j + 1)))
    return parts
