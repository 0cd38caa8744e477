"""Toy-size cells, computed once for the whole suite: every pytest worker fills and reads one cache."""

import os

from filelock import FileLock

from wdrro.experiments.runner.cache import load_cell, provenance, store_cell
from wdrro.experiments.runner.cells import assemble, plain_rows
from wdrro.experiments.runner.run import works_of
from wdrro.experiments.runner.settings import plan
from wdrro.experiments.store import Results


def cache_dir(tmp_path_factory):
    base = tmp_path_factory.getbasetemp()
    return (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "smoke-cache"


def results(tmp_path_factory, name, *overrides):
    """Return an experiment's toy-size results, computing in this process the cells that the cache lacks."""
    cache = cache_dir(tmp_path_factory)
    cache.mkdir(exist_ok=True)
    (run,) = plan([f"experiment={name}", "profile=smoke", f"cache_dir='{cache}'", *overrides])
    cells = []
    with FileLock(cache / f"{run.label}.lock"):
        for path, work in works_of(run, provenance()).items():
            if load_cell(path) is None:
                store_cell(
                    path, plain_rows(work.cell.function(run.config, **work.cell.arguments), work.tables)
                )
            cells.append(load_cell(path))
    tables = assemble(run.experiment, run.config, cells)
    return Results(tables, run.settings, {"experiment": name, "paper_settings": False})
