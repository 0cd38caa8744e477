"""Many newsvendors under one budget, by Lagrangian decomposition with branch and bound and cutting planes.

The program
-----------
Item j has the order theta_j and the demand x_j. A unit left over loses ``overage = cost - salvage``, and a
unit short loses ``underage = price + penalty - cost``. With ``total_cost = underage + overage`` and
``net_price = price - salvage``, the item's loss is the larger of two linear pieces::

    loss_j(theta, x) = max(overage_j theta - net_price_j x,    the leftover piece, larger if x < theta
                           penalty_j x - underage_j theta)     the shortage piece, larger if x > theta
                     = overage_j theta - total_cost_j min(theta, x) + penalty_j x

Orders are feasible if ``0 <= theta <= caps`` and ``usage . theta <= budget``, and they may have to be whole
numbers. The solver minimizes over feasible orders, or evaluates at given ones, the regret against the best
feasible *benchmark* beta, under the worst distribution in a Wasserstein ball around the samples xi::

    R(theta) = max  sum_j E[loss_j(theta_j, x_j) - loss_j(beta_j, x_j)]
               over beta in [0, caps], and over moves of the samples to demands x in [0, max_demand]
               subject to  sum_j T_j <= 1,  T_j = E|x_j - xi_j|^p / radius^p    (transport; multiplier lambda)
                           usage . beta <= budget                               (budget; multiplier nu)

T_j is item j's *transport*. It is a sum over items because the ball's norm equals p, and for one shared ball
p must be 1 or 2. ``MultiItemNewsvendor.structure`` sends no other ball here.

R is convex, being a maximum of convex functions of theta. But that maximum is not a concave program, and
the summed loss has 2^n pieces, so the general solvers cannot serve many items.

The upper bound: Lagrangian decomposition [1]
---------------------------------------------
Only the two constraints couple the items. Moving them into the objective gives the dual function::

    g(lambda, nu; theta) = lambda + nu budget + sum_j g_j(lambda, nu; theta_j)
    g_j = max over beta_j and x_j of  E[loss_j(theta_j, x_j) - loss_j(beta_j, x_j)]
                                      - lambda T_j - nu usage_j beta_j

By weak duality ``R(theta) <= g`` for all ``lambda, nu >= 0``, provided that each *subproblem* g_j is solved
globally. In a shared ball it is, by enumeration. At its optimum the k lowest of the item's N distinct
demands take the leftover piece, for some k. For a fixed k the subproblem is concave, and its value is a line
in theta_j. So g_j is the largest of N + 1 lines (``sweep.py``). The probability of those k samples is the
item's *mass*.

Every upper bound is a value of g, or the largest of such values over a partition of the benchmarks into
boxes. Only the first one, before any search, comes from the loss's Lipschitz constant.

The lower bound: cuts
---------------------
Any distribution P in the ball, with any feasible benchmark, gives a convex function below the regret, its
*cut*: ``E_P[loss(theta, x) - loss(beta, x)] <= R(theta)`` for all theta. A cut's value bounds the regret of
given orders. The mean of several cuts, a *mixture*, is below R too. It is separable and piecewise linear, so
a continuous knapsack finds its exact minimum over the orders, which bounds ``min R``.

Every lower bound is one of these two, computed from the loss itself, or else 0. The heuristics and the linear
program only choose the cuts and their shares, so an error in them cannot make a bound false. For whole orders
the minimum is that of the linear relaxation, and the master branches on the orders to raise it.

The algorithm
-------------
1. *Start* from the best orders under the samples, with bounds that need no search.
2. *Relaxation.* g is jointly convex in (theta, lambda, nu). Minimize it over theta by a knapsack, and over
   the multipliers by nested cutting planes. That gives orders and an upper bound.
3. *Primal recovery.* The weights of those cutting planes form a convex combination of subproblem solutions
   that keeps both constraints on average, as in Dantzig-Wolfe decomposition. Dependent rounding turns it into
   a mixture of cuts, and so into a lower bound. Two constraints leave a duality gap of the size of a few
   items' regret, however many items there are (the Shapley-Folkman lemma, [2]). So a large problem often ends
   here.
4. *Cutting planes over the orders.* A master problem minimizes the largest cut, which raises the lower bound
   and proposes orders. Branch and bound over the benchmarks then either finds a cut that rules these orders
   out, or lowers the upper bound. Both stop at a level between the bounds. That idea is from level
   methods [3], whose projection step is not used. The caller's ``candidates`` are evaluated before this step.
5. *Choice.* If the bounds stay apart, the orders of least upper bound need not have the least regret. With
   ``choose="regret_found"`` they and their best rival get a like search, and the cuts decide between them.

To evaluate given orders, steps 1 to 3 run with theta fixed, and branch and bound closes the gap.

The other cases
---------------
- With a radius for each item, ``T_j <= 1`` stays inside subproblem j, and there is no lambda. The
  subproblem is then not enumerated, but bounded from above by tangents (``own_balls.py``).
- In a shared ball at p = 1 one item may take all the transport, and g is then loose however many items there
  are. So with many items ``T_j <= 1`` also stays inside each subproblem, beside lambda (``CappedRegret``).
- The worst expected loss is the same program without the benchmark, and so without nu.
- The least expected loss, under the samples or over the ball, is a plain minimum, convex in the orders.

What the bounds trust
---------------------
They are computed in floating point, without directed rounding. They rest on the caps in ``ItemArrays``,
the sweep, ``feasible``, the water-filling in ``cuts.py`` and ``solve_knapsack``. From outside they rest on
the one-item solver, and on ``core.tangents.ConcaveCurve``, whose bound holds however early it stops.
``wdrro.api`` checks that a given order is feasible, and raises an error if the bounds cross.

A search ends at the *allowed gap*, which ``Task.allowed_gap`` derives from the user's ``tol``, or at its
``Limit`` (``core/limit.py``). That holds a deadline, and counts *work*: seconds predicted from array sizes. A
phase has an earlier deadline and shares the count. ``check_time`` raises ``OutOfTime``.

The files, from the top down
----------------------------
entry.py          chooses among the cases
separate.py       items that nothing couples, solved one at a time
best_case.py      the least expected loss
minimax.py        **the main loops** for the regret and the worst expected loss
stopping.py       when those loops end
master.py         step 4: the master problem and its linear program
branching.py      step 4: branch and bound over the benchmarks
rounding.py       step 3: dependent rounding
lagrangian.py     what the loops ask of g, and its minimum over the orders
shared_ball.py    g for one ball around all items, with its compiled subproblems in sweep.py
own_balls.py      g for a radius for each item, and the tighter g for one ball at p = 1
dual.py           step 2: the minimum of g over the multipliers
cuts.py           cuts and mixtures; distributions.py writes them out for the caller
knapsack.py       separable convex minimization under the budget
arrays.py         the data
constants.py      the tuning constants

Only separate.py, own_balls.py and best_case.py call the one-item solver, ``wdrro.solvers.newsvendor``. "The
paper" is Fiechtner and Blanchet, Wasserstein Distributionally Robust Regret Optimization.

[1] Fisher, The Lagrangian relaxation method for solving integer programming problems, Management Science 27,
    1981.
[2] Aubin and Ekeland, Estimates of the duality gap in nonconvex optimization, Mathematics of Operations
    Research 1, 1976.
[3] Lemarechal, Nemirovskii and Nesterov, New variants of bundle methods, Mathematical Programming 69, 1995.
"""

from wdrro.solvers.items.entry import solvers

expected, auto_expected = solvers("expected")
worst_case, auto_worst_case = solvers("worst_case")
best_case, auto_best_case = solvers("best_case")
regret, auto_regret = solvers("regret")
