"""The paper's dual programs, written one constraint at a time. They share no code with the solvers."""

import cvxpy as cp
import numpy as np

from wdrro import NormBall


def _dual(order):
    return np.inf if order == 1 else 1 if np.isinf(order) else order / (order - 1)


def _inside(region, point):
    if isinstance(region, NormBall):
        return [cp.norm(point - region.center, region.norm) <= region.radius]
    return [region.M @ point <= region.w] if len(region.w) else []


def _support(region, direction, constraints):
    if isinstance(region, NormBall):
        return direction @ region.center + region.radius * cp.norm(direction, _dual(region.norm))
    if not len(region.w):
        constraints.append(direction == 0)
        return 0
    multipliers = cp.Variable(len(region.w), nonneg=True)
    constraints.append(region.M.T @ multipliers == direction)
    return region.w @ multipliers


def _best_move(problem, ball, sample, slope, price, constraints):
    """Return the sup over the support of ``slope . (x - sample) - price * |x - sample|^p``."""
    u, length = cp.Variable(len(sample)), cp.Variable()
    constraints.append(cp.norm(slope - u, _dual(ball.norm)) <= length)
    value = _support(problem.support, u, constraints) - u @ sample
    if ball.p == 1:
        constraints.append(length <= price)
        return value
    q, gain = _dual(ball.p), cp.Variable()
    constraints.append(length <= cp.geo_mean(cp.hstack([gain, price]), [1 / q, 1 - 1 / q]))
    return value + (q - 1) ** (q - 1) / q**q * gain


def _minimum(objective, constraints):
    program = cp.Problem(cp.Minimize(objective), constraints)
    program.solve(solver=cp.CLARABEL)
    assert program.status == cp.OPTIMAL
    return program.value


def _decision(problem, decision):
    theta = cp.Variable(problem.n_decisions)
    return theta, _inside(problem.decisions, theta) if decision is None else [theta == decision]


def _slopes_in_outcome(problem, k, theta):
    return problem.A[k] + cp.multiply(problem.D[k], theta[: problem.n_outcomes])


def worst_case(problem, ball, decision=None):
    theta, constraints = _decision(problem, decision)
    price, s = cp.Variable(nonneg=True), cp.Variable(len(ball.samples))
    for i, sample in enumerate(ball.samples):
        for k in range(problem.n_pieces):
            slope = _slopes_in_outcome(problem, k, theta)
            move = _best_move(problem, ball, sample, slope, price, constraints)
            constraints.append(slope @ sample + problem.B[k] @ theta + problem.c[k] + move <= s[i])
    return _minimum(price * ball.radius**ball.p + ball.weights @ s, constraints)


def lemma_3(problem, ball, decision=None, *, ex_post=False):
    """With tau = 0 this is the dual of ex-post regret."""
    theta, constraints = _decision(problem, decision)
    A, B, c = problem.A, problem.B, problem.c
    price, s = cp.Variable(nonneg=True), cp.Variable(len(ball.samples))
    tau = cp.Variable((len(ball.samples), problem.n_decisions))
    if ex_post:
        constraints.append(tau == 0)
    for i, sample in enumerate(ball.samples):
        for k in range(problem.n_pieces):
            mu = cp.Variable(problem.n_pieces, nonneg=True)
            level = A[k] @ sample + B[k] @ theta + c[k] - mu @ (A @ sample + c)
            level += _best_move(problem, ball, sample, A[k] - A.T @ mu, price, constraints)
            level += _support(problem.decisions, -(B.T @ mu + tau[i]), constraints)
            constraints += [cp.sum(mu) == 1, level <= s[i]]
    shared = _support(problem.decisions, ball.weights @ tau, constraints)
    return _minimum(price * ball.radius**ball.p + ball.weights @ s + shared, constraints)


def lemma_4(problem, ball, centers, radius, decision=None):
    """The covering radius limits only the decision variables that multiply the outcome."""
    theta, constraints = _decision(problem, decision)
    n, d, t = problem.n_outcomes, problem.n_decisions, cp.Variable()

    def local_support(center, direction):
        inner = cp.Variable(n)
        rest = direction - np.eye(d, n) @ inner
        return (
            _support(problem.decisions, rest, constraints)
            - rest @ center
            + radius * cp.norm(inner, ball.norm)
        )

    for center in centers:
        price, s = cp.Variable(nonneg=True), cp.Variable(len(ball.samples))
        tau = cp.Variable((len(ball.samples), d))
        rival = problem.A + problem.D * center[:n]
        for i, sample in enumerate(ball.samples):
            in_decision = problem.B + (problem.D * sample) @ np.eye(n, d)
            for k in range(problem.n_pieces):
                mu, slope = cp.Variable(problem.n_pieces, nonneg=True), _slopes_in_outcome(problem, k, theta)
                level = slope @ sample + problem.B[k] @ theta + problem.c[k]
                level -= mu @ (rival @ sample + problem.B @ center + problem.c)
                level += _best_move(problem, ball, sample, slope - rival.T @ mu, price, constraints)
                level += local_support(center, -(in_decision.T @ mu + tau[i]))
                constraints += [cp.sum(mu) == 1, level <= s[i]]
        shared = local_support(center, ball.weights @ tau)
        constraints.append(price * ball.radius**ball.p + ball.weights @ s + shared <= t)
    return _minimum(t, constraints)
