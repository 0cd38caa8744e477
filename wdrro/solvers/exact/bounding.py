"""Close in on the regret from both sides: cuts from below, branch and bound from above."""

from collections.abc import Sequence
from contextlib import suppress

from wdrro.model.arrays import Array
from wdrro.model.errors import NumericalError
from wdrro.model.task import Answer, OutOfTime
from wdrro.solvers.core.progress import Progress
from wdrro.solvers.exact.ascent import Ascent
from wdrro.solvers.exact.branching import BranchAndBound
from wdrro.solvers.exact.budget import Budget
from wdrro.solvers.exact.cuts import RegretCut
from wdrro.solvers.exact.lower_model import LowerModel
from wdrro.solvers.exact.oracle import Finding
from wdrro.solvers.exact.setting import SearchSetting

_MAX_SEARCHES = 200
# A search is broken off for a new decision once its worst case spans this share of the gap.
_DECISIVE, _DECISIVE_IF_WIDE = 0.3, 0.15
# Shares of the budget: the last decision is chosen by the first, and branching ends by the second.
_LAST_RESTART, _LAST_STEP = 0.55, 0.95


def evaluate(
    setting: SearchSetting, decision: Array, budget: Budget, progress: Progress, known: float
) -> Answer:
    """Bound the regret of one decision. An upper bound ``known`` from elsewhere may end the search early."""
    allowed_gap, ceiling = setting.scaling.allowed_gap, setting.lipschitz_bound(decision)
    cut = setting.sample_cut
    best, probes = Finding(cut(decision), cut.benchmark), 8 + 4 * len(decision)
    gap, oracle = allowed_gap(decision, best.value), setting.oracle(decision)
    if setting.is_wide:
        ascent = Ascent(
            setting, budget, decision, max(0.25 * gap, 1e-4 * ceiling), 0.4 if setting.region.cells else 1
        )
        for probe in ascent.spread(probes, 0)[:1]:
            if probe.value > best.value:
                cut, best = (
                    setting.cut(probe.distribution()),
                    Finding(probe.value, probe.benchmark, probe.price),
                )
    search, seen = BranchAndBound(setting.region, oracle, best, budget), None
    while search.can_step and budget.used() < 1:
        if search.incumbent is not seen:
            seen, gap = search.incumbent, 0.9 * allowed_gap(decision, search.incumbent.value)
        if min(search.upper_bound, ceiling, known) <= search.incumbent.value + gap:
            break
        search.step(0.25 * gap, search.incumbent.value + gap)
        progress.report(search.incumbent.value, min(search.upper_bound, ceiling, known))
        if search.incumbent is not best and (budget.used() > _LAST_STEP or not setting.is_compiled):
            cut, best = _attained(setting, decision, search.incumbent, gap, cut), search.incumbent
    if search.incumbent is not best:
        cut = _attained(setting, decision, search.incumbent, gap, cut)
    return setting.answer(decision, cut(decision), min(search.upper_bound, ceiling), [cut])


def _attained(
    setting: SearchSetting, decision: Array, finding: Finding, gap: float, known: RegretCut
) -> RegretCut:
    """Return the cut of a finding, or the ``known`` one if that is higher or time has run out."""
    with suppress(OutOfTime, NumericalError):
        case = setting.oracle(decision).probe(finding.benchmark, finding.price, 0.02 * gap).distribution()
        return max(known, setting.cut(case), key=lambda cut: cut(decision))
    return known


def minimize(
    setting: SearchSetting, starts: Sequence[Array], budget: Budget, progress: Progress, known: float
) -> Answer:
    """Alternate between minimizing over the worst cases found so far and searching that decision's own.

    A wide search first collects worst cases of the decisions in ``starts``.
    """
    model, decisive = LowerModel(setting, budget), _DECISIVE_IF_WIDE if setting.is_wide else _DECISIVE
    best, upper = model.decision, setting.lipschitz_bound(model.decision)
    worst, local_share = setting.sample_cut, 0.4 if setting.region.cells else 1.0
    model.open_gap = upper
    if setting.is_wide:
        model.explore([best, *starts], local_share / 2)
        worst = model.worst(best)
    for _ in range(_MAX_SEARCHES):
        if min(upper, known) - model.lower <= setting.scaling.allowed_gap(best, model.lower):
            break
        model.refine(max(local_share, min(budget.used() + 0.1, _LAST_RESTART + 0.05)))
        decision, lower, gap = model.decision, model.lower, model.gap
        cut, ceiling = model.worst(decision), setting.lipschitz_bound(decision)
        first = Finding(cut(decision), cut.benchmark, cut.price)
        search = BranchAndBound(setting.region, setting.oracle(decision), first, budget)
        is_broken_off = False
        while search.can_step and min(search.upper_bound, ceiling, known) > lower + gap:
            excess, used = search.incumbent.value - lower, budget.used()
            is_decisive = excess > max(0.5 * gap, decisive * (search.upper_bound - lower))
            is_broken_off = is_decisive and used < _LAST_RESTART and search.incumbent is not first
            if is_broken_off or used >= (_LAST_STEP if excess > 0.5 * gap else 1.0):
                break
            search.step(0.25 * gap, lower + gap)
            progress.report(lower, min(upper, search.upper_bound, known))

        bound = min(search.upper_bound, ceiling)
        is_best = bound < upper
        if is_best:
            best, upper, worst = decision, bound, cut
        if upper - lower <= gap:
            break
        model.open_gap = upper - lower
        has_moved = model.follow([search.incumbent, *search.findings], 1.0)
        worst = max(worst, model.worst(best), key=lambda cut: cut(best))
        progress.report(model.lower, upper)
        if not has_moved or (not is_broken_off and search.incumbent.value <= lower + 0.25 * gap):
            break
        if budget.used() >= _LAST_STEP:
            model.refine(1.0)
            break
    return setting.answer(best, model.lower, upper, [worst, *model.proving])
