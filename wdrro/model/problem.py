"""A max-affine loss with its decision set and support."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wdrro.model.arrays import ROUNDING, Array, as_array, as_rows, as_vector, resized
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import InputError
from wdrro.model.scale import positive_median, step_units, typical_samples, typical_steps
from wdrro.model.sets import ConvexSet, NormBall, Polyhedron, whole_space

# If no outcome changes the loss, its scale is this share of its size.
_FLAT_SCALE = 1e-3
# A given decision may miss its set by this share of each entry, so that a solver's output is accepted. An
# entry near zero counts as large as the step that changes the loss by this many loss scales.
_DECISION_ACCURACY, _SCALES_PER_STEP = 1e-7, 100


class Problem:
    """The loss of the paper's Assumption 8, for a decision theta and an outcome xi::

        loss(theta, xi) = max_k  A[k] . xi + B[k] . theta + c[k] + (D[k] * theta) . xi

    ``from_cvxpy`` derives these coefficients from a formula.

    Parameters
    ----------
    A : array_like, shape (K, n)
        Each piece's slope in the outcome. Here and below, a vector counts as one column.
    B : array_like, shape (K, d)
        Each piece's slope in the decision.
    c : array_like, shape (K,)
        Each piece's constant.
    D : array_like, shape (K, n), optional
        Bilinear terms, in which outcome j multiplies decision variable j. Either may outnumber the other: a
        CVaR threshold has no outcome, and a regression's response has no variable and a column of zeros.
    decisions, support : Polyhedron or NormBall, optional
        Where theta and xi may lie; by default anywhere.

    Raises
    ------
    InputError
        If a number is missing or the shapes do not fit.

    Notes
    -----
    ``loss`` is the only public method. The others tell the solvers about the problem.

    Examples
    --------
    Capacity costs 1 a unit, and demand beyond it 3:

    >>> import wdrro
    >>> problem = wdrro.Problem(A=[0, 3], B=[1, -2], c=[0, 0], decisions=wdrro.Polyhedron.box(0, 100))
    >>> problem.loss([40], [30, 45])
    array([40., 55.])
    """

    # What a solver may know beyond the coefficients.
    integer = False  # whether decisions and benchmarks are whole numbers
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
            raise InputError(
                f"A and B need one row per piece, got {len(self.A)} and {len(self.B)} rows; a vector counts "
                "as a column, so write one piece as [[...]], or let from_cvxpy derive the pieces"
            )
        self.c = as_vector(c, "c", len(self.A))
        self.D = as_rows(np.zeros_like(self.A) if D is None else D, "D")
        if self.D.shape != self.A.shape:
            raise InputError(
                f"D must have the shape of A, {self.A.shape}, got {self.D.shape}; "
                "give zeros for an outcome that multiplies no variable"
            )
        self.n_pieces, self.n_outcomes = self.A.shape
        self.n_decisions = self.B.shape[1]
        self.is_bilinear = bool(self.D.any())
        if self.D[:, self.n_decisions :].any():
            raise InputError(
                f"D multiplies outcome j by decision variable j, but B has only {self.n_decisions} "
                "column(s); put the outcomes that multiply a variable first, and make D zero for the others"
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
        return self.A + self.D * resized(decision, self.n_outcomes) if self.is_bilinear else self.A

    def decision_slopes(self, points: Array) -> Array:
        """Return each piece's gradient in the decision at every point, with shape ``(N, K, d)``."""
        slopes = np.tile(self.B, (len(points), 1, 1))
        if self.is_bilinear:
            slopes += resized(self.D * points[:, None, :], self.n_decisions)
        return slopes

    def structure(self, ball: WassersteinBall, criterion: str, method: str) -> str | None:
        """Name the solvers that are made for this case, if any. Raise if no solver serves it."""
        if np.ndim(ball.radius):
            raise InputError(
                "a radius for each column needs a loss that is a sum over columns, "
                "as multi_item_newsvendor builds; give one radius"
            )
        return "bilinear" if self.is_bilinear else None

    def as_seen_by(self, criterion: str) -> "Problem":
        """Return the problem without the slope that all pieces share, if the criterion cannot feel it.

        That slope cancels in a regret, and must not set its units or its tolerance.
        """
        if "regret" not in criterion or type(self) is not Problem:
            return self
        shared = np.clip(0.0, self.A.min(axis=0), self.A.max(axis=0))
        return Problem(
            self.A - shared, self.B, self.c, self.D, decisions=self.decisions, support=self.support
        )

    def doubt(self, ball: WassersteinBall) -> str | None:
        """Return a warning if the samples are valid but can hardly be what this problem means."""
        return None

    def loss_scale(self, ball: WassersteinBall, decision: Array) -> float:
        """Return how much the loss of ``decision`` changes when a typical sample takes a typical step."""
        points = typical_samples(ball)
        steps, slopes = typical_steps(self.support, points, ball.radius), self.outcome_slopes(decision)
        pieces = self.pieces(decision, points)
        pieces -= pieces.max(axis=1, keepdims=True)
        moves = np.clip(points + np.array([-1, 1])[:, None, None] * steps, *self.support.outer_box()) - points
        changes = np.abs((pieces[:, :, None] + slopes * moves[:, :, None]).max(axis=2)).max(axis=(0, 2))
        # Slopes that cancel leave only rounding.
        noise = ROUNDING * (np.abs(self.A) @ steps) if self.is_bilinear else np.zeros(self.n_pieces)
        if scale := float(positive_median(np.where(changes > noise[pieces.argmax(axis=1)], changes, 0.0))):
            return scale
        # The loss is flat here, so the gentlest piece stands in: a portfolio in cash goes by its assets.
        rises = (np.abs(slopes) * steps).max(axis=1)
        if not (rises > noise).any() and self.is_bilinear:
            lower, upper = self.decisions.outer_box()
            widths = resized(np.minimum(upper - lower, 1.0), self.n_outcomes)
            rises = (np.abs(self.D) * steps * widths).max(axis=1)
        if (rises > noise).any():
            return float(rises[rises > noise].min())
        return _FLAT_SCALE * float(np.median(np.abs(self.pieces(decision, points).max(axis=1)))) or 1.0

    def decision_rates(self, points: Array) -> Array:
        """Return how fast the loss typically changes with each decision variable, with shape ``(d,)``."""
        slopes = np.abs(self.B)
        if self.is_bilinear:
            slopes += resized(np.abs(self.D) * positive_median(np.abs(points)), self.n_decisions)
        return positive_median(slopes)

    def admits(self, ball: WassersteinBall, decisions: Array) -> NDArray[np.bool_]:
        """Tell for each row whether it is a decision, up to a solver's accuracy on each axis."""
        inside = self.decisions.contains(decisions)
        if not inside.all():
            lower, upper = self.decisions.outer_box()
            scale = self.loss_scale(ball, np.clip(decisions[inside.argmin()], lower, upper))
            rates = self.decision_rates(typical_samples(ball))
            sizes = step_units(self.decisions, rates, _SCALES_PER_STEP * scale)
            sizes = np.minimum(np.where(np.isinf(sizes), 1.0, sizes), upper - lower)
            for index in np.flatnonzero(~inside):
                slack = _DECISION_ACCURACY * np.maximum(np.abs(decisions[index]), sizes)
                inside[index] = self.decisions.contains(decisions[index, None], slack)[0]
        return inside

    def decision_box(self, ball: WassersteinBall) -> tuple[Array, Array] | None:
        """Return a finite box that holds a best decision for every distribution in the ball, if known."""
        return None

    def benchmark_hulls(self, ball: WassersteinBall) -> list[Array]:
        """Return the vertices of polytopes that hold a best decision for every distribution, if known.

        Their facets lie on sides of their own boxes or on rows of the decision set.
        """
        return []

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
        raise InputError(
            f"{name} must be a Polyhedron, a NormBall or None, got {type(region).__name__}; "
            "use Polyhedron.box(lower, upper) for bounds, or from_cvxpy for CVXPY constraints"
        )
    if region.dimension != dimension:
        raise InputError(
            f"{name} has dimension {region.dimension}, but the loss needs {dimension}; give it an entry for "
            f"each axis, as in Polyhedron.box([lower] * {dimension}, upper)"
        )
    return region
