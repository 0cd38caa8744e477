"""Theorems 2 to 4, checked against regret that is computed without them."""

import numpy as np
import pandas as pd

from wdrro.experiments.store import Results
from wdrro.report.claims import Claim, Section

SLOPE_ERROR = 0.05
COEFFICIENT_ERROR = 0.02
EXACT = 1e-6


def sections(results: Results) -> list[Section]:
    table = pd.concat([results["regrets"], results["distances"]]).sort_values("radius")

    def curve(loss: str, quantity: str) -> pd.DataFrame:
        return table[(table.loss == loss) & (table.quantity == quantity)]

    tied = ("least squares", "tied assets")
    claims = [
        _expansion(
            "With tied ERM optima, the optimal regret is alpha times the radius.",
            {loss: curve(loss, "optimal regret") for loss in tied},
            power=1,
            where="3.1",
        ),
        _selection({loss: curve(loss, "DRRO distance") for loss in tied}),
        _expansion(
            "With a unique one, the regret is of second order: kappa at best, rho(a) a step away.",
            {"kappa": curve("smooth", "optimal regret"), "rho": curve("smooth", "offset regret")},
            power=2,
            where="3.2",
        ),
        _stays(curve("smooth", "DRRO distance")),
        _expansion(
            "DRO leaves ERM in proportion to the radius.",
            {"distance": curve("smooth", "DRO distance")},
            power=1,
            where="3.2",
        ),
        _exactness(table[table.loss == "quadratic"]),
    ]
    text = (
        "The paper proves these and does not plot them. The tied assets are solved by branch and bound, and "
        "the other losses by a local search, which gives estimates from below and no certificate."
    )
    return [Section("Theorems 2-4: small radii", ["extra_sensitivity"], claims, text)]


def _slope(rows: pd.DataFrame) -> float:
    """Return the log-log slope between the two smallest radii."""
    logs = np.log(rows[["radius", "measured"]].head(2).clip(lower=1e-300)).diff().iloc[1]
    return float(logs.measured / logs.radius)


def _expansion(statement: str, curves: dict[str, pd.DataFrame], *, power: int, where: str) -> Claim:
    fits = {
        name: (_slope(rows), rows.measured.iloc[0] / rows.predicted.iloc[0]) for name, rows in curves.items()
    }
    return Claim(
        statement,
        "; ".join(
            f"{name}: slope {slope:.3f}, {ratio:.4f} of theory" for name, (slope, ratio) in fits.items()
        ),
        f"at the smallest radii, log-log slope within {SLOPE_ERROR} and value within {COEFFICIENT_ERROR:.0%}",
        all(
            abs(slope - power) <= SLOPE_ERROR and abs(ratio - 1) <= COEFFICIENT_ERROR
            for slope, ratio in fits.values()
        ),
        where=where,
    )


def _selection(curves: dict[str, pd.DataFrame]) -> Claim:
    distances = {loss: rows.measured.iloc[0] for loss, rows in curves.items()}
    return Claim(
        "Among them, DRRO picks the one of least gradient discrepancy.",
        "; ".join(f"{loss}: {distance:.0e} away" for loss, distance in distances.items()),
        "within 0.01 of it at the smallest radius",
        all(distance <= 0.01 for distance in distances.values()),
        where="3.1",
    )


def _stays(rows: pd.DataFrame) -> Claim:
    first, slope = rows.iloc[0], _slope(rows)
    return Claim(
        "For a smooth loss, DRRO stays at ERM to first order.",
        f"distance {first.measured / first.radius:.1e} radii; slope {slope:.2f}",
        "at the smallest radii, under 0.01 radii with a log-log slope above 1.5",
        first.measured <= 0.01 * first.radius and slope > 1.5,
        headline=True,
        where="3.2",
    )


def _exactness(rows: pd.DataFrame) -> Claim:
    regrets, distances = rows[rows.quantity != "DRRO distance"], rows[rows.quantity == "DRRO distance"]
    error = (regrets.measured / regrets.predicted - 1).abs().max()
    drift = (distances.measured / distances.radius).max()
    return Claim(
        "For a quadratic loss, ERM is regret-optimal and the regret formula is exact at every radius.",
        f"relative error {error:.0e}; distance {drift:.0e} radii; radii up to {rows.radius.max():g}",
        f"under {EXACT:g} and {EXACT**0.5:g} radii throughout",
        error <= EXACT and drift <= EXACT**0.5,
        where="3.2",
    )
