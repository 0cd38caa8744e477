"""The reference page of config keys and result columns, written from the experiments' declarations."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from wdrro.experiments.runner.catalog import config_options, load_experiment
from wdrro.experiments.runner.schema import describe_limits
from wdrro.experiments.spec import Column, Table, setting_fields, value
from wdrro.plots.markdown import markdown_table

PAGE = Path("docs/experiment_reference.md")

_USUAL = value("")
_INTRODUCTION = f"""\
# Config keys and result columns

`python scripts/reference.py` writes this page from the experiment modules; do not edit it.

Set a key as `experiment.KEY=VALUE`; `--cfg job` prints the values. A column is explained where it first
appears, with how [`make check`](experiments.md#checking-a-fresh-run) compares it: **keys** are bold, and a
value has rtol {_USUAL.rtol:g} and atol {_USUAL.atol:g} unless it says otherwise."""


def reference_page() -> str:
    blocks = [_INTRODUCTION]
    for name in config_options("experiment"):
        experiment = load_experiment(name)
        settings = [
            (
                f"`{field.name}`",
                field.metadata.get("description", ""),
                ", ".join(describe_limits(field.metadata)),
            )
            for field in setting_fields(experiment.config)
        ]
        blocks += [
            f"## `{name}`",
            f"{experiment.description} [Values](../configs/experiment/{name}.yaml).",
            markdown_table(["Key", "Meaning", "Limits"], settings),
            "\n".join(_files(name, experiment.tables)),
        ]
    return "\n\n".join(blocks) + "\n"


def _files(name: str, tables: Mapping[str, Table]) -> Iterator[str]:
    explained: dict[str, Column] = {}
    for file, table in tables.items():
        entries = []
        for label, column in table.columns.items():
            entry = f"**`{label}`**" if column.kind == "key" else f"`{label}`"
            if explained.get(label) != column:
                entry += f": {column.description.removesuffix('.')}{_comparison(column)}"
            explained[label] = column
            entries.append(entry)
        unchecked = "" if table.checked else " Not compared."
        yield f"- `results/{name}/{file}.csv`. {table.description}{unchecked} {' · '.join(entries)}"


def _comparison(column: Column) -> str:
    if column.kind in ("tied", "unchecked"):
        return f" ({column.kind})"
    unusual = [
        f"{name} {getattr(column, name):g}"
        for name in ("rtol", "atol")
        if column.kind == "value" and getattr(column, name) != getattr(_USUAL, name)
    ]
    return f" ({', '.join(unusual)})" if unusual else ""
