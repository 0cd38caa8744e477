"""What Sections 2 and 6.1 claim about Table 1 and Figures 1-6."""

import numpy as np
import pandas as pd

from wdrro.experiments.store import Results
from wdrro.plots.table_one import as_markdown, table_one
from wdrro.report.claims import Claim, Section

CHOICES = [
    "The sample is `numpy.random.RandomState(seed).normal(mean, std, n_samples)`; seed 0 gives Table 1.",
    "Among tied orders ERM, DRO and DRRO take the smallest and the relaxation any, so comparisons leave out "
    "radius 0.",
    "Figure 1 centers its ball on the law that drew the sample, counts laws by area, and does not clip "
    "demand at zero.",
    "A gap in Table 1 is the difference of two rounded entries, as in the paper.",
]

CLOSE, INDISTINGUISHABLE = 0.05, 0.02
RELAXATION = "DRRO relaxation"
PUBLISHED = pd.DataFrame(
    [[116.60, 167.36, 206.07, 6.04], [111.54, 167.57, 204.53, 8.79], [125.48, 166.55, 206.39, 3.07]],
    index=["ERM", "DRO", "DRRO"],
    columns=["order", "worst_case_profit", "best_case_profit", "regret"],
)
_ROUNDING = 0.005


class Curves:
    """Orders and regrets at one unit cost: a column per policy, a row per seed and positive radius.

    Only the seeds on which ``policy`` was solved are kept.
    """

    def __init__(self, results: Results, cost_key: str, policy: str = "DRRO") -> None:
        rows = results["policies"]
        rows = rows[rows["seed"].isin(rows["seed"][rows["policy"] == policy])]
        rows = rows[
            np.isclose(rows["cost"], results.config[cost_key], rtol=1e-9, atol=0) & (rows["radius"] > 0)
        ]
        self.order = rows.pivot(index=["seed", "radius"], columns="policy", values="order")
        self.regret = rows.pivot(index=["seed", "radius"], columns="policy", values="regret")
        self.std = results.config["std"]

    def order_gap(self, policy: str, up_to: float = np.inf) -> pd.Series:
        """Return each seed's largest distance from the DRRO order, in standard deviations."""
        gaps = (self.order[policy] - self.order["DRRO"]).abs()
        return gaps[gaps.index.get_level_values("radius") <= up_to].groupby("seed").max() / self.std

    def regret_gap(self, policy: str) -> pd.Series:
        """Return each seed's largest excess regret, as a share of the optimal regret at the last radius."""
        excess = self.regret[policy] - self.regret["DRRO"]
        return excess.groupby("seed").max() / self.regret["DRRO"].groupby("seed").last()

    def drift(self, policy: str) -> pd.Series:
        """Return each seed's order at the last radius, less the ERM order."""
        return (self.order[policy] - self.order["ERM"]).groupby("seed").last()

    def moves(self, policy: str, direction: int) -> pd.Series:
        """Tell for each seed whether the order never turns back, and ends on that side of ERM."""
        steps = direction * self.order[policy].groupby("seed").diff().fillna(0)
        return (steps.groupby("seed").min() >= -1e-6 * self.std) & (direction * self.drift(policy) > 0)


def sections(results: Results) -> list[Section]:
    scores = results["table_1"].pivot(index="seed", columns="policy")
    has_curves = (results["policies"]["radius"] > 0).any()
    return [
        Section(
            "Table 1: ERM, DRO and DRRO on the newsvendor",
            claims=[_published_entries(results), *_rankings(scores)],
            text=f"{as_markdown(table_one(results))}\n{_ties(results)}\n\n"
            "Our search is not Algorithm 3's bisection and golden sections: it "
            "[follows tangents](newsvendor.md) to the same order, and a test compares the two. "
            "Below, a number is the first seed's, with the range over all seeds in brackets.",
        ),
        Section(
            "Figures 1-3: why regret",
            ["figure_01_erm_against_dro", "figure_02_orders_and_regret", "figure_03_worst_cases"],
            [
                *_margins(results),
                *(_directions(results) if has_curves else ()),
                _worst_cases(results, scores),
            ],
        ),
        Section(
            "Figures 4-6: the relaxation at three costs",
            [
                "figure_04_relaxation_low_cost",
                "figure_05_relaxation_high_cost",
                "figure_06_relaxation_even_cost",
            ],
            _three_costs(results) if has_curves else [],
            "A gap in orders is a share of the demand's standard deviation, and one in regret a share of the "
            "optimal regret at the largest radius.",
        ),
    ]


