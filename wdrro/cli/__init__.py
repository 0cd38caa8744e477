"""The ``wdrro`` command. NumPy and the solvers load only once the arguments have been accepted."""

import importlib
import os
import sys
import time

from wdrro.cli.arguments import build_parser
from wdrro.cli.console import notice
from wdrro.model.errors import WdrroError

_DELEGATED = {"run": "wdrro.experiments.command", "plot": "wdrro.plots.command"}


def main(argv: list[str] | None = None) -> int:
    """Run the command line ``argv`` and return its exit code."""
    try:
        code = _dispatch(sys.argv[1:] if argv is None else argv)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # Python flushes standard output once more as it exits, and would complain then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (WdrroError, OSError, MemoryError) as error:
        notice(str(error) or "out of memory; use fewer rows or columns", kind="error")
        return 2 if isinstance(error, ValueError) else 1
    return code


def _dispatch(argv: list[str]) -> int:
    started = time.monotonic()
    if argv and argv[0] in _DELEGATED:
        return int(importlib.import_module(_DELEGATED[argv[0]]).main(argv[1:]))
    try:
        arguments = build_parser().parse_args(argv or ["--help"])
    except SystemExit:  # after --help or --version; a mistake raises InputError
        return 0 if argv else 2
    arguments.started = started
    importlib.import_module(f"wdrro.cli.{arguments.command}").run(arguments)
    return 0
