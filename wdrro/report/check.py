"""``make check``: compare a fresh run with stored results, as each column's declaration says."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from wdrro.experiments.runner.catalog import load_experiment
from wdrro.experiments.spec import Column, Experiment, Table
from wdrro.experiments.store import Results, load_results, stored_experiments

_KEY = Column("Keys match up to the rounding of a computed grid.", "key", rtol=1e-9)


@dataclass(frozen=True)
class Difference:
    text: str
    fails: bool = True


def compare(experiment: Experiment, stored: Results, fresh: Results) -> Iterator[Difference]:
    if changed := [
        key for key in {**stored.config, **fresh.config} if stored.config.get(key) != fresh.config.get(key)
    ]:
        yield Difference(f"the settings differ in {', '.join(changed)}")
        return
    for name, table in experiment.tables.items():
        if name not in stored.tables or name not in fresh.tables:
            yield Difference(f"{name}.csv is missing")
        elif table.checked:
            yield from _compare_table(f"{name}.csv", table, stored[name], fresh[name])


def _compare_table(
    name: str, table: Table, stored: pd.DataFrame, fresh: pd.DataFrame
) -> Iterator[Difference]:
    if missing := [column for column in table.columns if column not in stored or column not in fresh]:
        yield Difference(f"{name} lacks {', '.join(missing)}")
        return
    if len(stored) != len(fresh):
        yield Difference(f"{name} has {len(fresh)} rows, and had {len(stored)}")
        return
    stored, fresh = (rows.sort_values(table.keys, ignore_index=True) for rows in (stored, fresh))
    if moved := [key for key in table.keys if not _agree(stored[key], fresh[key], _KEY).all()]:
        yield Difference(f"{name} has other rows, by {', '.join(moved)}")
        return
    for label, column in table.columns.items():
        if column.kind not in ("value", "tied"):
            continue
        differing = np.flatnonzero(~_agree(stored[label], fresh[label], column))
        if len(differing):
            row = differing[0]
            where = ", ".join(f"{key}={stored[key][row]}" for key in table.keys) or f"row {row + 1}"
            yield Difference(
                f"{name}: {label} differs in {len(differing)} of {len(stored)} rows; "
                f"at {where} it is {fresh[label][row]}, and was {stored[label][row]}",
                fails=column.kind == "value",
            )


def _agree(stored: pd.Series, fresh: pd.Series, column: Column) -> np.ndarray:
    if stored.dtype.kind in "if" and fresh.dtype.kind in "if":
        return np.isclose(fresh, stored, rtol=column.rtol, atol=column.atol, equal_nan=True)
    return ((stored == fresh) | (stored.isna() & fresh.isna())).to_numpy()


def any_differs(fresh_dir: Path, stored_dir: Path) -> bool:
    """Print how each experiment under ``fresh_dir`` compares, and return whether any differs."""
    failed = False
    for name in stored_experiments(fresh_dir):
        stored, fresh = (load_results(folder / "results" / name) for folder in (stored_dir, fresh_dir))
        differences = list(compare(load_experiment(name), stored, fresh))
        fails = any(difference.fails for difference in differences)
        print(f"{name}: {'DIFFERS' if fails else 'agrees'}")
        for difference in differences:
            print(f"  {difference.text}{'' if difference.fails else ' (allowed: a tied optimum)'}")
        failed |= fails
    if skipped := sorted(set(stored_experiments(stored_dir)) - set(stored_experiments(fresh_dir))):
        print(f"not in the fresh run, so not compared: {', '.join(skipped)}")
    return failed
