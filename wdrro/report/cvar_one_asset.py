"""The claims of Section 6.3.1."""

from functools import partial

import numpy as np
import pandas as pd

from wdrro.experiments.jumps import MARGIN, SMALLEST_JUMP
from wdrro.experiments.store import Results
from wdrro.report.claims import Claim, Section
from wdrro.report.larger_samples import exact_is_costly, others_stay_easy
from wdrro.report.seeds import by_radius, on_each_seed

RELAXATION, NESTED = "DRRO relaxation", "nested DRRO"
EMPTY, FULL = 0.01, 0.99  # weights that count as no and as full investment
WHERE = "6.3.1"

CHOICES = [
    "The radii are ours. The relaxation uses the three default centers without refinement, and covers the "
    "weight only: the CVaR threshold has no bilinear term.",
    "The heatmap shows the normal laws near the true one, scored by the closed form of the normal CVaR.",
]


def sections(results: Results) -> list[Section]:
    policies = results["policies"]
    invests = policies[policies.policy == "ERM"].groupby("seed").weight.min() >= FULL
    tested = policies[policies.seed.map(invests)]
    large = results["large_sample"], results.config["large_n_samples"]
    claims = [
        *(_paths(results, tested) + _heatmap(results, tested) if len(tested) else ()),
        exact_is_costly(*large, "The exact one-asset policy is costly for larger samples.", WHERE),
        others_stay_easy(*large, "The other one-asset policies stay efficient for larger samples.", WHERE),
    ]
    text = "The section's premise is a sample on which ERM invests."
    if not invests.all():
        text += f" It holds cash on {(~invests).sum()} of our {len(invests)}, which the claims leave out."
    findings = []
    if "jumps" in results.tables:
        jumps = results["jumps"]
        jumps = jumps[(jumps.table == "policies") & (jumps.policy != "DRO")]
        first = policies[policies.seed == policies.seed.iloc[0]]
        text += f" {_list_jumps(jumps, first.seed.iloc[0], tested.seed.unique())}"
        findings = _largest_jumps(jumps, first)
    figures = ["figure_11_one_asset", "extra_one_asset_large_sample"]
    return [Section("Figure 11: one risky asset", figures, claims, text, findings)]


def _jump_in_words(jump: pd.Series) -> str:
    return f"from {jump.weight_below:z.2f} to {jump.weight_above:z.2f} at radius {jump.radius:.4g}"


def _list_jumps(jumps: pd.DataFrame, seed: int, tested: np.ndarray) -> str:
    listed = [
        f"{policy} jumps {' and '.join(_jump_in_words(jump) for _, jump in rows.iterrows())}"
        for policy, rows in jumps[jumps.seed == seed].groupby("policy")
    ]
    count = np.isin(tested, jumps[jumps.policy == "DRRO"].seed).sum()
    return (
        f"A jump, located by bisection, is a change of {SMALLEST_JUMP} or more within {2 * MARGIN:.0%} of "
        f"the radius. On seed {seed}, {'; '.join(listed) or 'no form of DRRO jumps'}. "
        f"DRRO has a jump on {count} of {len(tested)} samples."
    )


def _largest_jumps(jumps: pd.DataFrame, rows: pd.DataFrame) -> list[str]:
    """Return a sentence on the largest jump of the exact and of the relaxed weight on the sample drawn."""
    jumps = jumps[jumps.seed == rows.seed.iloc[0]]
    by_size = jumps.iloc[np.argsort((jumps.weight_above - jumps.weight_below).abs().to_numpy())]
    largest = by_size.groupby("policy").last()
    if "DRRO" not in largest.index:
        return []
    weight = by_radius(rows, "weight")
    apart = (weight[RELAXATION] - weight.DRRO).abs()
    relaxed = f"jumps at {largest.radius[RELAXATION]:.4g}" if RELAXATION in largest.index else "does not"
    return [
        f"With one asset, DRRO has a jump of its own: its weight goes {_jump_in_words(largest.loc['DRRO'])}. "
        f"The relaxation {relaxed}, and at radius {apart.idxmax():g} the two differ by {apart.max():.2f}."
    ]


def _paths(results: Results, policies: pd.DataFrame) -> list[Claim]:
    claim = partial(on_each_seed, policies, where=WHERE)
    return [
        claim(
            "With the CVaR threshold fixed, the regret bounds the nested one, and may differ from it.",
            "the nested regret is never above DRRO's, and somewhere 1% below",
            _nested_is_below,
            where="6.3",
        ),
        claim(
            "DRO holds all or nothing, and exits completely.",
            f"it starts above {FULL}, ends below {EMPTY}, is never between and never returns",
            _dro_leaves,
        ),
        claim(
            "Both forms of DRRO avoid this discontinuity.",
            "from 1% below to 1% above DRO's exit, both change by under 0.05",
            partial(_no_jump, results["dro_exit"]),
        ),
        claim(
            "With one asset, DRRO cuts its exposure, stays invested and returns to full investment.",
            f"it dips by 0.1 or more, stays above {EMPTY} and ends above {FULL}",
            partial(_falls_and_returns, "DRRO"),
            headline=True,
        ),
        claim(
            "The relaxation captures this nonmonotone shape.",
            "the same",
            partial(_falls_and_returns, RELAXATION),
        ),
        claim(
            "The nested policy moves more smoothly, and nears full investment more gradually.",
            f"its largest step between radii is smaller than DRRO's, and it settles above {FULL} later",
            _nested_is_gradual,
        ),
        claim(
            "Both forms of DRRO tend to full investment.",
            f"both are above {FULL} at the largest radius",
            _full_in_the_limit,
        ),
    ]


