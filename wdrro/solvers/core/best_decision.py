"""The decision with the least expected loss under one discrete distribution. On the samples, that is ERM.

With atoms x_i and weights w_i, the program is::

    minimize over theta in the domain:   sum_i w_i max_k piece_k(theta, x_i)

It is a linear program over a polyhedron, and a conic one over a norm ball. Many atoms are first merged into
few, by the adaptive partition method (Song and Luedtke, "An adaptive partition-based approach for solving
two-stage stochastic programs with fixed recourse", SIAM Journal on Optimization, 2015).

The lower bound does not rest on a solver's accuracy. For any convex combination mu_i of each atom's pieces,
``sum_i w_i sum_k mu_ik piece_k(theta, x_i)`` is an affine function below the expected loss. The solver only
proposes mu, and the bound is that function's minimum, computed here.
"""

from contextlib import suppress
from dataclasses import replace

import clarabel
import numpy as np
from scipy import sparse

from wdrro.model.arrays import ROUNDING, TINY, Array, IndexArray, conjugate, row_norms
from wdrro.model.errors import NumericalError, UnboundedError
from wdrro.model.problem import Problem
from wdrro.model.result import Distribution
from wdrro.model.sets import NormBall
from wdrro.solvers.core.cuts import Cut
from wdrro.solvers.core.domain import Domain
from wdrro.solvers.core.limit import Limit, Step
from wdrro.solvers.core.linear import NOISE, LinearProgram, NoOptimum, least_on_box
from wdrro.solvers.core.master import NO_MINIMUM

INFINITE_REGRET = "the regret is infinite: a benchmark can lower its loss without limit; bound the decisions"
# Up to this many pairs of an atom and a piece, one linear program is quicker than a series of smaller ones.
_DIRECT_LIMIT = 2500
# Of many pieces, a program first has only this many highest ones of each atom. Each retry adds half as many.
_FIRST_PIECES = 8
# In counting work: a call takes about this many programs, and from a good start this share of their pivots.
_PROGRAMS_PER_CALL, _SPARSITY = 3, 0.13
# HiGHS takes a huge cost for an infinite one, so costs are capped. The bound uses the true ones.
_MAX_COST = 1e15
# Clarabel's gap and infeasibility. A larger one saves iterations and leaves a weaker bound.
_CONIC_ACCURACY = 1e-10


def best_decision(
    problem: Problem,
    case: Distribution,
    domain: Domain | None = None,
    start: Array | None = None,
    *,
    unbounded: str = NO_MINIMUM,
) -> tuple[Array, float]:
    """Return a decision of a scaled problem with the least expected loss, and a lower bound on that loss.

    ``start`` is a guess. If there is no least loss, ``unbounded`` is the error's message.

    The atoms of a group are replaced by their mean. The loss is convex in the outcome, so by Jensen's
    inequality that gives a lower bound, which is exact where the atoms of each group share an active piece.
    """
    domain = domain or Domain.of(problem.decisions)
    decision = domain.pull_inside(np.zeros(problem.n_decisions) if start is None else start)
    atoms, weights = case.atoms[case.weights != 0], case.weights[case.weights != 0]
    indices = np.arange(len(weights))
    is_small = len(weights) * min(problem.n_pieces, _FIRST_PIECES) <= _DIRECT_LIMIT
    groups = indices if is_small else np.zeros_like(indices)
    count, bound = 0, -np.inf  # the number of groups in the last program, and its bound
    while True:
        # 1. Split each group by the piece that is active at the decision. If none splits, it is optimal.
        pieces = problem.pieces(decision, atoms)
        groups = np.unique(groups * problem.n_pieces + pieces.argmax(axis=1), return_inverse=True)[1]
        if groups.max() + 1 == count or weights @ pieces.max(axis=1) <= bound:
            return decision, bound

        # 2. Solve for the means of the groups.
        merge = sparse.csr_array((weights, (groups, indices)))
        count, masses = merge.shape[0], merge.sum(axis=1)
        means = merge @ atoms / masses[:, None]
        try:
            decision, bound = _solve_lazily(problem, domain, means, masses, decision)
        except NoOptimum:
            if count == len(indices):
                raise UnboundedError(unbounded) from None
            groups = indices  # Merging may have removed the kinks that keep the loss bounded.
            continue

        # 3. For a norm ball, that solved over its box. If the ball binds, solve over the ball too.
        if isinstance(domain.decisions, NormBall) and domain.separating_plane(decision) is not None:
            decision, on_ball = _solve_conic(problem, domain.decisions, means, masses)
            bound = max(bound, on_ball)
        decision = domain.pull_inside(decision)


