"""The numerical base that every method shares. Nothing here loads CVXPY or Pyomo.

One rule runs through it: a linear or conic solver only proposes, and each bound is computed again from the
proposal, by one of two arguments.

- A feasible point bounds a maximum from below. So distributions are repaired until they lie in the ball, and
  decisions are projected onto their set, before they are evaluated.
- By weak duality, any multipliers of the right sign bound it from above. So the dual objective is evaluated
  at the solver's multipliers, whatever value the solver claims.

The arithmetic is ordinary floating point. ``scaling.py`` widens the final bounds by an estimate of the
rounding, and ``linear.least_on_box`` says which errors are taken for zero.

Units:

- ``units.py``: the change of variables that makes a task's numbers of order one, and how it is chosen.
- ``scaling.py``: runs a method in those units, restores its answer, and tries other units if need be.

Sets:

- ``geometry.py``: boxes around convex sets, and projections onto them.
- ``domain.py``: a decision set within a box.
- ``boxing.py``: a finite box that provably holds the decisions and benchmarks that matter to the regret.

Minimizing over the decision:

- ``linear.py``: linear programs in HiGHS, with lower bounds from their multipliers.
- ``best_decision.py``: the least expected loss under one distribution, as a linear or conic program.
- ``cuts.py``: the convex minorant of the criterion that one distribution gives.
- ``master.py``: Kelley's cutting-plane method, which minimizes the largest cut.
- ``sample_bounds.py``: ERM, and the bounds that the samples alone prove.

Maximizing over the distribution:

- ``duality.py``: upper bounds from the multipliers of transport, the support and the benchmark's pieces.
- ``repair.py``: from a solver's approximate plan to a distribution in the ball.
- ``candidates.py``, ``local_search.py``: heuristics for a bad distribution and benchmark, for lower bounds.
- ``axis_bound.py``: an upper bound on the regret for the l1 norm, from one ERM program for each direction.

Problems in one variable, for the newsvendor and its relatives:

- ``tangents.py``: the search for the maximum of a concave function from its tangents.
- ``water_filling.py``: the best use of transport on moves that gain at one of two rates.

Running a solve:

- ``limit.py``: the limit on work and time. ``progress.py``: the bounds in the log and on the terminal.
- ``options.py``: the options of method ``"auto"``.
- ``compiled.py``: Numba and its cache. ``threads.py``: how many cores to use.
- ``worker.py``: a child process that can be killed.
"""