def _spread(by_seed: pd.Series, spec: str = ".2f") -> str:
    first = format(by_seed.iloc[0], spec)
    return f"{first} [{by_seed.min():{spec}}, {by_seed.max():{spec}}]" if len(by_seed) > 1 else first


def _first_sample(results: Results) -> pd.DataFrame:
    rows = results["table_1"]
    return rows[rows["seed"] == results.config["seed"]].set_index("policy")


def _ties(results: Results) -> str:
    ours = _first_sample(results)
    intervals = " and ".join(
        f"[{ours.loc[policy, 'order']:.3f}, {ours.loc[policy, 'largest_tied_order']:.3f}] for {policy}"
        for policy in ("ERM", "DRO")
    )
    published = ", ".join(f"{entry:.2f}" for entry in PUBLISHED.loc["DRO"])
    return (
        f"The optimal orders are {intervals}, and we print the smallest. The paper's DRO row is {published}; "
        "its best case and regret depend on the point chosen, so that row is compared at the paper's order."
    )


def _published_entries(results: Results) -> Claim:
    ours = _first_sample(results)
    low, high = ours.loc["DRO", ["order", "largest_tied_order"]]
    entries = ours[PUBLISHED.columns].copy()
    entries.loc["DRO"] = results["published_order"].iloc[0]
    error = np.abs((entries - PUBLISHED).to_numpy()).max()
    return Claim(
        "Table 1 is right to the last digit.",
        f"largest difference {error:.4f}",
        "each rounds to the published one, and the published DRO order is optimal",
        error <= _ROUNDING and low - _ROUNDING <= PUBLISHED["order"]["DRO"] <= high + _ROUNDING,
        headline=True,
        where="2",
    )


def _rankings(scores: pd.DataFrame) -> list[Claim]:
    worst, best, regret = (scores[name] for name in ("worst_case_profit", "best_case_profit", "regret"))
    over_erm, over_dro = best["DRRO"] - best["ERM"], best["ERM"] - best["DRO"]
    saved, given_up = regret["DRO"] - regret["DRRO"], worst["DRO"] - worst["DRRO"]
    return [
        Claim(
            "In the best case DRRO earns the most, and DRO the least.",
            f"DRRO over ERM {_spread(over_erm)}; ERM over DRO {_spread(over_dro)}",
            "both are positive",
            (over_erm > 0) & (over_dro > 0),
            where="2",
        ),
        Claim(
            "Against DRO, DRRO saves far more regret than it gives up in worst-case profit.",
            f"saves {_spread(saved)}, gives up {_spread(given_up)}",
            "over twice as much",
            saved > 2 * given_up,
            where="2",
        ),
    ]


def _margins(results: Results) -> list[Claim]:
    margins = results["gaussian_margins"]
    erm, dro = margins["largest_erm_margin"], margins["largest_dro_margin"]
    return [
        Claim(
            "ERM earns more than DRO under most normal laws in the ball.",
            f"{_spread(margins['erm_share'], '.0%')} of them",
            "over half",
            margins["erm_share"] > 0.5,
            where="2",
        ),
        Claim(
            "ERM wins by much more than it loses.",
            f"wins by up to {_spread(erm)}, loses by up to {_spread(dro)}",
            "over twice as much",
            erm > 2 * dro,
            where="2",
        ),
    ]


def _drro_moves(curves: Curves, direction: int, statement: str, where: str) -> Claim:
    return Claim(
        statement,
        f"{_spread(curves.drift('DRRO'), '+.2f')} from ERM at the largest radius",
        "it never falls, and ends above ERM" if direction > 0 else "it never rises, and ends below ERM",
        curves.moves("DRRO", direction),
        headline=True,
        where=where,
    )


def _directions(results: Results) -> list[Claim]:
    low, even, high = (Curves(results, name) for name in ("cost", "even_cost", "high_cost"))
    saving = (1 - low.regret["ERM"] / low.regret["DRO"]).groupby("seed")
    return [
        _drro_moves(low, +1, "At a low cost, DRRO orders more as the radius grows.", "2"),
        Claim(
            "DRO orders less as the radius grows, whatever the cost.",
            f"{', '.join(f'{x.iloc[0]:+.2f}' for x in (y.drift('DRO') for y in (low, even, high)))} from ERM",
            "at all three costs it never rises, and ends below ERM",
            low.moves("DRO", -1) & even.moves("DRO", -1) & high.moves("DRO", -1),
            where="2",
        ),
        Claim(
            "Even ERM has significantly less regret than DRO.",
            f"{_spread(saving.last(), '.0%')} less at the largest radius",
            "never more, and at least 10% less there",
            (saving.min() >= -1e-6) & (saving.last() >= 0.1),
            where="2",
        ),
    ]


