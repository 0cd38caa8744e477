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

    claims = []
    for loss in ("least squares", "tied assets"):
        statement = f"With tied ERM optima ({loss}), the optimal regret is alpha times the radius."
        claims += [_expansion(statement, curve(loss, "optimal regret"), 1)]
        claims += [_selection(loss, curve(loss, "DRRO distance"))]
    for statement, quantity, power in (
        (
            "With a unique ERM decision, the optimal regret is kappa times the squared radius.",
            "optimal regret",
            2,
        ),
        ("A step of radius times a from ERM has regret rho(a) times the squared radius.", "offset regret", 2),
        ("DRO leaves ERM in proportion to the radius.", "DRO distance", 1),
    ):
        claims.append(_expansion(statement, curve("smooth", quantity), power))
    claims.append(_stays(curve("smooth", "DRRO distance")))
    claims.append(_exactness(table[table.loss == "quadratic"]))
    text = (
        "The paper proves these statements and does not plot them. The tied assets are solved by branch and "
        "bound. The other losses use a local search over the moved samples and the benchmark, which gives "
        "estimates from below and no certificate."
    )
    return [Section("Small radii: Theorems 2-4", ["extra_sensitivity"], claims, text)]


def _slope(rows: pd.DataFrame) -> float:
    """Return the log-log slope between the two smallest radii."""
    logs = np.log(rows[["radius", "measured"]].head(2).clip(lower=1e-300)).diff().iloc[1]
    return float(logs.measured / logs.radius)


def _expansion(statement: str, rows: pd.DataFrame, power: int) -> Claim:
    first, slope = rows.iloc[0], _slope(rows)
    measured, predicted = first.measured / first.radius**power, first.predicted / first.radius**power
    return Claim(
        statement,
        f"slope {slope:.3f}; coefficient {measured:.5g}, against {predicted:.5g} in theory",
        f"at the smallest radii, the log-log slope is within {SLOPE_ERROR} of {power} "
        f"and the coefficient within {COEFFICIENT_ERROR:.0%}",
        abs(slope - power) <= SLOPE_ERROR and abs(measured / predicted - 1) <= COEFFICIENT_ERROR,
    )


def _selection(loss: str, rows: pd.DataFrame) -> Claim:
    first = rows.iloc[0]
    return Claim(
        f"Among the tied optima ({loss}), DRRO picks the one of least gradient discrepancy.",
        f"distance {first.measured:.1e} at radius {first.radius:g}",
        "the decision is within 0.01 of that optimum at the smallest radius",
        first.measured <= 0.01,
    )


def _stays(rows: pd.DataFrame) -> Claim:
    first, slope = rows.iloc[0], _slope(rows)
    return Claim(
        "DRRO stays at ERM to first order.",
        f"distance {first.measured / first.radius:.1e} radii; slope {slope:.2f}",
        "at the smallest radii, the distance is under 0.01 radii and its log-log slope is above 1.5",
        first.measured <= 0.01 * first.radius and slope > 1.5,
    )


def _exactness(rows: pd.DataFrame) -> Claim:
    regrets, distances = rows[rows.quantity != "DRRO distance"], rows[rows.quantity == "DRRO distance"]
    error = (regrets.measured / regrets.predicted - 1).abs().max()
    drift = (distances.measured / distances.radius).max()
    return Claim(
        "For a quadratic loss, ERM is regret-optimal and the regret formula is exact at every radius.",
        f"relative error {error:.0e}; distance {drift:.0e} radii; radii up to {rows.radius.max():g}",
        f"the relative error is under {EXACT:g} and the distance under {EXACT**0.5:g} radii throughout",
        error <= EXACT and drift <= EXACT**0.5,
    )