def _heatmap(results: Results, policies: pd.DataFrame) -> list[Claim]:
    laws, radius = results["gaussian_slice"], results.config["heatmap_radius"]
    claim = partial(on_each_seed, policies[np.isclose(policies.radius, radius)], where=WHERE)
    ratio = laws["mean"] / laws["std"]

    def weights(rows: pd.DataFrame) -> tuple[str, bool]:
        weight = by_radius(rows, "weight").iloc[0]
        return f"DRO {weight.DRO:z.3f}, DRRO {weight.DRRO:z.3f}", weight.DRO <= EMPTY < weight.DRRO

    def wins(rows: pd.DataFrame) -> tuple[str, bool]:
        weight = by_radius(rows, "weight").iloc[0]
        won = round(weight.DRO - weight.DRRO, 3) * laws.coefficient > 0
        if not won.any():
            return "nowhere", False
        measured = f"{won.mean():.0%} of the slice, from a ratio of {ratio[won].min():.2f}"
        return measured, won.mean() >= 0.25 and ratio[won].min() > ratio[~won].max()

    return [
        claim(
            f"At radius {radius:g}, DRO holds none of the asset and DRRO some.",
            f"DRO at most {EMPTY}, DRRO above that",
            weights,
        ),
        claim(
            "DRRO beats DRO on a substantial part of the slice, where the mean is high for the volatility.",
            "on a quarter or more: the laws with the highest ratio",
            wins,
        ),
    ]


def _dro_leaves(rows: pd.DataFrame) -> tuple[str, bool]:
    weight = by_radius(rows, "weight").DRO
    full, empty = weight >= FULL, weight <= EMPTY
    holds = full.iloc[0] and empty.iloc[-1] and (full | empty).all() and empty.is_monotonic_increasing
    if not (full.any() and empty.any()):
        return f"weight between {abs(weight.min()):.3f} and {abs(weight.max()):.3f}", False
    return f"full up to radius {weight.index[full].max():g}, out from {weight.index[empty].min():g}", holds


def _no_jump(exits: pd.DataFrame, rows: pd.DataFrame) -> tuple[str, bool]:
    near = exits[exits.seed == rows.seed.iloc[0]]
    if near.empty:
        return "DRO has no exit on the grid", False
    change = by_radius(near, "weight").diff().abs().iloc[-1]
    measured = f"DRRO changes by {change.DRRO:.3f}, nested by {change[NESTED]:.3f}"
    return f"near radius {near.radius.mean():.3g}, {measured}", change[["DRRO", NESTED]].max() < 0.05


def _falls_and_returns(policy: str, rows: pd.DataFrame) -> tuple[str, bool]:
    weight = by_radius(rows, "weight")[policy]
    start, lowest, end = weight.iloc[0], weight.min(), weight.iloc[-1]
    measured = f"start {start:.2f}, lowest {lowest:.3f} at radius {weight.idxmin():g}, end {end:.3f}"
    return measured, EMPTY < lowest <= start - 0.1 and end >= FULL


def _nested_is_gradual(rows: pd.DataFrame) -> tuple[str, bool]:
    weight = by_radius(rows, "weight")[[NESTED, "DRRO"]]
    step = weight.diff().abs().max()
    short = {policy: max(weight.index[weight[policy] < FULL], default=0.0) for policy in weight}
    measured = (
        f"largest step {step[NESTED]:.2f} against {step.DRRO:.2f}; "
        f"last short of full at radius {short[NESTED]:g} against {short['DRRO']:g}"
    )
    return measured, step[NESTED] < step.DRRO and short[NESTED] > short["DRRO"]


def _full_in_the_limit(rows: pd.DataFrame) -> tuple[str, bool]:
    last = by_radius(rows, "weight").iloc[-1]
    measured = f"DRRO {last.DRRO:.3f}, nested {last[NESTED]:.3f} at radius {last.name:g}"
    return measured, min(last.DRRO, last[NESTED]) >= FULL


def _nested_is_below(rows: pd.DataFrame) -> tuple[str, bool]:
    nested, fixed = by_radius(rows, "lower_bound")[NESTED], by_radius(rows, "upper_bound").DRRO
    ratio = (nested / fixed)[fixed > 0]
    measured = f"the nested regret is {ratio.min():z.0%} to {ratio.max():z.0%} of DRRO's"
    return measured, (nested <= fixed + 1e-6).all() and ratio.min() < 0.99
