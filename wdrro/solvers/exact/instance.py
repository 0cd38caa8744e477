"""A regret task made ready for searching: scaled, boxed, and with its ERM solution at hand."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.result import Distribution
from wdrro.model.scale import allowed_gap
from wdrro.model.task import Answer, Task
from wdrro.problems.mean_cvar import MeanCVaR
from wdrro.solvers.core.best_decision import best_decision
from wdrro.solvers.core.boxing import largest_regret_change, regret_domain
from wdrro.solvers.core.cuts import Cut
from wdrro.solvers.core.repair import sample_distribution
from wdrro.solvers.core.scaling import Scaling
from wdrro.solvers.exact.cells import Cell
from wdrro.solvers.exact.oracle import KernelOracle, Oracle, has_kernel
from wdrro.solvers.exact.region import Region


class Instance:
    """All arrays and values here are in scaled units, until ``answer`` restores them."""

    def __init__(self, task: Task) -> None:
        self.scaling = Scaling.of(task)
        self.task = self.scaling.task
        self.region = _region(self.scaling)
        self.threshold_axis = task.problem.threshold_axis
        problem, ball = self.task.problem, self.task.ball
        self.erm, self._least_loss = best_decision(problem, sample_distribution(ball), self.region)
        self.sample_cut = Cut(problem, sample_distribution(ball, self.erm))

    @cached_property
    def oracle(self) -> Callable[[Array], Oracle]:
        """The function that gives a decision's oracle."""
        if has_kernel(self.task):
            return partial(KernelOracle, self.task)
        from wdrro.solvers.exact.conic_oracle import ConicOracle, Programs  # CVXPY is slow to import

        return partial(ConicOracle, Programs(self.task))

    def lipschitz_bound(self, decision: Array) -> float:
        """Return an upper bound on the regret that needs no search. It is tight at radius 0."""
        ball = self.task.ball
        excess = float(ball.weights @ self.task.problem.loss(decision, ball.samples)) - self._least_loss
        return excess + largest_regret_change(self.task, decision, self.region.lower, self.region.upper)

    def tolerance(self, decision: Array) -> Callable[[float], float]:
        """Return the gap that counts as closed, as a function of the regret, with room for unscaling."""
        original = self.scaling.original
        scale = original.problem.loss_scale(original.ball, self.scaling.to_original(decision))
        return partial(allowed_gap, tol=0.95 * original.tol, scale=scale / self.scaling.loss_unit)

    def answer(self, decision: Array, lower: float, upper: float, cuts: list[Cut], method: str) -> Answer:
        """Return the answer in the original units. Its value is the highest regret that was attained."""
        # The samples' own cut is what rules out the decisions beyond a harmless box.
        if self.task.decision is None:
            cuts = [*cuts, self.sample_cut]
        cases: tuple[Distribution, ...] = tuple(cut.distribution for cut in dict.fromkeys(cuts))
        value = max(0.0, *(cut(decision) for cut in cuts))
        scaled = Answer(
            decision, value, max(lower, 0.0), max(upper, value), cases, self.task.out_of_time(), method
        )
        return self.scaling.restore(scaled, regret=True)


def _region(scaling: Scaling) -> Region:
    domain, problem = regret_domain(scaling), scaling.original.problem
    cells = (
        _portfolio_cells(scaling, problem)
        if isinstance(problem, MeanCVaR) and problem.max_weight.min() == 1
        else ()
    )
    return Region(domain.decisions, domain.lower, domain.upper, scaling.task, cells)


def _portfolio_cells(scaling: Scaling, problem: MeanCVaR) -> tuple[Cell, ...]:
    """Box the threshold, and leave out the benchmarks that are only partly invested.

    Measured from cash, the loss is proportional to the amount invested, so under any distribution either
    all cash or a fully invested portfolio is best. That takes one dimension off the search.
    """
    count = problem.n_assets
    thresholds = problem.threshold_range(scaling.original.ball)
    corners = [np.append(asset, threshold) for asset in np.eye(count) for threshold in set(thresholds)]
    cells = [Cell.within_box(scaling.to_scaled(np.array(corners)))]
    if problem.riskless_return is not None:
        cash = np.append(np.zeros(count), -problem.riskless_return)
        cells.append(Cell.within_box(scaling.to_scaled(cash[None])))
    return tuple(cells)
