"""What wdrro adds to Hydra's composing: ``experiment=all``, ``profile=smoke`` and files that stand alone."""

import contextlib
import json
import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.core.utils import setup_globals
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from wdrro.experiments.runner.catalog import (
    ALL,
    CONFIG_DIR,
    cache_folder,
    config_options,
    load_experiment,
    paper_settings,
)
from wdrro.model.errors import InputError

VERSION_BASE = "1.3"
RECORDS = "hydra"  # the folder in the cache that takes Hydra's own output

_TOP_LEVEL = {"experiment", "executor", "hydra", "profile", "output_dir", "cache_dir", "workers"}
# A sweep's parent config has no value for a swept key, so it takes the first value of these. Otherwise Hydra
# would refuse the keys of a swept group, and write its records outside the swept folders.
_NEEDED_BY_PARENT = ("experiment", "executor", "output_dir", "cache_dir")


class Loader(ConfigLoaderImpl):
    """Hydra's loader. Every flag, sweeper and launcher composes through it, so all see the same settings."""

    def __init__(self, config_search_path: ConfigSearchPath) -> None:
        if str(CONFIG_DIR) not in [entry.path for entry in config_search_path.get_path()]:  # --config-path
            config_search_path.prepend("wdrro", str(CONFIG_DIR), SearchPathQuery(provider="schema"))
        super().__init__(config_search_path)
        ConfigStore.instance().store(ALL, {"experiment": ALL}, group="experiment", package="_global_")
        OmegaConf.register_new_resolver("wdrro.records", _records_folder, replace=True)

    def get_group_options(self, group_name: str, *arguments: Any, **options: Any) -> list[str]:
        found = super().get_group_options(group_name, *arguments, **options)
        completing = "overrides" in options  # glob(*) must not find `all`, or nothing could be excluded
        return [option for option in found if completing or (group_name, option) != ("experiment", ALL)]

    def load_configuration(
        self, config_name: str | None, overrides: list[str], run_mode: RunMode, *rest: Any, **options: Any
    ) -> DictConfig:
        parsed = OverridesParser.create(self).parse_overrides(overrides)
        stand_ins = [
            f"{entry.get_key_element()}={choice}"
            for entry in parsed
            if run_mode == RunMode.MULTIRUN and entry.is_discrete_sweep()
            if entry.key_or_group in _NEEDED_BY_PARENT
            for choice in list(entry.sweep_string_iterator())[:1]
        ]
        config = super().load_configuration(config_name, overrides + stand_ins, run_mode, *rest, **options)
        for _ in stand_ins:
            config.hydra.overrides.task.pop()
        if config_name and isinstance(config.get("experiment"), DictConfig):
            self._complete(config, config_name, [entry for entry in parsed if not entry.is_sweep_override()])
        return config

    def load_sweep_config(self, master_config: DictConfig, sweep_overrides: list[str]) -> DictConfig:
        """Return a job's config, with the launcher that really starts it, whichever its own files pick."""
        job = super().load_sweep_config(master_config, sweep_overrides)
        job.hydra.mode, job.hydra.launcher = RunMode.MULTIRUN, master_config.hydra.launcher
        return job

    def _complete(self, config: DictConfig, config_name: str, overrides: Sequence[Override]) -> None:
        """Give a user's own file the settings that it leaves out, and apply the profile."""
        name = experiment_name(config, config.hydra)
        if name is None:
            return
        with open_dict(config):
            if name != config.hydra.runtime.choices.get("experiment"):
                config.experiment = OmegaConf.merge(paper_settings(name), config.experiment)
            if OmegaConf.select(config, "profile", throw_on_resolution_failure=False) != "smoke":
                return
            config.experiment.merge_with(dict(load_experiment(name).smoke))
            if all(entry.key_or_group != "profile" for entry in overrides):  # so a file asked for it
                primary: Any = self.repository.load_config(config_name)
                config.experiment.merge_with(primary.config.get("experiment") or {})
        for entry in overrides:
            key, given = entry.key_or_group, entry.value()
            is_setting = key.startswith("experiment.") or (key == "experiment" and isinstance(given, dict))
            if is_setting and not entry.is_delete():
                OmegaConf.update(config, key, given, force_add=True)


@dataclass(frozen=True)
class ConfigLocation:
    """Where the primary config is: Hydra's ``--config-name``, ``--config-path`` and ``--config-dir``."""

    config_name: str = "config"
    config_path: str = str(CONFIG_DIR)
    config_dir: str | None = None

    def loader(self) -> Loader:
        version.setbase(VERSION_BASE)
        setup_globals()
        search_path = create_config_search_path(self.config_path)
        if self.config_dir is not None:
            search_path.prepend("command-line", self.config_dir, SearchPathQuery(provider="schema"))
        return Loader(search_path)

    def asks_for_sweep(self, overrides: Sequence[str]) -> bool:
        """Return whether a file or an override sets ``hydra.mode=MULTIRUN``, which acts as ``--multirun``."""
        parent = self.loader().load_configuration(self.config_name, list(overrides), RunMode.MULTIRUN)
        return parent.hydra.mode == RunMode.MULTIRUN


