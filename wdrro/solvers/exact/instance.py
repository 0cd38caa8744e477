"""The set-up of a search: the region, the ERM decision, the oracles, and bounds that need no search."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.result import Distribution
from wdrro.model.sets import Polyhedron
from wdrro.solvers.core.axis_bound import AxisBound
from wdrro.solvers.core.best_decision import INFINITE_REGRET, best_decision
from wdrro.solvers.core.boxing import largest_regret_change, regret_domain
from wdrro.solvers.core.domain import Domain
from wdrro.solvers.core.geometry import extent
from wdrro.solvers.core.limit import Limit
from wdrro.solvers.core.local_search import shifted_benchmarks
from wdrro.solvers.core.repair import sample_distribution
from wdrro.solvers.core.scaling import NoCertifiedBox, Scaling
from wdrro.solvers.core.threads import thread_count
from wdrro.solvers.exact import tuning
from wdrro.solvers.exact.certified_box import certified_box
from wdrro.solvers.exact.compiled_oracles import CompiledOracles
from wdrro.solvers.exact.cuts import RegretCut
from wdrro.solvers.exact.region import Region

if TYPE_CHECKING:
    from wdrro.solvers.exact.conic_oracle import ConicOracles


class Instance:
    """A scaled task of the regret, or of the ``nested`` regret, made ready for searching."""

    def __init__(self, scaling: Scaling, *, nested: bool) -> None:
        self.scaling, self.task, self._nested = scaling, scaling.task, nested
        problem, ball = self.task.problem, self.task.ball
        self._threshold_axis = scaling.original.problem.threshold_axis
        # The mass 1 - alpha on the second piece, at which the slope in the CVaR threshold is zero.
        self.tail = 0.0
        if nested and problem.n_pieces == 2:  # With one piece left, the threshold plays no part.
            first, second = problem.B[:, self._threshold_axis]
            self.tail = float(first / (first - second)) if first > 0 else 0.0  # 0 without risk aversion
        self.is_compiled = self.task.solver is None and isinstance(problem.support, Polyhedron)

        count = len(ball.weights)
        entries = count * problem.n_pieces * (problem.n_pieces + 2 * problem.n_outcomes)  # of ``Solutions``
        entries *= 1 if self.is_compiled else tuning.CONIC_MEMORY_FACTOR
        self.fits_memory = entries <= max(tuning.MAX_ENTRIES, tuning.MAX_ENTRIES_PER_SAMPLE * count)
        # Each thread has its own arrays, and so has the main one.
        self.threads = max(min(int(tuning.MAX_ENTRIES // entries) - 1, thread_count(), tuning.MAX_THREADS), 1)
        self.case_entries = ball.samples.size * problem.n_pieces  # at most, in one worst case
        self.max_cases = max(int(tuning.MAX_KEPT_ENTRIES / self.case_entries), 1)

        self.region = self._find_region()
        # The ERM decision, and a proved lower bound on its loss.
        self.erm, self._least_loss_bound = best_decision(problem, sample_distribution(ball), self.region)
        self.sample_cut = self.cut(sample_distribution(ball, self.erm))
        self.axis_bound: AxisBound | None = None
        self.first_benchmarks: list[Array] = []

    @cached_property
    def is_multistart(self) -> bool:
        """Whether branching alone would be too slow, so that local searches from many starts should help."""
        problem, ball, dimension = self.task.problem, self.task.ball, self.region.dimension
        if ball.radius == 0:
            return False
        if not self.fits_memory or not self.region.cells:
            return True
        if dimension > (
            tuning.MAX_DIMENSION_AT_P_2 if self.is_compiled and ball.p == 2 else tuning.MAX_DIMENSION
        ):
            return True
        size = len(ball.weights) * problem.n_pieces * 4**dimension  # Cells and vertices each grow like 2^d.
        return not self.is_compiled and size > tuning.MAX_CONIC_SIZE

    @cached_property
    def oracles(self) -> "CompiledOracles | ConicOracles":
        """What gives each decision its oracle."""
        support = self.task.problem.support
        if self.is_compiled and isinstance(support, Polyhedron):
            return CompiledOracles(self.task, support, self.tail)
        from wdrro.solvers.exact.conic_oracle import ConicOracles  # CVXPY is slow to import

        return ConicOracles(self.task, self.tail, self._threshold_axis if self.tail else None)

    def prepare_multistart(self, limit: Limit) -> None:
        """Find the ``first_benchmarks``. For the l1 norm and bilinear terms they come with a better bound."""
        if self.task.problem.is_bilinear and self.task.ball.norm == 1:
            self.axis_bound = AxisBound(limit, self.region, self.erm, self._least_loss_bound)
            self.first_benchmarks = self.axis_bound.benchmarks
        else:
            self.first_benchmarks = shifted_benchmarks(limit, self.region, self.erm)

    def cut(self, case: Distribution, lam: float = 0.0) -> RegretCut:
        return RegretCut(self.task.problem, case, self.tail, lam)

    def with_sample_threshold(self, decision: Array) -> Array:
        """Return ``decision``, for the nested regret with the CVaR threshold that is best for the samples.

        The nested regret does not depend on that threshold, so it is only what the user is shown.
        """
        if not self._nested:
            return decision
        problem, ball = self.scaling.original.problem, self.scaling.original.ball
        best = problem.retuned(self.scaling.to_original(decision), ball.samples, ball.weights)
        return np.where(np.arange(len(best)) == self._threshold_axis, self.scaling.to_scaled(best), decision)

    def lipschitz_bound(self, decision: Array) -> float:
        """Bound R by the regret on the samples plus the most that moving them can add. Tight at radius 0."""
        ball = self.task.ball
        erm_error = (
            float(ball.weights @ self.task.problem.loss(self.erm, ball.samples)) - self._least_loss_bound
        )
        change = largest_regret_change(self.task, decision, self.region.lower, self.region.upper)
        plain = self.sample_cut(decision) + erm_error + change
        return min(plain, self.axis_bound.tangent(decision)[0]) if self.axis_bound else plain

    def _find_region(self) -> Region:
        """Return a bounded set with an optimal decision, and a best benchmark for every distribution."""
        scaling, decisions = self.scaling, self.task.problem.decisions
        try:
            domain = regret_domain(scaling)
        except NoCertifiedBox:
            if region := self._certified_region(Domain(decisions, *extent(decisions))):
                return region
            raise
        hulls = tuple(map(scaling.to_scaled, scaling.original.problem.benchmark_hulls(scaling.original.ball)))
        is_too_wide = not hulls and (domain.upper - domain.lower).max() > tuning.MAX_REGION_WIDTH
        smaller = self._certified_region(domain) if is_too_wide else None
        return smaller or Region(domain.decisions, domain.lower, domain.upper, self.task, hulls)

    def _certified_region(self, domain: Domain) -> Region | None:
        """The nested regret never gets here: a portfolio problem knows its own box and hulls."""
        problem, ball = self.task.problem, self.task.ball
        if not (problem.is_bilinear and ball.radius > 0 and self.fits_memory):
            return None
        erm = best_decision(problem, sample_distribution(ball), domain, unbounded=INFINITE_REGRET)[0]
        return certified_box(self.task, domain, erm, self.oracles.oracle(erm))
