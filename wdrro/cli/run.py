"""``wdrro run`` and ``scripts/run.py``: a Hydra app. NumPy loads only once there is something to compute."""

import argparse
import contextlib
import sys
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from wdrro.cli.exits import DONE, FAILED, exit_code
from wdrro.cli.hydra_glue import Unfinished, command_line, explaining_errors, hydra_session, parse
from wdrro.cli.quoting import quoted
from wdrro.experiments.runner.catalog import ALL, experiments_in_all
from wdrro.experiments.runner.composition import VERSION_BASE, ConfigLocation, compose_jobs, find_source
from wdrro.experiments.runner.threads import ONE_THREAD, environment
from wdrro.model.errors import InputError

if TYPE_CHECKING:
    from wdrro.experiments.runner.settings import ExperimentRun
    from wdrro.experiments.spec import FilesRead


class JobFunction:
    """What Hydra calls for each job.

    Under Hydra's own launcher the last of the ``jobs`` computes for all, so that their cells share one queue.
    Another launcher gets this object pickled, and with it the content of the data ``files``.
    """

    def __init__(
        self, jobs: int = 1, crowded: Collection[str] = (), files: "FilesRead | None" = None
    ) -> None:
        self._jobs_left, self._crowded, self._files = jobs, crowded, files or {}
        self._waiting: list[ExperimentRun] = []
        self._error: Exception | None = None

    def __call__(self, config: DictConfig) -> None:
        from wdrro.experiments.runner.settings import runs_here, runs_of

        job = HydraConfig.get()
        self._waiting += runs_of(config, job, self._files, self._crowded)
        self._jobs_left -= 1
        if not runs_here(job):
            self.finish()
        elif self._jobs_left <= 0:
            try:
                # The earlier jobs' paths may be relative, and this job alone may have hydra.job.chdir.
                with contextlib.chdir(job.runtime.cwd if job.mode == RunMode.MULTIRUN else "."):
                    self.finish()
            except Exception as error:  # Hydra would blame it on the last job
                self._error = error

    def finish(self) -> None:
        """Compute the runs that wait, or raise the error that ended them."""
        if self._error:
            raise self._error
        runs, self._waiting = self._waiting, []
        if runs:
            _compute(runs)


def main(argv: Sequence[str] | None = None) -> int:
    with hydra_session():
        arguments = parse(sys.argv[1:] if argv is None else argv)
        return exit_code(lambda: _run(arguments))


def _run(arguments: argparse.Namespace) -> int:
    asks = (arguments.help, arguments.hydra_help, arguments.info, arguments.shell_completion)
    flags = (arguments.config_name, arguments.config_path, arguments.config_dir)
    try:
        with environment(ONE_THREAD), explaining_errors():
            source = find_source(*flags, arguments.overrides)
            arguments.overrides = _quoted_overrides(source, arguments)
            if any(asks) or arguments.experimental_rerun:
                _call_hydra(JobFunction(), source, arguments)
            else:
                _check_and_launch(source, arguments)
    except Unfinished as unfinished:
        for line in unfinished.args:
            print(f"error: {line}", file=sys.stderr)
        print("The finished cells are kept; run the same command to retry the rest.", file=sys.stderr)
        return FAILED
    return DONE


def _quoted_overrides(source: ConfigLocation, arguments: argparse.Namespace) -> list[str]:
    """Return the overrides as Hydra needs them. Only in a sweep does a comma separate two paths."""
    single = [quoted(override, sweep=False) for override in arguments.overrides]
    swept = [quoted(override, sweep=True) for override in arguments.overrides]
    with explaining_errors(source, single):
        return swept if arguments.multirun or single == swept or source.asks_for_sweep(single) else single


def _check_and_launch(source: ConfigLocation, arguments: argparse.Namespace) -> None:
    """Check every job before Hydra writes or starts anything."""
    from wdrro.experiments.runner.settings import crowded_experiments, preview, runs_here

    with explaining_errors(source, arguments.overrides):
        jobs = compose_jobs(source, arguments.overrides, arguments.multirun)
    files: FilesRead = {}
    runs = [run for job in jobs if "experiment" in job or not arguments.cfg for run in preview(job, files)]
    if arguments.cfg:
        _show(jobs, source, arguments)
        return
    pools = [(run.executor, run.workers) for run in runs]
    if runs_here(jobs[0].hydra) and any(pool != pools[0] for pool in pools):
        raise InputError("a sweep shares one executor and one number of workers; give each a single value")
    if repeats := len(runs) - len({(run.results_dir.resolve(), run.label) for run in runs}):
        print(f"note: {repeats} of {len(runs)} runs repeat another's settings and folder", file=sys.stderr)
    _call_hydra(JobFunction(len(jobs), crowded_experiments(runs, jobs[0].hydra), files), source, arguments)


def _show(jobs: Sequence[DictConfig], source: ConfigLocation, arguments: argparse.Namespace) -> None:
    """Hydra's ``--cfg`` shows one job; show each job of a sweep, and each experiment of ``all``."""
    shown = []
    for job in jobs:
        given = OmegaConf.to_container(job.hydra.overrides)
        overrides = [*given["hydra"], *given["task"]]  # type: ignore[index, call-overload]
        if job.get("experiment") == ALL and arguments.cfg != "hydra":
            shown += [[*overrides, f"experiment={name}"] for name in experiments_in_all()]
        else:
            shown.append(overrides)
    for index, overrides in enumerate(shown):
        print("---\n" if index else "", end="")
        one_job = argparse.Namespace(**vars(arguments) | {"overrides": overrides, "multirun": False})
        _call_hydra(JobFunction(), source, one_job)


def _call_hydra(function: JobFunction, source: ConfigLocation, arguments: argparse.Namespace) -> None:
    with command_line(argparse.Namespace(**vars(arguments) | vars(source))):
        hydra.main(version_base=VERSION_BASE)(function)()
    function.finish()


def _compute(runs: Sequence["ExperimentRun"]) -> None:
    from wdrro.experiments.runner.run import announce, run_experiments
    from wdrro.plots.output import draw_experiment

    def announce_figure(paths: Sequence[Path]) -> None:
        announce(" and ".join([f"wrote {paths[0]}", *(path.suffix for path in paths[1:])]))

    def draw(run: "ExperimentRun") -> None:
        draw_experiment(run.name, run.output_dir, announce_figure)
        announce(f"{run.name}: wrote {run.results_dir} and {run.output_dir / 'figures'}")

    with environment(ONE_THREAD):  # a launcher's process has an environment of its own
        if failures := run_experiments(runs, on_saved=draw):
            raise Unfinished(*failures)
