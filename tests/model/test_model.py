import dataclasses

import numpy as np
import pandas as pd
import pytest

import wdrro
from wdrro import NormBall, Polyhedron, Problem, WassersteinBall

NEWSVENDOR, BALL = wdrro.newsvendor(1, 2), WassersteinBall([1, 2, 3], 1)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: WassersteinBall([1, np.nan], 1), "samples contains NaN at index 1"),
        (lambda: WassersteinBall([1, np.inf], 1), "samples contains infinity"),
        (lambda: WassersteinBall([], 1), "samples is empty"),
        (lambda: WassersteinBall(["a"], 1), "samples must be real numbers"),
        (lambda: WassersteinBall([[1], [1, 2]], 1), "regular shape"),
        (lambda: WassersteinBall(np.ones((2, 2, 2)), 1), "one or two dimensions"),
        (lambda: WassersteinBall(np.ma.array([1, 2], mask=[0, 1]), 1), "masked"),
        (lambda: WassersteinBall([1], -1), "radius must be at least 0"),
        (lambda: WassersteinBall([1], "1"), "radius must be a number"),
        (lambda: WassersteinBall([1], 1, p=0.5), "p must be at least 1"),
        (lambda: WassersteinBall([1], 1, p=np.inf), "p must be a finite number"),
        (lambda: WassersteinBall([1], 1, norm=0), "norm must be at least 1"),
        (lambda: WassersteinBall([1, 2], 1, weights=[1, -1]), "weights must not be negative"),
        (lambda: WassersteinBall([1, 2], 1, weights=[0, 0]), "all zero"),
        (lambda: WassersteinBall([1, 2], 1, weights=[1]), r"weights must have shape \(2,\)"),
        (lambda: Polyhedron.box(1, 0), "box is empty"),
        (lambda: Polyhedron([[1, 2]], [1, 2]), "w must have shape"),
        (lambda: Problem([1, 2], [1], [0, 0]), r"one row per piece.*write one piece as \[\[.*from_cvxpy"),
        (lambda: Problem([[1, 2]], [[1, 2]], [0], [[1]]), "give zeros for an outcome"),
        (lambda: Problem([1], [1], [0], support=(0, 1)), "got tuple; use Polyhedron.box"),
        (lambda: Problem([[1, 2]], [1], [0], support=Polyhedron.box(0, 1)), r"box\(\[lower\] \* 2, upper"),
        (
            lambda: Problem([[1, 2]], [1], [0], [[1, 1]]),
            "B has only 1 column.*put the outcomes that multiply",
        ),
        (lambda: Problem([1], [1], [0], decisions=NormBall([0, 0], 1)), "decisions has dimension 2"),
        (lambda: wdrro.newsvendor(1, 2, salvage=3), "salvage"),
        (lambda: wdrro.mean_cvar(2, alpha=80, risk_aversion=1), "alpha must lie"),
        (lambda: wdrro.solve(BALL, NEWSVENDOR), "problem must be a Problem"),
        (lambda: wdrro.solve(NEWSVENDOR, WassersteinBall([1, -2], 1)), "sample 1, .* outside the support"),
        (lambda: wdrro.solve(NEWSVENDOR, WassersteinBall([[1, 2]], 1)), "2 column"),
        (lambda: wdrro.solve(NEWSVENDOR, BALL, criterion="dro"), "choose from .*'worst_case'"),
        (lambda: wdrro.solve(NEWSVENDOR, BALL, criterion="expected", method="cho_yang"), "'exact', 'auto'"),
        (lambda: wdrro.solve(NEWSVENDOR, BALL, tol=0), "tol must be positive"),
        (lambda: wdrro.solve(NEWSVENDOR, BALL, time_limit=-1), "time_limit"),
        (lambda: wdrro.solve(NEWSVENDOR, BALL, tolerance=1), "no option 'tolerance'"),
        (lambda: wdrro.evaluate(NEWSVENDOR, BALL, -1), "outside the decision set"),
        (lambda: wdrro.evaluate(NEWSVENDOR, BALL, [1, 2]), "decision must have 1"),
    ],
)
def test_bad_input_gets_one_line_that_names_the_cause(call, cause):
    with pytest.raises(ValueError, match=cause) as caught:
        call()
    assert isinstance(caught.value, wdrro.WdrroError)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("container", [list, np.array, pd.Series, pd.DataFrame])
def test_samples_come_in_any_container(container):
    ball = WassersteinBall(container([3, 1, 2]), 1, weights=[2, 1, 1])
    assert ball.samples.tolist() == [[3], [1], [2]]
    assert ball.weights.tolist() == [0.5, 0.25, 0.25]


def test_a_ball_is_not_changed_by_later_edits():
    samples = np.array([1.0, 2.0])
    ball = WassersteinBall(samples, 1)
    samples[0] = 9
    assert ball.samples[0, 0] == 1


def test_a_result_is_frozen_and_short():
    result = wdrro.solve(NEWSVENDOR, BALL)
    assert result.decision.shape == (1,)
    assert len(repr(result)) < 130
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.value = 0


def test_every_public_name_resolves():
    assert all(callable(getattr(wdrro, name)) for name in wdrro.__all__)
