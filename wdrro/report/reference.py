"""The reference page of config keys and result columns, written from the experiments' declarations."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from wdrro.experiments.runner.catalog import CONFIG_DIR, config_options, load_experiment
from wdrro.experiments.runner.schema import EXECUTORS, RunConfig, describe_limits
from wdrro.experiments.runner.settings import hydra_text
from wdrro.experiments.spec import Column
from wdrro.plots.markdown import markdown_table

PAGE = Path("docs/experiment_reference.md")

_INTRODUCTION = """\
# Config keys and result columns

`python scripts/reference.py` writes this page from the experiment modules; do not edit it.
[Running experiments](experiments.md) explains the commands, and how `make check` uses the tolerances."""


def reference_page() -> str:
    blocks = [_INTRODUCTION, "## Every run", _settings(RunConfig, "config", "")]
    for name, schema in EXECUTORS.items():
        blocks += [f"With `executor={name}`:", _settings(schema, f"executor/{name}", "executor.")]
    for name in config_options("experiment"):
        experiment = load_experiment(name)
        settings = _settings(experiment.config, f"experiment/{name}", "experiment.", experiment.smoke)
        blocks += [f"## `{name}`", experiment.description, settings]
        for table_name, table in experiment.tables.items():
            rows = [
                (f"`{label}`", column.description, _comparison(column) if table.checked else "not compared")
                for label, column in table.columns.items()
            ]
            blocks += [f"### `results/{name}/{table_name}.csv`", table.description]
            blocks.append(markdown_table(["Column", "Meaning", "`make check`"], rows))
    return "\n\n".join(blocks) + "\n"


def _settings(schema: type, file: str, prefix: str, smoke: Mapping[str, Any] | None = None) -> str:
    defaults: Any = OmegaConf.to_container(OmegaConf.load(CONFIG_DIR / f"{file}.yaml"))
    rows = []
    for field in dataclasses.fields(schema):
        row = [f"`{prefix}{field.name}`", field.metadata.get("description", "")]
        row += [", ".join(describe_limits(field.metadata)), _shown(defaults[field.name])]
        if smoke is not None:
            row.append(_shown(smoke[field.name]) if field.name in smoke else "")
        rows.append(row)
    return markdown_table(["Key", "Meaning", "Limits", "Default", "Smoke"][: len(rows[0])], rows)


def _shown(given: Any) -> str:
    return f"`{hydra_text(given)}`"


def _comparison(column: Column) -> str:
    return {
        "key": "key",
        "value": f"rtol {column.rtol:g}, atol {column.atol:g}",
        "tied": "tied optimum",
        "unchecked": "not compared",
    }[column.kind]
