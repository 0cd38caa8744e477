"""The claims of Section 6.3.2, and what the regret intervals say about the relaxation."""

from functools import partial

import pandas as pd

from wdrro.experiments.store import Results
from wdrro.report.claims import Claim, Section
from wdrro.report.seeds import by_radius, on_each_seed

RELAXATION = "DRRO relaxation"
EMPTY, FULL = 0.01, 0.99  # shares that count as none and as all of the wealth
MARGIN = 1e-3  # regrets closer than this, relatively, count as equal
WHERE = "6.3.2"

CHOICES = [
    "Only the largest radius is given; ours lie on logarithmic grids, and the figures interpolate.",
    "The common factor is drawn before the assets' own terms, and returns are clipped at -1.",
    "A policy's regret is that of its weights with the CVaR threshold from its own program.",
]


def sections(results: Results) -> list[Section]:
    dro, weights, regrets = results["dro_weights"], results["weights"], results["regrets"]
    relaxed = results.tables.get("relaxation_weights", weights[weights.policy == RELAXATION])
    jumps = results.tables.get("dro_jumps", dro)
    claims = [
        _too_costly(regrets, results.config["tol"]),
        on_each_seed(
            dro,
            "DRO first reallocates across the risky assets.",
            "while it holds no cash, at least 10% of the wealth moves",
            _reallocates,
            where=WHERE,
        ),
        on_each_seed(
            dro,
            "DRO then jumps to the riskless asset.",
            f"its cash goes from under {EMPTY} to over {FULL} with nothing between, for good",
            partial(_jumps, jumps),
            where=WHERE,
        ),
        _stays_invested(relaxed, dro[dro.seed == dro.seed.iloc[0]]),
        _limit_not_reached(relaxed),
        _deteriorates(regrets),
    ]
    centers = _dependence_on_centers(results, relaxed)
    radius, moved = _from_equal_weights(weights[weights.policy == "DRRO"])
    text = (
        f"{centers} The paper has no ground truth here. Each bar runs from the largest regret under any "
        "worst case found at that radius to the smallest valid upper bound. The best decision found is that "
        f"of the default `solve`. At radius {radius:g}, {moved:.1%} of its wealth is away from equal weights "
        "and no cash, which is the limit that the paper states."
    )
    figures = ["figure_12_ten_assets", "extra_ten_assets_regret", "extra_ten_assets_weights"]
    return [Section("Figure 12: ten risky assets", figures, claims, text, [_comparison(regrets)])]


def _shares(rows: pd.DataFrame) -> pd.DataFrame:
    """Return one row per radius and one column per asset. Column 0 is the riskless share."""
    return rows.pivot(index="radius", columns="asset", values="weight").sort_index()


def _reallocates(rows: pd.DataFrame) -> tuple[str, bool]:
    shares = _shares(rows)
    moved = max((shares[shares[0] <= EMPTY] - shares.iloc[0]).abs().sum(axis=1) / 2, default=0.0)
    return f"{moved:.0%} of the wealth moves", moved >= 0.1


def _jumps(beside_jumps: pd.DataFrame, rows: pd.DataFrame) -> tuple[str, bool]:
    near = beside_jumps[beside_jumps.seed == rows.seed.iloc[0]]
    cash = _shares(pd.concat([rows, near] if len(near) else [rows]).drop_duplicates(["radius", "asset"]))[0]
    none, everything = cash <= EMPTY, cash >= FULL
    if not (none.any() and everything.any()):
        return f"cash between {cash.min():.3f} and {cash.max():.3f}", False
    measured = (
        f"no cash up to radius {cash.index[none].max():.3g}, all from {cash.index[everything].min():.3g}"
    )
    return measured, (none | everything).all() and everything.is_monotonic_increasing


def _stays_invested(relaxed: pd.DataFrame, dro: pd.DataFrame) -> Claim:
    ours, theirs = (1 - _shares(rows)[0].max() for rows in (relaxed, dro))
    return Claim(
        "With ten assets, the relaxation stays invested where DRO flees to cash.",
        f"its risky share is at least {ours:z.1%}, and DRO's falls to {theirs:z.1%}",
        f"its least risky share is over {EMPTY} above DRO's",
        ours > theirs + EMPTY,
        headline=True,
        where=WHERE,
    )


