import dataclasses
import functools

import pytest

from tests.experiments.runner import toy
from wdrro.experiments.runner.settings import plan


@functools.cache
def planned(*overrides):
    (run,) = plan(["experiment=hardness", "workers=1", *overrides])
    return run


@pytest.fixture
def toy_run(tmp_path):
    """Return a function that makes a run of the toy experiment, controlled from ``tmp_path``."""

    def make(*overrides, scale=1.0, n_timed=0):
        return dataclasses.replace(
            planned(*overrides),
            name="toy",
            experiment=toy.EXPERIMENT,
            config=toy.Config(str(tmp_path), scale, n_timed),
            is_paper=False,
            output_dir=tmp_path / "out",
            cache_dir=tmp_path / "cache",
        )

    return make
