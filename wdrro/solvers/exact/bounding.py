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
from wdrro.solvers.exact.oracle import Finding, Probe
from wdrro.solvers.exact.setting import SearchSetting

_MAX_SEARCHES = 200
# Shares of the budget: the last decision is chosen by the first, and branching ends by the second.
_LAST_RESTART, _LAST_STEP = 0.55, 0.97
# A wide search pauses for local searches after this much work, and whenever its work has tripled since.
_FIRST_PAUSE = 1e8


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
    search, seen = BranchAndBound(setting.region, setting.region.cells, oracle, best, budget), None
    while search.can_step and budget.used() < 1:
        if search.incumbent is not seen:
            seen, gap = search.incumbent, 0.9 * allowed_gap(decision, search.incumbent.value)
        if min(search.upper_bound, ceiling, known) <= search.incumbent.value + gap:
            break
        search.step(0.25 * gap, search.incumbent.value + gap)
        upper = min(search.upper_bound, ceiling, known)
        budget.review((upper - search.incumbent.value) / gap)
        progress.report(search.incumbent.value, upper)
        # After the deadline it is too late to build a finding's distribution.
        is_due = budget.used() > _LAST_STEP or search.incumbent.value > 1.02 * best.value
        if search.incumbent is not best and is_due:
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
    model = LowerModel(setting, budget)
    best, upper = model.decision, setting.lipschitz_bound(model.decision)
    worst, local_share = setting.sample_cut, 0.4 if setting.region.cells else 1.0
    model.open_gap = upper
    if setting.is_wide:
        model.explore([best, *starts], local_share / 2)
        worst = model.worst(best)
    for _ in range(_MAX_SEARCHES):
        if min(upper, known) - model.lower <= setting.scaling.allowed_gap(best, model.lower):
            break
        model.refine(max(local_share, min(budget.used() + 0.1, _LAST_RESTART)))
        bound, probes = _search(setting, model, budget, progress, min(upper, known))
        if bound < upper:
            best, upper, worst = model.decision, bound, model.worst(model.decision)
        model.open_gap = min(upper, known) - model.lower
        has_moved = model.open_gap > model.gap and model.add(probes, 0.25 * model.gap)
        worst = max(worst, model.worst(best), key=lambda cut: cut(best))
        progress.report(model.lower, upper)
        if not has_moved:
            break
        if budget.used() >= _LAST_STEP:
            model.refine(1.0)
            break
    return setting.answer(best, model.lower, upper, [worst, *model.proving])


def _search(
    setting: SearchSetting, model: LowerModel, budget: Budget, progress: Progress, known: float
) -> tuple[float, list[Probe]]:
    """Return an upper bound for the model's decision, and the worst cases that turned up on the way.

    The search is broken off once such a worst case promises more than starting again would cost.
    """
    decision, lower, gap = model.decision, model.lower, model.gap
    cut, ceiling = model.worst(decision), setting.lipschitz_bound(decision)
    probes: list[Probe] = []
    first = Finding(cut(decision), cut.benchmark, cut.price)
    search = BranchAndBound(setting.region, setting.region.cells, setting.oracle(decision), first, budget)
    used_before, spent_before, pause = budget.used(), budget.spent, _FIRST_PAUSE
    while search.can_step and min(search.upper_bound, ceiling, known) > lower + gap:
        excess, used = search.incumbent.value - lower, budget.used()
        if used >= (_LAST_STEP if excess > 0.5 * gap else 1.0):
            break
        if used < _LAST_RESTART and search.incumbent is not first:
            sunk = (used - used_before) / (1 - used_before)
            if excess > max(0.6 * gap, (0.04 + 2 * sunk**2) * (search.upper_bound - lower)):
                break
        if setting.is_wide and setting.is_compiled and budget.spent - spent_before > pause:
            probes = sorted(probes + model.climb(search.take_findings()), key=lambda probe: -probe.value)
            pause, probes = 3 * (budget.spent - spent_before), probes[: 2 * len(decision)]
            for probe in probes[:1]:
                search.note(Finding(probe.value, probe.benchmark, probe.price))
            continue
        search.step(0.25 * gap, lower + gap)
        budget.review((min(search.upper_bound, known) - lower) / gap)
        progress.report(lower, min(search.upper_bound, known))
    bound = min(search.upper_bound, ceiling)
    if min(bound, known) > lower + gap:
        probes += model.climb([search.incumbent, *search.take_findings()])
    return bound, sorted(probes, key=lambda probe: -probe.value)
