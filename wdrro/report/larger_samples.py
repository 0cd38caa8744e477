"""What the paper says of larger samples: the exact policy is too costly there, and the others are not."""

import pandas as pd

from wdrro.report.claims import Claim

EASY_SECONDS, COSTLY_SECONDS = 10, 60


def exact_is_costly(table: pd.DataFrame, n_samples: int, statement: str, where: str) -> Claim:
    """Test our search, which branches on the benchmark alone. The paper speaks of its cutting planes."""
    exact = table[table.policy == "DRRO"]
    closed, seconds = exact.status == "optimal", _typical_seconds(exact)
    return Claim(
        statement,
        f"N = {n_samples:,}: {closed.sum()} of {len(exact)} radii closed"
        + ("" if seconds is None else f", in {seconds:.2g} CPU s"),
        f"our search leaves a radius open, or its median time is over {COSTLY_SECONDS} s",
        not closed.all() or (seconds is not None and seconds > COSTLY_SECONDS),
        where=where,
        intractability=True,
    )


def others_stay_easy(table: pd.DataFrame, n_samples: int, statement: str, where: str) -> Claim:
    seconds = _typical_seconds(table[table.policy != "DRRO"])
    return Claim(
        statement,
        "not timed" if seconds is None else f"N = {n_samples:,}: up to {seconds:.2g} CPU s",
        f"each median time is under {EASY_SECONDS} s",
        None if seconds is None else seconds < EASY_SECONDS,
        where=where,
    )


def _typical_seconds(rows: pd.DataFrame) -> float | None:
    """Return the slowest policy's median over the radii, which a first call's compiling does not move."""
    return float(rows.groupby("policy").cpu_seconds.median().max()) if "cpu_seconds" in rows else None
