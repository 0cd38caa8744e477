"""The claims of Section 6.3.2, and what the regret intervals say about the relaxation."""

import pandas as pd

from wdrro.experiments.store import Results
from wdrro.report.claims import Claim, Section
from wdrro.report.markdown import markdown_table
from wdrro.report.seeds import by_radius, on_each_seed

RELAXATION = "DRRO relaxation"
EMPTY, FULL = 0.01, 0.99  # shares that count as none and as all of the wealth
MARGIN = 1e-3  # regrets closer than this, relatively, count as equal

CHOICES = [
    "Only the largest radius is given. The radii lie on a logarithmic grid, which is finer for DRO. "
    "The figures interpolate between them.",
    "The seed is not given. The common factor is drawn before the assets' own terms, and returns are "
    "clipped at -1. DRO is tested on all configured seeds, and the relaxation on the first.",
    "The relaxation covers the weights only: the CVaR threshold has no bilinear term.",
    "A policy's regret is that of its weights together with the CVaR threshold from its own program.",
]


def sections(results: Results) -> list[Section]:
    dro, weights, regrets = results["dro_weights"], results["weights"], results["regrets"]
    claims = [
        on_each_seed(
            dro,
            "DRO first shifts wealth among the risky assets.",
            "while it holds no cash, at least 10% of the wealth changes assets",
            _reallocates,
        ),
        on_each_seed(
            dro,
            "DRO then jumps to the riskless asset, and stays there.",
            f"its riskless share goes from under {EMPTY} to over {FULL} in one step of the grid, for good",
            _jumps,
        ),
        _stays_invested(weights),
        _limit_not_reached(weights),
    ]
    return [
        Section("Figure 12: ten risky assets", ["figure_12_ten_assets"], claims),
        Section(
            "Ten risky assets: does the relaxation help?",
            ["extra_ten_assets_regret", "extra_ten_assets_weights"],
            [_stays_open(regrets), _deteriorates(regrets), _limit(weights)],
            _comparison(regrets),
        ),
    ]


def _shares(rows: pd.DataFrame) -> pd.DataFrame:
    """Return one row per radius and one column per asset. Column 0 is the riskless share."""
    return rows.pivot(index="radius", columns="asset", values="weight").sort_index()


def _reallocates(rows: pd.DataFrame) -> tuple[str, bool]:
    shares = _shares(rows)
    moved = max((shares[shares[0] <= EMPTY] - shares.iloc[0]).abs().sum(axis=1) / 2, default=0.0)
    return f"{moved:.0%} of the wealth moves", moved >= 0.1


def _jumps(rows: pd.DataFrame) -> tuple[str, bool]:
    cash = _shares(rows)[0]
    none, everything = cash <= EMPTY, cash >= FULL
    if not (none.any() and everything.any()):
        return f"riskless share between {cash.min():.3f} and {cash.max():.3f}", False
    holds = (none | everything).all() and everything.is_monotonic_increasing
    return (
        f"no cash up to radius {cash.index[none].max():g}, all from {cash.index[everything].min():g}",
        holds,
    )


def _stays_invested(weights: pd.DataFrame) -> Claim:
    risky = 1 - by_radius(weights[weights.asset == 0], "weight")
    ours = risky[RELAXATION]
    return Claim(
        "The relaxation is less conservative, and holds risky assets at every radius.",
        f"its risky share is at least {ours.min():.1%}, "
        f"and averages {ours.mean():.0%} against DRO's {risky.DRO.mean():.0%}",
        f"its risky share is always above {EMPTY}, and above DRO's on average over the radii",
        ours.min() > EMPTY and ours.mean() > risky.DRO.mean(),
    )


def _from_equal_weights(weights: pd.DataFrame, policy: str) -> tuple[str, float]:
    """Return how much wealth must move, at the largest radius, to reach equal weights and no cash."""
    last = _shares(weights[weights.policy == policy]).iloc[-1]
    risky = last.drop(0)
    moved = ((risky - 1 / len(risky)).abs().sum() + last[0]) / 2
    return f"at radius {last.name:g}, {moved:.1%} of the wealth is out of place", moved


