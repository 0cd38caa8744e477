"""Hydra as a subcommand: it reads ``sys.argv``, exits on errors, and has no hook for its config loader."""

import argparse
import contextlib
import logging
import os
import re
import sys
import traceback
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hydra._internal import hydra as hydra_internals
from hydra._internal.utils import get_args_parser
from hydra.errors import HydraException, OverrideParseException
from omegaconf import OmegaConf

from wdrro.cli.exits import is_closed_pipe
from wdrro.experiments.runner.composition import ConfigLocation, Loader, compose_jobs
from wdrro.experiments.runner.threads import environment
from wdrro.model.errors import InputError, WdrroError

_LIBRARIES = {"hydra", "hydra_plugins", "omegaconf", "yaml", "joblib", "submitit"}


class Unfinished(Exception):
    """Cells or whole jobs failed. Each argument is a line about one of them."""


@contextlib.contextmanager
def hydra_session() -> Iterator[None]:
    """Give Hydra our loader, and afterwards take back the log handlers that it installs."""
    root = logging.getLogger()
    handlers, level = root.handlers[:], root.level
    with contextlib.ExitStack() as stack:
        stack.enter_context(_replaced(hydra_internals, "ConfigLoaderImpl", Loader))
        stack.enter_context(_replaced(logging, "raiseExceptions", False))  # a closed pipe stops no run
        if hasattr(argparse.ArgumentParser, "_check_help"):  # from Python 3.14; it rejects Hydra's lazy help
            stack.enter_context(_replaced(argparse.ArgumentParser, "_check_help", lambda *_: None))
        try:
            yield
        finally:
            for handler in set(root.handlers) - set(handlers):
                handler.close()
            root.handlers[:] = handlers
            root.setLevel(level)


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Read Hydra's command line, on which flags may also stand between the overrides."""
    parser = get_args_parser()
    parser.prog, parser.usage = "wdrro run", "wdrro run experiment=NAME [KEY=VALUE ...] [FLAG ...]"
    return parser.parse_intermixed_args(argv)


@contextlib.contextmanager
def command_line(arguments: argparse.Namespace) -> Iterator[None]:
    """Let ``hydra.main`` read ``arguments``, and raise its errors instead of exiting."""
    flags = [
        f"--{name.replace('_', '-')}" + ("" if given is True else f"={given}")
        for name, given in vars(arguments).items()
        if given and name != "overrides"
    ]
    variables = {"HYDRA_FULL_ERROR": "1"}
    if "COMP_LINE" in os.environ:  # tab completion takes the first word for the whole command
        variables["COMP_LINE"] = re.sub(r"^\s*\S*wdrro\s+run\b", "wdrro", os.environ["COMP_LINE"])
    with _replaced(sys, "argv", [sys.argv[0], *arguments.overrides, *flags]), environment(variables):
        try:
            yield
        except SystemExit as stop:
            if stop.code:  # Hydra has said why
                raise


@contextlib.contextmanager
def explaining_errors(source: ConfigLocation | None = None, overrides: Sequence[str] = ()) -> Iterator[None]:
    """Turn an error of Hydra or of a launcher into one line, unless ``HYDRA_FULL_ERROR=1`` asks for more."""
    try:
        yield
    except Exception as error:
        *_, (frame, _) = traceback.walk_tb(error.__traceback__)
        origins = {
            name.partition(".")[0] for name in (type(error).__module__, frame.f_globals.get("__name__", ""))
        }
        ours = isinstance(error, WdrroError | Unfinished) or is_closed_pipe(error) or not origins & _LIBRARIES
        if ours or os.environ.get("HYDRA_FULL_ERROR") == "1":
            raise
        if type(error).__name__ in ("UncompletedJobError", "TerminatedWorkerError"):  # Submitit's, Joblib's
            raise Unfinished(" ".join(str(error).split())) from None
        raise InputError(_explain(error, source, overrides)) from None


def _explain(error: BaseException, source: ConfigLocation | None, overrides: Sequence[str]) -> str:
    if missing := re.search(r"Could not find '(.*)/(.*)'\s+Available options.*:((\n\t.*)+)", str(error)):
        group, option, options = missing[1], missing[2], ", ".join(missing[3].split())
        hint = "; the extra 'launchers' adds Joblib and Submitit" if group == "hydra/launcher" else ""
        return f"unknown {group} {option!r}; choose from {options}{hint}"
    if isinstance(error, OverrideParseException):
        return f"cannot read {error.override!r} as KEY=VALUE: {error.message.partition('See http')[0]}"
    if source and (refused := re.match(r"Could not override '(.*)'\.\nTo append", str(error))):
        from wdrro.experiments.runner.schema import unknown_key

        if refused[1].startswith("experiment.data_options."):
            return f"a new entry needs a plus: +{refused[1]}=VALUE"
        groups = [override for override in overrides if override.startswith(("experiment=", "executor="))]
        with contextlib.suppress(HydraException):
            job: Any = OmegaConf.to_container(compose_jobs(source, groups, multirun=True)[0])
            if refused[1].startswith("experiment.") and not isinstance(job.get("experiment"), dict):
                return f"{refused[1]} needs experiment=NAME, or several names and --multirun"
            if not refused[1].startswith("hydra"):
                del job["hydra"]
            return str(unknown_key(refused[1], list(dict.fromkeys([*_keys(job), "experiment", "executor"]))))
    if not str(error) and error.__cause__:
        return _explain(error.__cause__, source, overrides)
    key = getattr(error, "full_key", None)  # OmegaConf's errors go on to describe their node
    return f"{key}: {str(error).partition(chr(10))[0]}" if key else str(error) or repr(error)


def _keys(values: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, given in values.items():
        yield from _keys(given, f"{prefix}{key}.") if isinstance(given, Mapping) else [f"{prefix}{key}"]


@contextlib.contextmanager
def _replaced(owner: object, name: str, value: object) -> Iterator[None]:
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)
