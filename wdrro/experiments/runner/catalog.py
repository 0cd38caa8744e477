"""Which experiments exist: one for each file in ``configs/experiment``."""

import importlib
import importlib.util
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from wdrro.model.errors import InputError

if TYPE_CHECKING:
    from wdrro.experiments.spec import Experiment

PACKAGE_DIR = Path(__file__).resolve().parents[2]
# A wheel carries the configs inside the package; a checkout keeps them beside it.
CONFIG_DIR = (PACKAGE_DIR if (PACKAGE_DIR / "configs").is_dir() else PACKAGE_DIR.parent) / "configs"


def config_options(group: str) -> list[str]:
    return sorted(path.stem for path in (CONFIG_DIR / group).glob("*.yaml"))


def check_option(group: str, name: str) -> None:
    if name not in config_options(group):
        raise InputError(f"unknown {group} {name!r}; choose from {', '.join(config_options(group))}")


def load_experiment(name: str) -> "Experiment":
    check_option("experiment", name)
    return importlib.import_module(f"wdrro.experiments.{name}").EXPERIMENT


def experiments_in_all() -> list[str]:
    """Return what ``experiment=all`` stands for."""
    return [name for name in config_options("experiment") if load_experiment(name).in_all]


def companion(package: str, name: str) -> ModuleType | None:
    """Return the experiment's module in ``wdrro.plots`` or ``wdrro.report``, if it has one."""
    check_option("experiment", name)
    module = f"wdrro.{package}.{name}"
    return importlib.import_module(module) if importlib.util.find_spec(module) else None
