import io
from dataclasses import dataclass

import pandas as pd
import pytest

from wdrro.cli import main


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def frame(self):
        assert self.code == 0, self.err
        return pd.read_csv(io.StringIO(self.out))

    @property
    def error(self):
        """The message of a run that failed as it should: one line, and nothing else."""
        assert self.code != 0
        assert self.out == ""
        assert self.err.startswith("wdrro: error: ")
        assert self.err.count("\n") == 1
        return self.err


@pytest.fixture
def command(capsys):
    def run(name, path, flags=""):
        code = main([name, str(path), *flags.split()])
        return Outcome(code, *capsys.readouterr())

    return run
