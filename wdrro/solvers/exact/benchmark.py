"""The decision that does best under one distribution."""

from dataclasses import replace

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.result import Distribution
from wdrro.model.sets import Polyhedron
from wdrro.solvers.exact.linear import new_program, optimum
from wdrro.solvers.exact.master import Cut, Master
from wdrro.solvers.exact.region import Region


def best_benchmark(region: Region, case: Distribution, start: Array, accuracy: float) -> tuple[Array, float]:
    """Return a decision within ``accuracy`` of the least expected loss, and a lower bound on that loss."""
    decisions = region.decisions
    # Tangents cost nothing per atom but need many rounds in high dimension; a direct program is the reverse.
    if isinstance(decisions, Polyhedron) and len(case.weights) < 20 * len(start) ** 2:
        return _by_dual_program(region, decisions, case)
    master = Master(region)
    master.add(Cut(region.task.problem, replace(case, benchmark=None)), start)
    minimum = master.minimize(accuracy)
    return minimum.decision, minimum.lower_bound


def _by_dual_program(region: Region, decisions: Polyhedron, case: Distribution) -> tuple[Array, float]:
    """Share each atom's mass among the pieces so that the slopes balance. The duals are the decision."""
    problem, count = region.task.problem, len(case.weights)
    d, others = problem.n_decisions, problem.n_pieces - 1
    masses = count * case.weights
    slopes = masses[:, None, None] * problem.decision_slopes(case.atoms)
    levels = masses[:, None] * (case.atoms @ problem.A.T + problem.c)
    general = np.count_nonzero(decisions.M, axis=1) > 1
    box = Polyhedron.box(region.lower, region.upper)

    # The first piece takes the mass that the others leave, so two pieces need no row per atom.
    columns = np.vstack([(slopes[:, 1:] - slopes[:, :1]).reshape(-1, d), decisions.M[general], box.M])
    costs = np.concatenate([(levels[:, :1] - levels[:, 1:]).ravel(), decisions.w[general], box.w])
    caps = np.where(np.arange(len(costs)) < count * others, 1.0, np.inf)
    balance = -slopes[:, 0].sum(axis=0)
    program = new_program()
    program.addRows(d, balance, balance, 0, [], [], [])
    starts, rows = d * np.arange(len(costs)), np.tile(np.arange(d), len(costs))
    program.addCols(
        len(costs), costs, np.zeros(len(costs)), caps, columns.size, starts, rows, columns.ravel()
    )
    if others > 1:
        shares = np.arange(count * others)
        limits = np.zeros(count), np.ones(count)
        program.addRows(count, *limits, len(shares), shares[::others].copy(), shares, np.ones(len(shares)))
    solution = optimum(program)
    least = (levels[:, 0].sum() - costs @ solution.col_value) / count
    return region.pull_inside(np.array(solution.row_dual[:d])), float(least)
