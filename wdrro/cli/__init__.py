"""The ``wdrro`` command."""

import importlib
import sys

_DELEGATED = {"run": "wdrro.experiments.command", "plot": "wdrro.plots.command"}


def main(argv: list[str] | None = None) -> int:
    """Run the command line ``argv`` and return its exit code."""
    arguments = sys.argv[1:] if argv is None else argv
    if arguments and arguments[0] in _DELEGATED:
        return int(importlib.import_module(_DELEGATED[arguments[0]]).main(arguments[1:]))
    print("usage: wdrro {run,plot} ...", file=sys.stderr)
    return 2
