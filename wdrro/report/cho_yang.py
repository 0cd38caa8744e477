"""The claims of Section 6.1 about Cho and Yang's surrogate."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from wdrro.experiments.store import Results
from wdrro.report.claims import Claim, Section
from wdrro.report.seeds import by_radius

EXACT, RELAXATION, SURROGATE, MIXED_INTEGER = "DRRO", "DRRO relaxation", "Cho-Yang", "Cho-Yang, mixed-integer"
TIE = 1e-3  # of the largest regret; the solves close to a tenth of this
PUBLISHED_SLOW_SECONDS = 90

CHOICES = [
    "The seeds are not given; data set i uses seed i. Bands run from the 10% to the 90% quantile.",
    "Figures 7 and 8 use the one-dimensional subproblem, which has the mixed-integer one's optimum.",
    "The paper gives neither the mixed-integer model nor its solver. Ours has one binary per sample and "
    "piece, with big-M values from the support. Its runs are fewer, and stop at a cap.",
    "A time covers model building and the policy, without the search for a lower bound on the true regret.",
]

# (regret, bound), each by radius and policy -> what was measured, and whether the claim holds
Measure = Callable[[pd.DataFrame, pd.DataFrame], tuple[str, bool]]


def sections(results: Results) -> list[Section]:
    policies, times, config = results["policies"], results["times"], results.config
    at_size = times[times.n_samples == config["n_samples"]]
    at_radius = times[times.radius == config["growth_radius"]]
    tie = f"{TIE:.1%} of the largest regret"
    regret_claims = [
        _on_means(
            policies,
            "The two relaxations give policies of comparable regret.",
            "their regrets differ by at most 5% of the largest regret, at every radius",
            _comparable,
        ),
        _on_means(
            policies,
            "Cho and Yang's upper bounds are slightly tighter.",
            f"never above the relaxation's, somewhere below by over {tie}, and nowhere by over 10% of it",
            _slightly_tighter,
        ),
    ]
    gap_claims = [
        _exact_at(policies, 0, "Both relaxations are exact at radius 0."),
        _exact_at(policies, config["upper_limit"], "Both are exact once the radius is large enough."),
        _on_means(
            policies,
            "Neither relaxation's policy has less regret throughout.",
            f"each is lower at some radius, by over {tie}",
            _neither_dominates,
        ),
    ]
    time_claims = [
        _quick(at_size),
        _much_slower(at_size),
        _very_slow(at_size),
        _grows_rapidly(at_radius),
        _relaxation_scales(at_radius),
        _separation_widens(at_radius, config["n_samples"]),
    ]
    seconds = at_size.groupby("method").seconds.mean()
    text = (
        "The paper times the mixed-integer method only. On this problem the one-dimensional subproblem "
        f"gives the same surrogate in {seconds[SURROGATE]:.2g} s on average, beside "
        f"{seconds[RELAXATION]:.2g} s for the relaxation. Seconds depend on the machine and on the "
        f"solver, here `{config['solver']}`. Runs stop after {config['time_cap']:g} s (`time_cap`), or after "
        f"{config['growth_time_cap']:g} s at radius {config['growth_radius']:g} (`growth_time_cap`). "
        "Raise these to settle an undecided claim."
    )
    return [
        Section(
            "Figure 7: regrets and bounds beside Cho and Yang", ["figure_07_cho_yang_regret"], regret_claims
        ),
        Section("Figure 8: gaps of the two relaxations", ["figure_08_cho_yang_gaps"], gap_claims),
        Section(
            "Figure 9: time to the policy",
            ["figure_09_cho_yang_time", "extra_cho_yang_sample_size"],
            time_claims,
            text,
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
    return Claim(statement, measured, f"on the means: {test}", bool(holds))


def _comparable(regret: pd.DataFrame, bound: pd.DataFrame) -> tuple[str, bool]:
    apart = (regret[RELAXATION] - regret[SURROGATE]).abs()
    radius = apart.idxmax()
    measured = (
        f"furthest apart at radius {radius:g}: relaxation {regret.at[radius, RELAXATION]:.2f}, "
        f"Cho-Yang {regret.at[radius, SURROGATE]:.2f}"
    )
    return measured, apart.max() <= 0.05 * regret[EXACT].max()


def _slightly_tighter(regret: pd.DataFrame, bound: pd.DataFrame) -> tuple[str, bool]:
    lead, size = bound[RELAXATION] - bound[SURROGATE], regret[EXACT].max()
    radius = lead.idxmax()
    measured = (
        f"largest lead at radius {radius:g}: {bound.at[radius, SURROGATE]:.2f} against "
        f"{bound.at[radius, RELAXATION]:.2f}; smallest lead {lead.min():.2g}"
    )
    return measured, lead.min() >= -TIE * size and TIE * size < lead.max() <= 0.1 * size


def _neither_dominates(regret: pd.DataFrame, bound: pd.DataFrame) -> tuple[str, bool]:
    lead = regret[RELAXATION] - regret[SURROGATE]
    measured = (
        f"Cho-Yang leads by up to {max(lead.max(), 0):.3f} (radius {lead.idxmax():g}), "
        f"the relaxation by up to {max(-lead.min(), 0):.3f} (radius {lead.idxmin():g})"
    )
    return measured, min(lead.max(), -lead.min()) > TIE * regret[EXACT].max()


def _exact_at(table: pd.DataFrame, radius: float, statement: str) -> Claim:
    test = (
        f"at radius {radius:g}, each bound is within {TIE:.1%} of the largest regret from the optimal regret"
    )
    rows = table[table.radius == radius]
    if rows.empty:
        return Claim(statement, f"radius {radius:g} was not run", test, None)
    bounds = rows.pivot(index="seed", columns="policy", values="bound")
    gaps = bounds[[RELAXATION, SURROGATE]].sub(bounds[EXACT], axis=0).abs().max(axis=1)
    return Claim(statement, f"largest gap {gaps.max():.1e}", test, gaps <= TIE * table.regret.max())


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
        "The exact policy and the relaxation take about a tenth of a second.",
        f"at most {slowest[EXACT]:.2g} s and {slowest[RELAXATION]:.2g} s",
        "both take under 1 s at every radius",
        max(slowest[EXACT], slowest[RELAXATION]) < 1,
    )


def _much_slower(times: pd.DataFrame) -> Claim:
    seconds, capped = _timings(times, "radius")
    ratio = seconds[MIXED_INTEGER].sum() / seconds[RELAXATION].sum()
    return Claim(
        "The decisive difference is time: the mixed-integer method is far slower than the relaxation.",
        f"{_over(capped.any())}{ratio:.0f} times as long; capped at {capped.sum()} of {len(capped)} radii",
        "summed over the radii, it takes at least 10 times as long",
        _unless_capped(ratio >= 10, capped.any()),
    )


def _very_slow(times: pd.DataFrame) -> Claim:
    runs = times[times.method == MIXED_INTEGER]
    return Claim(
        f"The mixed-integer method can take well over {PUBLISHED_SLOW_SECONDS} seconds.",
        f"longest run {runs.seconds.max():.3g} s; {runs.capped.sum()} of {len(runs)} stopped at a cap",
        f"some run lasts over {PUBLISHED_SLOW_SECONDS} s; a run that the cap stops sooner cannot tell",
        _unless_capped(runs.seconds.max() > PUBLISHED_SLOW_SECONDS, runs.capped.any()),
    )


def _grows_rapidly(times: pd.DataFrame) -> Claim:
    all_seconds, capped = _timings(times, "n_samples")
    seconds = all_seconds[MIXED_INTEGER]
    per_sample = seconds / seconds.index
    # Only a finished run can be the base of a comparison; capped ones are left out of the running minimum.
    growth = per_sample / per_sample.where(~capped).ffill().cummin().shift()
    return Claim(
        "The mixed-integer method rapidly becomes impractical as N grows.",
        ", ".join(f"N = {size}: {_over(capped[size])}{taken:.3g} s" for size, taken in seconds.items()),
        "its time per sample at some N is at least 1.5 times that at a smaller N",
        _unless_capped(growth.max() >= 1.5, capped.any() or len(seconds) < 2),
    )


def _relaxation_scales(times: pd.DataFrame) -> Claim:
    seconds = _timings(times, "n_samples")[0][RELAXATION]
    statement, test = (
        "The relaxation scales well with N.",
        "between the two largest sizes, time grows at most like N^1.5",
    )
    if len(seconds) < 2:
        return Claim(statement, "only one sample size was run", test, None)
    (small, large), (quick, slow) = seconds.index[-2:], seconds.iloc[-2:]
    power = np.log(slow / quick) / np.log(large / small)
    return Claim(
        statement,
        f"N = {small}: {quick:.2g} s, N = {large}: {slow:.2g} s, like N^{power:.1f}",
        test,
        power <= 1.5,
    )


def _separation_widens(times: pd.DataFrame, base: int) -> Claim:
    seconds, capped = _timings(times, "n_samples")
    ratios, largest = seconds[MIXED_INTEGER] / seconds[RELAXATION], seconds.index[-1]
    unknown = capped[base] or largest == base
    return Claim(
        "A larger N widens the gap in time further.",
        "ratio of times "
        + ", ".join(f"at N = {size}: {_over(capped[size])}{ratio:,.0f}" for size, ratio in ratios.items()),
        f"the ratio at the largest N exceeds that at N = {base}, which needs a finished run there",
        None if unknown else _unless_capped(ratios[largest] > ratios[base], capped[largest]),
    )
