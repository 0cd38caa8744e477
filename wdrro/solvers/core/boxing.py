"""A finite box around the decisions that matter to the regret.

Let L be the loss on the samples and theta its minimizer. No distribution in the ball changes
``L(beta) - L(theta)`` by more than the radius times the steepest slope of that difference. A decision whose
L is higher than this allows loses to theta everywhere in the ball, both as a benchmark and as a policy.
"""

import numpy as np

from wdrro.model.arrays import Array, row_norms
from wdrro.model.sets import Polyhedron
from wdrro.model.task import Task
from wdrro.solvers.core.best_decision import INFINITE_REGRET, best_decision
from wdrro.solvers.core.cuts import Cut
from wdrro.solvers.core.domain import Domain
from wdrro.solvers.core.geometry import FAR, extent, usable_moves
from wdrro.solvers.core.linear import LinearProgram
from wdrro.solvers.core.repair import sample_distribution
from wdrro.solvers.core.scaling import NoHarmlessBox, Scaling

# A box that is wider than this, in scaled units, is worth shrinking.
WIDE = 1e2
# Keeps the box from becoming flat, and covers rounding.
_MARGIN = 1e-3


def regret_domain(scaling: Scaling) -> Domain:
    """Return a finite domain that holds an optimal decision, and a best benchmark for every distribution."""
    original, decisions = scaling.original, scaling.task.problem.decisions
    known = original.problem.decision_box(original.ball)
    if known is not None:
        return Domain(decisions, *map(scaling.to_scaled, known))
    domain, problem = Domain(decisions, *extent(decisions)), scaling.task.problem
    if isinstance(decisions, Polyhedron):  # A variable that nothing depends on stays where it is.
        matters = (
            problem.decision_rates(np.ones((1, problem.n_outcomes))) + np.abs(domain.walls[0]).sum(axis=0) > 0
        )
        domain = Domain(decisions, np.where(matters, domain.lower, 0.0), np.where(matters, domain.upper, 0.0))
    if (domain.upper - domain.lower).max() > WIDE:
        domain = _shrunk(scaling.task, domain)
    if loose := np.flatnonzero(~np.isfinite(domain.upper - domain.lower)).tolist():
        raise NoHarmlessBox(
            f"no bound on decision variable(s) {loose} can be proved harmless; "
            "give them bounds, for example with decisions=Polyhedron.box(lower, upper)"
        )
    return domain


def largest_regret_change(task: Task, decision: Array, lower: Array, upper: Array) -> float:
    """Bound how much the ball can change ``E loss(decision) - E loss(beta)``, for every beta in a box."""
    problem = task.problem
    own = problem.outcome_slopes(decision)[:, None, :]
    sizes = np.abs(own - problem.A)
    if problem.is_bilinear:
        # An axis with no bilinear term may be unbounded without harm.
        ends = [np.where(problem.D.any(axis=0), end[: problem.n_outcomes], 0.0) for end in (lower, upper)]
        if not np.isfinite(ends).all():
            return np.inf
        sizes = np.maximum(*(np.abs(own - problem.A - problem.D * end) for end in ends))
    return largest_change(task, sizes.reshape(-1, problem.n_outcomes))


def largest_change(task: Task, slopes: Array) -> float:
    """Bound how much the ball can change the mean of a function whose gradients are rows of ``slopes``."""
    ball, sizes = task.ball, np.abs(slopes)
    # An axis that is narrower than the radius may go by its width instead.
    moves = usable_moves(task.problem.support, ball.radius)
    is_narrow = moves < ball.radius
    by_width = (sizes @ (moves * is_narrow)).max() + ball.radius * row_norms(
        sizes * ~is_narrow, ball.dual_norm
    ).max()
    return float(min(by_width, ball.radius * row_norms(sizes, ball.dual_norm).max()))


def _shrunk(task: Task, domain: Domain) -> Domain:
    problem, n = task.problem, task.problem.n_outcomes
    sample = sample_distribution(task.ball)
    center = best_decision(problem, sample, domain, unbounded=INFINITE_REGRET)[0]
    excess = Cut(problem, sample_distribution(task.ball, center))
    lower, upper, axes = domain.lower, domain.upper, range(len(center))
    if problem.is_bilinear:
        # The slope grows with the benchmark, but no faster than its farthest bilinear coordinate.
        slack, growth = largest_regret_change(task, center, center, center), largest_change(task, problem.D)
        farthest = max(
            _reach(excess, domain, center, axis, sign, slack, growth) for axis in range(n) for sign in (-1, 1)
        )
        limits = np.where(np.arange(len(center)) < n, farthest, np.inf)
        lower, upper = np.maximum(lower, center - limits), np.minimum(upper, center + limits)
    slack, domain = largest_regret_change(task, center, lower, upper), Domain(domain.decisions, lower, upper)
    if np.isfinite(slack):
        lower = np.maximum(lower, center - [_reach(excess, domain, center, axis, -1, slack) for axis in axes])
        upper = np.minimum(upper, center + [_reach(excess, domain, center, axis, 1, slack) for axis in axes])
    return Domain(domain.decisions, lower, upper)


def _reach(
    excess: Cut, domain: Domain, center: Array, axis: int, sign: int, slack: float, growth: float = 0.0
) -> float:
    """Bound how far along an axis the ``excess`` stays within ``slack + growth * distance``."""
    direction, box = sign * np.eye(len(center))[axis], (domain.lower - center, domain.upper - center)
    program = LinearProgram(-direction, *np.clip(box, -FAR, FAR))
    rows, limits = domain.walls
    program.add_rows(rows, np.maximum(limits - rows @ center, 0.0))
    for _ in range(50 * len(center)):
        vertex = program.solve()
        distance = -program.proven_bound(vertex, box)
        allowed = slack + _MARGIN + growth * float(direction @ vertex.point)
        value = excess(center + vertex.point)
        if value <= 1.05 * allowed:
            break
        # The nearer tangent is close to where the limit is passed.
        for step in (vertex.point, vertex.point * np.sqrt(allowed / value)):
            height, slope = excess.tangent(center + step)
            program.add_rows((slope - growth * direction)[None], slack + _MARGIN - height + slope @ step)
    return distance * (1 + _MARGIN) + _MARGIN
