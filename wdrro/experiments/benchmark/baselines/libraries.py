"""DRO in RSOME and skfolio, with their default solvers."""

import warnings

import numpy as np

from wdrro.experiments.benchmark.baselines import Solution
from wdrro.model.ball import WassersteinBall
from wdrro.problems.mean_cvar import MeanCVaR
from wdrro.problems.newsvendor import Newsvendor


def rsome_newsvendor(problem: Newsvendor, ball: WassersteinBall) -> Solution:
    """Solve the p = 1 newsvendor with RSOME's event-wise ambiguity set, one scenario for each sample."""
    import rsome
    from rsome import dro

    model = dro.Model(len(ball.samples))
    demand, distance = model.rvar(), model.rvar()
    ambiguity = model.ambiguity()
    for index, sample in enumerate(ball.samples[:, 0]):
        ambiguity[index].suppset(demand >= 0, demand <= problem.max_demand, abs(demand - sample) <= distance)
    ambiguity.exptset(rsome.E(distance) <= ball.radius)
    ambiguity.probset(model.p == ball.weights)
    order = model.dvar()
    loss = rsome.maxof(problem.cost * order - problem.price * demand, (problem.cost - problem.price) * order)
    model.minsup(rsome.E(loss), ambiguity)
    model.st(order >= 0, order <= problem.max_order)
    model.solve(display=False)
    return Solution(float(model.get()), np.atleast_1d(order.get()))  # get() raises unless solved


def skfolio_portfolio(problem: MeanCVaR, ball: WassersteinBall) -> Solution:
    """Solve the fully invested mean-CVaR portfolio for p = 1 and the l1 norm."""
    from skfolio.optimization import DistributionallyRobustCVaR

    model = DistributionallyRobustCVaR(
        risk_aversion=problem.risk_aversion, cvar_beta=problem.alpha, wasserstein_ball_radius=ball.radius
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The covariance matrix")  # singular at toy size, and not used
        model.fit(ball.samples)
    return Solution(float(model.problem_values_["objective"]), model.weights_)
