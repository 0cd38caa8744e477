"""The dual bound H, in plain NumPy. It holds for any multipliers, so it trusts no solver.

Let f_k be the pieces of the loss, and move sample xi_i, of weight w_i, by x. Three steps each bound h(beta)
from above:

1. The benchmark's loss is at least any convex combination mu_ik of its pieces. So on piece k of the
   decision's loss, the regret is at most an affine function of the move::

       f_k(theta, xi_i + x) - sum_m mu_ikm f_m(beta, xi_i + x)  =  level_ik + slope_ik . x

   It is affine in beta too, even with bilinear terms. So for a fixed mu, the worst mean of its largest piece
   is convex in beta, and is largest over a box at a vertex. Each vertex may take its own steps 2 and 3.

2. Multipliers zeta of the support give an inequality ``normal . x <= limit`` for all feasible moves::

       slope . x  <=  limit + rest . x  <=  limit + |rest|_dual |x|,      rest = slope - normal

3. A multiplier lambda >= 0 relaxes ``E |x / radius|^p <= 1``. With ``rate = radius |rest|_dual`` and q the
   conjugate of p, a move then gains at most::

       gain = sup over t >= 0 of  rate t - lambda t^p  =  (p - 1) lambda (rate / (p lambda))^q

   For p = 1 that is 0, provided that lambda is at least every rate.

Together::

    H(beta) = lambda + sum_i w_i max_k (level_ik + limit_ik + gain_ik)

Last, multipliers nu of the decision set add a term that is affine in beta, and not negative where beta is
feasible. A loss of several parts has the sum of their terms, with one lambda, or one for each item's ball.
"""

from typing import NamedTuple

import numpy as np

from wdrro.model.arrays import Array, conjugate, row_norms
from wdrro.model.ball import WassersteinBall
from wdrro.model.sets import NormBall
from wdrro.verification.upper.parts import Moves, Part

# A sum of slopes that is this small beside its terms counts as zero. Along an unbounded direction the slopes
# must cancel, which no solver's multipliers do exactly. So the proof is for slopes changed by this share.
_CANCELLED = 1e-8
# If the support ends within this share of the radius, that end bounds a move better than its cost does.
_NEAR = 1e-5


class Multipliers(NamedTuple):
    """What H is built from. An axis V has length 1 if the vertices share their multipliers."""

    mu: list[Array]  # for each part, (S, M)
    zeta: list[list[Array]]  # for each part and each of its moves, (V, S, constraints)
    lam: Array  # (V, balls)
    nu: Array  # (1, constraints)
    # The nested regret takes the decision's best threshold, so any shift of it gives a bound. That bound is
    # jointly convex in the benchmark and the shift, so each vertex may have its own.
    shifts: Array  # (V,)


def dual_bound(
    parts: list[Part], ball: WassersteinBall, benchmarks: Moves, steps: Array, multipliers: Multipliers
) -> Array:
    """Return H at the benchmarks ``decision + steps``, with shape ``(V,)``."""
    normal, limit = _valid_inequality(benchmarks, multipliers.nu)
    bounds, lam = limit - steps @ normal[0], np.maximum(multipliers.lam, 0.0)
    for j, (part, mu, zetas) in enumerate(zip(parts, multipliers.mu, multipliers.zeta, strict=True)):
        # 1. The convex combinations.
        mu = np.maximum(mu, 0.0) / np.maximum(mu, 0.0).sum(axis=1, keepdims=True)
        levels, all_slopes = part.differences(steps, multipliers.shifts)
        values = (mu * levels).sum(axis=2)

        for moves, slopes, zeta in zip(part.moves.values(), all_slopes, zetas, strict=True):
            # 2. The support.
            limits, rest = _bound_by_region(moves, mu[:, :, None] * slopes, zeta)
            values += limits
            if moves.radius == np.inf:
                continue
            # 3. The transport.
            rates, own = (
                moves.radius * row_norms(rest, ball.dual_norm),
                lam[:, j if ball.per_column else 0, None],
            )
            if ball.p == 1:  # This raises the entry of lam, which can only help the parts before.
                own[:] = np.maximum(own, rates.max(axis=1, keepdims=True))
            else:
                values += (ball.p - 1) * own * (rates / (ball.p * own)) ** conjugate(ball.p)
        bounds += part.offset + values.reshape(-1, *part.pieces.shape).max(axis=2) @ part.weights
    return bounds + lam.sum(axis=1)


def _bound_by_region(moves: Moves, terms: Array, zeta: Array) -> tuple[Array, Array]:
    """Return limits and rests with ``slope . x <= limit + rest . x``. The slopes are the sums of ``terms``.

    Along an axis on which the region's box ends nearby, or if moving costs no transport, ``rest . x`` is
    bounded by its value at that end, which goes into the limit.
    """
    normals, limits = _valid_inequality(moves, zeta)
    rest = terms.sum(axis=2) - normals
    rest[np.abs(rest) <= _CANCELLED * np.abs(terms).sum(axis=2)] = 0.0
    ends = np.select([rest < 0, rest > 0], moves.box)
    is_near = np.abs(ends) <= _NEAR * moves.radius
    return limits + np.sum(rest * ends, axis=2, where=is_near), rest * ~is_near


def _valid_inequality(moves: Moves, multipliers: Array) -> tuple[Array, Array]:
    """Return for each start an inequality ``normal . x <= limit`` that all of its moves x satisfy.

    For a polyhedron it is a combination of its rows. For a norm ball the multipliers are the normal itself.
    """
    if isinstance(region := moves.region, NormBall):
        reach = region.radius * row_norms(multipliers, conjugate(region.norm))
        return multipliers, (multipliers * (region.center - moves.starts)).sum(axis=-1) + reach
    multipliers = np.maximum(multipliers, 0.0)
    return multipliers @ region.M, (multipliers * (region.w - moves.starts @ region.M.T)).sum(axis=-1)
