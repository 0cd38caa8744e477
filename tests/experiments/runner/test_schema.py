import re

import pytest

from wdrro import InputError
from wdrro.experiments.runner.schema import RunConfig, build
from wdrro.experiments.runner.settings import plan


@pytest.fixture(scope="module")
def paper():
    return plan(["experiment=newsvendor"])[0]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"colour": "red"}, "unknown key experiment.colour"),
        ({"radius": "wide"}, "experiment.radius must be a number"),
        ({"radius": float("nan")}, "experiment.radius must be a finite"),
        ({"n_samples": 2.5}, "experiment.n_samples must be a whole number"),
        ({"p": 0.5}, "experiment.p must be at least 1"),
        ({"radii": [1, -2]}, "experiment.radii[1] must be at least 0"),
        ({"radii": []}, "experiment.radii must not be empty"),
        ({"cost": 3}, "experiment.cost must be below experiment.price"),
    ],
)
def test_a_bad_value_is_named(change, named, paper):
    with pytest.raises(InputError, match=re.escape(named)):
        build(paper.experiment.config, paper.settings | change, "experiment.")


def test_a_run_needs_a_worker():
    with pytest.raises(InputError, match="workers must be at least 1"):
        build(RunConfig, {"profile": "paper", "output_dir": None, "cache_dir": None, "workers": 0})
