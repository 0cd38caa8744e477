import numpy as np
import pytest

from wdrro.experiments.jumps import locate_jumps

RADII = [0.1, 1, 10, 100]


def test_jumps_are_found_to_the_precision_asked_for():
    def weight(radius):
        return 0.9 * (radius < 0.37) + 0.5 * (radius > 64.38) + radius / 1000

    assert list(locate_jumps(weight, RADII, 1e-5)) == pytest.approx([0.37, 64.38], rel=1e-5)


@pytest.mark.parametrize("precision", [5e-3, 1e-4])
@pytest.mark.parametrize("weight", [lambda r: np.clip(10 * (r - 3) / 3, 0, 1), lambda r: 0.1 * (r > 3)])
def test_a_steep_slope_and_a_small_step_are_no_jumps(weight, precision):
    assert list(locate_jumps(weight, RADII, precision)) == []


def test_ties_right_at_a_jump_do_not_hide_it():
    jumps = locate_jumps(lambda radius: np.clip((radius - 3) / 0.003, 0, 1), RADII, 1e-5)
    assert list(jumps) == pytest.approx([3], rel=2e-3)
