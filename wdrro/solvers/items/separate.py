"""Items that nothing couples: each has its own radius, and the budget does not bind."""

from dataclasses import replace
from typing import cast

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.ball import WassersteinBall
from wdrro.model.errors import UnboundedError
from wdrro.model.result import Distribution
from wdrro.model.task import Answer
from wdrro.problems.multi_item import MultiItemNewsvendor
from wdrro.problems.newsvendor import Newsvendor
from wdrro.solvers import newsvendor
from wdrro.solvers.items.allowance import Allowance
from wdrro.solvers.items.scenarios import Split, joined


def separately(allowance: Allowance, criterion: str, order: Array | None) -> Answer | None:
    """Return the items' own answers side by side, or ``None`` if they break the budget or time ends."""
    task = allowance.task
    problem, ball = cast(MultiItemNewsvendor, task.problem), task.ball
    affordable = problem.decisions.outer_box()[1] * (1 + 1e-13 * problem.integer)
    answers, used = [], 0.0
    for item, alone in enumerate(problem.items):
        if task.out_of_time() and item > 0:
            return None
        if affordable[item] < alone.max_order:
            prices = alone.cost, alone.price, alone.salvage, alone.shortage_penalty
            alone = Newsvendor(*prices, float(affordable[item]), alone.max_demand, alone.integer)
        own = WassersteinBall(ball.samples[:, item], ball.radii[item], ball.p, weights=ball.weights)
        part = replace(task, problem=alone, ball=own, decision=None if order is None else order[[item]])
        try:
            answers.append(getattr(newsvendor, criterion)(part))
        except UnboundedError as error:
            raise UnboundedError(f"item {item}: {error}") from None
        benchmarks = [case.benchmark[0] for case in answers[-1].worst_cases if case.benchmark is not None]
        used += problem.usage[item] * max([*benchmarks, answers[-1].decision[0] if order is None else 0.0])
        if used > problem.budget * (1 + 1e-13):
            return None
        allowance.report(-np.inf, np.inf)

    # An adversary may choose among each item's worst cases freely, so these few stand for all combinations.
    count = max(len(answer.worst_cases) for answer in answers)
    ranked = [[*answer.worst_cases, *answer.worst_cases[:1] * count] for answer in answers]
    return Answer(
        np.concatenate([answer.decision for answer in answers]),
        sum(answer.value for answer in answers),
        sum(answer.lower_bound for answer in answers),
        sum(answer.upper_bound for answer in answers),
        tuple(_side_by_side(ball, [cases[number] for cases in ranked], 1 / count) for number in range(count)),
    )


def _side_by_side(ball: WassersteinBall, cases: list[Distribution], share: float) -> Distribution:
    rows, splits = np.array(ball.samples), []
    for item, case in enumerate(cases):
        # A sample has two atoms only if it ties at the cutoff, and all such samples are divided alike.
        ranks = np.lexsort((case.weights, case.origins))
        origins, atoms, weights = case.origins[ranks], case.atoms[ranks, 0], case.weights[ranks]
        is_lighter = np.append(origins[:-1] == origins[1:], False)
        rows[origins[~is_lighter], item] = atoms[~is_lighter]
        if is_lighter.any():
            splits.append(Split(item, origins[is_lighter], atoms[is_lighter][0], weights[is_lighter].sum()))
    benchmarks = [case.benchmark for case in cases if case.benchmark is not None]
    return joined(ball, rows, splits, np.concatenate(benchmarks) if benchmarks else None, share)
