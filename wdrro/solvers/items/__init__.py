"""Many newsvendors under one budget, without the 2^n pieces. ``docs/newsvendor.md`` has the method."""

from wdrro.solvers.items.entry import solver

expected, auto_expected = solver("expected", "exact"), solver("expected", "auto")
worst_case, auto_worst_case = solver("worst_case", "exact"), solver("worst_case", "auto")
best_case, auto_best_case = solver("best_case", "exact"), solver("best_case", "auto")
regret, auto_regret = solver("regret", "exact"), solver("regret", "auto")
