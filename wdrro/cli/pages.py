"""The scripts that report on experiments: ``report.py``, ``reference.py`` and ``check.py``."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path

from wdrro.cli.exits import DONE, FAILED, exit_code
from wdrro.experiments.store import write_atomically
from wdrro.report.check import any_differs
from wdrro.report.reference import PAGE, reference_page
from wdrro.report.reproduction import reproduction_report


def report(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Write DIR/docs/reproduction.md from DIR/results.")
    parser.add_argument("output_dir", nargs="?", default=".", type=Path, metavar="DIR")
    folder = parser.parse_args(argv).output_dir
    return exit_code(lambda: _write(folder / "docs" / "reproduction.md", lambda: reproduction_report(folder)))


def reference() -> int:
    return exit_code(lambda: _write(PAGE, reference_page))


def check(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Compare FRESH_DIR/results with STORED_DIR/results.")
    parser.add_argument("fresh_dir", type=Path, metavar="FRESH_DIR")
    parser.add_argument("stored_dir", nargs="?", default=".", type=Path, metavar="STORED_DIR")
    arguments = parser.parse_args(argv)
    return exit_code(lambda: FAILED if any_differs(arguments.fresh_dir, arguments.stored_dir) else DONE)


def _write(path: Path, page: Callable[[], str]) -> int:
    write_atomically(path, page())
    print(f"wrote {path}")
    return DONE