def _worst_cases(results: Results, scores: pd.DataFrame) -> Claim:
    cases = results["worst_cases"].set_index(["side", "seed"])
    cases = cases.reindex(pd.MultiIndex.from_product([["too_much", "too_little"], scores.index]))
    much, little = cases.loc["too_much"], cases.loc["too_little"]
    optimal = scores["regret"]["DRRO"]
    miss = np.maximum((much["regret"] / optimal - 1).abs(), (little["regret"] / optimal - 1).abs())
    return Claim(
        "Two distributions attain DRRO's regret: one moves mass left, the other right.",
        f"mean moves {_spread(much['shift_left'])} left and {_spread(little['shift_right'])} right",
        "each one's regret, from its atoms, is within 0.01%; under 1% moves the other way",
        (miss <= 1e-4)
        & (much["shift_right"] < 0.01 * much["shift_left"])
        & (little["shift_left"] < 0.01 * little["shift_right"]),
        where="2",
    )


def _three_costs(results: Results) -> list[Claim]:
    low, high, even = (Curves(results, name, RELAXATION) for name in ("cost", "high_cost", "even_cost"))
    return [
        *_relaxation_at_low_cost(low),
        _agreement(high, RELAXATION, "At a high cost, the relaxation is indistinguishable from DRRO."),
        _drro_moves(
            Curves(results, "high_cost"), -1, "At a high cost, DRRO orders less as the radius grows.", "6.1"
        ),
        _threshold(results),
        _agreement(
            Curves(results, "even_cost"), "ERM", "At half the price, DRRO is indistinguishable from ERM."
        ),
        _agreement(even, RELAXATION, "At half the price, the relaxation overlaps with DRRO."),
    ]


def _relaxation_at_low_cost(curves: Curves) -> list[Claim]:
    def share_of_panel(panel: pd.DataFrame) -> pd.Series:
        span = panel.groupby("seed").max().max(axis=1) - panel.groupby("seed").min().min(axis=1)
        return (panel[RELAXATION] - panel["DRRO"]).abs().groupby("seed").max() / span

    early = curves.order_gap(RELAXATION, up_to=6)
    order_share, regret_share = share_of_panel(curves.order), share_of_panel(curves.regret)
    return [
        Claim(
            "At a low cost, the relaxation's order tracks DRRO's nearly perfectly up to a radius of about 6.",
            f"gap up to {_spread(early, '.1%')}" if len(early) else "no such radius",
            f"at most {CLOSE:.0%}",
            early <= CLOSE if len(early) else None,
            headline=True,
            where="6.1",
        ),
        Claim(
            "The relaxation's gap in regret is smaller still.",
            f"{_spread(regret_share, '.1%')} against {_spread(order_share, '.1%')}",
            "each largest gap as a share of its panel's range",
            regret_share < order_share,
            where="6.1",
        ),
    ]


def _agreement(curves: Curves, policy: str, statement: str) -> Claim:
    orders, regrets = curves.order_gap(policy), curves.regret_gap(policy)
    return Claim(
        statement,
        f"gaps up to {_spread(orders, 'z.1%')} in order and {_spread(regrets, 'z.1%')} in regret",
        f"both at most {INDISTINGUISHABLE:.0%}",
        (orders <= INDISTINGUISHABLE) & (regrets <= INDISTINGUISHABLE),
        where="6.1",
    )


def _threshold(results: Results) -> Claim:
    shifts = results["threshold"].pivot(index="seed", columns="cost", values="drro_shift")
    expected = np.sign(results.config["price"] / 2 - shifts.columns.to_numpy())
    return Claim(
        "DRRO turns from bold to cautious at a cost of half the price.",
        "; ".join(f"b = {cost:g}: {_spread(shifts[cost], '+.2f')}" for cost in shifts),
        "its order minus ERM's is positive below that cost, and negative above",
        (shifts * expected > 0).loc[:, expected != 0].all(axis=1) if expected.any() else None,
        where="6.1",
    )
