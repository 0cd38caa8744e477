"""Stored results: a folder of CSV files beside ``config.yaml`` and ``manifest.json``."""

import json
import os
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from wdrro.model.errors import InputError

FORMAT_VERSION = 1
MANIFEST = "manifest.json"


@dataclass(frozen=True)
class Results:
    """One experiment's results. ``results["name"]`` is a table, and ``config`` holds its settings."""

    tables: Mapping[str, pd.DataFrame]
    config: Mapping[str, Any] = field(default_factory=dict)
    manifest: Mapping[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self.tables:
            raise InputError(f"the results have no table {name!r}; run the experiment again")
        return self.tables[name].copy()

    @property
    def other_data(self) -> str:
        """What took the place of the paper's normal samples, in words. Empty if nothing did."""
        if self.config.get("data_file"):
            return "the data of a file"
        law = self.config.get("distribution", "normal")
        return "" if law == "normal" else f"{law} demand"


def write_atomically(path: Path, content: str | bytes) -> None:
    """Write a file so that a reader, or a crash, sees the old content or the new and nothing between."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def save_results(folder: Path, results: Results) -> None:
    """Store ``results``. The manifest says ``complete`` only once every file is in place."""
    manifest = {"format_version": FORMAT_VERSION, **results.manifest, "tables": list(results.tables)}
    outdated = set(read_manifest(folder).get("tables", ())) - set(results.tables)
    write_atomically(folder / MANIFEST, json.dumps({**manifest, "complete": False}, indent=2) + "\n")
    for name in outdated:
        (folder / f"{Path(name).name}.csv").unlink(missing_ok=True)
    for name, table in results.tables.items():
        text = table.to_csv(index=False, float_format="%.12g", lineterminator="\n")
        write_atomically(folder / f"{name}.csv", text)
    config = yaml.safe_dump(dict(results.config), sort_keys=False, default_flow_style=None)
    write_atomically(folder / "config.yaml", config)
    write_atomically(folder / MANIFEST, json.dumps({**manifest, "complete": True}, indent=2) + "\n")


def read_manifest(folder: Path) -> dict[str, Any]:
    """Return the manifest of ``folder``, or nothing if it has none."""
    path = folder / MANIFEST
    if not path.is_file():
        return {}
    try:
        manifest = dict(json.loads(path.read_bytes()))
    except (TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error}); restore or delete it") from None
    if manifest.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"{folder} has format version {manifest.get('format_version')}, "
            f"and this release reads version {FORMAT_VERSION}; upgrade wdrro"
        )
    return manifest


def load_results(folder: str | Path) -> Results:
    """Read the results of one experiment, such as ``results/newsvendor``."""
    folder = Path(folder)
    manifest = read_manifest(folder)
    if not manifest:
        raise InputError(f"{folder} holds no results; run the experiment first")
    if not manifest.get("complete"):
        raise InputError(f"{folder} was left half written; run the experiment again to finish it")
    try:
        tables = {
            name: pd.read_csv(folder / f"{name}.csv", keep_default_na=False, na_values=[""])
            for name in manifest["tables"]
        }
        config = yaml.safe_load((folder / "config.yaml").read_bytes())
    except (OSError, ValueError, yaml.YAMLError) as error:
        reason = " ".join(str(error).split())
        raise InputError(f"cannot read {folder} ({reason}); run the experiment again") from None
    return Results(tables, config, manifest)


def stored_experiments(output_dir: Path) -> list[str]:
    """Return the names of the experiments that have results under ``output_dir``."""
    names = sorted(path.parent.name for path in output_dir.glob(f"results/*/{MANIFEST}"))
    if not names:
        raise InputError(f"{output_dir / 'results'} holds no results; run an experiment first")
    return names
