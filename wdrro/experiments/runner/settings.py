"""From the config of a Hydra job to checked runs of experiments, each with its output folder."""

import dataclasses
import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, read_write

from wdrro.experiments.runner.cache import digest
from wdrro.experiments.runner.catalog import (
    ALL,
    cache_folder,
    config_options,
    experiments_in_all,
    load_experiment,
    paper_settings,
)
from wdrro.experiments.runner.composition import RECORDS, ConfigLocation, compose_jobs, experiment_name
from wdrro.experiments.runner.schema import EXECUTORS, ExecutorConfig, RunConfig, build
from wdrro.experiments.spec import Experiment, FileSettings, FilesRead, setting_defaults, setting_fields
from wdrro.model.errors import InputError

# For a primary config of the user's that does not build on ours.
_UNSET = {"profile": "paper", "output_dir": None, "cache_dir": None, "workers": None}


@dataclass(frozen=True)
class ExperimentRun:
    """One experiment with one choice of settings. ``is_paper`` says that they are those of its YAML file."""

    name: str
    experiment: Experiment
    config: Any
    is_paper: bool
    executor: ExecutorConfig
    workers: int | None
    output_dir: Path
    cache_dir: Path

    @property
    def settings(self) -> dict[str, Any]:
        """The values that are stored with the results, and that decide the label and the cache keys."""
        values, defaults = dataclasses.asdict(self.config), setting_defaults(self.config)
        names = [field.name for field in setting_fields(self.config)]
        return {name: values[name] for name in names if (name, values[name]) not in defaults.items()}

    @property
    def label(self) -> str:
        """A name that differs whenever the settings do."""
        return f"{self.name}-{digest(self.settings)[:10]}"

    @property
    def results_dir(self) -> Path:
        return self.output_dir / "results" / self.name


def runs_of(
    config: DictConfig, hydra: Any, files: FilesRead, crowded: Collection[str] = ()
) -> list[ExperimentRun]:
    """Return what one Hydra job computes. Experiments in ``crowded`` get a subfolder of a chosen folder."""
    name = _checked_name(config, hydra)
    values = _resolved(config)
    settings, executor = values.pop("experiment", {}), values.pop("executor", {"kind": "local"})
    if not isinstance(executor, dict) or executor.get("kind") not in EXECUTORS:
        raise InputError(f"executor.kind must be one of {', '.join(EXECUTORS)}; set it with executor=NAME")
    if values.keys() - _UNSET.keys():  # a key of the user's own is no mistake if another refers to it
        text = OmegaConf.to_yaml(config) + OmegaConf.to_yaml(hydra)
        values = {key: given for key, given in values.items() if key in _UNSET or f"${{{key}" not in text}
    options = build(RunConfig, _UNSET | values)
    executor = build(EXECUTORS[executor["kind"]], executor, "executor.")

    start = Path() if hydra.runtime.cwd == os.getcwd() else Path(hydra.runtime.cwd)  # hydra.job.chdir
    cache_dir = start / cache_folder(options.cache_dir, options.output_dir)
    chosen = start / Path(options.output_dir).expanduser() if options.output_dir else None
    if not chosen and not Path(hydra.runtime.output_dir).is_relative_to(os.path.abspath(cache_dir / RECORDS)):
        chosen = Path(hydra.runtime.output_dir)
    # Another launcher runs jobs side by side, so each takes only the cores that were asked for it.
    workers = options.workers or (None if runs_here(hydra) else hydra.launcher.get("cpus_per_task") or 1)

    runs = []
    for member in experiments_in_all() if name == ALL else [name]:
        experiment, paper = load_experiment(member), paper_settings(member)
        if name == ALL:
            settings = _settings(paper, dict(experiment.smoke) if options.profile == "smoke" else {})
        built: Any = build(experiment.config, settings, "experiment.")
        if isinstance(built, FileSettings) and built.data_file is not None:
            from wdrro.experiments.runner.data_file import with_sample  # The reader is slow to import.

            built = with_sample(built, start, files)
        is_paper = built == build(experiment.config, _settings(paper), "experiment.")
        run = ExperimentRun(
            member, experiment, built, is_paper, executor, workers, chosen or start, cache_dir
        )
        if member in crowded if chosen else not is_paper:
            run = dataclasses.replace(run, output_dir=(chosen or start / "outputs") / run.label)
        runs.append(run)
    return runs


def runs_here(hydra: Any) -> bool:
    """Return whether Hydra calls the jobs in the command's own process."""
    return hydra.mode != RunMode.MULTIRUN or hydra.launcher["_target_"].endswith(".BasicLauncher")


def preview(job: DictConfig, files: FilesRead) -> list[ExperimentRun]:
    """Check a job of ``compose_jobs`` before Hydra launches it, and return its runs. Fills ``files``."""
    outer = HydraConfig.instance().cfg
    try:
        HydraConfig.instance().set_config(job)  # for ${hydra:...}
        hydra = job.hydra
        folders = [hydra.run.dir] if hydra.mode == RunMode.RUN else [hydra.sweep.dir, hydra.sweep.subdir]
        with read_write(hydra):
            hydra.runtime.output_dir = os.path.abspath(Path(*map(str, folders)))
        HydraConfig.instance().set_config(job)
        return runs_of(job, hydra, files)
    finally:
        HydraConfig.instance().cfg = outer


def crowded_experiments(runs: Sequence[ExperimentRun], hydra: Any) -> set[str]:
    """Return the experiments of which runs with different settings might write one folder."""
    if hydra.mode == RunMode.MULTIRUN and not hydra.sweeper["_target_"].endswith(".BasicSweeper"):
        return set(config_options("experiment"))  # a plug-in makes up jobs that are not among the runs
    labels = {run.results_dir.resolve(): run.label for run in runs}
    return {run.name for run in runs if labels[run.results_dir.resolve()] != run.label}


def plan(overrides: Sequence[str]) -> list[ExperimentRun]:
    """Return the runs that the overrides of one job ask for."""
    (job,) = compose_jobs(ConfigLocation(), overrides)
    return preview(job, {})


def _checked_name(config: DictConfig, hydra: Any) -> str:
    name, settings = experiment_name(config, hydra), config.get("experiment")
    if name == ALL and settings != ALL:
        raise InputError("experiment=all takes no experiment.KEY; name the experiments and add --multirun")
    if name is None:
        reason = "cannot tell which experiment these settings are for; " if settings else ""
        choices = ", ".join(config_options("experiment"))
        raise InputError(f"{reason}add experiment=NAME, with all or one of {choices}")
    if name != ALL and not isinstance(settings, DictConfig):
        raise InputError(f"experiment must hold the settings of {name}, got {settings!r}")
    return name


def _resolved(config: Any) -> dict[str, Any]:
    own = OmegaConf.masked_copy(config, [key for key in config if key != "hydra"])
    OmegaConf.copy_cache(config, own)  # so that ${now:} is the same in every job
    values: Any = OmegaConf.to_container(own, resolve=True, throw_on_missing=True)
    return values


def _settings(*layers: Any) -> dict[str, Any]:
    return _resolved(OmegaConf.merge(*({"experiment": layer} for layer in layers)))["experiment"]
