"""Solvers that use the structure of the mean-CVaR loss (Section 6.3)."""
