"""Compiled solvers of the problem that remains once the benchmark is fixed.

At a price on transport (the paper's lambda), each sample i and piece k has its own small problem: choose
the move x within the support that maximizes::

    f_k(decision, xi_i + x) - max_m f_m(benchmark, xi_i + x) - price * |x|^p

Its dual replaces the maximum over m by a mixture (the paper's mu). Any mixtures give an upper bound and any
moves give a lower bound, so an inexact solve here costs time and never validity.

Outcomes are measured in units of the radius, so the budget for transport is 1. Samples run along the last
axis of every array, which lets the loops over them use vector registers.
"""
