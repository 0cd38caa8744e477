"""Check that a table makes sense as a history of demand or of returns."""

from dataclasses import replace

import numpy as np

from wdrro.data.numerals import quoted
from wdrro.data.table import Table
from wdrro.model.arrays import Array
from wdrro.model.errors import InputError


def as_demand(table: Table, max_demand: float) -> Table:
    """Return the table, once every value is known to lie between 0 and ``max_demand``."""
    if (negative := table.values < 0).any():
        raise InputError(f"{table.first_cell(negative)}, but demand cannot be negative")
    if (large := table.values > max_demand).any():
        raise InputError(f"{table.first_cell(large)}, which is above --max-demand {max_demand:g}")
    if repeats := _repeated_date(table):
        return replace(table, notices=(*table.notices, f"{repeats}; each row counts as a period of its own"))
    return table


def as_returns(table: Table, form: str | None) -> Table:
    """Return simple returns from a table of ``"prices"``, ``"returns"`` or ``"percent"``.

    With ``form=None`` the table should hold returns, and one that looks otherwise is refused.
    """
    if repeats := _repeated_date(table):
        raise InputError(f"{repeats}; the table needs one row per date and one column per asset")
    if form == "prices":
        return _returns_from_prices(table)
    if form is None:
        for name, values in zip(table.names, table.values.T, strict=True):
            _refuse_other_forms(name, values)
    returns = table.values / 100 if form == "percent" else table.values
    if (ruinous := returns < -1).any():
        hint = "" if form == "percent" else "; pass --percent if 1.5 means 1.5%"
        raise InputError(f"{table.first_cell(ruinous)}, a loss of more than 100%{hint}")
    return replace(table, values=returns)


def _repeated_date(table: Table) -> str | None:
    if table.times is None or not (same := np.diff(table.times) == 0).any():
        return None
    first = int(same.argmax())
    return f"rows {table.row_numbers[first]} and {table.row_numbers[first + 1]} have the same date"


def _returns_from_prices(table: Table) -> Table:
    if (worthless := table.values <= 0).any():
        raise InputError(
            f"{table.first_cell(worthless)}, but a price must be positive; omit --prices if these are returns"
        )
    if len(table.values) < 2:
        raise InputError("--prices needs at least two rows to make a return")
    return replace(
        table,
        values=table.values[1:] / table.values[:-1] - 1,
        row_numbers=table.row_numbers[1:],
        times=None if table.times is None else table.times[1:],
    )


def _refuse_other_forms(name: str, values: Array) -> None:
    typical = float(np.median(np.abs(values)))
    # Prices wander, so their steps are small beside their spread; for returns the two are alike.
    wanders = len(values) >= 12 and np.var(np.diff(values)) < 0.5 * np.var(values)
    if values.min() > 0 and (typical > 0.5 or (typical > 0.1 and wanders)):
        raise InputError(
            f"column {quoted(name)} looks like prices, not returns (all positive, typically {typical:.4g}); "
            "pass --prices, or --returns if they are returns"
        )
    if typical > 0.5:
        raise InputError(
            f"column {quoted(name)} has returns of typically {typical:.0%} a period; "
            "pass --percent if 1.5 means 1.5%, or --returns if that is right"
        )
