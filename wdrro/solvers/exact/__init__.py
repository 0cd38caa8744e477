"""Exact regret by branch and bound on the benchmark alone. docs/exact_method.md derives the bounds."""
