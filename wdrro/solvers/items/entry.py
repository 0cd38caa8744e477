"""Choose the algorithm for a criterion and a ball, run it, and log why it stopped."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.task import Answer, Task
from wdrro.solvers.core.limit import Limit, Step
from wdrro.solvers.core.options import Options, auto_method
from wdrro.solvers.core.progress import Progress
from wdrro.solvers.items import best_case, minimax
from wdrro.solvers.items.arrays import ItemArrays
from wdrro.solvers.items.constants import FEW_ITEMS, SEARCH_TIME, SEPARATE_TIME
from wdrro.solvers.items.knapsack import feasible, sample_orders
from wdrro.solvers.items.own_balls import CappedRegret, OwnRegret, OwnWorstCase
from wdrro.solvers.items.separate import solve_alone
from wdrro.solvers.items.shared_ball import SharedRegret, SharedWorstCase
from wdrro.solvers.items.stopping import StoppingRule

log = logging.getLogger("wdrro")


def solvers(criterion: str) -> tuple[Callable[..., Answer], Callable[..., Answer]]:
    """Return the methods ``"exact"`` and ``"auto"`` of a criterion. Only the second may limit its work."""

    def exact(task: Task, *, progress: bool | None = None) -> Answer:
        return replace(_run(criterion, task, Options(progress)), method="exact")

    return exact, auto_method(partial(_run, criterion))


def _run(criterion: str, task: Task, options: Options) -> Answer:
    name = "expected loss" if criterion == "expected" else criterion.replace("_", " ")
    limit, items = Limit(task), ItemArrays(task, criterion)
    limit.charge(Step.ARRAYS, task.ball.samples.size)
    starts = [feasible(items, np.clip(start, *items.box)) for start in options.starts]
    with Progress(name, options.progress) as line:
        rule = StoppingRule(items, limit, line, 1.0 if options.limits_work else np.inf)
        answer = _solve(items, rule, criterion, options._replace(starts=starts))
        line.report(answer.lower_bound, answer.upper_bound)
    rule.log_stop(answer)
    return replace(answer, method="items")


def _solve(items: ItemArrays, rule: StoppingRule, criterion: str, options: Options) -> Answer:
    """Evaluate the criterion at the task's order, or minimize it from the feasible ``options.starts``."""
    order, starts = rule.limit.task.decision, list(options.starts)
    if _may_separate(items, criterion):
        phase = rule.limit.with_share_of_time(1.0 if items.problem.budget == np.inf else SEPARATE_TIME)
        if answer := solve_alone(items, phase, rule.progress, criterion, order):
            log.info("nothing couples the items, so each was solved alone")
            return answer
    if order is None or criterion == "regret":
        items.require_caps()
    if criterion == "regret" and not items.radii.any():
        log.info("the radius is 0, so the regret is the expected loss less its minimum")
        return _regret_under_samples(items, rule, order, starts)
    if criterion == "best_case" or not items.radii.any():
        log.info("the expected loss is convex, so only whole orders need branch and bound")
        if order is None:
            return best_case.minimize(items, rule, starts)
        return best_case.evaluate(items, rule, order)
    log.info("Lagrangian decomposition by item, in %s", "one ball" if items.shares_ball else "own balls")
    # Branching closes the gap of a few items, and is faster with the plain subproblems.
    regret = CappedRegret if items.p == 1 and items.size > FEW_ITEMS else SharedRegret
    shared, own = (regret, OwnRegret) if criterion == "regret" else (SharedWorstCase, OwnWorstCase)
    lagrangian = shared(items, rule.limit) if items.shares_ball else own(items, rule.limit)
    if order is not None:
        return minimax.evaluate(lagrangian, rule, order)
    if compares := options.by_regret_found and criterion == "regret":
        # The Lagrangian keeps the whole time, for the comparison.
        rule.limit = rule.limit.with_share_of_time(SEARCH_TIME)
    return minimax.minimize(lagrangian, rule, starts, compares)


def _may_separate(items: ItemArrays, criterion: str) -> bool:
    """Tell whether it is worth trying to solve each item alone."""
    # An item whose leftovers make a profit competes for all of the budget, even if rounding hides the others.
    competes = ((items.overage < 0) & (items.usage > 0)).any()
    if items.size > 1 and (items.shares_ball or competes or not items.radii.any()):
        return False
    if criterion == "worst_case" or items.size == 1 or np.isinf(items.caps).any():
        return True
    # A budget that binds the samples' best orders also binds the regret's benchmark, and most best cases.
    return sample_orders(items)[1] == 0


def _regret_under_samples(
    items: ItemArrays, rule: StoppingRule, order: Array | None, starts: list[Array]
) -> Answer:
    """Return the regret at radius 0. Any gap in the least expected loss is a gap in the regret too."""
    best = best_case.minimize(items, rule, starts)
    order = best.decision if order is None else order
    value, gap = items.sample_regret(order, best.decision), max(best.upper_bound - best.lower_bound, 0.0)
    case = replace(best.worst_cases[0], benchmark=best.decision)
    return Answer(order, max(value, 0.0), max(value, 0.0), max(value + gap, 0.0), (case,), best.timed_out)
