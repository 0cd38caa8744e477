"""What Sections 2 and 6.1 claim about Table 1 and Figures 1-6."""

import numpy as np
import pandas as pd

from wdrro.experiments.store import Results
from wdrro.plots.table_one import as_markdown, table_one
from wdrro.report.claims import Claim, Section
from wdrro.report.markdown import markdown_table

CHOICES = [
    "The sample is `numpy.random.RandomState(seed).normal(mean, std, n_samples)`. Seed 0 gives the entries "
    "of Table 1, so the figures use it too. The claims are also tested on the next seeds. A measured "
    "number is that of the first seed, with the range over all seeds in brackets.",
    "Where several orders are optimal, ERM, DRO and DRRO take the smallest. The relaxation takes whichever "
    "its solver returns, so comparisons of orders leave out radius 0.",
    "The radii of Figures 2 and 4-6 are the whole numbers from 0 to 10.",
    "Figure 1 centers its ball on the normal law that drew the sample, and counts laws by area in the plane "
    "of mean and standard deviation. Its profits are exact and do not clip demand at zero.",
    "A gap in Table 1 is the difference of two rounded entries, which is what the paper's gaps are.",
    "Two curves are *close* within 5% and *indistinguishable* within 2%: of the demand's standard deviation "
    "for orders, and of the optimal regret at the largest radius for regrets.",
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
    """Orders and regrets at one unit cost: a column per policy, a row per seed and positive radius."""

    def __init__(self, results: Results, cost_key: str) -> None:
        rows = results["policies"]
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
    low, high, even = (Curves(results, name) for name in ("cost", "high_cost", "even_cost"))
    scores = results["table_1"].pivot(index="seed", columns="policy")
    curves_exist = len(low.order) > 0
    return [
        Section(
            "Table 1: ERM, DRO and DRRO on the newsvendor",
            claims=[*_published_entries(results), *_rankings(scores)],
            text=f"{as_markdown(table_one(results))}\n{_ties(results)}",
        ),
        Section(
            "Figure 1: ERM against DRO on normal demand", ["figure_01_erm_against_dro"], _margins(results)
        ),
        Section(
            "Figure 2: orders and regret against the radius",
            ["figure_02_orders_and_regret"],
            _low_cost(low) if curves_exist else [],
        ),
        Section("Figure 3: the two worst cases", ["figure_03_worst_cases"], _worst_cases(results, scores)),
        Section(
            "Figure 4: the relaxation at a low cost",
            ["figure_04_relaxation_low_cost"],
            _relaxation_at_low_cost(low) if curves_exist else [],
        ),
        Section(
            "Figure 5: the relaxation at a high cost",
            ["figure_05_relaxation_high_cost"],
            _high_cost(high) if curves_exist else [],
        ),
        Section(
            "Figure 6: the relaxation at half the price",
            ["figure_06_relaxation_even_cost"],
            [*_even_cost(even), _threshold(results)] if curves_exist else [],
        ),
    ]


def _spread(by_seed: pd.Series, spec: str = ".2f") -> str:
    first = format(by_seed.iloc[0], spec)
    return f"{first} [{by_seed.min():{spec}}, {by_seed.max():{spec}}]" if len(by_seed) > 1 else first


def _first_sample(results: Results) -> pd.DataFrame:
    rows = results["table_1"]
    return rows[rows["seed"] == results.config["seed"]].set_index("policy")


def _ties(results: Results) -> str:
    ours, at_published = _first_sample(results), results["published_order"].iloc[0]

    def row(name: str, scores: pd.Series, decimals: int) -> list[str]:
        return [name, *(f"{scores[column]:.{decimals}f}" for column in PUBLISHED)]

    intervals = " and ".join(
        f"[{ours.loc[policy, 'order']:.3f}, {ours.loc[policy, 'largest_tied_order']:.3f}] for {policy}"
        for policy in ("ERM", "DRO")
    )
    rows = [
        row("ours, the smallest optimal order", ours.loc["DRO"], 4),
        row("ours, at the paper's order", at_published, 4),
        row("the paper's", PUBLISHED.loc["DRO"], 2),
    ]
    return (
        f"The optimal orders are {intervals}. The best case and the regret depend on the point chosen, "
        "so the DRO row is compared at the paper's order:\n\n"
        + markdown_table(["DRO row", "Order", "Worst-case profit", "Best-case profit", "Regret"], rows)
    )


def _published_entries(results: Results) -> list[Claim]:
    ours, at_published = _first_sample(results), results["published_order"].iloc[0]
    errors = (ours[PUBLISHED.columns] - PUBLISHED).abs()
    dro_error = (at_published[PUBLISHED.columns] - PUBLISHED.loc["DRO"]).abs().max(skipna=False)
    low, high = ours.loc["DRO", ["order", "largest_tied_order"]]
    order = PUBLISHED.loc["DRO", "order"]
    rounds = "Each entry rounds to the published one."
    return [
        *(
            Claim(
                f"The {policy} row is {', '.join(f'{entry:.2f}' for entry in PUBLISHED.loc[policy])}.",
                f"largest difference {errors.loc[policy].max():.4f}",
                rounds,
                (errors.loc[policy] <= _ROUNDING).all(),
            )
            for policy in ("ERM", "DRRO")
        ),
        Claim(
            f"The DRO order is {order:.2f}.",
            f"optimal from {low:.3f} to {high:.3f}",
            "The published order lies in the optimal interval.",
            low - _ROUNDING <= order <= high + _ROUNDING,
        ),
        Claim(
            f"The DRO row is {', '.join(f'{entry:.2f}' for entry in PUBLISHED.loc['DRO'])}.",
            f"largest difference {dro_error:.4f}, at the published order",
            rounds,
            dro_error <= _ROUNDING,
        ),
    ]


def _rankings(scores: pd.DataFrame) -> list[Claim]:
    worst, best, regret = (scores[name] for name in ("worst_case_profit", "best_case_profit", "regret"))
    worst_lead = worst["DRO"] - worst[["ERM", "DRRO"]].max(axis=1)
    regret_lead = regret[["ERM", "DRO"]].min(axis=1) - regret["DRRO"]
    over_erm, over_dro = best["DRRO"] - best["ERM"], best["ERM"] - best["DRO"]
    saved, given_up = regret["DRO"] - regret["DRRO"], worst["DRO"] - worst["DRRO"]
    return [
        Claim(
            "DRO has the highest worst-case profit.",
            f"ahead by {_spread(worst_lead)}",
            "Above both other policies.",
            worst_lead > 0,
        ),
        Claim(
            "In the best case DRRO earns the most, and DRO the least.",
            f"DRRO over ERM {_spread(over_erm)}; ERM over DRO {_spread(over_dro)}",
            "Both differences are positive.",
            (over_erm > 0) & (over_dro > 0),
        ),
        Claim(
            "DRRO has the lowest regret.",
            f"ahead by {_spread(regret_lead)}",
            "Below both other policies.",
            regret_lead > 0,
        ),
        Claim(
            "Against DRO, DRRO saves far more regret than it gives up in worst-case profit.",
            f"saves {_spread(saved)}, gives up {_spread(given_up)}",
            "The saving is more than twice the loss.",
            saved > 2 * given_up,
        ),
    ]


def _margins(results: Results) -> list[Claim]:
    margins = results["gaussian_margins"]
    erm, dro = margins["largest_erm_margin"], margins["largest_dro_margin"]
    return [
        Claim(
            "ERM earns more than DRO under most normal laws in the ball.",
            f"{_spread(margins['erm_share'], '.0%')} of them",
            "More than half.",
            margins["erm_share"] > 0.5,
        ),
        Claim(
            "ERM wins by much more than it loses.",
            f"wins by up to {_spread(erm)}, loses by up to {_spread(dro)}",
            "The largest win is more than twice the largest loss.",
            erm > 2 * dro,
        ),
    ]


def _direction(curves: Curves, policy: str, direction: int, statement: str) -> Claim:
    return Claim(
        statement,
        f"{_spread(curves.drift(policy), '+.2f')} from ERM at the largest radius",
        "The order never falls, and ends above ERM."
        if direction > 0
        else "The order never rises, and ends below ERM.",
        curves.moves(policy, direction),
    )


def _low_cost(curves: Curves) -> list[Claim]:
    regret = curves.regret
    saving = 1 - regret["ERM"] / regret["DRO"]
    lead = (1 - regret["DRRO"] / regret[["ERM", "DRO"]].min(axis=1)).groupby("seed")
    last_saving = saving.groupby("seed").last()
    return [
        _direction(curves, "DRRO", +1, "At a low cost, DRRO orders more as the radius grows."),
        _direction(curves, "DRO", -1, "DRO orders less as the radius grows."),
        Claim(
            "DRRO has clearly less regret than the other two.",
            f"{_spread(lead.last(), '.0%')} below the better one at the largest radius",
            "Never above either, and at least 10% below both at the largest radius.",
            (lead.min() >= -1e-6) & (lead.last() >= 0.1),
        ),
        Claim(
            "Even ERM has clearly less regret than DRO.",
            f"{_spread(last_saving, '.0%')} less at the largest radius",
            "Never more, and at least 10% less at the largest radius.",
            (saving.groupby("seed").min() >= -1e-6) & (last_saving >= 0.1),
        ),
    ]


def _worst_cases(results: Results, scores: pd.DataFrame) -> list[Claim]:
    cases = results["worst_cases"].set_index(["side", "seed"])
    cases = cases.reindex(pd.MultiIndex.from_product([["too_much", "too_little"], scores.index]))
    much, little = cases.loc["too_much"], cases.loc["too_little"]
    optimal = scores["regret"]["DRRO"]
    miss = np.maximum((much["regret"] / optimal - 1).abs(), (little["regret"] / optimal - 1).abs())
    return [
        Claim(
            "Two distributions attain the regret of the DRRO order, one on each side of it.",
            f"regrets {_spread(much['regret'], '.4f')} and {_spread(little['regret'], '.4f')}",
            "The regret under each, computed from its atoms, is within 0.01% of the optimal regret.",
            miss <= 1e-4,
        ),
        Claim(
            "The one for ordering too much moves mass left, and the other moves it right.",
            f"mean moves {_spread(much['shift_left'])} left and {_spread(little['shift_right'])} right",
            "In each, less than 1% of the movement goes the other way.",
            (much["shift_right"] < 0.01 * much["shift_left"])
            & (little["shift_left"] < 0.01 * little["shift_right"]),
        ),
    ]


def _relaxation_at_low_cost(curves: Curves) -> list[Claim]:
    def share_of_panel(panel: pd.DataFrame) -> pd.Series:
        span = panel.groupby("seed").max().max(axis=1) - panel.groupby("seed").min().min(axis=1)
        return (panel[RELAXATION] - panel["DRRO"]).abs().groupby("seed").max() / span

    early = curves.order_gap(RELAXATION, up_to=6)
    order_share, regret_share = share_of_panel(curves.order), share_of_panel(curves.regret)
    return [
        Claim(
            "The relaxation's order follows the DRRO order almost exactly up to a radius of about 6.",
            f"gap up to {_spread(early, '.1%')} of a standard deviation" if len(early) else "no such radius",
            f"At most {CLOSE:.0%} at every radius up to 6.",
            early <= CLOSE if len(early) else None,
        ),
        Claim(
            "The gap in regret is smaller still than the gap in orders.",
            f"{_spread(regret_share, '.1%')} against {_spread(order_share, '.1%')}",
            "Each largest gap is taken as a share of the range of the curves in its panel.",
            regret_share < order_share,
        ),
    ]


def _agreement(curves: Curves, policy: str, limit: float, statement: str) -> Claim:
    orders, regrets = curves.order_gap(policy), curves.regret_gap(policy)
    return Claim(
        statement,
        f"gaps up to {_spread(orders, '.1%')} in order and {_spread(regrets, '.1%')} in regret",
        f"Both at most {limit:.0%} at every radius.",
        (orders <= limit) & (regrets <= limit),
    )


def _high_cost(curves: Curves) -> list[Claim]:
    return [
        _agreement(curves, RELAXATION, CLOSE, "The relaxation stays close to DRRO in order and in regret."),
        _agreement(curves, RELAXATION, INDISTINGUISHABLE, "The two are indistinguishable, says the caption."),
        _direction(curves, "DRRO", -1, "At a high cost, DRRO orders less as the radius grows."),
        _direction(curves, "DRO", -1, "DRO orders less as the radius grows, at this cost too."),
    ]


def _even_cost(curves: Curves) -> list[Claim]:
    return [
        _agreement(
            curves, "ERM", INDISTINGUISHABLE, "At half the price, DRRO is indistinguishable from ERM."
        ),
        _agreement(curves, RELAXATION, INDISTINGUISHABLE, "The relaxation coincides with DRRO."),
        _direction(curves, "DRO", -1, "DRO orders less as the radius grows, at this cost too."),
    ]


def _threshold(results: Results) -> Claim:
    shifts = results["threshold"].pivot(index="seed", columns="cost", values="drro_shift")
    expected = np.sign(results.config["price"] / 2 - shifts.columns.to_numpy())
    return Claim(
        "Half the price is the cost at which DRRO turns from ordering more than ERM to ordering less.",
        "; ".join(f"b = {cost:g}: {_spread(shifts[cost], '+.2f')}" for cost in shifts),
        "DRRO minus ERM is positive at each listed cost below half the price, and negative above.",
        (shifts * expected > 0).loc[:, expected != 0].all(axis=1) if expected.any() else None,
    )
