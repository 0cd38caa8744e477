"""Seeded random problems for the tests of the convex methods."""

import numpy as np

from wdrro import NormBall, Polyhedron, Problem, WassersteinBall

ORDERS_AND_NORMS = [(1, 1), (1, 2), (1, np.inf), (2, 2), (2, 1), (1.5, 3), (3, np.inf), (1, 1.5)]
SET_KINDS = ["box", "polytope", "equality", "orthant", "ball", "ball_1", "ball_3", "space"]


def random_set(kind, rng, count):
    """Return a set in the plane and ``count`` points inside it."""
    points = rng.uniform(-0.5, 0.5, (count, 2))
    box = Polyhedron.box([-1, -0.7], [0.8, 1.5])
    if kind == "polytope":
        angles = np.linspace(0, 2 * np.pi, 5, endpoint=False) + rng.uniform(0, 1)
        return Polyhedron(np.column_stack([np.cos(angles), np.sin(angles)]), rng.uniform(0.8, 1.2, 5)), points
    if kind == "equality":
        points[:, 1] = 0.3 - 0.7 * points[:, 0]
        return Polyhedron(np.vstack([box.M, [0.7, 1], [-0.7, -1]]), np.append(box.w, [0.3, -0.3])), points
    sets = {
        "box": box,
        "orthant": Polyhedron.box([-0.5, -0.6], np.inf),
        "ball": NormBall([0.1, 0], 1),
        "ball_1": NormBall([0, 0.1], 1.2, norm=1),
        "ball_3": NormBall([0, 0], 0.9, norm=3),
        "space": None,
    }
    return sets[kind], points


def random_instance(
    seed, p=2, norm=2, *, decisions="box", support="box", radius=0.3, count=5, bilinear=False
):
    """Return a problem whose loss is bounded below, a weighted ball and a feasible decision."""
    rng = np.random.default_rng(seed)
    decision_set, feasible = random_set(decisions, rng, 1)
    support_set, samples = random_set(support, rng, count)
    B = rng.normal(size=(4, 2))
    B -= B.mean(axis=0)
    D = 0.7 * rng.normal(size=(4, 2)) if bilinear else None
    problem = Problem(
        rng.normal(size=(4, 2)), B, 0.2 * rng.normal(size=4), D, decisions=decision_set, support=support_set
    )
    return problem, WassersteinBall(samples, radius, p, norm, rng.uniform(0.2, 1, count)), feasible[0]


def _moved_set(region, unit, shift):
    if isinstance(region, NormBall):
        return NormBall(unit * region.center + shift, unit * region.radius, region.norm)
    return Polyhedron(region.M, unit * region.w + region.M @ np.full(region.dimension, shift))


def in_other_units(problem, ball, outcome_unit, decision_unit, loss_unit, shift):
    """Return the same instance for ``unit * (x + shift)`` in place of each outcome and decision x."""
    A = problem.A - shift * problem.D
    B = problem.B - shift * problem.D
    c = problem.c - shift * (problem.A.sum(axis=1) + problem.B.sum(axis=1)) + shift**2 * problem.D.sum(axis=1)
    moved = Problem(
        loss_unit / outcome_unit * A,
        loss_unit / decision_unit * B,
        loss_unit * c,
        loss_unit / outcome_unit / decision_unit * problem.D,
        decisions=_moved_set(problem.decisions, decision_unit, decision_unit * shift),
        support=_moved_set(problem.support, outcome_unit, outcome_unit * shift),
    )
    samples = outcome_unit * (ball.samples + shift)
    return moved, WassersteinBall(samples, outcome_unit * ball.radius, ball.p, ball.norm, ball.weights)


def as_general(problem):
    """Return the same loss as a plain Problem, which no special solver takes."""
    return Problem(
        problem.A, problem.B, problem.c, problem.D, decisions=problem.decisions, support=problem.support
    )
