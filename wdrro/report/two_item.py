"""The claims of Section 6.2."""

from functools import partial

import pandas as pd

from wdrro.experiments.store import Results
from wdrro.report.claims import Claim, Section
from wdrro.report.larger_samples import exact_is_costly, others_stay_easy
from wdrro.report.seeds import by_radius, on_each_seed

RELAXATION = "DRRO relaxation"
VISIBLE = 0.1  # units of an order; smaller moves count as none

CHOICES = [
    "The profit is `s_A u + s_B min(theta_B, D_B + phi u) - b . theta`, where `u = min(theta_A, D_A)`.",
    "The second argument of each normal law is a variance. The demands are independent, all of item A is "
    "drawn first, and both are clipped to the support.",
]


def sections(results: Results) -> list[Section]:
    policies, config = results["policies"], results.config
    trends = results.tables.get("trends", policies[policies.policy == "DRRO"]).sort_values(["seed", "radius"])
    claim = partial(on_each_seed, where="6.2")
    large = results["large_sample"], config["large_n_samples"]
    claims = [
        claim(
            policies,
            "With two items, DRRO and its relaxation significantly outperform ERM and DRO.",
            "less regret at every positive radius, and 10% less at the largest",
            _outperform,
        ),
        claim(
            policies,
            "With two items, the relaxation's regret is nearly indistinguishable from DRRO's.",
            "at most 1% of the figure's height apart",
            _indistinguishable,
            headline=True,
        ),
        _item_a_rises(trends),
        claim(
            trends,
            "The order of item B rises at first and falls later.",
            f"its peak is over {VISIBLE} above both its start and its end",
            _item_b_turns,
        ),
        _flat_in_b(results["flatness"], config["flatness_radius"], config["flatness_step"]),
        claim(
            policies,
            "The relaxation captures the trend of the orders.",
            "within a tenth of the item's standard deviation at every radius",
            partial(_same_trend, config["stds"]),
        ),
        exact_is_costly(*large, "Larger samples make the exact two-item order intractable.", "6.2"),
        others_stay_easy(*large, "The two-item relaxation remains easy at larger samples.", "6.2"),
    ]
    turning = [str(seed) for seed, rows in trends.groupby("seed") if _item_b_turns(rows)[1]]
    radii = ", ".join(f"{radius:g}" for radius in trends.radius.unique())
    text = f"The trends of A and B are counted at radii {radii}."
    if turning:
        text += f" B rises and falls for these seeds: {', '.join(turning)}."
    return [
        Section("Figure 10: two items", ["figure_10_two_items", "extra_two_items_large_sample"], claims, text)
    ]


def _outperform(rows: pd.DataFrame) -> tuple[str, bool]:
    rows = rows[rows.radius > 0]
    if rows.empty:
        return "no positive radius", False
    ours = by_radius(rows, "upper_bound")[["DRRO", RELAXATION]].max(axis=1)
    theirs = by_radius(rows, "lower_bound")[["ERM", "DRO"]].min(axis=1)
    saving = 1 - ours / theirs
    measured = f"{saving.iloc[-1]:.0%} less at radius {saving.index[-1]:g}; {saving.min():.0%} at the least"
    return measured, saving.min() > 0 and saving.iloc[-1] >= 0.1


def _indistinguishable(rows: pd.DataFrame) -> tuple[str, bool]:
    regret = by_radius(rows, "regret")
    excess, height = (regret[RELAXATION] - regret.DRRO).max(), regret.max().max()
    return f"at most {excess:.3g} apart, on a scale of {height:.3g}", excess <= 0.01 * height


def _item_a_rises(trends: pd.DataFrame) -> Claim:
    orders = trends.pivot(index="seed", columns="radius", values="order_a")
    ends_higher = orders.iloc[:, -1] > orders.iloc[:, 0] + VISIBLE
    dips = (orders.diff(axis=1) < -VISIBLE).any(axis=1)
    return Claim(
        "The order of item A grows with the radius.",
        f"it ends higher on {ends_higher.sum()} samples, and dips on {dips.sum()}",
        f"it ends over {VISIBLE} above its start, and no step lowers it by that much",
        ends_higher & ~dips,
        where="6.2",
    )


def _item_b_turns(rows: pd.DataFrame) -> tuple[str, bool]:
    start, peak, end = rows.order_b.iloc[0], rows.order_b.max(), rows.order_b.iloc[-1]
    return f"start {start:.2f}, peak {peak:.2f}, end {end:.2f}", peak > max(start, end) + VISIBLE


def _flat_in_b(flatness: pd.DataFrame, radius: float, step: float) -> Claim:
    worst = flatness.pivot_table(index="seed", columns="item", values="regret", aggfunc="max")
    added = worst[["A", "B"]].div(worst["neither"], axis=0) - 1
    ratio = added.A / added.B
    return Claim(
        "The regret is flat in the direction of B.",
        f"B is {ratio.min():.1f} to {ratio.max():.1f} times flatter than A",
        f"at radius {radius:g}, moving B by {step:g} adds under half the regret that moving A does",
        added.B < added.A / 2,
        where="6.2",
    )


def _same_trend(stds: list[float], rows: pd.DataFrame) -> tuple[str, bool]:
    orders = (by_radius(rows, column) for column in ("order_a", "order_b"))
    gap_a, gap_b = ((order[RELAXATION] - order.DRRO).abs().max() for order in orders)
    return f"at most {gap_a:.2f} (A) and {gap_b:.2f} (B) apart", max(gap_a / stds[0], gap_b / stds[1]) <= 0.1
