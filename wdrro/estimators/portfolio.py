"""Mean-CVaR portfolios as an skfolio optimizer."""

import time
import warnings
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from skfolio.exceptions import SkfolioError
from skfolio.optimization import BaseOptimization
from skfolio.utils.equations import equations_to_matrix
from skfolio.utils.tools import input_to_array
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import validate_data

from wdrro.api import solve
from wdrro.estimators.checks import as_input_errors, forget_fit, given_radius
from wdrro.model.arrays import as_number
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import InputError
from wdrro.model.result import Result
from wdrro.model.sets import Polyhedron
from wdrro.problems.mean_cvar import mean_cvar
from wdrro.radius import RadiusChoice, choose_radius

# A regret solve can take seconds, so validation makes do with few of them, and loose ones.
_RADII, _FOLDS, _LOOSE_TOL = 4, 3, 0.05


class RegretMeanCVaR(BaseOptimization):
    """The portfolio that minimizes ``criterion`` for ``mean_cvar``, as an skfolio optimizer.

    The loss is ``E[L] + risk_aversion * CVaR_alpha(L)``, where L is the negative portfolio return, and the
    ball lies around the rows of simple returns that ``fit`` is given.

    Parameters
    ----------
    alpha, risk_aversion
        As in ``mean_cvar``.
    min_weight, max_weight : float, array_like or dict
        As in ``mean_cvar``, or by asset name if ``X`` is a DataFrame. An asset that a dict leaves out has
        the floor 0 and no cap. A name that is no column of ``X`` is an error, here and below.
    groups : dict or array_like of shape (n_levels, n_assets), optional
        As in skfolio: each asset's labels, such as ``{"AAPL": ["tech", "US"], "SAP": ["tech", "EU"]}``.
    linear_constraints : list of str, optional
        As in skfolio: ``"tech <= 0.4"`` or ``"US == 2 * SAP"``. A label stands for the sum of its weights.
        The column names of a DataFrame are labels too.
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
        max_weight: ArrayLike | dict[str, float] | None = None,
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
        min_weight: ArrayLike | dict[str, float] | None = 0,
        groups: ArrayLike | dict | None = None,
        linear_constraints: ArrayLike | None = None,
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
        self.min_weight = min_weight
        self.groups = groups
        self.linear_constraints = linear_constraints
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
            floors, caps = self._by_position("min_weight", 0.0), self._by_position("max_weight", np.inf)
            limits = None if self.linear_constraints is None else self._limits()
        problem = mean_cvar(
            returns.shape[1],
            alpha=self.alpha,
            risk_aversion=self.risk_aversion,
            riskless_return=self.riskless_return,
            max_weight=caps,
            min_weight=floors,
            limits=limits,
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

    def _by_position(self, parameter: str, default: float | str, dimensions: int = 1) -> Any:
        """Return a parameter's value, as an array in the order of the columns if it is a dict."""
        value, names = getattr(self, parameter), getattr(self, "feature_names_in_", None)
        if dimensions == 1 and not isinstance(value, dict):  # mean_cvar checks these
            return value
        # skfolio would skip these, so a misspelt name would lift its constraint.
        if isinstance(value, dict) and names is not None and (unknown := set(value) - set(names)):
            raise InputError(f"{parameter} names {unknown}, but X has no such column")
        return input_to_array(value, self.n_features_in_, default, dimensions, names, parameter)

    def _limits(self) -> Polyhedron:
        """Return ``linear_constraints`` as rows on the weights, with two for each equality."""
        names = getattr(self, "feature_names_in_", None)
        levels = [] if self.groups is None else list(self._by_position("groups", "", 2))
        if names is not None and set(names).isdisjoint(np.ravel(levels)):
            levels.append(names)
        if not levels:
            raise InputError("linear_constraints needs groups, or X as a DataFrame with asset names")
        try:
            E, e, M, w = equations_to_matrix(levels, self.linear_constraints, raise_if_group_missing=True)
        except SkfolioError as error:
            raise InputError(f"linear_constraints: {error}") from error
        return Polyhedron(np.vstack([M, E, -E]), np.concatenate([w, e, -e]))
