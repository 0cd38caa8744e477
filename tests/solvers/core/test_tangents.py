import numpy as np
import pytest

from wdrro.solvers.core.tangents import ConcaveCurve, CurvePoint, maximize_concave


def smooth(x):
    return CurvePoint(x, -((x - 7.3) ** 2), -2 * (x - 7.3))


def kinked(x):
    return min(CurvePoint(x, 3 * x, 3.0), CurvePoint(x, 20.5 - x, -1.0), key=lambda point: point.value)


@pytest.mark.parametrize("tangent", [smooth, kinked])
@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("step", [0.0, 0.01, 50.0])
def test_a_curve_bounds_its_maximum_for_each_multiplier_and_interval(tangent, whole, step):
    curve = ConcaveCurve(tangent, whole, 2.4, step, 1e-10, 1e-10)
    for multiplier, low, high in (0, 0, 20), (2, 0, 20), (-1, 0, 20), (0, 9, 12), (50, 1, 4), (0, 3, 3):
        grid = np.arange(low, high + 1.0) if whole else np.linspace(low, high, 801)
        largest = max(tangent(x).value - multiplier * x for x in grid)
        best, bound = curve.best(multiplier, float(low), float(high))
        assert best.position in grid if whole else low <= best.position <= high
        assert largest - 1e-12 <= bound <= best.value - multiplier * best.position + 1e-8


def test_a_curve_asks_for_no_tangent_twice():
    asked = []
    curve = ConcaveCurve(lambda x: asked.append(x) or smooth(x), True, 0.0, 1.0, 0.0, 0.0)
    for multiplier in 0.0, 1.0, 0.0, -4.0, 1.0:
        curve.best(multiplier, 0.0, 20.0)
    assert len(asked) == len(set(asked))


def test_a_cliff_at_the_end_does_not_hide_the_maximum():
    def tangent(x):
        return CurvePoint(x, x, 1.0) if x < 1 else CurvePoint(x, 0.0, -1e20)

    best, gap = maximize_concave(tangent, (), tangent(0.0), tangent(1.0), 1e-9)
    assert 1 - 1e-8 <= best.value <= 1 <= best.value + gap
