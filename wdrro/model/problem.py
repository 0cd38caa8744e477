"""A max-affine loss with its decision set and support."""

import numpy as np
from numpy.typing import ArrayLike

from wdrro.model.arrays import Array, as_array, as_rows, as_vector
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import InputError
from wdrro.model.sets import ConvexSet, NormBall, Polyhedron, whole_space


class Problem:
    """The loss of the paper's Assumption 8, for a decision theta and an outcome xi::

        loss(theta, xi) = max_k  A[k] . xi + B[k] . theta + c[k] + (D[k] * theta) . xi

    ``A`` and ``D`` are ``(K, n)``, ``B`` is ``(K, d)`` and ``c`` is ``(K,)``; a vector counts as one column.
    ``D`` needs ``d >= n``. It multiplies the first ``n`` decision variables, so further ones (a CVaR
    threshold, say) need no padding of the samples. ``decisions`` and ``support`` are a ``Polyhedron`` or a
    ``NormBall``; ``None`` is the whole space.
    """

    # What a solver may know beyond the coefficients. ``structure`` names the solvers that exploit it.
    structure = "general"
    threshold_axis: int | None = None  # a variable that only serves to compute a CVaR

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        c: ArrayLike,
        D: ArrayLike | None = None,
        *,
        decisions: ConvexSet | None = None,
        support: ConvexSet | None = None,
    ) -> None:
        self.A = as_rows(A, "A")
        self.B = as_rows(B, "B")
        if len(self.B) != len(self.A):
            raise InputError(f"A and B need one row per piece, got {len(self.A)} and {len(self.B)} rows")
        self.c = as_vector(c, "c", len(self.A))
        self.D = as_rows(np.zeros_like(self.A) if D is None else D, "D")
        if self.D.shape != self.A.shape:
            raise InputError(f"D must have the shape of A, {self.A.shape}, got {self.D.shape}")
        self.n_pieces, self.n_outcomes = self.A.shape
        self.n_decisions = self.B.shape[1]
        self.is_bilinear = bool(self.D.any())
        if self.is_bilinear and self.n_decisions < self.n_outcomes:
            raise InputError(
                f"D pairs each of the {self.n_outcomes} outcomes with a decision variable, "
                f"but B has only {self.n_decisions} column(s)"
            )
        self.decisions = _checked_set(decisions, "decisions", self.n_decisions)
        self.support = _checked_set(support, "support", self.n_outcomes)

    def loss(self, decision: ArrayLike, samples: ArrayLike) -> Array:
        """Return the loss of ``decision`` at each sample, with shape ``(N,)``."""
        theta = as_vector(decision, "decision", self.n_decisions)
        points = as_array(samples, "samples")
        if points.ndim < 2:
            points = points.reshape(-1, 1) if self.n_outcomes == 1 else points.reshape(1, -1)
        if points.ndim != 2 or points.shape[1] != self.n_outcomes:
            raise InputError(f"samples must have {self.n_outcomes} column(s), got shape {points.shape}")
        return self.pieces(theta, points).max(axis=1)

    def pieces(self, decision: Array, points: Array) -> Array:
        """Return every piece at every point, with shape ``(N, K)``. The arguments are not checked."""
        return points @ self.outcome_slopes(decision).T + (self.B @ decision + self.c)

    def outcome_slopes(self, decision: Array) -> Array:
        """Return each piece's gradient in the outcome, with shape ``(K, n)``."""
        return self.A + self.D * decision[: self.n_outcomes] if self.is_bilinear else self.A

    def decision_slopes(self, points: Array) -> Array:
        """Return each piece's gradient in the decision at every point, with shape ``(N, K, d)``."""
        slopes = np.tile(self.B, (len(points), 1, 1))
        if self.is_bilinear:
            slopes[:, :, : self.n_outcomes] += self.D * points[:, None, :]
        return slopes

    def decision_box(self, ball: WassersteinBall) -> tuple[Array, Array] | None:
        """Return a finite box that holds a best decision for every distribution in the ball, if known."""
        return None

    def retuned(self, decision: Array, points: Array, probabilities: Array) -> Array:
        """Return ``decision`` with the threshold, if it has one, that is best for a distribution."""
        return decision

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({self.n_pieces} pieces, {self.n_decisions} decision variable(s), "
            f"{self.n_outcomes} outcome(s){', bilinear' if self.is_bilinear else ''})"
        )


def _checked_set(region: ConvexSet | None, name: str, dimension: int) -> ConvexSet:
    if region is None:
        return whole_space(dimension)
    if not isinstance(region, Polyhedron | NormBall):
        raise InputError(f"{name} must be a Polyhedron, a NormBall or None, got {type(region).__name__}")
    if region.dimension != dimension:
        raise InputError(f"{name} has dimension {region.dimension}, but the loss needs {dimension}")
    return region
