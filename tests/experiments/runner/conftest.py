import dataclasses

import pytest

from tests.experiments.runner import toy
from wdrro.experiments.runner.settings import plan


@pytest.fixture
def toy_job(tmp_path):
    """Return a function that makes a job of the toy experiment, controlled from ``tmp_path``."""

    def make(*overrides, scale=1.0, n_timed=0):
        (job,) = plan(["experiment=newsvendor", f"output_dir={tmp_path / 'out'}", "workers=1", *overrides])
        config = toy.Config(str(tmp_path), scale, n_timed)
        return dataclasses.replace(job, name="toy", experiment=toy.EXPERIMENT, config=config, is_paper=False)

    return make
