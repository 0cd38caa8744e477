"""Claims that are tested on each of several samples."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from wdrro.report.claims import Claim

# One seed's rows -> what was measured, and whether the claim holds
Measure = Callable[[pd.DataFrame], tuple[str, Any]]


def on_each_seed(table: pd.DataFrame, statement: str, test: str, measure: Measure, **marks: Any) -> Claim:
    """Return the claim with one outcome per seed, and the numbers of the first, which the figure shows."""
    outcomes = [measure(table[table.seed == seed]) for seed in table.seed.unique()]
    measured = f"seed {table.seed.iloc[0]}: {outcomes[0][0]}"
    return Claim(statement, measured, test, [bool(holds) for _, holds in outcomes], **marks)


def by_radius(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    """Return ``column`` with one row per radius, in order, and one column per policy."""
    return rows.pivot(index="radius", columns="policy", values=column).sort_index()
