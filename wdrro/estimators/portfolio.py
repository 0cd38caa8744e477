"""Mean-CVaR portfolios as an skfolio optimizer."""

import time
import warnings
from typing import Any, Self

from numpy.typing import ArrayLike
from skfolio.optimization import BaseOptimization
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import validate_data

from wdrro.api import solve
from wdrro.estimators.checks import as_input_errors, forget_fit, given_radius
from wdrro.model.arrays import as_number
from wdrro.model.ball import WassersteinBall
from wdrro.model.result import Result
from wdrro.problems.mean_cvar import mean_cvar
from wdrro.radius import RadiusChoice, choose_radius

# A regret solve can take seconds, so validation makes do with few of them, and loose ones.
_RADII, _FOLDS, _LOOSE_TOL = 4, 3, 0.05


class RegretMeanCVaR(BaseOptimization):
    """The long-only portfolio that minimizes ``criterion`` for ``mean_cvar``, as an skfolio optimizer.

    The loss is ``E[L] + risk_aversion * CVaR_alpha(L)``, where L is the negative portfolio return, and the
    ball lies around the rows of simple returns that ``fit`` is given.

    Parameters
    ----------
    alpha, risk_aversion, max_weight
        As in ``mean_cvar``.
    riskless_return : float, optional
        What uninvested wealth earns. The default is fully invested. skfolio's portfolios count cash at 0.
    criterion : str
        As in ``solve``: ``"regret"``, ``"nested_regret"``, ``"worst_case"`` (DRO) or ``"expected"`` (ERM).
    radius : float or "auto"
        A return per period. ``"auto"`` calls ``choose_radius`` on the rows given to ``fit``, with four
        radii and three folds.
    p, norm : float
        The Wasserstein order and the ground norm.
    method, tol
        As in ``solve``.
    time_limit : float, optional
        Seconds for one ``fit``, of which validation gets at most half.
    portfolio_params, fallback, previous_weights, raise_on_failure
        As in every skfolio optimizer.

    Attributes
    ----------
    weights_ : ndarray of shape (n_assets,)
    result_ : Result or None
        The solve behind the weights, with its bounds and status. ``None`` after a fallback or a failed fit.
    radius_ : float or None
        The radius of that solve; 0 for ``"expected"``.
    radius_choice_ : RadiusChoice or None
        The evidence for it, if it was chosen.

    Raises
    ------
    InputError
        From ``fit``, if a parameter or the returns cannot work.

    Warns
    -----
    ConvergenceWarning
        If the time limit stopped the search or the validation. The weights are then the best found.

    Examples
    --------
    >>> returns = [[0.04, 0.01], [-0.02, 0.02], [0.05, 0.0], [0.01, 0.01], [0.03, -0.01]]
    >>> RegretMeanCVaR(radius=0.001).fit(returns).weights_.round(1)
    array([1., 0.])
    """

    def __init__(
        self,
        *,
        alpha: float = 0.8,
        risk_aversion: float = 0.1,
        riskless_return: float | None = None,
        max_weight: ArrayLike | None = None,
        criterion: str = "regret",
        radius: float | str = "auto",
        p: float = 1,
        norm: float = 1,
        method: str = "auto",
        tol: float = 0.01,
        time_limit: float | None = 120.0,
        portfolio_params: dict | None = None,
        fallback: Any = None,
        previous_weights: Any = None,
        raise_on_failure: bool = True,
    ) -> None:
        super().__init__(
            portfolio_params=portfolio_params,
            fallback=fallback,
            previous_weights=previous_weights,
            raise_on_failure=raise_on_failure,
        )
        self.alpha = alpha
        self.risk_aversion = risk_aversion
        self.riskless_return = riskless_return
        self.max_weight = max_weight
        self.criterion = criterion
        self.radius = radius
        self.p = p
        self.norm = norm
        self.method = method
        self.tol = tol
        self.time_limit = time_limit

    def fit(self, X: ArrayLike, y: None = None) -> Self:
        """Set ``weights_`` from the returns ``X``, with a row for each period, oldest first."""
        forget_fit(self)
        self.radius_: float | None = None  # these three stay so if skfolio turns to a fallback
        self.radius_choice_: RadiusChoice | None = None
        self.result_: Result | None = None
        limit = float("inf") if self.time_limit is None else self.time_limit
        limit = as_number(limit, "time_limit", minimum=0, allow_infinite=True)
        deadline = time.monotonic() + limit
        with as_input_errors():
            returns = validate_data(self, X)
        problem = mean_cvar(
            returns.shape[1],
            alpha=self.alpha,
            risk_aversion=self.risk_aversion,
            riskless_return=self.riskless_return,
            max_weight=self.max_weight,
        )
        radius, choice = given_radius(self.radius), None
        options: dict[str, Any] = {"criterion": self.criterion, "method": self.method}
        if self.criterion == "expected":
            radius = 0.0
        if radius is None:
            effort: dict[str, Any] = {
                "tol": max(as_number(self.tol, "tol"), _LOOSE_TOL),
                "time_limit": limit / 2,
            }
            choice = choose_radius(
                problem, returns, p=self.p, norm=self.norm, radii=_RADII, folds=_FOLDS, **effort, **options
            )
            radius = choice.radius
        ball = WassersteinBall(returns, radius, self.p, self.norm)
        result = solve(problem, ball, tol=self.tol, time_limit=max(deadline - time.monotonic(), 0), **options)
        if result.status == "time_limit" or (choice and choice.timed_out):
            stage = "search" if result.status == "time_limit" else "choice of the radius"
            warnings.warn(
                f"the time limit stopped the {stage}, with {self.criterion} between {result.lower_bound:.3g} "
                f"and {result.upper_bound:.3g}; a larger time_limit may improve the weights",
                ConvergenceWarning,
                stacklevel=3,  # skfolio wraps fit
            )
        self.radius_, self.radius_choice_, self.result_ = radius, choice, result
        self.weights_ = result.decision[:-1].copy()
        return self
