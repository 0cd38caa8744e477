"""Two exact solvers for mean-CVaR portfolios (Section 6.3 of Fiechtner and Blanchet, "the paper").

A portfolio theta meets its floors, caps and limits, and holds the rest in cash if that is allowed. With L for
its negative return, and returns that are at least -1, the loss of theta and a threshold tau is::

    L + risk_aversion * tau + tail_weight * max(L - tau, 0),    tail_weight = risk_aversion / (1 - alpha)

The least mean over tau is ``E[L] + risk_aversion * CVaR_alpha(L)`` (Rockafellar and Uryasev, "Optimization of
conditional value-at-risk", 2000). Outcomes with ``L > tau`` form the *tail*, and the others the *body*. The
loss changes with L at the rate 1 in the body and ``1 + tail_weight`` in the tail: these are the *exposures*.

``nested.py``
    The least worst-case regret in mean-CVaR itself, for one risky asset. It has a closed form in the two
    extremes of one number over the Wasserstein ball, and water-filling finds both exactly.
``worst_case.py``
    The least worst-case loss (DRO), for p = 1 and the l1 norm, as one linear program. The upper bound is the
    Lagrangian dual function at its multipliers. The lower bound comes from a distribution in the ball.

Each file states its program. Neither serves short positions. The regret of ``criterion="regret"`` is left
to the general solvers.
"""
