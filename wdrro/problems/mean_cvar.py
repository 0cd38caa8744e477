"""Mean-CVaR portfolios (Section 6.3)."""

from numbers import Integral

import numpy as np

from wdrro.model.arrays import Array, as_number
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import InputError
from wdrro.model.problem import Problem
from wdrro.model.sets import Polyhedron


class MeanCVaR(Problem):
    """The problem that ``mean_cvar`` builds. The decision is the weights, then the CVaR threshold."""

    def __init__(
        self, n_assets: int, alpha: float, risk_aversion: float, riskless_return: float | None
    ) -> None:
        self.n_assets, self.alpha, self.risk_aversion = n_assets, alpha, risk_aversion
        self.riskless_return, self.threshold_axis = riskless_return, n_assets
        self.cash_return = riskless_return or 0.0
        self.tail_weight = risk_aversion / (1 - alpha)
        exposure = np.array([1.0, 1.0 + self.tail_weight])
        per_asset = np.outer(exposure, np.ones(n_assets))
        threshold_slopes = np.array([risk_aversion, risk_aversion - self.tail_weight])
        super().__init__(
            A=np.zeros((2, n_assets)),
            B=np.column_stack([self.cash_return * per_asset, threshold_slopes]),
            c=-self.cash_return * exposure,
            D=-per_asset,
            decisions=_long_only(n_assets, fully_invested=riskless_return is None),
            support=Polyhedron.box(np.full(n_assets, -1.0), np.inf),
        )

    def structure(self, ball: WassersteinBall, criterion: str, method: str) -> str:
        super().structure(ball, criterion, method)
        return "mean_cvar"

    def portfolio_losses(self, weights: Array, returns: Array) -> Array:
        """Return the negative portfolio return at each row of ``returns``, cash included."""
        return -(returns - self.cash_return) @ weights - self.cash_return

    def with_best_threshold(self, weights: Array, returns: Array, probabilities: Array) -> Array:
        """Return the decision of ``weights`` and their value at risk, which is the best threshold."""
        losses = self.portfolio_losses(weights, returns)
        order = np.argsort(losses)
        rank = int(np.searchsorted(np.cumsum(probabilities[order]), self.alpha - 1e-12))
        return np.append(weights, losses[order[min(rank, len(order) - 1)]])

    def retuned(self, decision: Array, points: Array, probabilities: Array) -> Array:
        return self.with_best_threshold(decision[:-1], points, probabilities)

    def decision_box(self, ball: WassersteinBall) -> tuple[Array, Array]:
        lower, upper = self.decisions.outer_box()
        lower[-1], upper[-1] = self.threshold_range(ball)
        return lower, upper

    def threshold_range(self, ball: WassersteinBall) -> tuple[float, float]:
        """Return an interval that holds the value at risk of every portfolio everywhere in the ball.

        Restricting a threshold to it therefore changes no benchmark's optimal loss. Taking the value at
        risk past the samples' range means moving a mass of alpha (down) or 1 - alpha (up) that far, and
        long-only weights have a dual norm of at most 1.
        """
        losses = -ball.samples[ball.weights > 0]
        lowest = losses.min() - ball.radius / self.alpha ** (1 / ball.p)
        highest = min(losses.max() + ball.radius / (1 - self.alpha) ** (1 / ball.p), 1.0)
        if self.riskless_return is not None:
            lowest, highest = min(lowest, -self.cash_return), max(highest, -self.cash_return)
        return float(lowest), float(highest)


def mean_cvar(
    n_assets: int, *, alpha: float, risk_aversion: float, riskless_return: float | None = 0.0
) -> MeanCVaR:
    """Return the long-only portfolio problem ``E[L] + risk_aversion * CVaR_alpha(L)``.

    ``L`` is the negative portfolio return, and ``alpha=0.8`` averages the worst 20% of it. Wealth that is
    not invested earns ``riskless_return``; ``None`` means fully invested. Samples are simple returns, at
    least -1, in ``n_assets`` columns. The decision is the weights followed by the threshold tau in::

        loss = L + risk_aversion * (tau + max(L - tau, 0) / (1 - alpha))
    """
    if isinstance(n_assets, bool) or not isinstance(n_assets, Integral) or n_assets < 1:
        raise InputError(f"n_assets must be a positive whole number, got {n_assets!r}")
    alpha = as_number(alpha, "alpha")
    if not 0 < alpha < 1:
        raise InputError(f"alpha must lie strictly between 0 and 1 (0.8 means the worst 20%), got {alpha:g}")
    if riskless_return is not None:
        riskless_return = as_number(riskless_return, "riskless_return", minimum=-1)
    risk_aversion = as_number(risk_aversion, "risk_aversion", minimum=0)
    return MeanCVaR(int(n_assets), alpha, risk_aversion, riskless_return)


def _long_only(n_assets: int, *, fully_invested: bool) -> Polyhedron:
    # The budget implies the caps of 1; stating them lets outer_box see that the weights are bounded.
    box = Polyhedron.box([0.0] * n_assets + [-np.inf], [1.0] * n_assets + [np.inf])
    budget = np.append(np.ones(n_assets), 0.0)
    signs = np.array([1.0, -1.0] if fully_invested else [1.0])
    return Polyhedron(np.vstack([box.M, np.outer(signs, budget)]), np.append(box.w, signs))
