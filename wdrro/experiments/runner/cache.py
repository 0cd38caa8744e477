"""Finished cells on disk, keyed on the settings, the code that computes and the versions it runs on."""

import hashlib
import json
import os
import platform
import runpy
from importlib import metadata, util
from pathlib import Path
from typing import Any

import numpy as np

import wdrro
from wdrro.experiments.runner.catalog import PACKAGE_DIR
from wdrro.experiments.store import write_atomically

CellRows = dict[str, list[dict[str, Any]]]

# The layers above ``experiments``, which no cell may import, and the configs, whose values are in the key.
_UNUSED_BY_CELLS = {"plots", "report", "cli", "configs"}
# What a cell may run. A test compares this list with the package's imports.
_LIBRARIES = (
    *("numpy", "scipy", "pandas", "numba", "llvmlite", "psutil", "threadpoolctl"),
    *("cvxpy", "clarabel", "highspy", "scs", "osqp", "pyomo", "gurobipy", "PySCIPOpt"),
    *("skfolio", "rsome", "scikit-learn", "quantile-forest"),
    *("charset-normalizer", "python-dateutil", "pyarrow", "openpyxl", "xlrd"),
)


def to_json(content: Any) -> str:
    """Return ``content`` as JSON, which holds every float exactly. NumPy's numbers become plain ones."""

    def plain(given: Any) -> Any:
        if isinstance(given, np.generic | np.ndarray):
            return given.tolist()
        raise TypeError(f"expected a number, text or a list, got {type(given).__name__}")

    return json.dumps(content, default=plain)


def digest(content: Any) -> str:
    return hashlib.sha256(to_json(content).encode()).hexdigest()


def code_digest() -> str:
    """Return a digest of the package's code and data, leaving out what no cell runs."""
    files = {}
    for folder, subfolders, names in os.walk(PACKAGE_DIR):
        inside = Path(folder).relative_to(PACKAGE_DIR).parts
        skipped = {"__pycache__"} if inside else {"__pycache__", *_UNUSED_BY_CELLS}
        subfolders[:] = [name for name in subfolders if name not in skipped and not name.startswith(".")]
        for name in names:
            if not name.startswith(".") and not name.endswith(".md"):
                files["/".join((*inside, name))] = hashlib.sha256(Path(folder, name).read_bytes()).hexdigest()
    return digest(sorted(files.items()))


def versions() -> dict[str, str]:
    """Return the versions of Python and of the installed libraries that can affect a number."""
    found = {"wdrro": wdrro.__version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        try:
            found[library] = metadata.version(library)
        except metadata.PackageNotFoundError:
            continue
    # cvxpy-base installs over cvxpy's files, so only the files say which release runs. An import is slow.
    if (cvxpy := util.find_spec("cvxpy")) and cvxpy.origin:
        found["cvxpy"] = runpy.run_path(str(Path(cvxpy.origin).with_name("version.py")))["version"]
    return found


def provenance() -> dict[str, Any]:
    """Return what a result depends on besides its settings, as the manifest records it."""
    return {"code": code_digest(), "versions": versions()}


def store_cell(path: Path, rows: CellRows) -> None:
    write_atomically(path, to_json({"digest": digest(rows), "rows": rows}))


def load_cell(path: Path) -> CellRows | None:
    """Return the rows stored at ``path``, or ``None`` if they are missing or damaged."""
    try:
        entry = json.loads(path.read_bytes())
        return entry["rows"] if entry["digest"] == digest(entry["rows"]) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None
