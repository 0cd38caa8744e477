"""Seeded losses that are small enough for a global or mixed-integer solver."""

import numpy as np

import wdrro


def small_instance(seed, *, d=2, n=2, pieces=3, count=3, p=2, norm=2, bilinear=False):
    """Return a problem on boxes, a ball with uneven weights, and a decision."""
    rng = np.random.default_rng(seed)
    problem = wdrro.Problem(
        rng.normal(size=(pieces, n)),
        rng.normal(size=(pieces, d)),
        0.3 * rng.normal(size=pieces),
        rng.normal(size=(pieces, n)) if bilinear else None,
        decisions=wdrro.Polyhedron.box(-np.ones(d), 1),
        support=wdrro.Polyhedron.box(np.full(n, -2), 2),
    )
    ball = wdrro.WassersteinBall(
        rng.uniform(-1, 1, (count, n)), rng.uniform(0.2, 0.8), p, norm, rng.uniform(0.5, 1.5, count)
    )
    return problem, ball, rng.uniform(-0.5, 0.5, d)


def in_other_units(problem, ball, decision, outcome_units, decision_units, radius_unit):
    """Return such an instance, without bilinear terms, with each axis and the radius in a unit of its own."""
    outcomes, decisions = np.array(outcome_units), np.array(decision_units)
    restated = wdrro.Problem(
        problem.A / outcomes,
        problem.B / decisions,
        problem.c,
        decisions=wdrro.Polyhedron.box(-decisions, decisions),
        support=wdrro.Polyhedron.box(-2 * outcomes, 2 * outcomes),
    )
    samples, radius = ball.samples * outcomes, ball.radius * radius_unit
    return (
        restated,
        wdrro.WassersteinBall(samples, radius, ball.p, ball.norm, ball.weights),
        decision * decisions,
    )
