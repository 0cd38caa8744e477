"""Running jobs: take what the cache has, compute the rest on one pool, and store the tables."""

import contextlib
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from joblib import cpu_count
from tqdm import tqdm

from wdrro.experiments.runner.cache import CellRows, code_digest, digest, load_cell, store_cell, versions
from wdrro.experiments.runner.cells import Outcome, Work, assemble, failure
from wdrro.experiments.runner.cluster import DaskPool
from wdrro.experiments.runner.folders import reserve
from wdrro.experiments.runner.local import LocalPool
from wdrro.experiments.runner.schema import LocalConfig
from wdrro.experiments.runner.settings import Job
from wdrro.experiments.store import Results, save_results, write_atomically


def run_jobs(jobs: Sequence[Job], on_saved: Callable[[Job], None]) -> list[str]:
    """Run the jobs and return one line for each failure. A job with a failed cell stores no results."""
    made_by = {"code": code_digest(), "versions": versions()}
    works = [_works(job, digest(made_by)) for job in jobs]
    with contextlib.ExitStack() as stack:
        for job in sorted(jobs, key=lambda job: job.results_dir.resolve()):  # one order, so no deadlock
            stack.enter_context(reserve(job))
        all_works = {path: work for of_job in works for path, work in of_job.items()}
        outcomes = _outcomes(all_works, jobs[0], str(made_by["code"]))

        failures = []
        for job, of_job in zip(jobs, works, strict=True):
            errors = [
                _describe(job, f"cell {work.cell.name}", outcomes[path], path.with_suffix(".log"))
                for path, work in of_job.items()
                if outcomes[path].error
            ]
            if not errors:
                try:
                    _save(job, [outcomes[path].rows or {} for path in of_job], made_by)
                    on_saved(job)
                except Exception as error:  # the other jobs are still worth saving
                    log = job.cache_dir / f"{job.label}.log"
                    errors.append(_describe(job, "writing its output", failure(error), log))
            failures += errors
        return failures


def _works(job: Job, environment: str) -> dict[Path, Work]:
    """Return the job's work by the path at which the cache keeps each result."""
    works = {}
    for cell in job.experiment.cells(job.config):
        function = f"{cell.function.__module__}.{cell.function.__qualname__}"
        key = digest([environment, job.settings, function, dict(cell.arguments)])
        path = job.cache_dir / "cells" / job.name / f"{key[:32]}.json"
        works[path] = Work(cell, job.config, job.experiment.tables)
    return works


def _outcomes(works: Mapping[Path, Work], job: Job, code: str) -> dict[Path, Outcome]:
    outcomes = {path: Outcome(rows) for path in works if (rows := load_cell(path)) is not None}
    print(f"{len(works)} cells, {len(outcomes)} from the cache", file=sys.stderr, flush=True)
    missing = {path: work for path, work in works.items() if path not in outcomes}
    if not missing:
        return outcomes
    workers = min(job.run.workers or cpu_count(), len(missing))
    pool = LocalPool(workers) if isinstance(job.executor, LocalConfig) else DaskPool(job.executor, workers)
    interval = 0.1 if sys.stderr.isatty() else 10.0
    bar = tqdm(total=len(works), initial=len(outcomes), unit="cell", mininterval=interval, smoothing=0)
    with contextlib.closing(pool), bar:
        for batch in _batches(missing):
            for path, outcome in pool.map(batch):
                outcomes[path] = outcome
                if outcome.rows is None:
                    bar.write(f"{works[path].cell.name} failed: {outcome.error}", file=sys.stderr)
                elif outcome.code == code:
                    store_cell(path, outcome.rows)
                bar.update()
    if unkept := sum(outcome.code not in ("", code) for outcome in outcomes.values()):
        notice = "the code changed during the run, or differs on the workers"
        print(f"warning: {unkept} cells were not cached, because {notice}", file=sys.stderr)
    return outcomes


def _batches(works: Mapping[Path, Work]) -> Iterator[dict[Path, Work]]:
    """Yield the untimed cells together, costliest first, and then each timed cell alone."""
    ranked = sorted(works.items(), key=lambda item: -item[1].cell.cost)
    yield {path: work for path, work in ranked if not work.cell.timed}
    yield from ({path: work} for path, work in works.items() if work.cell.timed)


def _save(job: Job, cells: list[CellRows], made_by: Mapping[str, object]) -> None:
    manifest = {"experiment": job.name, "paper_settings": job.is_paper, **made_by}
    tables = assemble(job.experiment, job.config, cells)
    save_results(job.results_dir, Results(tables, job.settings, manifest))


def _describe(job: Job, step: str, outcome: Outcome, log: Path) -> str:
    line = f"{job.name if job.is_paper else job.label}: {step} failed: {outcome.error}"
    if outcome.traceback:
        with contextlib.suppress(OSError):
            write_atomically(log, outcome.traceback)
            line += f" (traceback in {log})"
    return line
