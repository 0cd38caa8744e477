"""Take what the cache has, compute the rest on one pool, and store each experiment as soon as it is whole."""

import contextlib
import logging
import sys
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from wdrro.experiments.runner.cache import digest, load_cell, provenance, store_cell
from wdrro.experiments.runner.cells import Outcome, Work, assemble, failure
from wdrro.experiments.runner.cluster import DaskPool
from wdrro.experiments.runner.folders import reserve
from wdrro.experiments.runner.local import LocalPool
from wdrro.experiments.runner.schedule import ProgressBar, batches
from wdrro.experiments.runner.schema import LocalConfig, SlurmConfig
from wdrro.experiments.runner.settings import ExperimentRun
from wdrro.experiments.spec import FileSettings
from wdrro.experiments.store import Results, save_results, write_atomically
from wdrro.solvers.core.threads import usable_cores

_log = logging.getLogger(__name__)


def announce(line: str) -> None:
    """Put a line in the job's log, and on the console above the progress bar."""
    with tqdm.external_write_mode():
        _log.info(line)


def run_experiments(runs: Sequence[ExperimentRun], on_saved: Callable[[ExperimentRun], None]) -> list[str]:
    """Compute the runs and return one line for each failure. A run with a failed cell stores no results."""
    runs = list({(run.results_dir.resolve(), run.label): run for run in runs}.values())  # without repeats
    runs.sort(key=lambda run: run.experiment.order)
    made_by = provenance()
    works = [works_of(run, made_by) for run in runs]
    all_works = {path: work for of_run in works for path, work in of_run.items()}
    ranks = {path: rank for rank, of_run in reversed(list(enumerate(works))) for path in of_run}

    with contextlib.ExitStack() as stack:
        for run in sorted(runs, key=lambda run: run.results_dir.resolve()):  # one order, so no deadlock
            stack.enter_context(reserve(run))
        stack.enter_context(threadpool_limits(1))  # for the summaries, which are computed here
        # Drawing takes seconds, in which this thread must go on feeding the workers.
        writer = ThreadPoolExecutor(1)
        stack.callback(writer.shutdown, cancel_futures=True)
        outcomes = {path: Outcome(rows) for path in all_works if (rows := load_cell(path)) is not None}
        print(f"{len(all_works)} cells, {len(outcomes)} from the cache", file=sys.stderr, flush=True)
        written: dict[int, Future[list[str]]] = {}

        def write_finished_runs() -> None:
            for rank, (run, of_run) in enumerate(zip(runs, works, strict=True)):
                if rank not in written and all(path in outcomes for path in of_run):
                    written[rank] = writer.submit(_write, run, of_run, outcomes, made_by, on_saved)

        write_finished_runs()
        if missing := {path: work for path, work in all_works.items() if path not in outcomes}:
            computed = _compute(missing, ranks, runs[0], before_timing=lambda: wait(written.values()))
            for path, outcome in stack.enter_context(contextlib.closing(computed)):
                if outcome.rows is not None and outcome.code == made_by["code"]:
                    store_cell(path, outcome.rows)
                outcomes[path] = outcome
                write_finished_runs()
        if unkept := sum(outcome.code not in ("", made_by["code"]) for outcome in outcomes.values()):
            notice = "the code changed during the run, or differs on the workers"
            print(f"warning: {unkept} cells were not cached, because {notice}", file=sys.stderr)
        return [line for rank in sorted(written) for line in written[rank].result()]


def works_of(run: ExperimentRun, made_by: Mapping[str, object]) -> dict[Path, Work]:
    """Return the run's work by the path at which the cache keeps each result."""
    works, settings, environment = {}, run.settings, digest(made_by)
    for cell in run.experiment.cells(run.config):
        function = f"{cell.function.__module__}.{cell.function.__qualname__}"
        key = digest([environment, settings, function, dict(cell.arguments)])
        path = run.cache_dir / "cells" / run.name / f"{key[:32]}.json"
        works[path] = Work(cell, run.config, run.experiment.tables, run.experiment.compiled)
    return works


def _compute(
    works: Mapping[Path, Work],
    ranks: Mapping[Path, float],
    run: ExperimentRun,
    before_timing: Callable[[], object],
) -> Generator[tuple[Path, Outcome], None, None]:
    """Yield the outcomes of the untimed cells, computed side by side, and then of each timed cell alone."""
    asked = run.executor.jobs if isinstance(run.executor, SlurmConfig) else run.workers or usable_cores()
    workers = min(asked, len(works))
    seconds = {path: work.cell.cost / (1 if work.cell.timed else workers) for path, work in works.items()}
    pool = LocalPool(workers) if isinstance(run.executor, LocalConfig) else DaskPool(run.executor, workers)
    with contextlib.closing(pool), contextlib.closing(ProgressBar(seconds)) as progress:
        for index, batch in enumerate(batches(works, ranks, workers)):
            if index:
                before_timing()
            for path, outcome in pool.map({path: works[path] for path in batch}):
                if outcome.error:
                    tqdm.write(f"{works[path].cell.name} failed: {outcome.error}", file=sys.stderr)
                progress.finish(path)
                yield path, outcome


def _write(
    run: ExperimentRun,
    works: Mapping[Path, Work],
    outcomes: Mapping[Path, Outcome],
    made_by: Mapping[str, object],
    on_saved: Callable[[ExperimentRun], None],
) -> list[str]:
    """Store a run whose cells have all ended, or return what went wrong."""
    if failed := [path for path in works if outcomes[path].error]:
        return [
            _describe(run, f"cell {works[path].cell.name}", outcomes[path], path.with_suffix(".log"))
            for path in failed
        ]
    try:
        tables = assemble(run.experiment, run.config, [outcomes[path].rows or {} for path in works])
        manifest = {"experiment": run.name, "paper_settings": run.is_paper, **made_by}
        if isinstance(run.config, FileSettings) and run.config.sample is not None:
            manifest["data"] = {"digest": run.config.data_file, "columns": list(run.config.sample)}
        save_results(run.results_dir, Results(tables, run.settings, manifest))
        on_saved(run)
    except Exception as error:  # the other runs are still worth saving
        return [_describe(run, "writing its output", failure(error), run.cache_dir / f"{run.label}.log")]
    return []


def _describe(run: ExperimentRun, step: str, outcome: Outcome, log: Path) -> str:
    line = f"{run.name if run.is_paper else run.label}: {step} failed: {outcome.error}"
    if outcome.traceback:
        with contextlib.suppress(OSError):
            write_atomically(log, outcome.traceback.encode(errors="backslashreplace"))
            line += f" (traceback in {log})"
    return line
