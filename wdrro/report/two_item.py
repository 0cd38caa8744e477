"""The claims of Section 6.2."""

from functools import partial

import pandas as pd

from wdrro.experiments.store import Results
from wdrro.report.claims import Claim, Section
from wdrro.report.seeds import by_radius, on_each_seed

RELAXATION = "DRRO relaxation"
VISIBLE = 0.1  # units of an order; smaller moves count as none

CHOICES = [
    "The profit is `s_A u + s_B min(theta_B, D_B + phi u) - b . theta`, where `u = min(theta_A, D_A)`.",
    "The second argument of each normal law is read as a variance. The demands are independent, all of "
    "item A is drawn first, and both are clipped to the support.",
    "The seed is not given. The figures use the first of the configured seeds, and the claims use all.",
]


def sections(results: Results) -> list[Section]:
    policies, config = results["policies"], results.config
    claim = partial(on_each_seed, policies)
    claims = [
        claim(
            "DRRO and its relaxation have much less regret than ERM and DRO.",
            "both are below ERM and DRO at every positive radius, and by 10% or more at the largest",
            _outperform,
        ),
        claim(
            "The relaxation's regret can hardly be told from the optimal regret in the figure.",
            "the two differ by at most 1% of the largest regret in the figure",
            _indistinguishable,
        ),
        claim(
            "The optimal order of A grows with the radius.",
            f"it ends more than {VISIBLE} above its start, and no step lowers it by more than that",
            _item_a_rises,
        ),
        *(
            claim(
                f"The order of B ({policy}) rises at first and falls later.",
                f"its peak is more than {VISIBLE} above both its start and its end",
                partial(_item_b_turns, policy),
            )
            for policy in ("DRRO", RELAXATION)
        ),
        on_each_seed(
            results["flatness"],
            "The regret is flat in the order of B.",
            f"at radius {config['flatness_radius']:g}, changing B by {config['flatness_step']:g} either way "
            "with A fixed adds under 1% to the regret, and less than changing A does",
            _flat_in_b,
        ),
        claim(
            "The relaxation's orders follow the optimal ones closely.",
            "at every radius they differ by at most a tenth of the item's standard deviation",
            partial(_same_trend, config["stds"]),
        ),
    ]
    large = results["large_sample"]
    intractable = Claim(
        "With more samples, the exact order is out of reach.",
        f"N = {config['large_n_samples']:,}: {_closure(large)}",
        "the optimal regret stays open at some radius",
        (large[large.policy == "DRRO"].status != "optimal").any(),
    )
    return [
        Section(
            "Figure 10: two items",
            ["figure_10_two_items"],
            claims,
            f"Every regret is computed by branch and bound. Over all seeds, {_closure(policies)}.",
        ),
        Section(
            "Two items at a larger sample size",
            ["extra_two_items_large_sample"],
            [intractable],
            "The paper speaks of its own route, a general global solver. The verdict is for branching on the "
            "benchmark alone.",
        ),
    ]


def _closure(table: pd.DataFrame) -> str:
    optimal = table[table.policy == "DRRO"]
    gap = (1 - optimal.lower_bound / optimal.upper_bound)[optimal.radius > 0].max()
    closed = (optimal.status == "optimal").sum()
    return f"{closed} of {len(optimal)} optimal orders are closed, with relative gaps up to {gap:.1e}"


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


def _item_a_rises(rows: pd.DataFrame) -> tuple[str, bool]:
    order = by_radius(rows, "order_a").DRRO
    holds = order.iloc[-1] > order.iloc[0] + VISIBLE and order.diff().min() >= -VISIBLE
    return f"from {order.iloc[0]:.2f} to {order.iloc[-1]:.2f}", holds


def _item_b_turns(policy: str, rows: pd.DataFrame) -> tuple[str, bool]:
    order = by_radius(rows, "order_b")[policy]
    start, peak, end = order.iloc[0], order.max(), order.iloc[-1]
    measured = f"start {start:.2f}, peak {peak:.2f} at radius {order.idxmax():g}, end {end:.2f}"
    return measured, peak > max(start, end) + VISIBLE


def _flat_in_b(rows: pd.DataFrame) -> tuple[str, bool]:
    worst = rows.groupby("item").regret.max()
    added = worst / worst["neither"] - 1
    return f"B adds {added['B']:.2%}, A adds {added['A']:.2%}", added["B"] < min(0.01, added["A"])


def _same_trend(stds: list[float], rows: pd.DataFrame) -> tuple[str, bool]:
    orders = (by_radius(rows, column) for column in ("order_a", "order_b"))
    gap_a, gap_b = ((order[RELAXATION] - order.DRRO).abs().max() for order in orders)
    return f"at most {gap_a:.2f} (A) and {gap_b:.2f} (B) apart", max(gap_a / stds[0], gap_b / stds[1]) <= 0.1
