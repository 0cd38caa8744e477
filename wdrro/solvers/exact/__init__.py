"""The exact regret, by cutting planes in the decision and spatial branch and bound in the benchmark.

**The program.** A decision theta lies in a convex set in d dimensions, and an outcome xi in a convex set in n
dimensions, the *support*. The loss is the largest of K *pieces*, whose last term is the *bilinear* one::

    loss(theta, xi) = max_k f_k(theta, xi),    f_k = A_k . xi + B_k . theta + c_k + sum_j D_kj theta_j xi_j

The *ball* holds the distributions P that arise by moving N samples ``xi_i`` of weights ``w_i`` within the
support, by moves x whose *transport* ``E |x|^p`` is at most ``delta^p``, in any norm. A *benchmark* beta is a
competing decision from the same set, chosen with knowledge of P. This package evaluates or minimizes::

    R(theta) = max over beta of  h(beta)
    h(beta)  = sup over P in the ball of  E_P [loss(theta) - loss(beta)]

R is convex. For one benchmark, h is a convex program (Corollary 1 of Fiechtner and Blanchet,
arXiv:2504.10796, with beta fixed). But h is not concave, and computing R is NP-hard (their Theorem 5). So the
search branches on beta alone, in d dimensions however many samples there are.

**Lower bounds.** Any P in the ball and any beta give a *cut*, ``theta -> E_P [loss(theta) - loss(beta)]``.
It is convex and lies below R. So the minimum of the largest known cut bounds ``min R`` from below, and its
minimizer is the next decision to try. This is Kelley's cutting-plane method. A cut needs P and beta to be
feasible, not optimal. The kernels build P within the ball, ``core.repair`` puts a conic solver's P there, and
a cut's values are computed from P's atoms. So an inexact solve only gives a lower cut.

**Upper bounds** are by Lagrangian duality. Relax the limit on transport with a multiplier ``lam >= 0``. For
each sample i and piece k, replace the maximum in ``loss(beta)`` by a convex combination ``mu_ik`` of its
pieces, which is no larger. Then ``h(beta) <= H(beta, lam)`` for every beta, where::

    H(beta, lam) = lam delta^p + sum_i w_i max_k  sup over moves x with xi_i + x in the support of
                   f_k(theta, xi_i + x) - sum_m mu_ikm f_m(beta, xi_i + x) - lam |x|^p

For fixed mu, H is a supremum of functions that are affine in (beta, lam), so it is convex. On a polytope of
benchmarks, a *cell*, h is therefore at most the largest value of H at a vertex. The vertices must share mu,
and nothing else: each may have its own lam, and any upper estimate of H will do. The oracles get one by
relaxing the support's constraints too, with multipliers zeta. Any multipliers are valid, so an inexact solve
loosens a bound and cannot make it false. By strong duality the best multipliers for one beta give ``H = h``
there, so a small cell has a tight bound. Before any branching, ``Instance.lipschitz_bound`` bounds R.

**The algorithm** that minimizes R; evaluating a decision is step 2 alone::

    theta = the minimizer of the loss on the samples (ERM)
    repeat:
        1. add the cuts that local search in beta finds, and move theta to the minimizer of the largest cut,
           until local search finds no higher cut
        2. branch and bound on beta, until R(theta) is proved to be close to the lower bound, or a benchmark
           shows that it is not
        3. add the cuts of the best benchmarks that step 2 met

It ends when the bounds are within the *allowed gap*, which ``Scaling.allowed_gap`` derives from the user's
``tol``. It also ends, with wider bounds, when step 3 finds no new cut, or at its limit on time or on *work*
(``core.limit``: seconds that are predicted from array sizes, so that results repeat). With more than about
four variables step 2 cannot finish. The search is then a *multistart*: step 1 also starts from many new
benchmarks, and goes on until the largest regret found for theta meets the lower bound. The upper bound stays
far above both, and says little about which decision is better. So by default the decision with the least
regret found is returned.

**The nested regret** is for the mean-CVaR loss at level alpha, whose decision is a portfolio and a threshold
t. Its two pieces are for losses below and above t. The decision may choose t once P is known::

    h(beta) = sup over P in the ball of  min over t of  E_P [loss((portfolio, t)) - loss(beta)]

The minimum over t amounts to a constraint that the mass ``tail = 1 - alpha`` takes the second piece. Its
multiplier enters H linearly, as lam does, so each vertex may have its own. Cuts minimize over t too, which
keeps them convex.

====================  ====================================================================================
``search``            the two main loops: start here
``cutting_planes``    step 1; its linear program is ``core.master``
``local_search``      local maximization of h
``branching``         step 2
``cells``             polytopes by their vertices, and how they are split
``matrix_game``       the best convex combination of several bounds on one cell
``oracle``            what the search asks about one decision: h at a benchmark, and H on a cell
``compiled_oracles``  the oracles for polyhedral supports, on the Numba code in ``kernels/``
``conic_oracle``      the oracle for every support, by conic programs in CVXPY; far slower
``cuts``              the value and a subgradient of a cut
``instance``          the set-up: the ERM decision, the region, the oracle, and bounds without a search
``region``            the bounded set of benchmarks, and the first cells
``certified_box``     a proof that a box loses nothing, for unbounded decisions with bilinear terms
``tuning``            the constants of the search
====================  ====================================================================================

Everything here is in the units of ``core.scaling``, where decisions, outcomes and losses are of order one.
Bounds are computed in floating point, without directed rounding; ``Scaling.restore`` adds a margin for that.

References: J. E. Kelley, "The cutting-plane method for solving convex programs", J. SIAM 8 (1960);
R. Horst and H. Tuy, *Global Optimization: Deterministic Approaches*, Springer (1996).
"""

from wdrro.solvers.exact.instance import Instance
from wdrro.solvers.exact.search import solve

__all__ = ["Instance", "solve"]
