"""The claims of Section 6.1 about Cho and Yang's surrogate."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from wdrro.experiments.store import Results
from wdrro.report.claims import Claim, Section
from wdrro.report.seeds import by_radius

EXACT, RELAXATION, SURROGATE, MIXED_INTEGER = "DRRO", "DRRO relaxation", "Cho-Yang", "Cho-Yang, mixed-integer"
TIE = 1e-3  # of the largest regret; the solves close to a tenth of this
SLIGHT = 0.1  # of the smaller of two numbers at the same radius
PUBLISHED_SLOW_SECONDS = 90
WHERE = "6.1"

CHOICES = [
    "Data set i uses seed i. Figures 7 and 8 use the one-dimensional subproblem.",
    "Our mixed-integer model has one binary per sample and piece.",
    "A time covers model building and the policy, without the search for a lower bound on the true regret.",
]

# (regret, bound), each by radius and policy -> what was measured, and whether the claim holds
Measure = Callable[[pd.DataFrame, pd.DataFrame], tuple[str, bool]]


def sections(results: Results) -> list[Section]:
    policies, times, config = results["policies"], results["times"], results.config
    unit = "CPU s" if "cpu_seconds" in times else "s"  # the first release has wall times only
    times["seconds"] = times.get("cpu_seconds", times.seconds)
    at_size = times[times.n_samples == config["n_samples"]]
    at_radius = times[times.radius == config["growth_radius"]]
    quality = [
        _exact_at(policies, config["upper_limit"]),
        _on_means(
            policies,
            "The two relaxations give policies of comparable regret.",
            f"within {SLIGHT:.0%} of each other at every radius",
            _comparable,
        ),
        _on_means(
            policies,
            "Cho and Yang's upper bounds are slightly tighter.",
            f"never looser, somewhere tighter, and at no radius by over {SLIGHT:.0%}",
            _slightly_tighter,
        ),
        _on_means(
            policies,
            "Neither policy has less regret throughout.",
            f"each is lower somewhere, by over {TIE:.1%} of the largest regret",
            _neither_dominates,
        ),
    ]
    speed = [
        _quick(at_size),
        _very_slow(at_size),
        _grows_rapidly(at_radius),
        _relaxation_scales(at_radius),
        _decisive(at_size),
    ]
    text = (
        "The paper does not call Cho and Yang's method mixed-integer: it says that their relaxation is "
        "NP-hard, and names no model or solver. We solve its subproblem in two ways with the same optimum: "
        f"by our own mixed-integer model in `{config['solver']}`, and by a search that works in one "
        f"dimension only. Times are in {unit}, and depend on the machine. The mixed-integer model at radius "
        f"{config['growth_radius']:g}, chosen as a hard one, may take {config['growth_time_cap']:g} s "
        f"(`growth_time_cap`); it is timed at few others (`mixed_integer_radii`)."
    )
    seconds = at_size.groupby("method").seconds.mean()
    finding = (
        "On the newsvendor, Cho and Yang's relaxation needs no integers: our search takes "
        f"{seconds[SURROGATE]:.2g} {unit}, and the paper's relaxation {seconds[RELAXATION]:.2g}."
    )
    return [
        Section(
            "Figures 7-8: beside Cho and Yang",
            ["figure_07_cho_yang_regret", "figure_08_cho_yang_gaps"],
            quality,
            f"As in the paper, the tests are on the means over the {policies.seed.nunique()} data sets.",
        ),
        Section(
            "Figure 9: time to the policy",
            ["figure_09_cho_yang_time", "extra_cho_yang_sample_size"],
            speed,
            text,
            [finding],
        ),
    ]


def _on_means(table: pd.DataFrame, statement: str, test: str, measure: Measure) -> Claim:
    """Test the means over the data sets, as the paper does, and count the single data sets that agree."""

    def outcome(rows: pd.DataFrame) -> tuple[str, bool]:
        means = rows.groupby(["radius", "policy"], as_index=False)[["regret", "bound"]].mean()
        return measure(by_radius(means, "regret"), by_radius(means, "bound"))

    measured, holds = outcome(table)
    singles = [outcome(rows)[1] for _, rows in table.groupby("seed")]
    measured += f"; holds on {sum(singles)} of {len(singles)} single data sets"
    return Claim(statement, measured, test, bool(holds), where=WHERE)


def _excess(values: pd.DataFrame) -> pd.Series:
    """Return the relaxation's excess over Cho and Yang at each radius, as a share of the smaller one."""
    pair = values[[RELAXATION, SURROGATE]]
    smaller = pair.min(axis=1).clip(lower=max(TIE * pair.max().max(), 1e-9))  # both are 0 at radius 0
    return (pair[RELAXATION] - pair[SURROGATE]) / smaller


def _comparable(regret: pd.DataFrame, bound: pd.DataFrame) -> tuple[str, bool]:
    apart = _excess(regret).abs()
    return f"at most {apart.max():.1%} apart, at radius {apart.idxmax():g}", apart.max() <= SLIGHT


def _slightly_tighter(regret: pd.DataFrame, bound: pd.DataFrame) -> tuple[str, bool]:
    excess = _excess(bound)
    looser = ((bound[SURROGATE] - bound[RELAXATION]) > TIE * regret[EXACT].max()).any()
    measured = (
        f"{'somewhere' if looser else 'never'} looser; the paper's relaxation is {excess.max():.0%} higher "
        f"at radius {excess.idxmax():g}, and {excess.median():z.0%} in the median"
    )
    return measured, not looser and TIE < excess.max() <= SLIGHT