def _limit_not_reached(weights: pd.DataFrame) -> Claim:
    measured, moved = _from_equal_weights(weights, RELAXATION)
    return Claim(
        "The figure does not yet show the limit of equal weights and no cash.",
        measured,
        "more than 5% of the relaxation's wealth would have to move to reach it",
        moved > 0.05,
    )


def _limit(weights: pd.DataFrame) -> Claim:
    measured, moved = _from_equal_weights(weights, "DRRO")
    return Claim(
        "As the radius grows, DRRO tends to equal weights and no cash.",
        measured,
        "the best decision found is within 5% of that; if not, the radii cannot decide a limit",
        True if moved <= 0.05 else None,
    )


def _stays_open(regrets: pd.DataFrame) -> Claim:
    best = regrets.groupby("radius")[["optimal_lower_bound", "upper_bound"]].min()
    gap = 1 - best.optimal_lower_bound / best.upper_bound
    return Claim(
        "The exact policy is out of reach at this size.",
        f"the optimal regret is known to within {gap.min():.1%} to {gap.max():.1%} of its upper bound",
        f"our own search, within its fixed budget of work, leaves more than {MARGIN:.1%} at some radius",
        gap.max() > MARGIN,
    )


def _deteriorates(regrets: pd.DataFrame) -> Claim:
    lower = by_radius(regrets, "lower_bound")
    ratio = lower[RELAXATION] / lower.DRRO
    half = len(ratio) // 2
    small, large = ratio.iloc[:half].max(), ratio.iloc[half:].max()
    return Claim(
        "The relaxation can get worse at large radii.",
        f"its lower bound is up to {small:.2f} times the best decision's at the smaller radii, "
        f"and up to {large:.2f} times at the larger",
        "that ratio peaks in the upper half of the radii, which is evidence and not proof",
        large > small * (1 + MARGIN),
    )


def _comparison(regrets: pd.DataFrame) -> str:
    lower, upper = by_radius(regrets, "lower_bound"), by_radius(regrets, "upper_bound")
    low, high = lower[RELAXATION], upper[RELAXATION]
    helps = _below(high, lower[["ERM", "DRO"]].min(axis=1))
    hurts = _below(upper[["ERM", "DRO"]].min(axis=1), low)
    ratio = low / lower[["ERM", "DRO"]].min(axis=1)
    names = {"ERM": "ERM", "DRO": "DRO", "DRRO": "best decision found"}
    pairs = markdown_table(
        ["The relaxation against", "Radii where provably better", "Provably worse", "Smaller lower bound"],
        [
            [name, *map(_where, (_below(high, lower[x]), _below(upper[x], low), _below(low, lower[x])))]
            for x, name in names.items()
        ],
    )
    widths = by_radius(regrets, "width") / upper
    intervals = markdown_table(
        ["Interval width, as a share of the upper bound", "Least", "Median", "Largest"],
        [
            [name, *(f"{width:.1%}" for width in widths[policy].quantile([0, 0.5, 1]))]
            for policy, name in (names | {RELAXATION: "relaxation"}).items()
        ],
    )
    return (
        "The paper has no ground truth here. Each interval runs from the largest regret over all worst cases "
        "found at that radius, for any policy, up to the smallest valid upper bound on the decision. The "
        'best decision found is that of `method="auto"`. A smaller lower bound alone is evidence, not proof.'
        f"\n\nRadii at which the relaxation has provably less regret than both ERM and DRO: {_where(helps)}. "
        f"Provably more than one of them: {_where(hurts)}. Neither: {_where(~helps & ~hurts)}."
        f" Its lower bound is {ratio.min():.2f} to {ratio.max():.2f} times that of the better of the two."
        f"\n\n{pairs}\n\n{intervals}"
    )


def _below(one: pd.Series, other: pd.Series) -> pd.Series:
    return one < other * (1 - MARGIN)


def _where(holds: pd.Series) -> str:
    radii = ", ".join(f"{radius:g}" for radius in holds.index[holds])
    return f"{holds.sum()} of {len(holds)}" + (f" ({radii})" if radii and not holds.all() else "")
