"""The columns that go beside a computed value, so that none is read without its bounds."""

from typing import Any

from wdrro.experiments.spec import Column, tied
from wdrro.model.result import Result


def bounds_of(result: Result) -> dict[str, Any]:
    return {"lower_bound": result.lower_bound, "upper_bound": result.upper_bound, "status": result.status}


def bound_columns(quantity: str) -> dict[str, Column]:
    # Where a search stops depends on rounding, so bounds may differ between machines and both be right.
    return {
        "lower_bound": tied(f"Lower bound on {quantity}.", rtol=5e-3, atol=1e-5),
        "upper_bound": tied(f"Upper bound on {quantity}.", rtol=5e-3, atol=1e-5),
        "status": tied("`optimal` if the bounds meet within the tolerance, else `bounded`."),
    }
