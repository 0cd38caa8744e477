"""Four losses, each with what ``wdrro.theory`` predicts beside what another route measures."""

from typing import Any

import numpy as np
from scipy.optimize import root
from scipy.special import expit

from wdrro import theory
from wdrro.api import solve
from wdrro.experiments.sensitivity.search import Search
from wdrro.model.arrays import Array
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import NumericalError
from wdrro.model.problem import Problem
from wdrro.model.sets import Polyhedron

Comparisons = list[dict[str, Any]]

OFFSET = np.array([0.6, -0.8])  # the a of rho(a), and the quadratic loss's decision away from ERM
COUPLING = np.array([[1.0, 0.5], [-0.3, 0.8]])


def least_squares(random: np.random.RandomState, n_samples: int, radius: float) -> Comparisons:
    """Regression on three features of rank two, over a ball: the ERM set is a segment."""
    max_norm = 3.0
    features = random.standard_normal((n_samples, 2)) @ np.column_stack([np.eye(2), [1.0, -1.0]])
    labels = features @ [1.0, 0.5, 0.0] + random.standard_normal(n_samples)

    def loss(decision: Array, points: Array) -> tuple[float, Array, Array]:
        errors = points @ decision - labels
        return errors @ errors / n_samples, 2 * errors @ points / n_samples, 2 * np.outer(errors, decision)

    predicted = theory.least_squares(features, labels, max_norm=max_norm)
    decision, regret = Search(loss, features, radius, 1.0, max_norm).minimize(np.ones(3))
    return [
        _row("optimal regret", regret, predicted.coefficient * radius),
        _row("DRRO distance", np.linalg.norm(decision - predicted.decision), 0.0),
    ]


def tied_assets(random: np.random.RandomState, n_samples: int, radius: float) -> Comparisons:
    """Expected return of four leveraged assets, the best three tied: the ERM set is a triangle."""
    leverage, mean_returns = np.array([1.0, 1.5, 2.0, 3.0]), np.array([1.0, 1.0, 1.0, 0.7])
    noise = random.standard_normal((n_samples, 4))
    ball = WassersteinBall(noise - noise.mean(axis=0) + mean_returns / leverage, radius)
    simplex = Polyhedron(np.vstack([-np.eye(4), np.eye(4), [1] * 4, [-1] * 4]), [0] * 4 + [1] * 5 + [-1])
    problem = Problem(np.zeros((1, 4)), np.zeros((1, 4)), [0.0], -leverage[None], decisions=simplex)

    predicted = theory.first_order(lambda theta, x: np.ones_like(x) * -leverage * theta, ball, np.eye(4)[:3])
    found = solve(problem, ball, method="exact")
    if found.status != "optimal":
        raise NumericalError(f"the exact solver left a gap at radius {radius:g}: {found}")
    return [
        _row("optimal regret", found.value, predicted.coefficient * radius),
        _row("DRRO distance", np.linalg.norm(found.decision - predicted.decision), 0.0),
    ]


def smooth(random: np.random.RandomState, n_samples: int, radius: float) -> Comparisons:
    """A smoothed two-item newsvendor, ``sum softplus(COUPLING xi - theta) + costs . theta``."""
    costs, samples = np.array([0.2, 0.6]), random.standard_normal((n_samples, 2))

    def loss(decision: Array, points: Array) -> tuple[float, Array, Array]:
        excess = points @ COUPLING.T - decision
        short = expit(excess)
        mean_loss = np.logaddexp(0, excess).sum() / n_samples + costs @ decision
        return mean_loss, costs - short.sum(axis=0) / n_samples, short @ COUPLING

    erm = root(lambda decision: loss(decision, samples)[1], np.zeros(2), tol=1e-13).x
    short = expit(samples @ COUPLING.T - erm)
    curvature = short * (1 - short)
    hessian, mixed = np.diag(curvature.mean(axis=0)), -curvature[:, None, :] * COUPLING.T
    kappa, rho = (
        theory.second_order(hessian, mixed, WassersteinBall(samples, radius), offset).coefficient
        for offset in (None, OFFSET)
    )
    # DRO minimizes L + radius * (E |gradient|^2)^(1/2) to first order; one Newton step gives its velocity.
    slopes = loss(erm, samples)[2]
    tilt = np.einsum("ij,ijk->k", slopes, mixed) / np.sqrt(n_samples * np.sum(slopes**2))
    dro_speed = np.linalg.norm(np.linalg.solve(hessian, tilt))

    search, start = Search(loss, samples, radius, radius), erm + radius * OFFSET
    decision, regret = search.minimize(start)
    robust, _ = Search(loss, samples, radius, radius, regret=False).minimize(start)
    return [
        _row("optimal regret", regret, kappa * radius**2),
        _row("offset regret", search.evaluate(start), rho * radius**2),
        _row("DRRO distance", np.linalg.norm(decision - erm), 0.0),
        _row("DRO distance", np.linalg.norm(robust - erm), dro_speed * radius),
    ]


def quadratic(random: np.random.RandomState, n_samples: int, radius: float) -> Comparisons:
    """A quadratic loss. The search also sees a term in the outcome alone, which the theory drops."""
    Q, u = np.array([[2.0, 0.5], [0.5, 1.0]]), np.array([1.0, -1.0])
    samples = random.standard_normal((n_samples, 2))

    def loss(decision: Array, points: Array) -> tuple[float, Array, Array]:
        linear = points.mean(axis=0) @ COUPLING + u
        mean_loss = decision @ Q @ decision + 2 * linear @ decision + np.sum(points**2) / n_samples
        return mean_loss, 2 * (Q @ decision + linear), 2 * (COUPLING @ decision + points)

    model, ball = theory.QuadraticLoss(Q, COUPLING, u), WassersteinBall(samples, radius)
    predicted = model.solve(ball)
    search, other = Search(loss, samples, radius, radius), predicted.decision + OFFSET
    decision, regret = search.minimize(predicted.decision + radius * OFFSET)
    fixed = Search(loss, samples, radius, 1.0 + radius).evaluate(other)
    return [
        _row("optimal regret", regret, predicted.value),
        _row("offset regret", fixed, model.evaluate(ball, other).value),
        _row("DRRO distance", np.linalg.norm(decision - predicted.decision), 0.0),
    ]


def _row(quantity: str, measured: Any, predicted: Any) -> dict[str, Any]:
    return {"quantity": quantity, "measured": float(measured), "predicted": float(predicted)}


CASES = {"least squares": least_squares, "tied assets": tied_assets, "smooth": smooth, "quadratic": quadratic}
