"""Finished cells on disk, keyed on the settings, the code that computes and the versions it runs on."""

import hashlib
import json
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

import wdrro
from wdrro.experiments.runner.catalog import PACKAGE_DIR
from wdrro.experiments.store import write_atomically

CellRows = dict[str, list[dict[str, Any]]]

CACHE_FOLDER = ".wdrro-cache"

_UNUSED_BY_CELLS = {"plots", "report", "cli", "tables", "configs"}
_LIBRARIES = (
    *("numpy", "scipy", "pandas", "numba", "cvxpy", "clarabel", "highspy", "scs", "pyomo"),
    *("gurobipy", "PySCIPOpt", "skfolio", "rsome"),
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
    for path in PACKAGE_DIR.rglob("*"):
        parts = path.relative_to(PACKAGE_DIR).parts
        hidden = any(part.startswith(".") or part == "__pycache__" for part in parts)
        if path.is_file() and not hidden and parts[0] not in _UNUSED_BY_CELLS and path.suffix != ".md":
            files["/".join(parts)] = hashlib.sha256(path.read_bytes()).hexdigest()
    return digest(sorted(files.items()))


def versions() -> dict[str, str]:
    """Return the versions of Python and of the installed libraries that can affect a number."""
    found = {"wdrro": wdrro.__version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        try:
            found[library] = metadata.version(library)
        except metadata.PackageNotFoundError:
            continue
    return found


def store_cell(path: Path, rows: CellRows) -> None:
    write_atomically(path, to_json({"digest": digest(rows), "rows": rows}))


def load_cell(path: Path) -> CellRows | None:
    """Return the rows stored at ``path``, or ``None`` if they are missing or damaged."""
    try:
        entry = json.loads(path.read_bytes())
        return entry["rows"] if entry["digest"] == digest(entry["rows"]) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None