def _from_equal_weights(rows: pd.DataFrame) -> tuple[float, float]:
    """Return the largest radius, and how much wealth must move there to reach equal weights and no cash."""
    shares = _shares(rows)
    risky = shares.iloc[-1].drop(0)
    return shares.index[-1], ((risky - 1 / len(risky)).abs().sum() + shares[0].iloc[-1]) / 2


def _limit_not_reached(relaxed: pd.DataFrame) -> Claim:
    radius, moved = _from_equal_weights(relaxed)
    return Claim(
        "The figure does not yet show the limit of equal weights.",
        f"at radius {radius:g}, {moved:.0%} of the relaxation's wealth is out of place",
        "over 5%",
        moved > 0.05,
        where=WHERE,
    )


def _optimum(regrets: pd.DataFrame) -> pd.DataFrame:
    """Return the tightest bounds on the optimal regret at each radius."""
    return regrets.groupby("radius").agg(low=("optimal_lower_bound", "max"), high=("upper_bound", "min"))


def _too_costly(regrets: pd.DataFrame, tol: float) -> Claim:
    optimum = _optimum(regrets)
    gap = 1 - optimum.low / optimum.high
    closed = gap <= 1.001 * tol  # the margin is for the rounding of stored numbers
    return Claim(
        "The exact ten-asset policy is too costly to compute.",
        f"the default solve closes {closed.sum()} of {len(gap)} radii; gaps up to {gap.max():z.1%}",
        f"closing all to {tol:.1%} refutes it; failing to proves nothing",
        False if closed.all() else None,
        where=WHERE,
        intractability=True,
    )


def _deteriorates(regrets: pd.DataFrame) -> Claim:
    optimum = _optimum(regrets)
    least = (by_radius(regrets, "lower_bound")[RELAXATION] / optimum.high - 1).clip(lower=0)
    most = by_radius(regrets, "upper_bound")[RELAXATION] / optimum.low - 1
    best = most.iloc[: max(len(most) - 1, 1)].idxmin()
    proved, refuted = least.iloc[-1] > most[best] + MARGIN, most.iloc[-1] <= least.iloc[:-1].min() + MARGIN
    return Claim(
        "The relaxation's quality can deteriorate at large radii.",
        f"its regret exceeds the optimum by at least {least.iloc[-1]:.0%} at radius {least.index[-1]:g}, "
        f"and by at most {most[best]:z.0%} at {best:g}",
        "by the bounds, the excess at the largest radius is above that at a smaller one",
        proved if proved or refuted else None,
        where=WHERE,
    )


def _dependence_on_centers(results: Results, relaxed: pd.DataFrame) -> str:
    if "other_centers" not in results.tables:
        return "The relaxation uses its default centers."
    other = _shares(results["other_centers"])
    moved = (other - _shares(relaxed).reindex(other.index, method="nearest")).abs().sum(axis=1) / 2
    amounts = " and ".join(f"{share:.0%} at radius {radius:g}" for radius, share in moved.items())
    depends = (
        "At large radii the right panel depends on the default centers. " if moved.iloc[-1] > 0.1 else ""
    )
    return (
        f"{depends}With cash, asset 1 and equal weights as the centers instead, the share of the "
        f"relaxation's wealth that moves is {amounts}."
    )


def _comparison(regrets: pd.DataFrame) -> str:
    lower, upper = by_radius(regrets, "lower_bound"), by_radius(regrets, "upper_bound")
    helps = _below(upper[RELAXATION], lower[["ERM", "DRO"]].min(axis=1))
    hurts = _below(upper[["ERM", "DRO"]].min(axis=1), lower[RELAXATION])
    beats_all = _below(upper.DRRO, lower.drop(columns="DRRO").min(axis=1))
    return (
        f"With ten assets, the relaxation provably has less regret than both ERM and DRO at {_at(helps)}, "
        f"and more than one of them at {_at(hurts)}. Our default solve provably beats all three at "
        f"{_at(beats_all)}."
    )


def _below(one: pd.Series, other: pd.Series) -> pd.Series:
    return one < other * (1 - MARGIN)


def _at(holds: pd.Series) -> str:
    radii = ", ".join(f"{radius:g}" for radius in holds.index[holds])
    return f"{holds.sum()} of {len(holds)} radii" + (f" ({radii})" if radii and not holds.all() else "")
