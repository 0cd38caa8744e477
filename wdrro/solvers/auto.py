"""The methods ``"exact"`` and ``"auto"`` of the regret and the nested regret: which solvers run, and when.

Both run the search of ``solvers.exact``. ``"exact"`` lets it go on until the bounds meet, and refuses a
problem that is too large to branch on. ``"auto"`` limits its work, and where a gap may remain it also solves
the paper's relaxation (Lemma 3). Where the bounds stay apart, its option ``choose`` decides between the
decision with the least regret found, which is the search's, and the one with the least upper bound.
"""

import logging
from dataclasses import replace
from functools import cache, partial

import numpy as np

from wdrro.model import clock
from wdrro.model.errors import InputError, NumericalError, UnboundedError
from wdrro.model.task import Answer, Task
from wdrro.solvers import exact
from wdrro.solvers.core.options import Options, auto_method
from wdrro.solvers.core.sample_bounds import sample_regret
from wdrro.solvers.core.scaling import NoCertifiedBox, Scaling, solve_scaled
from wdrro.solvers.portfolio.nested import nested_regret as one_asset_regret

log = logging.getLogger("wdrro")

# The relaxation gives nothing until it ends, and the search improves all the time, so that gets the rest.
_RELAXATION_SHARE_OF_TIME = 1 / 3


def exact_regret(task: Task, *, progress: bool | None = None) -> Answer:
    """Evaluate or minimize the regret to within the task's tolerance, or until its deadline."""
    return solve_scaled(task, partial(_search_to_the_end, nested=False, progress=progress), regret=True)


def exact_nested_regret(task: Task, *, progress: bool | None = None) -> Answer:
    """As ``exact_regret``, with the CVaR threshold chosen anew for each distribution."""
    if _has_one_asset(task):
        return one_asset_regret(task)
    search = partial(_search_to_the_end, nested=True, progress=progress)
    return solve_scaled(_with_sample_threshold(task), search, regret=True)


@auto_method
def auto_regret(task: Task, options: Options) -> Answer:
    """Search, and where that may leave a gap, take the better bounds of the search and the relaxation."""
    relaxation = cache(partial(_relaxation, task))  # The search may run in several units, and this once.
    keeps_own = options.by_regret_found and task.decision is None

    def in_scaled_units(scaling: Scaling) -> Answer:
        instance, start = exact.Instance(scaling, nested=False), clock.now()
        # A multistart will hardly close the gap, so the relaxation comes first and lends it its decision.
        if not (instance.is_multistart and (relaxed := relaxation())):
            return exact.solve(instance, options)
        if keeps_own:  # Leave as much time again, for the relaxation at the search's own decision.
            instance.task = replace(instance.task, deadline=task.deadline - (clock.now() - start))
        starts = [*options.starts, relaxed.decision]
        return exact.solve(instance, options._replace(starts=starts), relaxed.upper_bound)

    try:
        searched = solve_scaled(task, in_scaled_units, regret=True)
    except (NumericalError, NoCertifiedBox) as error:
        answer = _sample_bounds(task, error).merged(_relaxation(task, witnesses=True))
        if answer.upper_bound == np.inf:
            raise
        return replace(answer, timed_out=task.out_of_time())
    answer = searched
    if searched.method == "multistart" or not (searched.timed_out or _is_closed(task, searched)):
        answer = searched.merged(relaxation())
    has_only_better_bound = answer.method == "relaxation" and not _is_closed(task, answer)
    if keeps_own and has_only_better_bound and searched.lower_bound > 0:
        # Keep the search's decision, unless it had no time to find anything, and bound it in the same way.
        at_own = _relaxation(replace(task, decision=searched.decision), time_share=1.0) or searched
        answer = replace(searched, upper_bound=min(searched.upper_bound, at_own.upper_bound))
    return replace(answer, timed_out=answer.timed_out or task.out_of_time())


@auto_method
def auto_nested_regret(task: Task, options: Options) -> Answer:
    """As ``auto_regret``, with the CVaR threshold chosen anew for each distribution, and no relaxation."""
    if _has_one_asset(task):
        return one_asset_regret(task)

    def in_scaled_units(scaling: Scaling) -> Answer:
        instance = exact.Instance(scaling, nested=True)
        return exact.solve(instance, options)

    try:
        return solve_scaled(_with_sample_threshold(task), in_scaled_units, regret=True)
    except NumericalError as error:
        # The regret lies above the nested regret, but its worst cases prove nothing here.
        above = _sample_bounds(task, error)
        return replace(above, value=above.upper_bound, lower_bound=0.0, worst_cases=())


def _search_to_the_end(scaling: Scaling, *, nested: bool, progress: bool | None) -> Answer:
    instance, problem, ball = exact.Instance(scaling, nested=nested), scaling.task.problem, scaling.task.ball
    advice = "use method='auto', which gives bounds at any size"
    if ball.radius > 0 and not instance.fits_memory:
        raise InputError(
            f"{len(ball.weights):,} samples with {problem.n_pieces:,} pieces and "
            f"{problem.n_outcomes:,} outcomes would take too much memory; {advice}"
        )
    if ball.radius > 0 and not instance.region.cells and not instance.region.hulls:
        raise InputError(f"{problem.n_decisions} decision variables are too many to branch on; {advice}")
    return replace(exact.solve(instance, Options(progress)), method="exact")


def _relaxation(
    task: Task, *, witnesses: bool = False, time_share: float = _RELAXATION_SHARE_OF_TIME
) -> Answer | None:
    """Return Lemma 3's answer, unless it does not apply, refuses or fails."""
    if task.problem.is_bilinear or task.out_of_time():
        return None
    from wdrro.solvers.relaxation.affine import relaxation  # CVXPY is slow to import

    log.info("solving the relaxation too, as the search alone may leave a gap")
    try:
        answer = relaxation(task.with_share_of_time(time_share), witnesses=witnesses)
    except (NumericalError, InputError, UnboundedError) as error:
        log.info("the relaxation gave no bounds: %s", error)
        return None
    log.info("the relaxation bounds the regret by %.6g", answer.upper_bound)
    return replace(answer, method="relaxation", timed_out=False)


def _is_closed(task: Task, answer: Answer) -> bool:
    return task.bounds_meet(answer.decision, answer.lower_bound, answer.upper_bound)


def _sample_bounds(task: Task, error: Exception) -> Answer:
    log.info("bounds from the samples alone, because the search failed: %s", error)
    answer = solve_scaled(task, lambda scaling: sample_regret(scaling.task), regret=True)
    return replace(answer, timed_out=False, method="multistart")


def _with_sample_threshold(task: Task) -> Task:
    """The nested regret ignores the given CVaR threshold, so a far one must not set the units."""
    if task.decision is None:
        return task
    return replace(task, decision=task.problem.retuned(task.decision, task.ball.samples, task.ball.weights))


def _has_one_asset(task: Task) -> bool:
    if task.problem.threshold_axis is None:
        raise InputError(
            "criterion 'nested_regret' needs a mean_cvar problem; use criterion='regret' for any other"
        )
    # The closed form does not serve a short position.
    return task.problem.n_outcomes == 1 and task.problem.decisions.outer_box()[0][0] >= 0
