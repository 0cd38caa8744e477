"""``wdrro plot`` and ``scripts/plot.py``."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from wdrro.cli.exits import DONE, exit_code
from wdrro.model.errors import InputError


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="wdrro plot",
        description="Draw figures/ from the CSV files in results/, without computing anything.",
        epilog="example: wdrro plot experiment=newsvendor output_dir=my_run",
    )
    parser.add_argument(
        "settings",
        nargs="*",
        metavar="KEY=VALUE",
        help="experiment=NAME (default: all that have results) and output_dir=DIR (default: here)",
    )
    arguments = parser.parse_args(argv)
    return exit_code(lambda: _plot(arguments.settings))


def _plot(given: Sequence[str]) -> int:
    from wdrro.experiments.store import stored_experiments
    from wdrro.plots.output import draw_experiment

    settings = {"experiment": "all", "output_dir": "."}
    for argument in given:
        key, _, text = argument.partition("=")
        if key not in settings or not text:
            raise InputError(f"cannot use {argument!r}; plot takes experiment=NAME and output_dir=DIR")
        settings[key] = text.strip("'\"")
    output_dir = Path(settings["output_dir"]).expanduser()
    chosen = settings["experiment"]
    names = stored_experiments(output_dir) if chosen == "all" else chosen.split(",")
    refusals = []
    for name in names:
        try:
            print(f"{name}: wrote {len(draw_experiment(name, output_dir))} files in {output_dir / 'figures'}")
        except InputError as error:  # the other experiments can still be drawn
            refusals.append(str(error))
    if refusals:
        raise InputError("; ".join(refusals))
    return DONE
