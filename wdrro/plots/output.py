"""Writing an experiment's figures and tables from its stored results."""

import logging
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from tqdm import tqdm

from wdrro.experiments.runner.catalog import companion, explaining_gaps
from wdrro.experiments.store import load_results, write_atomically
from wdrro.plots.inclusion import include_table

logging.getLogger("fontTools").setLevel(logging.WARNING)  # it would log every glyph of every PDF

_FORMATS = ("pdf", "png")


@dataclass(frozen=True)
class LeftOut:
    """What ``draw`` returns in place of a figure or panel that these results cannot give."""

    reason: str


def draw_experiment(
    name: str, output_dir: Path, on_written: Callable[[list[Path]], None] = lambda paths: None
) -> list[Path]:
    """Fill ``output_dir/figures`` from ``output_dir/results/name``, and return the files written.

    ``on_written`` gets the files of each figure or table as soon as they are there.
    """
    module = companion("plots", name)
    results = load_results(output_dir / "results" / name)
    if module is None:
        return []
    from wdrro.plots.style import house_style, render  # Matplotlib is slow to load

    written: list[Path] = []
    with house_style():
        with explaining_gaps(name, results):
            drawings = module.draw(results)
        for stem, drawn in drawings.items():
            if isinstance(drawn, LeftOut):
                tqdm.write(f"note: {stem} is left out: {drawn.reason}", file=sys.stderr)
                for file_format in _FORMATS:  # an earlier run's figure would pass for this one's
                    (output_dir / "figures" / f"{stem}.{file_format}").unlink(missing_ok=True)
                continue
            files: dict[str, str | bytes] = (
                {stem: drawn}
                if isinstance(drawn, str)
                else {f"{stem}.{file_format}": render(drawn, file_format) for file_format in _FORMATS}
            )
            paths = [output_dir / "figures" / file_name for file_name in files]
            for path, content in zip(paths, files.values(), strict=True):
                write_atomically(path, content)
            on_written(paths)
            written += paths
            if isinstance(drawn, str):
                for page in include_table(output_dir, stem, drawn):
                    on_written([page])
    return written
