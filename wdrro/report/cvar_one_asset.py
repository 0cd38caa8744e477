"""The claims of Section 6.3.1."""

from functools import partial

import numpy as np
import pandas as pd

from wdrro.experiments.store import Results
from wdrro.report.claims import Claim, Section
from wdrro.report.seeds import by_radius, on_each_seed

RELAXATION, NESTED = "DRRO relaxation", "nested DRRO"
EMPTY, FULL = 0.01, 0.99  # weights that count as no and as full investment

CHOICES = [
    "The radii are not given. They lie on a logarithmic grid, with two more next to DRO's exit, "
    "which is found by bisection.",
    "The seed is not given. The figures use the first of the configured seeds, and the claims use all.",
    "The relaxation uses the three default centers without refinement, and covers the weight only: "
    "the CVaR threshold has no bilinear term.",
    "The heatmap shows the normal laws within type-2 distance 0.05 of the true law. Each policy keeps its "
    "weight and is scored by the closed form of the normal CVaR.",
]


def sections(results: Results) -> list[Section]:
    large = results["large_sample"]
    closed = large[large.policy == "DRRO"].status == "optimal"
    costly = Claim(
        "The exact policy is practical for small samples only.",
        f"N = {results.config['large_n_samples']}: {closed.sum()} of {len(closed)} radii closed",
        "the optimal regret stays open at some radius",
        not closed.all(),
    )
    others = large[large.policy != "DRRO"]
    solved = np.isfinite(others.upper_bound) & ((others.status == "optimal") | (others.policy == RELAXATION))
    scalable = Claim(
        "ERM, DRO, the nested policy and the relaxation still solve at a larger sample size.",
        f"{solved.sum()} of {len(solved)} programs solved",
        "the relaxation gives a finite bound and the others are optimal, at every radius",
        solved.all(),
    )
    return [
        Section(
            "Figure 11: one risky asset",
            ["figure_11_one_asset"],
            _paths(results) + _heatmap(results),
            f"{_largest_step(results['policies'])} {_starts_in_cash(results['policies'])}".strip(),
        ),
        Section(
            "One risky asset at a larger sample size",
            ["extra_one_asset_large_sample"],
            [costly, scalable],
            "The paper speaks of its own route, a general global solver. The first verdict is for "
            "branching on the benchmark alone.",
        ),
    ]


def _largest_step(policies: pd.DataFrame) -> str:
    weight = by_radius(policies[policies.seed == policies.seed.iloc[0]], "weight").DRRO
    end = int(weight.diff().abs().fillna(0).argmax())
    step = weight.iloc[[max(end - 1, 0), end]]
    return (
        f"The largest step of the exact DRRO weight is from {step.iloc[0]:.2f} at radius {step.index[0]:g} "
        f"to {step.iloc[1]:.2f} at radius {step.index[1]:g}."
    )


def _starts_in_cash(policies: pd.DataFrame) -> str:
    holdings = policies.groupby(["seed", "policy"]).weight.max().unstack()
    seeds = holdings.index[holdings.ERM <= EMPTY]
    if seeds.empty:
        return ""
    return (
        f"On {len(seeds)} of {len(holdings)} samples (seed {', '.join(map(str, seeds))}), ERM itself holds "
        "cash, unlike in the paper. The loss of cash is the same under every distribution, so its best and "
        "worst case need not give the relaxation any center other than cash."
    )


def _paths(results: Results) -> list[Claim]:
    claim = partial(on_each_seed, results["policies"])
    return [
        claim("ERM stays fully invested.", f"its weight is at least {FULL}", _erm_invests),
        claim(
            "DRO holds all or nothing, and leaves the asset for good.",
            f"its weight starts above {FULL}, ends below {EMPTY}, is never between and never returns",
            _dro_leaves,
        ),
        claim(
            "Neither form of DRRO jumps where DRO does.",
            "from 1% below to 1% above the radius of DRO's exit, both weights change by less than 0.05",
            partial(_no_jump, results["dro_exit"]),
        ),
        *(
            claim(
                f"The weight of {name} falls, stays positive and returns to full investment.",
                f"it dips by 0.1 or more, stays above {EMPTY} and ends above {FULL}",
                partial(_falls_and_returns, policy),
            )
            for policy, name in (("DRRO", "DRRO"), (RELAXATION, "the relaxation"))
        ),
        claim(
            "Read strictly: the relaxation follows the exact weight, not only its shape.",
            "the weights are within 0.1 throughout",
            _tracks,
        ),
        claim(
            "The nested policy moves more smoothly, and nears full investment more gradually.",
            f"its largest step between radii is smaller than DRRO's, and it settles above {FULL} later",
            _nested_is_gradual,
        ),
        claim(
            "Both forms of DRRO invest fully as the radius grows without bound.",
            f"both weights are above {FULL} at the largest radius",
            _full_in_the_limit,
        ),
        claim(
            "Fixing the CVaR threshold in advance can only raise the optimal regret.",
            "the nested lower bound never exceeds DRRO's upper bound by more than 1e-6",
            _nested_is_below,
        ),
    ]


