"""Keeping runs from overwriting each other, or the paper's results."""

import contextlib
import sys
from collections.abc import Iterator

from filelock import FileLock, Timeout

from wdrro.experiments.runner.catalog import CACHE_FOLDER
from wdrro.experiments.runner.settings import ExperimentRun
from wdrro.experiments.store import read_manifest, write_atomically
from wdrro.model.errors import InputError


@contextlib.contextmanager
def reserve(run: ExperimentRun) -> Iterator[None]:
    """Hold the run's results folder. The lock ends with the process, however that dies."""
    _protect_paper_results(run)
    locks = run.output_dir / CACHE_FOLDER / "locks"
    locks.mkdir(parents=True, exist_ok=True)
    lock, holder = FileLock(locks / f"{run.name}.lock"), locks / f"{run.name}.holder"
    try:
        lock.acquire(timeout=1.0)  # long enough for a new holder to have written its label
    except Timeout:
        if not holder.is_file() or holder.read_text() != run.label:
            raise InputError(
                f"a run with other settings is writing {run.results_dir}; choose another output_dir"
            ) from None
        print(f"Waiting for a run with the same settings in {run.results_dir}", file=sys.stderr, flush=True)
        lock.acquire()
    try:
        write_atomically(holder, run.label)
        _protect_paper_results(run)
        yield
    finally:
        lock.release()


def _protect_paper_results(run: ExperimentRun) -> None:
    if read_manifest(run.results_dir).get("paper_settings") and not run.is_paper:
        raise InputError(
            f"{run.results_dir} holds results at the paper's settings, and this run changes them; "
            "choose another output_dir, or leave it out"
        )
