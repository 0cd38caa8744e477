"""Keeping runs from overwriting each other, or the paper's results."""

import contextlib
import sys
from collections.abc import Iterator

from filelock import FileLock, Timeout

from wdrro.experiments.runner.cache import CACHE_FOLDER
from wdrro.experiments.runner.settings import Job
from wdrro.experiments.store import read_manifest, write_atomically
from wdrro.model.errors import InputError


@contextlib.contextmanager
def reserve(job: Job) -> Iterator[None]:
    """Hold the job's results folder. The lock ends with the process, however that dies."""
    _protect_paper_results(job)
    locks = job.output_dir / CACHE_FOLDER / "locks"
    locks.mkdir(parents=True, exist_ok=True)
    lock, holder = FileLock(locks / f"{job.name}.lock"), locks / f"{job.name}.holder"
    try:
        lock.acquire(timeout=1.0)  # long enough for a new holder to have written its label
    except Timeout:
        if not holder.is_file() or holder.read_text() != job.label:
            raise InputError(
                f"a run with other settings is writing {job.results_dir}; choose another output_dir"
            ) from None
        print(f"Waiting for a run with the same settings in {job.results_dir}", file=sys.stderr, flush=True)
        lock.acquire()
    try:
        write_atomically(holder, job.label)
        _protect_paper_results(job)
        yield
    finally:
        lock.release()


def _protect_paper_results(job: Job) -> None:
    if read_manifest(job.results_dir).get("paper_settings") and not job.is_paper:
        raise InputError(
            f"{job.results_dir} holds results at the paper's settings, and this run changes them; "
            "choose another output_dir, or leave it out"
        )
