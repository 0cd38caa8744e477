"""The typed settings of a run, and the check of composed values against a config dataclass."""

import dataclasses
import difflib
import math
import operator
import types
import typing
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from wdrro.experiments.spec import setting, setting_defaults, setting_fields
from wdrro.model.errors import InputError

Schema = TypeVar("Schema")


@dataclass(frozen=True)
class RunConfig:
    profile: str = setting("`paper` for full size, `smoke` for toy size.", choices=("paper", "smoke"))
    output_dir: str | None = setting("The folder that receives `results/` and `figures/`.")
    cache_dir: str | None = setting("Keeps finished cells; by default `.wdrro-cache` in `output_dir`.")
    workers: int | None = setting("Worker processes on this machine; by default one per core.", minimum=1)


@dataclass(frozen=True)
class LocalConfig:
    kind: str = setting("Set by `executor=`.", choices=("local",))


@dataclass(frozen=True)
class DaskConfig:
    kind: str = setting("Set by `executor=`.", choices=("dask",))
    address: str | None = setting("A running scheduler; by default a new cluster on this machine's loopback.")


@dataclass(frozen=True)
class SlurmConfig:
    kind: str = setting("Set by `executor=`.", choices=("slurm",))
    jobs: int = setting("Slurm jobs to submit, each with one worker.", minimum=1)
    cluster: dict[str, Any] = setting("Arguments of `dask_jobqueue.SLURMCluster`.")


ExecutorConfig = LocalConfig | DaskConfig | SlurmConfig
EXECUTORS: dict[str, type[ExecutorConfig]] = {"local": LocalConfig, "dask": DaskConfig, "slurm": SlurmConfig}

_TYPE_NAMES = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "text",
    list: "a list such as [1,2]",
    dict: "a mapping",
}
_LIMITS = {
    "minimum": (operator.ge, "at least"),
    "above": (operator.gt, "above"),
    "maximum": (operator.le, "at most"),
    "below": (operator.lt, "below"),
}


def build(schema: type[Schema], values: Mapping[str, Any], prefix: str = "") -> Schema:
    """Return the dataclass ``schema`` filled with ``values``, or raise an error that names the bad key."""
    fields = {field.name: field for field in setting_fields(schema)}
    values = {**setting_defaults(schema), **values}
    for name in values.keys() - fields.keys():
        raise unknown_key(prefix + name, [prefix + known for known in fields])
    for name in fields.keys() - values.keys():
        raise InputError(f"{prefix}{name} has no value")
    hints = typing.get_type_hints(schema)
    checked = {
        name: _checked(values[name], hints[name], fields[name].metadata, prefix + name) for name in fields
    }
    return schema(**checked)


def unknown_key(name: str, known: list[str]) -> InputError:
    last_parts = {key.rpartition(".")[2]: key for key in known}
    close = difflib.get_close_matches(name.rpartition(".")[2], last_parts, n=1)
    hint = f"did you mean {last_parts[close[0]]}?" if close else f"the keys are {', '.join(known)}"
    return InputError(f"unknown key {name}; {hint}")


def describe_limits(rules: Mapping[str, Any]) -> list[str]:
    """Return the rules of a ``setting`` in words."""
    words = [f"{text} {rules[rule]:g}" for rule, (_, text) in _LIMITS.items() if rules.get(rule) is not None]
    if rules.get("choices") is not None:
        words.append(f"one of {', '.join(map(str, rules['choices']))}")
    return words


def _checked(given: Any, hint: Any, rules: Mapping[str, Any], name: str) -> Any:
    kind, inner = typing.get_origin(hint) or hint, typing.get_args(hint)
    if kind in (types.UnionType, typing.Union):
        return None if given is None and type(None) in inner else _checked(given, inner[0], rules, name)
    if kind is Any:
        return given
    if dataclasses.is_dataclass(kind):
        return build(hint, _checked(given, dict[str, Any], {}, name), f"{name}.")
    if kind is float and type(given) is int:
        given = float(given)
    if type(given) is not kind:
        raise InputError(f"{name} must be {_TYPE_NAMES[kind]}, got {given!r}")
    if kind is dict:
        return {key: _checked(entry, inner[1], rules, f"{name}.{key}") for key, entry in given.items()}
    if kind is list:
        if not given and not rules.get("allow_empty"):
            raise InputError(f"{name} must not be empty")
        if rules.get("length") not in (None, len(given)):
            raise InputError(f"{name} must have {rules['length']} entries, got {len(given)}")
        entry_rules = {**rules, "length": None}
        return [_checked(entry, inner[0], entry_rules, f"{name}[{i}]") for i, entry in enumerate(given)]
    _check_limits(given, rules, name)
    return given


def _check_limits(given: Any, rules: Mapping[str, Any], name: str) -> None:
    if isinstance(given, float) and (
        math.isnan(given) or (math.isinf(given) and not rules.get("allow_infinite"))
    ):
        raise InputError(f"{name} must be a finite number, got {given}")
    within = all(rules.get(rule) is None or holds(given, rules[rule]) for rule, (holds, _) in _LIMITS.items())
    if not within or (rules.get("choices") is not None and given not in rules["choices"]):
        raise InputError(f"{name} must be {' and '.join(describe_limits(rules))}, got {given!r}")
