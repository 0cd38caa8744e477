"""Which experiments exist: one for each file in ``configs/experiment``."""

import contextlib
import importlib
import importlib.util
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, cast

from wdrro.model.errors import InputError

if TYPE_CHECKING:
    from omegaconf import DictConfig

    from wdrro.experiments.spec import Experiment
    from wdrro.experiments.store import Results

PACKAGE_DIR = Path(__file__).resolve().parents[2]
# A wheel carries the configs inside the package; a checkout keeps them beside it.
CONFIG_DIR = (PACKAGE_DIR if (PACKAGE_DIR / "configs").is_dir() else PACKAGE_DIR.parent) / "configs"
CACHE_FOLDER = ".wdrro-cache"
ALL = "all"


def cache_folder(cache_dir: str | None, output_dir: str | None) -> Path:
    return Path(cache_dir or Path(output_dir or ".") / CACHE_FOLDER).expanduser()


def config_options(group: str) -> list[str]:
    return sorted(path.stem for path in (CONFIG_DIR / group).glob("*.yaml"))


def check_option(group: str, name: str) -> None:
    if name not in config_options(group):
        raise InputError(f"unknown {group} {name!r}; choose from {', '.join(config_options(group))}")


def load_experiment(name: str) -> "Experiment":
    check_option("experiment", name)
    return importlib.import_module(f"wdrro.experiments.{name}").EXPERIMENT


def paper_settings(name: str) -> "DictConfig":
    """Return the values in the experiment's YAML file, over those of the files in its defaults list."""
    from omegaconf import OmegaConf

    values: Any = OmegaConf.load(CONFIG_DIR / "experiment" / f"{name}.yaml")
    bases = [paper_settings(base) for base in values.pop("defaults", ()) if base != "_self_"]
    return cast("DictConfig", OmegaConf.merge(*bases, values)) if bases else values


def experiments_in_all() -> list[str]:
    """Return what ``experiment=all`` stands for."""
    return [name for name in config_options("experiment") if load_experiment(name).in_all]


def companion(package: str, name: str) -> ModuleType | None:
    """Return the experiment's module in ``wdrro.plots`` or ``wdrro.report``, if it has one."""
    check_option("experiment", name)
    module = f"wdrro.{package}.{name}"
    return importlib.import_module(module) if importlib.util.find_spec(module) else None


@contextlib.contextmanager
def explaining_gaps(name: str, results: "Results") -> Iterator[None]:
    """If using ``results`` fails because they predate a table, column or setting, say so."""
    try:
        yield
    except Exception as error:
        from wdrro.experiments.spec import setting_defaults

        experiment = load_experiment(name)
        known = {*results.config, *setting_defaults(experiment.config)}
        gaps = [str(key) for key in paper_settings(name) if key not in known]
        for label, table in experiment.tables.items():
            if label not in results.tables:
                gaps.append(f"{label}.csv")
            else:
                gaps += [f"{label}.{column}" for column in table.columns if column not in results[label]]
        if not gaps:
            raise
        raise InputError(
            f"results/{name} comes from an earlier version and lacks {', '.join(gaps)}; "
            f"compute it again with: wdrro run --config-name results/{name}/config.yaml"
        ) from error
