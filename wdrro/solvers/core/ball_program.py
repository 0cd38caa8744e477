"""The least expected loss over a norm ball of decisions, which tangent planes approach too slowly."""

import clarabel
import numpy as np
from scipy import sparse

from wdrro.model.arrays import Array, conjugate, row_norms
from wdrro.model.errors import NumericalError
from wdrro.model.problem import Problem
from wdrro.model.sets import NormBall


def least_loss_on_ball(problem: Problem, ball: NormBall, atoms: Array, weights: Array) -> tuple[Array, float]:
    """Return a minimizer, and the lower bound that the multipliers prove. The norm is finite.

    The variables are the offset in units of the radius, a size for each axis, and each atom's loss.
    """
    count, d, pieces = len(weights), ball.dimension, problem.n_pieces
    levels, slopes = problem.pieces(ball.center, atoms), ball.radius * problem.decision_slopes(atoms)
    unit, eye = max(ball.radius, 1.0), sparse.eye_array(d, format="csr")
    drops = weights[:, None] * (levels.max(axis=1, keepdims=True) - levels) / unit
    owners = sparse.kron(sparse.eye_array(count), np.ones((pieces, 1)))
    blocks = [
        [(weights[:, None, None] * slopes).reshape(-1, d) / unit, None, -owners],
        [None, np.ones((1, d)), None],
    ]
    limits, cones = [drops.ravel(), [1.0]], [clarabel.NonnegativeConeT(drops.size + 1)]
    if ball.norm == 1:
        blocks += [[eye, -eye, None], [-eye, -eye, None]]
        limits, cones = [*limits, np.zeros(2 * d)], [*cones, clarabel.NonnegativeConeT(2 * d)]
    else:  # |offset| ** norm <= size on each axis
        blocks += [[sparse.kron(eye, [[0], [0], [-1]]), sparse.kron(eye, [[-1], [0], [0]]), None]]
        limits, cones = (
            [*limits, np.tile([0.0, 1.0, 0.0], d)],
            cones + [clarabel.PowerConeT(1 / ball.norm)] * d,
        )

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    cost, matrix = np.append(np.zeros(2 * d), np.ones(count)), sparse.csc_matrix(sparse.block_array(blocks))
    flat = sparse.csc_matrix((len(cost), len(cost)))
    solution = clarabel.DefaultSolver(flat, cost, matrix, np.concatenate(limits), cones, settings).solve()
    if str(solution.status) not in ("Solved", "AlmostSolved"):
        raise NumericalError(f"Clarabel ended with status {solution.status} on a ball of decisions")

    mixtures = np.maximum(np.reshape(solution.z[: drops.size], drops.shape), 1e-300)
    masses = weights[:, None] * mixtures / mixtures.sum(axis=1, keepdims=True)
    steepness = row_norms(np.einsum("ik,ikd->d", masses, slopes), conjugate(ball.norm))
    return ball.center + ball.radius * np.array(solution.x[:d]), float(np.sum(masses * levels) - steepness)
