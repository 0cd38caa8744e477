"""Exact solvers for the newsvendor with one item. None needs a convex solver.

An order theta meets a demand x. Each unit left over loses the *overage* cost, and each unit short the
*underage* cost. Up to a term that does not depend on the order::

    loss(theta, x) = overage * max(theta - x, 0) + underage * max(x - theta, 0)

The ball holds the distributions P into which the samples can be moved with ``E |move| ** p <= radius ** p``.
Orders and demands lie between 0 and their caps. The order of least regret solves::

    min over theta of R(theta),    R(theta) = max over benchmarks beta of h(beta; theta),
    h(beta; theta) = max over P in the ball of E_P [loss(theta, x) - loss(beta, x)]

The reference is Section 2 and Appendix A of Fiechtner and Blanchet, *Wasserstein Distributionally Robust
Regret Optimization*. There are three nested steps:

1. ``side.plan_against`` computes h exactly, by a fractional knapsack for p = 1 and by water-filling for
   p > 1 (Algorithms 1 and 2). The multiplier of the transport proves it optimal, and gives its slope in beta.
2. ``side.best_plan`` maximizes h on each side of theta, where it is concave (Theorem 1), by the cutting
   planes of ``core/tangents.py``. The tangents lie above h, so their crossings give an **upper bound** on R.
3. ``regret.minimize_regret`` minimizes the convex R by a safeguarded Newton's method. Each side's worst case
   is in the ball, so its regret, and a tangent to that, lies below R at every order. The crossing of the two
   tangents is a **lower bound** on the least regret, and the next order to try.

The paper's Algorithm 3 reaches the same order by golden sections in step 2 and bisection in step 3.

The three steps are written in the part of Python that Numba compiles: functions, numbers, arrays and named
tuples. A single solve interprets them, which spares it the import of Numba, and ``batch.py`` compiles them.

=================  ==========================================================================================
``regret.py``      step 3, and the cases that the prices or a radius of 0 settle
``side.py``        steps 1 and 2
``sums.py``        the sums over sorted demands that make step 1 logarithmic in their number for p = 1 and 2
``galloping.py``   bisection from a guess
``expected.py``    the least expected loss under the samples (ERM): the critical quantile
``worst_case.py``  the least worst-case expected loss (DRO)
``best_case.py``   the least best-case expected loss
``whole.py``       whole orders, for every criterion
``demand.py``      the sorted samples, and distributions made by moving samples
``batch.py``       the orders for many weightings of the samples at once
=================  ==========================================================================================
"""

from wdrro.solvers.core.options import auto_method
from wdrro.solvers.newsvendor.best_case import best_case, best_case_tangent
from wdrro.solvers.newsvendor.expected import erm_orders, expected
from wdrro.solvers.newsvendor.regret import regret, regret_against
from wdrro.solvers.newsvendor.side import Side, both_sides
from wdrro.solvers.newsvendor.worst_case import dro_orders, worst_case

# These solvers reach the optimum in one step, from no start and with no limit on work. So the options of
# method "auto" are checked, and then have nothing to change.
auto_expected, auto_worst_case, auto_best_case, auto_regret = (
    auto_method(lambda task, *_, solver=solver: solver(task))
    for solver in (expected, worst_case, best_case, regret)
)

__all__ = [
    "Side",
    "best_case",
    "best_case_tangent",
    "both_sides",
    "dro_orders",
    "erm_orders",
    "expected",
    "regret",
    "regret_against",
    "worst_case",
]
