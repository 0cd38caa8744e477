"""The decision with the least expected loss under one distribution."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from wdrro.model.arrays import Array
from wdrro.model.errors import UnboundedError
from wdrro.model.problem import Problem
from wdrro.model.result import Distribution
from wdrro.model.sets import NormBall
from wdrro.solvers.core.ball_program import least_loss_on_ball
from wdrro.solvers.core.cuts import Cut
from wdrro.solvers.core.domain import Domain
from wdrro.solvers.core.linear import NOISE, LinearProgram, NoOptimum, least_on_box
from wdrro.solvers.core.master import NO_MINIMUM, Master

INFINITE_REGRET = "the regret is infinite: a benchmark can lower its loss without limit; bound the decisions"
# Up to this many pairs of an atom and a piece, one linear program is quicker than a series of smaller ones.
_DIRECT_LIMIT = 2500


def best_decision(
    problem: Problem,
    case: Distribution,
    domain: Domain | None = None,
    start: Array | None = None,
    *,
    accuracy: float = 0.0,
    unbounded: str = NO_MINIMUM,
) -> tuple[Array, float]:
    """Return a decision of a scaled problem within ``accuracy`` of the least loss, and a bound below that.

    ``start`` is a guess. If there is no least loss, ``unbounded`` is the error's message.
    """
    domain = domain or Domain.of(problem.decisions)
    start = domain.pull_inside(np.zeros(problem.n_decisions) if start is None else start)
    try:
        # Tangents cost nothing per atom, but need many rounds in high dimension or for all digits.
        is_rough = accuracy > 0 and len(case.weights) >= 20 * len(start) ** 2
        if is_rough:
            master: Master[Cut] = Master(domain)
            master.add(Cut(problem, replace(case, benchmark=None)), start)
            minimum = master.minimize(accuracy)
            return minimum.decision, minimum.lower_bound
        return _by_merging(problem, domain, case, start, accuracy)
    except UnboundedError:
        raise UnboundedError(unbounded) from None


def _by_merging(
    problem: Problem, domain: Domain, case: Distribution, decision: Array, accuracy: float
) -> tuple[Array, float]:
    """Merge into their mean the atoms that have had the same active piece at every decision so far.

    By Jensen's inequality that gives a lower bound, which is exact at those decisions.
    """
    singles = np.flatnonzero(case.weights)
    atoms, weights = case.atoms[singles], case.weights[singles]
    singles = np.arange(len(weights))
    is_small = len(weights) * problem.n_pieces <= _DIRECT_LIMIT
    groups, count, bound = singles if is_small else np.zeros_like(singles), 0, -np.inf
    while True:
        pieces = problem.pieces(decision, atoms)
        groups = np.unique(groups * problem.n_pieces + pieces.argmax(axis=1), return_inverse=True)[1]
        if groups.max() + 1 == count or weights @ pieces.max(axis=1) - bound <= accuracy:
            return decision, bound
        merge = sparse.csr_array((weights, (groups, singles)))
        count, masses = merge.shape[0], merge.sum(axis=1)
        try:
            decision, bound = _least_loss(problem, domain, merge @ atoms / masses[:, None], masses, decision)
        except NoOptimum:
            if count == len(singles):
                raise
            groups = singles


def _least_loss(
    problem: Problem, domain: Domain, atoms: Array, weights: Array, start: Array
) -> tuple[Array, float]:
    """Solve on the box around a ball of decisions first, which is exact if the ball does not bind."""
    corner, bound = _share_mass(problem, domain, atoms, weights, start)
    if isinstance(domain.decisions, NormBall) and domain.separating_plane(corner) is not None:
        corner, on_ball = least_loss_on_ball(problem, domain.decisions, atoms, weights)
        bound = max(bound, on_ball)
    return domain.pull_inside(corner), bound


def _share_mass(
    problem: Problem, domain: Domain, atoms: Array, weights: Array, start: Array
) -> tuple[Array, float]:
    """Share each atom's mass among its pieces so that the slopes balance. The duals are the decision.

    The piece that is active at ``start`` takes the mass that the others leave, so the simplex method sets
    out from there, and two pieces need no row per atom.
    """
    count, d, others = len(weights), len(start), problem.n_pieces - 1
    levels = problem.pieces(start, atoms)
    ranking = np.argsort(-levels, axis=1)
    levels = weights[:, None] * np.take_along_axis(levels, ranking, axis=1)
    slopes = weights[:, None, None] * np.take_along_axis(
        problem.decision_slopes(atoms), ranking[..., None], 1
    )
    turns, drops = (slopes[:, 1:] - slopes[:, :1]).reshape(-1, d), (levels[:, :1] - levels[:, 1:]).ravel()
    rows, limits = domain.walls
    rooms = np.concatenate([limits - rows @ start, start - domain.lower, domain.upper - start])
    sides = np.flatnonzero(np.isfinite(rooms))
    normals = np.vstack([rows, -np.eye(d), np.eye(d)])[sides]

    # Masses count in units of one atom, so that the solver's tolerances mean the same for every count. One
    # column does nothing, since HiGHS takes no program without any.
    columns = np.vstack([count * turns, normals, np.zeros(d)])
    costs = np.concatenate([count * drops, rooms[sides], [0.0]])
    program = LinearProgram(
        np.minimum(costs, 1e15), 0.0, np.where(np.arange(len(costs)) < len(drops), 1, np.inf)
    )
    first = slopes[:, 0].sum(axis=0)
    program.add_rows(columns.T, -count * first, -count * first)
    if others > 1:
        entries = np.ones(len(drops)), np.arange(len(drops)), others * np.arange(count + 1)
        program.add_rows(sparse.csr_array(entries, shape=(count, len(costs))), 1.0)
    vertex = program.solve()
    step = -vertex.multipliers[:d]

    point = np.where(vertex.point > NOISE, vertex.point, 0.0)
    shares = point[: len(drops)].reshape(count, others)
    shares = (shares / np.maximum(shares.sum(axis=1, keepdims=True), 1.0)).ravel()
    pressures = point[len(drops) : len(drops) + len(rows)] / count
    slope = first + shares @ turns + pressures @ rows
    terms = np.abs(slopes[:, 0]).sum(axis=0) + shares @ np.abs(turns) + pressures @ np.abs(rows)
    level = levels[:, 0].sum() - shares @ drops - pressures @ rooms[: len(rows)]
    bound = level + least_on_box(slope, terms, domain.lower - start, domain.upper - start, step)
    return np.clip(start + step, domain.lower, domain.upper), float(bound)


def least_cut(problem: Problem, case: Distribution, start: Array) -> float:
    """Return a lower bound on the minimum of one distribution's cut, which lies near ``start``."""
    try:
        bound = best_decision(problem, case, start=start)[1]
    except UnboundedError:
        return -np.inf
    return bound + Cut(problem, case)(start) - Cut(problem, replace(case, benchmark=None))(start)