def charge_best_decision(limit: Limit) -> None:
    """Count the work of ``best_decision`` from a good start, on about as many atoms as there are samples."""
    problem, atoms = limit.task.problem, len(limit.task.ball.weights)
    entries = atoms * problem.n_decisions * min(problem.n_pieces - 1, _FIRST_PIECES)
    limit.charge(Step.LINEAR_PROGRAM, _SPARSITY * entries, _PROGRAMS_PER_CALL)


def least_cut(problem: Problem, case: Distribution, start: Array) -> float:
    """Return a lower bound on the minimum of one distribution's cut, which lies near ``start``."""
    try:
        bound = best_decision(problem, case, start=start)[1]
    except UnboundedError:
        return -np.inf
    # The two cuts differ by a constant, the benchmark's expected loss.
    return bound + Cut(problem, case)(start) - Cut(problem, replace(case, benchmark=None))(start)


def _solve_lazily(
    problem: Problem, domain: Domain, atoms: Array, weights: Array, start: Array
) -> tuple[Array, float]:
    """Solve with the pieces that are nearest to the top at the points tried so far, until none is missed."""
    count, pieces, distances = _FIRST_PIECES, problem.pieces(start, atoms), np.inf
    with suppress(NoOptimum):  # The pieces that were left out may be what keeps the loss bounded.
        while count < problem.n_pieces:
            distances = np.minimum(distances, pieces.max(axis=1, keepdims=True) - pieces)
            chosen = np.argpartition(distances, count)[:, :count]
            decision, bound = _solve_linear(problem, domain, atoms, weights, start, chosen)
            pieces = problem.pieces(decision, atoms)
            if (pieces.max(axis=1) <= np.take_along_axis(pieces, chosen, 1).max(axis=1) + ROUNDING).all():
                return decision, bound
            count += count // 2
    everything = np.tile(np.arange(problem.n_pieces), (len(atoms), 1))
    return _solve_linear(problem, domain, atoms, weights, start, everything)


def _solve_linear(
    problem: Problem, domain: Domain, atoms: Array, weights: Array, start: Array, chosen: IndexArray
) -> tuple[Array, float]:
    """Return a minimizer over the domain's box and rows, and a lower bound, from the dual linear program.

    Write the decision as ``start + step``, piece k at atom i times w_i as ``level_ik + slope_ik . step``, and
    the domain as ``normals @ step <= slacks``. The dual is::

        maximize    sum_ik mu_ik level_ik - eta . slacks
        subject to  sum_ik mu_ik slope_ik + eta @ normals = 0,   mu_i a convex combination,   eta >= 0

    and the multipliers of its d equations are the step. The mu of each atom's highest piece is eliminated.
    So the simplex method sets out from ``start``, and two pieces need no row per atom.
    """
    # 1. Sort each atom's ``chosen`` pieces, and state the others relative to the highest.
    count, d, others = len(weights), len(start), chosen.shape[1] - 1
    levels = problem.pieces(start, atoms)
    order = np.take_along_axis(chosen, np.argsort(-np.take_along_axis(levels, chosen, 1), axis=1), 1)
    levels = weights[:, None] * np.take_along_axis(levels, order, axis=1)
    slopes = weights[:, None, None] * np.take_along_axis(problem.decision_slopes(atoms), order[..., None], 1)
    drops = (levels[:, :1] - levels[:, 1:]).ravel()
    slope_changes = (slopes[:, 1:] - slopes[:, :1]).reshape(-1, d)
    gradient = slopes[:, 0].sum(axis=0)
    rows, limits = domain.coupling_rows
    slacks = np.concatenate([limits - rows @ start, start - domain.lower, domain.upper - start])
    is_finite = np.isfinite(slacks)
    normals = np.vstack([rows, -np.eye(d), np.eye(d)])[is_finite]

    # 2. Solve for (mu, eta). The factor ``count`` makes the solver's tolerances mean the same for any number
    # of atoms. The last column does nothing; HiGHS takes no program without a column.
    columns = np.vstack([count * slope_changes, normals, np.zeros(d)])
    costs = np.minimum(np.concatenate([count * drops, slacks[is_finite], [0.0]]), _MAX_COST)
    program = LinearProgram(costs, 0.0, np.where(np.arange(len(costs)) < len(drops), 1, np.inf))
    program.add_rows(columns.T, -count * gradient, -count * gradient)
    if others > 1:  # Each atom's mu sum to at most one.
        entries = np.ones(len(drops)), np.arange(len(drops)), others * np.arange(count + 1)
        program.add_rows(sparse.csr_array(entries, shape=(count, len(costs))), 1.0)
    vertex = program.solve()
    step = -vertex.multipliers[:d]

    # 3. Make mu and eta exactly feasible in sign and sum, and minimize their Lagrangian over the box.
    solution = np.where(vertex.point > NOISE, vertex.point, 0.0)
    mu = solution[: len(drops)].reshape(count, others)
    mu = (mu / np.maximum(mu.sum(axis=1, keepdims=True), 1.0)).ravel()
    eta = solution[len(drops) : len(drops) + len(rows)] / count
    slope = gradient + mu @ slope_changes + eta @ rows
    terms = np.abs(slopes[:, 0]).sum(axis=0) + mu @ np.abs(slope_changes) + eta @ np.abs(rows)
    level = levels[:, 0].sum() - mu @ drops - eta @ slacks[: len(rows)]
    bound = level + least_on_box(slope, terms, domain.lower - start, domain.upper - start, step)
    return np.clip(start + step, domain.lower, domain.upper), float(bound)


