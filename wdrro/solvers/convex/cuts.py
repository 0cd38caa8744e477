"""The cut ``theta -> E_P loss(theta) - E_P loss(benchmark)`` of a distribution, and minimizing over cuts."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np
from scipy import sparse

from wdrro.model.arrays import Array, IndexArray
from wdrro.model.errors import NumericalError, UnboundedError
from wdrro.model.problem import Problem
from wdrro.model.result import Distribution
from wdrro.model.task import Answer, Task
from wdrro.solvers.convex.backend import allowance, solve_program
from wdrro.solvers.convex.blocks import membership
from wdrro.solvers.convex.geometry import project

NO_MINIMUM = "the loss can be lowered without limit; bound the decisions"
# Up to this many atoms, one linear program is quicker than a series of smaller ones.
DIRECT_LIMIT = 400
# How many of the highest cuts a probe makes exact. The others seldom bind near it.
PROBED_CUTS = 3


def expected_loss(problem: Problem, decision: Array, case: Distribution) -> float:
    """Return the expected loss of one decision, or of one decision per atom."""
    if decision.ndim == 1:
        return float(case.weights @ problem.pieces(decision, case.atoms).max(axis=1))
    pieces = np.einsum("jkd,jd->jk", problem.decision_slopes(case.atoms), decision)
    return float(case.weights @ (pieces + case.atoms @ problem.A.T + problem.c).max(axis=1))


def cut_value(problem: Problem, decision: Array, case: Distribution) -> float:
    """Return the expected loss of ``decision``, less that of the distribution's benchmark if it has one."""
    return expected_loss(problem, decision, case) - _benchmark_loss(problem, case)


def certified(task: Task, answer: Answer, case: Distribution) -> Answer:
    """Add to the answer of an exact program the lower bound that its worst ``case`` proves."""
    lower = attained = cut_value(task.problem, answer.decision, case)
    if task.decision is None:
        try:
            lower = min(attained, minimize_cuts(task, [case], probes=[answer.decision])[1])
        except UnboundedError:
            lower = -np.inf
    return with_worst_cases(task, answer, lower, (case,))


def with_worst_cases(task: Task, answer: Answer, lower: float, cases: tuple[Distribution, ...]) -> Answer:
    """Attach distributions to a solver's maximum, and raise it to any value that they attain."""
    excess = max(cut_value(task.problem, answer.decision, case) for case in cases) - answer.value
    if excess > 1e-5 * max(abs(answer.value), 1.0):
        raise NumericalError("the convex solver's optimum is beaten by its own solution; try another solver=")
    excess = max(excess, 0.0)
    return Answer(answer.decision, answer.value + excess, lower, answer.upper_bound + excess, cases)


def minimize_cuts(
    task: Task,
    cases: Sequence[Distribution],
    unbounded: str = NO_MINIMUM,
    probes: Sequence[Array] = (),
    gap: float = 1e-10,
) -> tuple[Array, float]:
    """Minimize the largest cut. Return the minimizer and a lower bound within ``gap`` of its value.

    Atoms that have had the same active piece at every decision tried so far, the ``probes`` first, are
    merged into their mean. By Jensen's inequality that gives a lower bound, and it is exact at those
    decisions, so a few small programs replace one with a variable per atom.
    """
    problem = task.problem
    atoms = np.vstack([case.atoms for case in cases])
    weights = np.concatenate([case.weights for case in cases])
    owners = np.repeat(np.arange(len(cases)), [len(case.weights) for case in cases])
    references = np.array([_benchmark_loss(problem, case) for case in cases])
    singles = np.arange(len(atoms))
    groups = singles if len(atoms) <= DIRECT_LIMIT else owners

    def split_at(point: Array, groups: IndexArray, leaders: int) -> tuple[IndexArray, float]:
        """Make the highest cuts exact at a point. Return the new groups and the largest cut's value."""
        pieces = problem.pieces(point, atoms)
        active = pieces.argmax(axis=1)
        values = np.bincount(owners, weights * pieces[singles, active]) - references
        leads = values >= np.sort(values)[-leaders:][0]
        keys = groups * problem.n_pieces + active * leads[owners]
        return np.unique(keys, return_inverse=True)[1], float(values.max())

    for probe in probes or [np.zeros(problem.n_decisions)]:
        groups = split_at(probe, groups, PROBED_CUTS)[0]
    while True:
        merge = sparse.csr_array((weights, (groups, singles)))
        group_owners = np.zeros(merge.shape[0], dtype=np.intp)
        group_owners[groups] = owners
        try:
            decision, bound = _minimize(task, merge, atoms, group_owners, references, unbounded)
        except UnboundedError:
            if merge.shape[0] == len(atoms):
                raise
            groups = singles
            continue
        groups, value = split_at(decision, groups, len(cases))
        if value - bound <= gap or groups.max() + 1 == merge.shape[0]:
            return decision, min(bound, value)


def _minimize(
    task: Task, merge: sparse.csr_array, atoms: Array, owners: IndexArray, references: Array, unbounded: str
) -> tuple[Array, float]:
    problem = task.problem
    masses = merge.sum(axis=1)
    # Rows grow with the root of their mass, so a far atom of tiny mass leaves the program well scaled.
    roots = np.sqrt(np.maximum(masses, 1e-14))
    means = (merge @ atoms) / np.maximum(masses, 1e-300)[:, None]
    levels = means @ problem.A.T + problem.c
    tops = levels.max(axis=1)
    factors = masses / roots
    slopes = factors[:, None, None] * problem.decision_slopes(means)
    offsets = factors[:, None] * (levels - tops[:, None])
    totals = sparse.csr_array((roots, (owners, np.arange(len(owners)))))

    decision, losses, largest = cp.Variable(problem.n_decisions), cp.Variable(len(means)), cp.Variable()
    pieces = slopes.reshape(-1, problem.n_decisions) @ decision + offsets.ravel()
    constraints = [
        pieces <= losses[np.repeat(np.arange(len(means)), problem.n_pieces)],
        totals @ losses + (np.bincount(owners, masses * tops) - references) <= largest,
        *membership(problem.decisions, decision),
    ]
    program = cp.Problem(cp.Minimize(largest), constraints)
    bound = solve_program(program, task, unbounded=unbounded)
    if program.solver_stats.solver_name != cp.HIGHS:  # An interior point stops just short of the minimum.
        bound -= allowance(program, bound)
    return project(problem.decisions, np.asarray(decision.value)[None])[0], bound


def _benchmark_loss(problem: Problem, case: Distribution) -> float:
    return 0.0 if case.benchmark is None else expected_loss(problem, case.benchmark, case)
