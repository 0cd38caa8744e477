"""A finite box around the decisions that matter to the regret.

Let L be the mean loss on the samples, and ``erm`` its minimizer. For a decision x, the difference
``loss(x, .) - loss(erm, .)`` is Lipschitz in the outcome, and a distribution in the ball moves mass by at
most the radius on average. So no such distribution changes ``L(x) - L(erm)`` by more than::

    change = radius * (the steepest slope of that difference, in the dual norm)

If ``L(x) - L(erm) > change``, then x has a higher expected loss than ``erm`` everywhere in the ball. It is
neither a best benchmark nor an optimal decision. The remaining decisions form a sublevel set of the convex
function L, and the box is found by maximizing each coordinate over that set with cutting planes.
"""

import numpy as np

from wdrro.model.arrays import Array, resized, row_norms
from wdrro.model.sets import Polyhedron
from wdrro.model.task import Task
from wdrro.solvers.core.best_decision import INFINITE_REGRET, best_decision
from wdrro.solvers.core.cuts import Cut
from wdrro.solvers.core.domain import Domain
from wdrro.solvers.core.geometry import FAR, extent, usable_moves
from wdrro.solvers.core.linear import LinearProgram
from wdrro.solvers.core.repair import sample_distribution
from wdrro.solvers.core.scaling import NoCertifiedBox, Scaling

# A box that is wider than this, in scaled units, is worth the linear programs that shrink it.
_WIDE = 1e2
# Widens the sublevel set and its box, which keeps the box from becoming flat and covers rounding.
_MARGIN = 1e-3
# The cutting planes for one side stop once their point exceeds the level by at most this factor, or after
# this many rounds per decision variable. Stopping sooner gives a wider box, which is still valid.
_NEAR_LEVEL = 1.05
_ROUNDS_PER_VARIABLE = 50
# Going through all pairs of more pieces would take seconds.
_MAX_PAIRED_PIECES = 500


def regret_domain(scaling: Scaling) -> Domain:
    """Return a finite domain that holds an optimal decision, and a best benchmark for every distribution."""
    problem, decisions = scaling.task.problem, scaling.task.problem.decisions
    known = scaling.original.problem.decision_box(scaling.original.ball)
    if known is not None:
        return Domain(decisions, *map(scaling.to_scaled, known))
    domain = Domain(decisions, *extent(decisions))
    if isinstance(decisions, Polyhedron):
        # Fix at 0 a variable that is in neither the loss nor a coupling row.
        is_in_loss = problem.decision_rates(np.ones((1, problem.n_outcomes))) > 0
        matters = is_in_loss | domain.coupling_rows[0].any(axis=0)
        domain = Domain(decisions, np.where(matters, domain.lower, 0.0), np.where(matters, domain.upper, 0.0))
    if (domain.upper - domain.lower).max() > _WIDE:
        domain = _around_sublevel_set(scaling.task, domain)
    if unbounded := np.flatnonzero(~np.isfinite(domain.upper - domain.lower)).tolist():
        raise NoCertifiedBox(
            f"no bound on decision variable(s) {unbounded} can be proved harmless; "
            "give them bounds, for example with decisions=Polyhedron.box(lower, upper)"
        )
    return domain


def largest_regret_change(task: Task, decision: Array, lower: Array, upper: Array) -> float:
    """Bound how much the ball can change ``E loss(decision) - E loss(beta)``, for every beta in a box."""
    problem = task.problem
    # The benchmark's slopes (ends, K, n) are extreme at an end of the box. An axis with no bilinear term
    # needs no finite ends.
    ours, theirs = problem.outcome_slopes(decision), problem.A[None]
    if problem.is_bilinear:
        ends = np.where(problem.D.any(axis=0), resized(np.array([lower, upper]), problem.n_outcomes), 0.0)
        if not np.isfinite(ends).all():
            return np.inf
        theirs = problem.A + problem.D * ends[:, None]
    if problem.n_pieces > _MAX_PAIRED_PIECES:  # Each axis takes its own worst pair, as in the l1 norm.
        spreads = np.maximum(
            ours.max(axis=0) - theirs.min(axis=(0, 1)), theirs.max(axis=(0, 1)) - ours.min(axis=0)
        )
        return largest_change(task, spreads[None])
    # The gradient in the outcome is a slope of the decision less one of the benchmark.
    differences = np.abs(ours[:, None, None] - theirs).max(axis=1)
    return largest_change(task, differences.reshape(-1, problem.n_outcomes))