def find_source(
    name: str | None, path: str | None, folder: str | None, overrides: Sequence[str]
) -> ConfigLocation:
    """Return the source that the three flags name.

    A file without a defaults list, such as a stored ``config.yaml``, is laid over ``configs/config.yaml``.
    """
    if name and not path and not folder and Path(name).is_file():
        folder, name = str(Path(name).parent), Path(name).name
    if folder is not None and not Path(folder).is_dir():
        raise InputError(f"--config-dir: {folder} is not a folder")
    if path is not None and "://" not in path:  # Hydra reads it from the script's folder; try here first
        path = os.path.abspath(path if Path(path).is_dir() else CONFIG_DIR.parent / "scripts" / path)
    only_options = not name and any(override.startswith("experiment=") for override in overrides)
    name, folder = name or "config", folder and os.path.abspath(folder)
    files = [Path(root, name) for root in (path, None if only_options else folder) if root]
    for file in [*files, *(file.with_name(f"{file.name}.yaml") for file in files)]:
        if file.is_file():
            values = OmegaConf.to_container(OmegaConf.load(file))
            if isinstance(values, dict) and "defaults" not in values:
                stored_as = f"{file.stem}_over_defaults"
                ConfigStore.instance().store(stored_as, _over_defaults(values, file, overrides))
                return ConfigLocation(stored_as, config_dir=folder)
            if file.stem == "config" and not path:  # --config-dir comes after ours, which would hide it
                return ConfigLocation(name, str(file.parent))
            break
    return ConfigLocation(name, path or str(CONFIG_DIR), folder)


def _over_defaults(values: dict[Any, Any], file: Path, overrides: Sequence[str]) -> dict[str, Any]:
    if "experiment" not in values:  # results/NAME/config.yaml holds the experiment's settings alone
        settings = {key: values.pop(key) for key in list(values) if key not in _TOP_LEVEL}
        values |= {"experiment": settings} if settings else {}
    if file.with_name("hydra.yaml").is_file():  # Hydra's record: a key of the user's may have named a folder
        text = file.read_text(encoding="utf-8")
        values = {key: given for key, given in values.items() if key in _TOP_LEVEL or f"${{{key}" in text}
    if any(override.startswith("executor=") for override in overrides):
        values.pop("executor", None)
    choices = {
        group: values.pop(group) for group in ("experiment", "executor") if isinstance(values.get(group), str)
    }
    if isinstance(values.get("executor"), dict) and "kind" in values["executor"]:
        choices["executor"] = values["executor"]["kind"]
    if isinstance(values.get("experiment"), dict):
        choices["experiment"] = _name_in_manifest(file.parent) or _name_by_keys(values["experiment"])
    picks = [{f"override {group}": option} for group, option in choices.items()]
    return {"defaults": ["config", "_self_", *picks], **values}


def experiment_name(config: DictConfig, hydra: Any) -> str | None:
    """Return the experiment that a job's config is for. A file of the user's is known by its keys."""
    settings, choice = config.get("experiment"), hydra.runtime.choices.get("experiment")
    if choice in (ALL, *config_options("experiment")):
        return choice
    return _name_by_keys(settings) if isinstance(settings, DictConfig) else None


def _name_by_keys(keys: Collection[Any]) -> str | None:
    known = {name: set(paper_settings(name)) for name in config_options("experiment")}
    fits = {name: (len(own & set(keys)), own == set(keys)) for name, own in known.items()}
    best = [name for name, fit in fits.items() if fit == max(fits.values())]
    return best[0] if len(best) == 1 else None


def _name_in_manifest(folder: Path) -> str | None:
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        return json.loads((folder / "manifest.json").read_bytes())["experiment"]
    return None


def _records_folder(*, _root_: DictConfig) -> str:
    """Return Hydra's usual ``outputs`` if the job works or writes in Hydra's folder, and else the cache."""
    with contextlib.suppress(OmegaConfBaseException, TypeError):
        if not _root_.hydra.job.chdir and "${hydra" not in str(_root_._get_node("output_dir")):
            return str(cache_folder(_root_.get("cache_dir"), _root_.get("output_dir")) / RECORDS)
    return "outputs"


def compose_jobs(
    source: ConfigLocation, overrides: Sequence[str], multirun: bool = False
) -> list[DictConfig]:
    """Return the config of each job that Hydra will launch, and write nothing."""
    loader = source.loader()
    parent = loader.load_configuration(source.config_name, list(overrides), RunMode.MULTIRUN)
    if not multirun and parent.hydra.mode != RunMode.MULTIRUN:
        parsed = OverridesParser.create().parse_overrides(list(overrides))
        loader.validate_sweep_overrides_legal(parsed, RunMode.RUN, from_shell=True)
        parent.hydra.mode = RunMode.RUN
        return [parent]
    swept = [f"{key}={text}" for key, text in (parent.hydra.sweeper.get("params") or {}).items()]
    swept += OmegaConf.to_container(parent.hydra.overrides.task)  # type: ignore[arg-type]
    parsed = OverridesParser.create(loader).parse_overrides(swept)
    for entry in parsed:
        if entry.is_discrete_sweep() and not list(entry.sweep_string_iterator()):
            raise InputError(f"{entry.input_line} gives no values to sweep over")
    (batch,) = BasicSweeper.split_arguments(parsed, None)
    OmegaConf.select(parent, "hydra.sweep.dir", throw_on_resolution_failure=False)  # fixes ${now:} for all
    jobs = [loader.load_sweep_config(parent, job) for job in batch]
    for number, job in enumerate(jobs):
        job.hydra.job.num, job.hydra.job.id = number, str(number)
        # Hydra reads only the parent's sweeper, and would never start the jobs that another asks for.
        if any(job.hydra.sweeper.get(key) != parent.hydra.sweeper.get(key) for key in ("_target_", "params")):
            raise InputError(
                f"the job {' '.join(batch[number])} has another hydra.sweeper than its sweep; "
                "set it in the primary config, or run each swept file by itself"
            )
    return jobs
