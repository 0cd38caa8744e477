"""Mean-CVaR portfolios (Section 6.3)."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from wdrro.model.arrays import Array, as_number, as_vector
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import InputError
from wdrro.model.problem import Problem
from wdrro.model.sets import Polyhedron


class MeanCVaR(Problem):
    """The problem that ``mean_cvar`` builds. The decision is the weights, then the CVaR threshold."""

    def __init__(
        self,
        n_assets: int,
        alpha: float,
        risk_aversion: float,
        riskless_return: float | None,
        max_weight: Array | float = 1.0,
    ) -> None:
        self.max_weight = np.minimum(max_weight, np.ones(n_assets))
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
            decisions=_long_only(self.max_weight, fully_invested=riskless_return is None),
            support=Polyhedron.box(np.full(n_assets, -1.0), np.inf),
        )

    def structure(self, ball: WassersteinBall, criterion: str, method: str) -> str:
        super().structure(ball, criterion, method)
        return "mean_cvar"

    def doubt(self, ball: WassersteinBall) -> str | None:
        """Prices are all positive, and large or else slow to change, which returns are not."""
        samples = ball.samples[:1000]
        levels = np.median(samples, axis=0)
        is_slow = len(samples) >= 5 and np.median(np.abs(np.diff(samples, axis=0)), axis=0) < 0.1 * levels
        suspect = (samples > 0).all(axis=0) & ((levels > 1) | (is_slow & (levels > 0.2)))
        if len(samples) < 3 or not suspect.any():
            return None
        return (
            f"column {suspect.argmax()} of the samples looks like prices, but mean_cvar takes simple returns "
            "(0.01 for 1%); convert them, for example with prices.pct_change().dropna()"
        )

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

    def benchmark_hulls(self, ball: WassersteinBall) -> list[Array]:
        """Return a simplex of weights times the threshold's range, and cash apart if no cap binds.

        Measured from cash, the loss is proportional to the amount invested, so without caps either all
        cash or a fully invested portfolio is best. That takes one dimension off a search.
        """
        portfolios, hulls = np.eye(self.n_assets), []
        if self.riskless_return is not None and self.max_weight.min() < 1:
            portfolios = np.vstack([portfolios, np.zeros(self.n_assets)])
        elif self.riskless_return is not None:
            hulls.append(np.append(np.zeros(self.n_assets), -self.riskless_return)[None])
        ends = sorted(set(self.threshold_range(ball)))
        return [np.array([np.append(weights, end) for weights in portfolios for end in ends]), *hulls]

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
    n_assets: int,
    *,
    alpha: float,
    risk_aversion: float,
    riskless_return: float | None = 0.0,
    max_weight: ArrayLike | None = None,
) -> MeanCVaR:
    """Return the long-only portfolio problem ``E[L] + risk_aversion * CVaR_alpha(L)``.

    ``L`` is the negative portfolio return. Samples are simple returns, at least -1, in ``n_assets``
    columns. The decision is the weights followed by the threshold tau in (Section 6.3)::

        loss = L + risk_aversion * (tau + max(L - tau, 0) / (1 - alpha))

    Parameters
    ----------
    n_assets : int
        The number of risky assets.
    alpha : float
        The CVaR's level, strictly between 0 and 1. ``0.8`` averages the worst 20% of ``L``.
    risk_aversion : float
        The weight of the CVaR, at least 0.
    riskless_return : float or None
        What wealth earns that is not invested. ``None`` means fully invested.
    max_weight : float or array_like, optional
        The largest share of wealth in a risky asset: one cap, or one per asset. It binds the benchmark too.

    Returns
    -------
    Problem
        With ``n_assets + 1`` decision variables.

    Raises
    ------
    InputError
        If an argument is out of range, or the caps of a fully invested portfolio sum to less than 1.

    Examples
    --------
    >>> import wdrro
    >>> problem = wdrro.mean_cvar(2, alpha=0.5, risk_aversion=1, max_weight=0.6)
    >>> ball = wdrro.WassersteinBall([[0.05, 0.01], [0.03, 0.02]], radius=0)
    >>> wdrro.solve(problem, ball, criterion="expected").decision[:-1].round(3).tolist()
    [0.6, 0.4]
    """
    if isinstance(n_assets, bool) or not isinstance(n_assets, Integral) or n_assets < 1:
        raise InputError(f"n_assets must be a positive whole number, got {n_assets!r}")
    alpha = as_number(alpha, "alpha")
    if not 0 < alpha < 1:
        raise InputError(f"alpha must lie strictly between 0 and 1 (0.8 means the worst 20%), got {alpha:g}")
    if riskless_return is not None:
        riskless_return = as_number(riskless_return, "riskless_return", minimum=-1)
    risk_aversion = as_number(risk_aversion, "risk_aversion", minimum=0)
    caps = _caps(max_weight, int(n_assets), fully_invested=riskless_return is None)
    return MeanCVaR(int(n_assets), alpha, risk_aversion, riskless_return, caps)


def _caps(max_weight: ArrayLike | None, n_assets: int, *, fully_invested: bool) -> Array:
    caps = as_vector(1.0 if max_weight is None else max_weight, "max_weight", allow_infinite=True)
    if len(caps) not in (1, n_assets):
        raise InputError(f"max_weight must be one number or one per asset ({n_assets}), got {len(caps)}")
    if caps.min() < 0:
        raise InputError(f"max_weight must not be negative, got {caps.min():g}")
    caps = np.broadcast_to(caps, n_assets)
    if fully_invested and caps.sum() < 1 - 1e-13:
        raise InputError(
            f"max_weight lets the {n_assets} asset(s) hold only {caps.sum():.12g} of the wealth, but the "
            "portfolio must be fully invested; raise the cap or allow cash"
        )
    return caps


def _long_only(caps: Array, *, fully_invested: bool) -> Polyhedron:
    # The budget implies caps of 1; stating them lets outer_box see that the weights are bounded.
    box = Polyhedron.box([0.0] * len(caps) + [-np.inf], np.append(caps, np.inf))
    budget = np.append(np.ones(len(caps)), 0.0)
    signs = np.array([1.0, -1.0] if fully_invested else [1.0])
    return Polyhedron(np.vstack([box.M, np.outer(signs, budget)]), np.append(box.w, signs))
