"""Writing an experiment's figures and tables from its stored results."""

from pathlib import Path

from wdrro.experiments.runner.catalog import companion
from wdrro.experiments.store import load_results, write_atomically
from wdrro.plots.style import house_style, render


def draw_experiment(name: str, output_dir: Path) -> list[Path]:
    """Fill ``output_dir/figures`` from ``output_dir/results/name``, and return the files written."""
    module = companion("plots", name)
    results = load_results(output_dir / "results" / name)
    files: dict[str, str | bytes] = {}
    with house_style():
        for stem, drawn in (module.draw(results) if module else {}).items():
            if isinstance(drawn, str):
                files[stem] = drawn
            else:
                files |= {
                    f"{stem}.{file_format}": render(drawn, file_format) for file_format in ("pdf", "png")
                }
    for file_name, content in files.items():
        write_atomically(output_dir / "figures" / file_name, content)
    return [output_dir / "figures" / file_name for file_name in files]
