"""From Hydra overrides to checked jobs."""

import dataclasses
import difflib
import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from wdrro.experiments.runner.cache import CACHE_FOLDER, digest
from wdrro.experiments.runner.catalog import (
    CONFIG_DIR,
    check_option,
    config_options,
    experiments_in_all,
    load_experiment,
)
from wdrro.experiments.runner.schema import EXECUTORS, ExecutorConfig, RunConfig, build, unknown_key
from wdrro.experiments.spec import Experiment
from wdrro.model.errors import InputError

Overrides = dict[str, str]  # a key, with its + if it has one, and its value in Hydra's syntax


@dataclass(frozen=True)
class Job:
    """One experiment with one choice of settings. ``is_paper`` says that they are those of its YAML file."""

    name: str
    experiment: Experiment
    config: Any
    is_paper: bool
    run: RunConfig
    executor: ExecutorConfig
    output_dir: Path

    @property
    def settings(self) -> dict[str, Any]:
        return dataclasses.asdict(self.config)

    @property
    def label(self) -> str:
        """A name that differs whenever the settings do."""
        return f"{self.name}-{digest(self.settings)[:10]}"

    @property
    def results_dir(self) -> Path:
        return self.output_dir / "results" / self.name

    @property
    def cache_dir(self) -> Path:
        return Path(self.run.cache_dir or Path(self.run.output_dir or ".") / CACHE_FOLDER).expanduser()


def plan(arguments: Sequence[str], *, multirun: bool = False) -> list[Job]:
    """Return the jobs that a command line asks for, each with an output folder of its own."""
    jobs = [_job(overrides) for overrides in _sweep(arguments, multirun)]
    if any((job.executor, job.run.workers) != (jobs[0].executor, jobs[0].run.workers) for job in jobs):
        raise InputError("a sweep shares one executor and one number of workers; give each a single value")
    jobs = list({(job.output_dir, job.label): job for job in jobs}.values())
    folders = [job.results_dir for job in jobs]
    return [_apart(job) if folders.count(job.results_dir) > 1 else job for job in jobs]


def _apart(job: Job) -> Job:
    return dataclasses.replace(job, output_dir=job.output_dir / job.label)


def _sweep(arguments: Sequence[str], multirun: bool) -> Iterator[Overrides]:
    options = dict(_parse(argument, multirun) for argument in arguments)
    if "experiment" not in options:
        for key in difflib.get_close_matches("experiment", [key for key in options if "." not in key]):
            raise unknown_key(key, ["experiment"])
        raise InputError(f"add experiment=NAME, with all or one of {', '.join(config_options('experiment'))}")
    options["experiment"] = [
        name
        for given in options["experiment"]
        for name in (experiments_in_all() if given == "all" else [given])
    ]
    for values in itertools.product(*options.values()):
        yield dict(zip(options, values, strict=True))


def _parse(argument: str, multirun: bool) -> tuple[str, list[str]]:
    key, equals, text = argument.partition("=")
    if key.startswith("~"):
        raise InputError(f"{argument} would leave {key[1:]} without a value; give it another value instead")
    if not equals:
        raise InputError(f"expected KEY=VALUE, got {argument!r}")
    if key in ("output_dir", "cache_dir") and text != "null" and not text.startswith(("'", '"')):
        # Hydra's grammar refuses accents and brackets outside quotes, and paths have them.
        return key, [QuotedString(text, Quote.single).with_quotes()]
    try:
        override = OverridesParser.create().parse_override(argument)
    except HydraException as error:
        raise InputError(f"cannot read {argument!r}: {_first_line(error)}") from None
    if not override.is_sweep_override():
        return key, [text]
    if not multirun:
        raise InputError(f"{argument} is a sweep; add --multirun, or write a list as [1,2]")
    values = list(override.sweep_string_iterator()) if override.is_discrete_sweep() else []
    if not values:
        raise InputError(f"{argument} gives no values to sweep over; list them, or use range()")
    return key, values


def _job(overrides: Overrides) -> Job:
    groups = {"experiment": overrides["experiment"], "executor": overrides.get("executor", "local")}
    for group, option in groups.items():
        check_option(group, option)
    name = groups["experiment"]
    experiment = load_experiment(name)
    defaults = _compose(groups)
    _check_keys(overrides, defaults)
    if overrides.get("profile", "").strip("'\"") == "smoke":
        smoke = {key: hydra_text(given) for key, given in _leaves(experiment.smoke, "experiment.")}
        overrides = smoke | overrides
    values = _compose(overrides)

    config: Any = build(experiment.config, values.pop("experiment", {}), "experiment.")
    executor = build(EXECUTORS[defaults["executor"]["kind"]], values.pop("executor", {}), "executor.")
    run = build(RunConfig, values)
    is_paper = config == build(experiment.config, defaults["experiment"], "experiment.")
    job = Job(name, experiment, config, is_paper, run, executor, Path(run.output_dir or ".").expanduser())
    if run.output_dir or is_paper:
        return job
    return _apart(dataclasses.replace(job, output_dir=Path("outputs")))


def _compose(overrides: Overrides) -> dict[str, Any]:
    try:
        with initialize_config_dir(str(CONFIG_DIR), version_base="1.3"):
            composed = compose("config", [f"{key}={text}" for key, text in overrides.items()])
        values: Any = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    except (HydraException, OmegaConfBaseException) as error:
        key = getattr(error, "full_key", None)
        raise InputError(f"{key}: {_first_line(error)}" if key else _first_line(error)) from None
    return values


def _check_keys(overrides: Overrides, defaults: Mapping[str, Any]) -> None:
    known = [key for key, _ in _leaves(defaults)]
    for key in overrides:
        if key.startswith("hydra"):
            raise InputError(f"{key} has no effect here; use output_dir=, workers= or executor=")
        nested = any(f"{key}.".startswith(f"{leaf}.") or leaf.startswith(f"{key}.") for leaf in known)
        if not nested and not key.startswith("+"):
            raise unknown_key(key, [*known, "executor"])


def _leaves(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, given in values.items():
        if isinstance(given, Mapping) and given:
            yield from _leaves(given, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", given


def hydra_text(given: Any) -> str:
    if isinstance(given, list | tuple):
        return f"[{','.join(map(hydra_text, given))}]"
    if isinstance(given, Mapping):
        return "{" + ",".join(f"{key}:{hydra_text(entry)}" for key, entry in given.items()) + "}"
    return str(given) if isinstance(given, float) else json.dumps(given)


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]
