"""Mean-CVaR portfolios (Section 6.3)."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from wdrro.model.arrays import Array, as_number, as_vector, row_norms
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import InputError
from wdrro.model.problem import Problem
from wdrro.model.sets import Polyhedron, whole_space

# Floors or caps that miss a sum of 1 by this much, as ten times 0.1 does, still meet the budget.
_SUM_ROUNDING = 1e-13
# A share of wealth that is far above rounding, and too small to slow a search. Derived floors are lowered
# by it, so that they cut nothing off. It is also the least side of the simplex of weights: on a smaller one,
# rounding would hide which vertices meet the budget, or merge them.
_MARGIN = 1e-3
# HiGHS's defaults would pass limits that contradict each other by 1e-7, which the solvers then refuse.
_LP_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class MeanCVaR(Problem):
    """The problem that ``mean_cvar`` builds. The decision is the weights, then the CVaR threshold.

    ``min_weight`` and ``max_weight`` are finite: where the other constraints imply a bound, they hold it.
    """

    def __init__(
        self,
        n_assets: int,
        alpha: float,
        risk_aversion: float,
        riskless_return: float | None,
        max_weight: Array | float = np.inf,
        min_weight: Array | float = 0.0,
        limits: Polyhedron | None = None,
    ) -> None:
        self.limits = limits or whole_space(n_assets)
        signs = np.array([1.0, -1.0] if riskless_return is None else [1.0])
        budget = Polyhedron(np.outer(signs, np.ones(n_assets)), signs)
        floors, caps = np.full(n_assets, min_weight), np.full(n_assets, max_weight)
        if floors.min() < 0 or len(self.limits.w):
            floors = _least_weights(_intersection(budget, self.limits), floors, caps)
        # A weight is largest when all others are at their floors. Stating these caps lets outer_box see that
        # the weights are bounded.
        self.min_weight, self.max_weight = floors, np.minimum(caps, floors + max(1 - floors.sum(), 0.0))
        weights = _intersection(Polyhedron.box(self.min_weight, self.max_weight), budget, self.limits)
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
            decisions=Polyhedron(np.pad(weights.M, ((0, 0), (0, 1))), weights.w),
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
        """Return a simplex of weights times the threshold's range, and cash apart if nothing else binds.

        Measured from cash, the loss is proportional to the amount invested. So if every long portfolio is
        allowed, either all cash or a fully invested one is best. That takes one dimension off a search.
        """
        portfolios, hulls = self._simplex(), []
        is_restricted = self.min_weight.any() or self.max_weight.min() < 1 or len(self.limits.w)
        if self.riskless_return is not None and not is_restricted:
            hulls.append(np.append(portfolios[-1], -self.riskless_return)[None])
            portfolios = portfolios[:-1]
        ends = sorted(set(self.threshold_range(ball)))
        return [np.array([np.append(weights, end) for weights in portfolios for end in ends]), *hulls]

    def threshold_range(self, ball: WassersteinBall) -> tuple[float, float]:
        """Return an interval that holds the value at risk of every portfolio everywhere in the ball.

        Restricting a threshold to it therefore changes no benchmark's optimal loss. Taking the value at
        risk past the samples' range means moving a mass of alpha (down) or 1 - alpha (up) that far, and the
        loss changes by at most the weights' dual norm per unit moved. The resulting upper end is convex in
        the weights and the lower end concave, so both are extreme at vertices of the simplex.
        """
        portfolios = self._simplex()
        returns = ball.samples[ball.weights > 0] @ portfolios.T
        losses = -returns - self.cash_return * (1 - portfolios.sum(axis=1))
        reach = ball.radius * row_norms(portfolios, ball.dual_norm)
        lowest = np.min(losses - reach / self.alpha ** (1 / ball.p))
        highest = np.max(losses + reach / (1 - self.alpha) ** (1 / ball.p))
        # Long positions lose at most all the wealth, but a short one has no such limit.
        return float(lowest), float(min(highest, 1.0) if self.min_weight.min() >= 0 else highest)

    def _simplex(self) -> Array:
        """Return the vertices of a simplex that holds all feasible weights.

        Each puts the wealth that the floors leave into one asset, or lastly into cash if that is allowed.
        """
        spare = 1 - self.min_weight.sum()
        side = max(spare, _MARGIN)
        corner = self.min_weight - (side - spare) / self.n_assets
        return corner + side * np.eye(self.n_assets + (self.riskless_return is not None), self.n_assets)


def mean_cvar(
    n_assets: int,
    *,
    alpha: float,
    risk_aversion: float,
    riskless_return: float | None = 0.0,
    max_weight: ArrayLike | None = None,
    min_weight: ArrayLike | None = 0,
    limits: Polyhedron | None = None,
) -> MeanCVaR:
    """Return the portfolio problem ``E[L] + risk_aversion * CVaR_alpha(L)``.

    ``L`` is the negative portfolio return. Samples are simple returns, at least -1, in ``n_assets``
    columns. The decision is the weights followed by the threshold tau in (Section 6.3)::

        loss = L + risk_aversion * (tau + max(L - tau, 0) / (1 - alpha))

    The weights sum to at most 1, and the rest is cash; without cash they sum to exactly 1. Cash is never
    borrowed, but short sales pay for long positions. All constraints bind the benchmark of a regret too.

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
        The largest share of wealth in a risky asset: one cap, or one per asset. There is none by default, so
        with shorts a weight may exceed 1.
    min_weight : float or array_like
        The least share: one floor, or one per asset. A negative floor allows a short position. ``-inf`` or
        ``None`` is no floor, and the other constraints must then bound that weight.
    limits : Polyhedron, optional
        Further constraints ``M @ weights <= w`` on the ``n_assets`` weights, such as a cap on a sector.

    Returns
    -------
    Problem
        With ``n_assets + 1`` decision variables.

    Raises
    ------
    InputError
        If an argument is out of range, no portfolio meets the constraints, or they leave a weight unbounded.

    Examples
    --------
    >>> import wdrro
    >>> problem = wdrro.mean_cvar(2, alpha=0.5, risk_aversion=1, max_weight=0.6)
    >>> ball = wdrro.WassersteinBall([[0.05, 0.01], [0.03, 0.02]], radius=0)
    >>> wdrro.solve(problem, ball, criterion="expected").decision[:-1].round(3).tolist()
    [0.6, 0.4]
    >>> problem = wdrro.mean_cvar(2, alpha=0.5, risk_aversion=1, min_weight=-0.5)
    >>> wdrro.solve(problem, ball, criterion="expected").decision[:-1].round(3).tolist()
    [1.5, -0.5]
    """
    if isinstance(n_assets, bool) or not isinstance(n_assets, Integral) or n_assets < 1:
        raise InputError(f"n_assets must be a positive whole number, got {n_assets!r}")
    alpha = as_number(alpha, "alpha")
    if not 0 < alpha < 1:
        raise InputError(f"alpha must lie strictly between 0 and 1 (0.8 means the worst 20%), got {alpha:g}")
    if riskless_return is not None:
        riskless_return = as_number(riskless_return, "riskless_return", minimum=-1)
    risk_aversion = as_number(risk_aversion, "risk_aversion", minimum=0)
    floors = _per_asset(-np.inf if min_weight is None else min_weight, "min_weight", int(n_assets))
    caps = _per_asset(np.inf if max_weight is None else max_weight, "max_weight", int(n_assets))
    _check_bounds(floors, caps, fully_invested=riskless_return is None)
    if limits is not None and not (isinstance(limits, Polyhedron) and limits.dimension == n_assets):
        given = f"dimension {limits.dimension}" if isinstance(limits, Polyhedron) else type(limits).__name__
        raise InputError(f"limits must be a Polyhedron on the {n_assets} weight(s), got {given}")
    return MeanCVaR(int(n_assets), alpha, risk_aversion, riskless_return, caps, floors, limits)


def _per_asset(bound: ArrayLike, name: str, n_assets: int) -> Array:
    values = as_vector(bound, name, allow_infinite=True)
    if len(values) not in (1, n_assets):
        raise InputError(f"{name} must be one number or one per asset ({n_assets}), got {len(values)}")
    return np.broadcast_to(values, n_assets)


def _check_bounds(floors: Array, caps: Array, *, fully_invested: bool) -> None:
    if (is_empty := (floors > caps) | (floors == np.inf) | (caps == -np.inf)).any():
        j = is_empty.argmax()
        raise InputError(f"min_weight {floors[j]:g} and max_weight {caps[j]:g} leave asset {j} no weight")
    if floors.sum() > 1 + _SUM_ROUNDING:
        raise InputError(f"min_weight sums to {floors.sum():.12g}, but the weights may sum to at most 1")
    if fully_invested and caps.sum() < 1 - _SUM_ROUNDING:
        raise InputError(
            f"max_weight lets the {len(caps)} asset(s) hold only {caps.sum():.12g} of the wealth, but the "
            "portfolio must be fully invested; raise the cap or allow cash"
        )


def _intersection(*sets: Polyhedron) -> Polyhedron:
    return Polyhedron(np.vstack([each.M for each in sets]), np.concatenate([each.w for each in sets]))


def _least_weights(region: Polyhedron, floors: Array, caps: Array) -> Array:
    """Raise each floor to just below the least feasible weight, which a linear program finds.

    A floor that the other constraints never let a weight reach would only widen every search.
    """
    from scipy.optimize import linprog  # slow to import

    sizes = np.abs(region.M).max(axis=1)  # HiGHS ignores tiny entries, so each row gets a largest one of 1.
    sizes[sizes == 0] = 1.0
    rows, bounds, least = region.M / sizes[:, None], np.column_stack([floors, caps]), []
    for j, cost in enumerate(np.eye(len(floors))):
        program = linprog(cost, rows, region.w / sizes, bounds=bounds, options=_LP_OPTIONS)
        if program.status != 0:
            cause = {
                2: "no portfolio meets limits, min_weight and max_weight with its budget; relax them",
                3: f"nothing limits the short position in asset {j}; give it a finite min_weight",
            }
            raise InputError(cause.get(program.status, f"the limits cannot be checked: {program.message}"))
        least.append(program.fun - _MARGIN)
    return np.maximum(least, floors)