def _solve_conic(problem: Problem, ball: NormBall, atoms: Array, weights: Array) -> tuple[Array, float]:
    """Return a minimizer over a ball of finite norm, and a lower bound. Tangent planes would be too slow.

    With the decision ``center + radius * y``, Clarabel solves for (y, s, t) in::

        minimize    sum_i t_i
        subject to  w_i (level_ik - max_k level_ik + slope_ik . y) <= t_i
                    sum_j s_j <= 1,   |y_j| ** norm <= s_j
    """
    count, d, eye = len(weights), ball.dimension, sparse.eye_array(ball.dimension, format="csr")
    levels, slopes = problem.pieces(ball.center, atoms), ball.radius * problem.decision_slopes(atoms)
    unit = max(ball.radius, 1.0)  # of t
    drops = weights[:, None] * (levels.max(axis=1, keepdims=True) - levels) / unit
    atom_of_row = sparse.kron(sparse.eye_array(count), np.ones((problem.n_pieces, 1)))

    # 1. State the constraints as ``limits - blocks @ (y, s, t) in cones``.
    blocks = [
        [(weights[:, None, None] * slopes).reshape(-1, d) / unit, None, -atom_of_row],
        [None, np.ones((1, d)), None],
    ]
    limits, cones = np.append(drops, 1.0), [clarabel.NonnegativeConeT(drops.size + 1)]
    if ball.norm == 1:
        blocks += [[eye, -eye, None], [-eye, -eye, None]]
        limits = np.append(limits, np.zeros(2 * d))
        cones += [clarabel.NonnegativeConeT(2 * d)]
    else:  # (s_j, 1, y_j) lies in a power cone.
        blocks += [[sparse.kron(eye, [[0], [0], [-1]]), sparse.kron(eye, [[-1], [0], [0]]), None]]
        limits = np.append(limits, np.tile([0.0, 1.0, 0.0], d))
        cones += [clarabel.PowerConeT(1 / ball.norm)] * d

    # 2. Solve.
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _CONIC_ACCURACY
    cost, matrix = np.append(np.zeros(2 * d), np.ones(count)), sparse.csc_matrix(sparse.block_array(blocks))
    no_quadratic_term = sparse.csc_matrix((len(cost), len(cost)))
    solution = clarabel.DefaultSolver(no_quadratic_term, cost, matrix, limits, cones, settings).solve()
    if str(solution.status) not in ("Solved", "AlmostSolved"):
        raise NumericalError(f"Clarabel ended with status {solution.status} on a ball of decisions")

    # 3. The multipliers of the pieces are mu. An affine function falls over the ball by its dual norm.
    mu = np.maximum(np.reshape(solution.z[: drops.size], drops.shape), TINY)
    masses = weights[:, None] * mu / mu.sum(axis=1, keepdims=True)
    fall = row_norms(np.einsum("ik,ikd->d", masses, slopes), conjugate(ball.norm))
    return ball.center + ball.radius * np.array(solution.x[:d]), float(np.sum(masses * levels) - fall)