def largest_change(task: Task, slopes: Array) -> float:
    """Bound how much the ball can change the mean of a function whose gradients are rows of ``slopes``.

    That is at most the radius times the Lipschitz constant. Along an axis on which the support is narrower
    than the radius, the width limits the move instead, which may give a smaller bound.
    """
    ball, sizes = task.ball, np.abs(slopes)
    moves = usable_moves(task.problem.support, ball.radius)
    is_narrow = moves < ball.radius
    on_narrow_axes = (sizes @ (moves * is_narrow)).max()
    on_other_axes = ball.radius * row_norms(sizes * ~is_narrow, ball.dual_norm).max()
    return float(min(on_narrow_axes + on_other_axes, ball.radius * row_norms(sizes, ball.dual_norm).max()))


def _around_sublevel_set(task: Task, domain: Domain) -> Domain:
    """Shrink the domain's box to the decisions x with ``L(x) - L(erm) <= change``."""
    problem, n, axes = task.problem, task.problem.n_outcomes, range(task.problem.n_decisions)
    erm = best_decision(problem, sample_distribution(task.ball), domain, unbounded=INFINITE_REGRET)[0]
    excess = Cut(problem, sample_distribution(task.ball, erm))  # L(x) - L(erm)
    lower, upper = domain.lower, domain.upper

    # 1. With bilinear terms the change depends on x. It is at most ``change + growth * t``, where t is the
    # largest distance from erm in the first n coordinates. Bound t, whichever coordinate attains it.
    if problem.is_bilinear:
        change, growth = largest_regret_change(task, erm, erm, erm), largest_change(task, problem.D)
        sides = [(axis, sign) for axis in range(min(n, len(erm))) for sign in (-1, 1)]
        t = max(_farthest(excess, domain, erm, axis, sign, change, growth) for axis, sign in sides)
        distances = np.where(np.array(axes) < n, t, np.inf)
        lower, upper = np.maximum(lower, erm - distances), np.minimum(upper, erm + distances)
        domain = Domain(domain.decisions, lower, upper)

    # 2. One change now holds for the whole box. Bound each coordinate from both sides.
    change = largest_regret_change(task, erm, lower, upper)
    if np.isfinite(change):
        lower = np.maximum(lower, erm - [_farthest(excess, domain, erm, axis, -1, change) for axis in axes])
        upper = np.minimum(upper, erm + [_farthest(excess, domain, erm, axis, 1, change) for axis in axes])
    return Domain(domain.decisions, lower, upper)


def _farthest(
    excess: Cut, domain: Domain, erm: Array, axis: int, sign: int, change: float, growth: float = 0.0
) -> float:
    """Return an upper bound on the following program, by Kelley's cutting planes::

        maximize    distance = sign * step[axis]
        subject to  erm + step in the domain,   excess(erm + step) <= change + growth * distance

    Tangents of the convex ``excess`` relax the constraint, so the bound of every round is valid.
    """
    direction, box = sign * np.eye(len(erm))[axis], (domain.lower - erm, domain.upper - erm)
    program = LinearProgram(-direction, *np.clip(box, -FAR, FAR))
    rows, limits = domain.coupling_rows
    program.add_rows(rows, np.maximum(limits - rows @ erm, 0.0))
    for _ in range(_ROUNDS_PER_VARIABLE * len(erm)):
        vertex = program.solve()
        distance = -program.proven_bound(vertex, box)
        level = change + _MARGIN + growth * float(direction @ vertex.point)
        value = excess(erm + vertex.point)
        if value <= _NEAR_LEVEL * level:
            break
        # The second tangent is taken nearer to erm, where a quadratic excess would cross the level.
        for step in (vertex.point, vertex.point * np.sqrt(level / value)):
            height, slope = excess.tangent(erm + step)
            program.add_rows((slope - growth * direction)[None], change + _MARGIN - height + slope @ step)
    return distance * (1 + _MARGIN) + _MARGIN