def _heatmap(results: Results) -> list[Claim]:
    policies, laws, radius = results["policies"], results["gaussian_slice"], results.config["heatmap_radius"]
    claim = partial(on_each_seed, policies[np.isclose(policies.radius, radius)])
    ratio = laws["mean"] / laws["std"]

    def weights(rows: pd.DataFrame) -> tuple[str, bool]:
        weight = by_radius(rows, "weight").iloc[0]
        return f"DRO {abs(weight.DRO):.3f}, DRRO {weight.DRRO:.3f}", weight.DRO <= EMPTY < weight.DRRO

    def advantage(rows: pd.DataFrame) -> pd.Series:
        weight = by_radius(rows, "weight").iloc[0]
        return round(weight.DRO - weight.DRRO, 3) * laws.coefficient

    def split(rows: pd.DataFrame) -> tuple[str, bool]:
        lowest, highest = ratio[advantage(rows) > 0].min(), ratio[advantage(rows) < 0].max()
        return f"DRRO wins from a ratio of {lowest:.2f}, DRO up to {highest:.2f}", lowest > highest

    def share(rows: pd.DataFrame) -> tuple[str, bool]:
        won = (advantage(rows) > 0).mean()
        return f"{won:.0%} of the slice", won >= 0.25

    return [
        claim(
            f"At radius {radius:g}, DRO holds none of the asset and DRRO holds some.",
            f"DRO's weight is at most {EMPTY} and DRRO's is above it",
            weights,
        ),
        claim(
            "DRRO wins where the mean is high for the volatility, and DRO elsewhere.",
            "each wins somewhere, and the ratio of mean to standard deviation separates the two",
            split,
        ),
        claim("DRRO wins on a substantial part of the slice.", "on a quarter of it or more", share),
        Claim(
            "No law in the slice has noticeable mass below a return of -1.",
            f"at most {max(laws.mass_below_support.max(), 1e-15):.0e}",
            "that mass is under 1e-6",
            laws.mass_below_support.max() < 1e-6,
        ),
    ]


def _erm_invests(rows: pd.DataFrame) -> tuple[str, bool]:
    weight = by_radius(rows, "weight").ERM.min()
    return f"weight {weight:.3f}", weight >= FULL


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
    measured = f"DRO changes by {change.DRO:.3f}, DRRO by {change.DRRO:.3f}, nested by {change[NESTED]:.3f}"
    return f"near radius {near.radius.mean():.3g}, {measured}", change[["DRRO", NESTED]].max() < 0.05


def _falls_and_returns(policy: str, rows: pd.DataFrame) -> tuple[str, bool]:
    weight = by_radius(rows, "weight")[policy]
    start, lowest, end = weight.iloc[0], weight.min(), weight.iloc[-1]
    measured = f"start {start:.2f}, lowest {lowest:.3f} at radius {weight.idxmin():g}, end {end:.3f}"
    return measured, EMPTY < lowest <= start - 0.1 and end >= FULL


def _tracks(rows: pd.DataFrame) -> tuple[str, bool]:
    weight = by_radius(rows, "weight")
    apart = (weight[RELAXATION] - weight.DRRO).abs()
    return f"at most {apart.max():.3f} apart, at radius {apart.idxmax():g}", apart.max() <= 0.1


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
    return f"nested regret is {ratio.min():.0%} to {ratio.max():.0%} of DRRO's", (
        nested <= fixed + 1e-6
    ).all()
