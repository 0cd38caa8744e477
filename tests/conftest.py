import functools
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from wdrro.experiments.runner.threads import ONE_THREAD

os.environ.update(ONE_THREAD)


@functools.cache
def gurobi_obstacle():
    """Return why Gurobi cannot run here, if it is missing or its bundled licence has expired."""
    try:
        import gurobipy
    except ImportError:
        return "gurobipy is not installed"
    try:
        gurobipy.Env(params={"OutputFlag": 0}).dispose()
    except gurobipy.GurobiError as error:
        if "expired" not in str(error).lower():
            raise
        return f"Gurobi's licence has expired: {error}"
    return None


def pytest_addoption(parser):
    parser.addoption("--instances", type=int, default=40, help="random instances in each property test")


def pytest_runtest_setup(item):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # Importing dask_jobqueue replaces it.
    if item.get_closest_marker("gurobi") and gurobi_obstacle():
        pytest.skip(gurobi_obstacle())


@pytest.fixture(scope="session")
def smoke_results(tmp_path_factory):
    """Return a function that computes an experiment at toy size in this process, and reads it back."""
    from tests.experiments import smoke
    from wdrro.experiments.store import load_results, save_results

    @functools.cache
    def folder(name, *overrides):
        path = tmp_path_factory.mktemp(name)
        save_results(path, smoke.results(tmp_path_factory, name, *overrides))
        return path

    return lambda name, *overrides: load_results(folder(name, *overrides))


class Checkout:
    """A copy of the package, its configs and its scripts, which a test may edit and run."""

    def __init__(self, path):
        self.path = path
        self.processes = []
        for folder in ("wdrro", "configs", "scripts"):
            shutil.copytree(Path(__file__).parents[1] / folder, path / folder)

    def start(self, *arguments):
        process = subprocess.Popen(
            [sys.executable, *arguments],
            cwd=self.path,
            env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])},  # a rival, as if installed
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        self.processes.append(process)
        return process

    def run(self, *arguments, code=0):
        process = self.start(*arguments)
        output, _ = process.communicate(timeout=300)
        assert process.returncode == code, output
        return output


@pytest.fixture
def checkout(tmp_path):
    copy = Checkout(tmp_path / "checkout")
    yield copy
    for process in copy.processes:
        process.kill()
        process.wait()