def _neither_dominates(regret: pd.DataFrame, bound: pd.DataFrame) -> tuple[str, bool]:
    lead = regret[RELAXATION] - regret[SURROGATE]
    measured = (
        f"Cho-Yang leads by up to {max(lead.max(), 0):.3f} (radius {lead.idxmax():g}), "
        f"the relaxation by up to {max(-lead.min(), 0):.3f} (radius {lead.idxmin():g})"
    )
    return measured, min(lead.max(), -lead.min()) > TIE * regret[EXACT].max()


def _exact_at(table: pd.DataFrame, radius: float) -> Claim:
    """Test the large radius alone: at radius 0 our solvers return ERM, so they could not fail."""
    statement = "Both relaxations are exact once the radius is large enough."
    test = f"at radius {radius:g}, within {TIE:.1%} of the largest regret"
    rows = table[table.radius == radius]
    if rows.empty:
        return Claim(statement, f"radius {radius:g} was not run", test, None, where=WHERE)
    bounds = rows.pivot(index="seed", columns="policy", values="bound")
    gaps = bounds[[RELAXATION, SURROGATE]].sub(bounds[EXACT], axis=0).abs().max(axis=1)
    return Claim(
        statement, f"largest gap {gaps.max():.0e}", test, gaps <= TIE * table.regret.max(), where=WHERE
    )


def _timings(times: pd.DataFrame, across: str) -> tuple[pd.DataFrame, pd.Series]:
    """Return mean seconds by method, and where the mixed-integer mean is only a lower bound."""
    capped = times[times.method == MIXED_INTEGER].groupby(across).capped.any()
    return times.pivot_table(index=across, columns="method", values="seconds"), capped


def _unless_capped(holds: bool, capped: bool) -> bool | None:
    """A capped run can prove that the method is slow, but not that it is fast."""
    return None if capped and not holds else bool(holds)


def _over(capped: bool) -> str:
    return "over " if capped else ""


def _quick(times: pd.DataFrame) -> Claim:
    slowest = _timings(times, "radius")[0].max()
    return Claim(
        "The exact policy and the paper's relaxation take on the order of 0.1 seconds.",
        f"at most {slowest[EXACT]:.2g} s and {slowest[RELAXATION]:.2g} s",
        "both under 1 s at every radius",
        max(slowest[EXACT], slowest[RELAXATION]) < 1,
        where=WHERE,
    )


def _very_slow(times: pd.DataFrame) -> Claim:
    runs = times[times.method == MIXED_INTEGER]
    longest = runs.iloc[runs.seconds.argmax()]
    return Claim(
        f"Cho and Yang's relaxation can take well over {PUBLISHED_SLOW_SECONDS} seconds.",
        f"mixed-integer: {_over(longest.capped)}{longest.seconds:.3g} s at radius {longest.radius:g}",
        f"some run lasts over {PUBLISHED_SLOW_SECONDS} s",
        _unless_capped(longest.seconds > PUBLISHED_SLOW_SECONDS, runs.capped.any()),
        headline=True,
        where=WHERE,
    )


def _grows_rapidly(times: pd.DataFrame) -> Claim:
    seconds, capped = _timings(times, "n_samples")
    seconds = seconds.loc[capped.index]
    ratios = seconds[MIXED_INTEGER] / seconds[RELAXATION]
    # Only a finished run can be the base of a comparison; capped ones are left out of the running minimum.
    growth = ratios / ratios.where(~capped).ffill().cummin().shift()
    return Claim(
        "Their relaxation rapidly becomes impractical as N grows, which widens the gap in time.",
        "mixed-integer: "
        + ", ".join(
            f"{_over(capped[n])}{taken:.3g} s at N = {n}" for n, taken in seconds[MIXED_INTEGER].items()
        ),
        "its ratio to the relaxation's time at least triples from some N to a larger one",
        _unless_capped(growth.max() >= 3, capped.any() or len(ratios) < 2),
        where=WHERE,
    )


def _relaxation_scales(times: pd.DataFrame) -> Claim:
    seconds = _timings(times, "n_samples")[0][RELAXATION]
    statement = "The paper's relaxation scales to large N."
    test = "over the two largest sizes, time grows at most like N^1.5"
    if len(seconds) < 2:
        return Claim(statement, "only one sample size was run", test, None, where=WHERE)
    (small, large), (quick, slow) = seconds.index[-2:], seconds.iloc[-2:]
    power = np.log(slow / quick) / np.log(large / small)
    measured = f"{quick:.2g} s at N = {small}, {slow:.2g} s at N = {large}, like N^{power:.1f}"
    return Claim(statement, measured, test, power <= 1.5, where=WHERE)


def _decisive(times: pd.DataFrame) -> Claim:
    seconds = _timings(times, "radius")[0].sum()
    ratio = seconds[SURROGATE] / seconds[RELAXATION]
    return Claim(
        "On these instances, time decides against Cho and Yang's relaxation.",
        f"one-dimensional: {ratio:.2g} times as long as the paper's relaxation",
        "even that search takes 10 times as long, summed over the radii",
        ratio >= 10,
        where=WHERE,
        intractability=True,
    )
