"""Theorem 4: for a quadratic loss, ERM minimizes the regret at every radius."""

import time
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cho_solve

from wdrro.model.arrays import Array, as_array, as_rows, as_vector
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import InputError
from wdrro.model.result import Distribution, Result
from wdrro.theory.checks import check_ball, cholesky_factor
from wdrro.theory.operator_norm import MixedNorm, steepest_moves
from wdrro.theory.unique_optimum import local_regret

MAX_WORST_CASES = 64  # ties can be exponentially many, and each worst case is a copy of the sample


class QuadraticLoss:
    """The loss of Theorem 4, for which ERM minimizes the regret at every radius::

        loss(theta, xi) = theta' Q theta + 2 xi' S theta + 2 u . theta

    Neither theta nor xi is constrained. The paper's terms in xi alone cancel in the regret, and are left out.

    Parameters
    ----------
    Q : array_like, shape (d, d)
        Symmetric and positive definite.
    S : array_like, shape (n, d)
    u : array_like, shape (d,), optional
        Zero by default.

    Raises
    ------
    InputError
        If the shapes disagree, or ``Q`` is not symmetric and positive definite.

    Examples
    --------
    Estimating a mean, with the loss ``(theta - xi)^2``:

    >>> from wdrro import WassersteinBall, theory
    >>> theory.QuadraticLoss(Q=1, S=-1).solve(WassersteinBall([1, 3], radius=0.5))
    Result(decision=[2], regret=0.25, bounds=[0.25, 0.25], status='optimal', method='quadratic')
    """

    def __init__(self, Q: ArrayLike, S: ArrayLike, u: ArrayLike | None = None) -> None:
        self._factor = cholesky_factor(Q, "Q")
        size = len(self._factor)
        self._coupling = as_rows(np.atleast_1d(as_array(S, "S")), "S")
        if self._coupling.shape[1] != size:
            raise InputError(f"S must have one column per row of Q, {size}, got shape {self._coupling.shape}")
        self._linear = np.zeros(size) if u is None else as_vector(u, "u", size)

    def solve(self, ball: WassersteinBall) -> Result:
        """Return the regret-optimal decision, ``-Q^-1 (S' mean + u)``, with its regret.

        Parameters
        ----------
        ball : WassersteinBall
            With samples of n columns.

        Returns
        -------
        Result
            As from ``evaluate``. The decision is optimal even where the status is ``"bounded"``.

        Raises
        ------
        InputError
            If the samples do not have n columns.

        Examples
        --------
        >>> from wdrro import WassersteinBall, theory
        >>> theory.QuadraticLoss(Q=1, S=-1).solve(WassersteinBall([1, 3], radius=10)).decision
        array([2.])
        """
        return replace(self.evaluate(ball, self._best_decision(self._mean(ball))), minimized=True)

    def evaluate(self, ball: WassersteinBall, decision: ArrayLike) -> Result:
        """Return the regret of ``decision``, with worst cases that shift every sample by the same vector.

        The regret under a distribution depends on its mean alone, so the value does not depend on p.

        Parameters
        ----------
        ball : WassersteinBall
            With samples of n columns.
        decision : array_like, shape (d,)

        Returns
        -------
        Result
            With at most 64 tied worst cases; ``wdrro.verify`` does not take it. Where ``second_order`` is not
            exact, the value is a lower bound, the upper bound is infinite and the status is ``"bounded"``.

        Raises
        ------
        InputError
            If the samples or the decision have the wrong size.

        Examples
        --------
        >>> from wdrro import WassersteinBall, theory
        >>> theory.QuadraticLoss(Q=1, S=-1).evaluate(WassersteinBall([1, 3], radius=0.5), [3])
        Result(decision=[3], regret=2.25, bounds=[2.25, 2.25], status='optimal', method='quadratic')
        """
        start = time.perf_counter()
        mean = self._mean(ball)
        theta = as_vector(decision, "decision", len(self._factor))
        # The second-order expansion is exact here, with H = 2 Q and B = 2 S; the radius goes into B.
        gamma = MixedNorm(2 * ball.radius * self._coupling[None], np.ones(1), 2.0, ball.dual_norm)
        regret = local_regret(np.sqrt(2) * self._factor, gamma, theta - self._best_decision(mean))
        slopes = regret.directions[:MAX_WORST_CASES] @ self._coupling.T
        origins = np.arange(len(ball.samples))
        return Result(
            decision=np.array(theta),
            value=regret.coefficient,
            lower_bound=regret.coefficient,
            upper_bound=regret.coefficient if regret.exact else np.inf,
            status="optimal" if regret.exact else "bounded",
            worst_cases=tuple(
                Distribution(ball.samples + shift, ball.weights, origins, self._best_decision(mean + shift))
                for shift in ball.radius * steepest_moves(slopes, ball.dual_norm)
            ),
            method="quadratic",
            seconds=time.perf_counter() - start,
            criterion="regret",
            minimized=False,
        )

    def _mean(self, ball: WassersteinBall) -> Array:
        check_ball(ball)
        if ball.samples.shape[1] != len(self._coupling):
            raise InputError(
                f"the samples have {ball.samples.shape[1]} column(s), but S has {len(self._coupling)} row(s)"
            )
        return ball.weights @ ball.samples

    def _best_decision(self, mean: Array) -> Array:
        return -cho_solve((self._factor, True), self._coupling.T @ mean + self._linear)
