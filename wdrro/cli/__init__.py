"""The ``wdrro`` command. NumPy and the solvers load only once the arguments have been accepted."""

import importlib
import os
import sys
import time

from wdrro.cli.arguments import build_parser
from wdrro.cli.exits import BAD_INPUT, DONE, exit_code


def main(argv: list[str] | None = None) -> int:
    """Run the command line ``argv`` and return its exit code."""
    words = sys.argv[1:] if argv is None else argv
    if words[:1] in (["-sc"], ["--shell-completion"]):  # Hydra's completion scripts know only `wdrro`
        if os.environ.get("COMP_LINE", "wdrro run").split()[1:2] != ["run"]:
            return DONE
        words = ["run", *words]
    if words and words[0] in ("run", "plot"):  # these read their own arguments
        return int(importlib.import_module(f"wdrro.cli.{words[0]}").main(words[1:]))
    return exit_code(lambda: _on_own_data(words), own_data=True)


def _on_own_data(argv: list[str]) -> int:
    started = time.monotonic()
    try:
        arguments = build_parser().parse_args(argv or ["--help"])
    except SystemExit:  # after --help or --version; a mistake raises InputError
        return DONE if argv else BAD_INPUT
    arguments.started = started
    importlib.import_module(f"wdrro.cli.{arguments.command}").run(arguments)
    return DONE
