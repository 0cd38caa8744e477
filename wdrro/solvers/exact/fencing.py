"""A box around the decisions that matter, where bilinear terms defeat the argument of ``core.boxing``.

Under any distribution the expected loss is convex in the decision. So if every decision on a side of a box
loses to the ERM decision all over the ball, so does every decision beyond that side. Whether they do is a
question about the ERM decision's regret against those sides, which branch and bound answers.
"""

import numpy as np

from wdrro.model.arrays import Array
from wdrro.model.task import Task
from wdrro.solvers.core.domain import Domain
from wdrro.solvers.exact.branching import BranchAndBound
from wdrro.solvers.exact.budget import Budget
from wdrro.solvers.exact.oracle import Finding, Oracle
from wdrro.solvers.exact.region import Region

_REACHES = (4.0, 30.0, 250.0, 2000.0)
# The work for each box, in steps of the search on a small cell.
_STEPS = 1000


def fenced(task: Task, domain: Domain, erm: Array, oracle: Oracle) -> Region | None:
    """Return a moderate part of the domain that is proved to lose nothing. The oracle is that of ``erm``."""
    for reach in _REACHES:
        lower, upper = np.maximum(domain.lower, erm - reach), np.minimum(domain.upper, erm + reach)
        region, sides = Region(domain.decisions, lower, upper, task), []
        if not region.cells:
            return None
        for side, levels, is_new in ((0, lower, lower > domain.lower), (1, upper, upper < domain.upper)):
            for axis in np.flatnonzero(is_new):
                sides += region.cells[0].halves(int(axis), levels[axis], (side,))
        budget = Budget(task, min(_STEPS * oracle.work(4), 1e10), threads=1)
        cells = [side for side in sides if len(side.vertices)]
        search = BranchAndBound(region, cells, oracle, Finding(-1e-3, erm), budget)
        while search.can_step and search.incumbent.value < 0 and not task.out_of_time():
            search.step(1e-4, 0.0)
        if not cells or search.upper_bound <= 0:
            return region
    return None
