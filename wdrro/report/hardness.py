"""Theorem 5, checked on small instances."""

from wdrro.experiments.store import Results
from wdrro.report.claims import Claim, Section

ROUNDING = 1e-6


def sections(results: Results) -> list[Section]:
    table = results["instances"]
    satisfiable, others = table[table.satisfiable], table[~table.satisfiable]
    on_threshold = (satisfiable.lower_bound <= 2 / 3 + ROUNDING) & (
        satisfiable.upper_bound >= 2 / 3 - ROUNDING
    )
    reaches = on_threshold & (satisfiable.lower_bound > satisfiable.unsatisfiable_regret)
    claim = Claim(
        "The regret is 2/3 if the N clauses can be satisfied, and otherwise at most 2/3 - 1/(5N).",
        f"{len(satisfiable)} satisfiable instances within [{satisfiable.lower_bound.min():.5f}, "
        f"{satisfiable.upper_bound.max():.5f}]; {len(others)} others up to {others.upper_bound.max():.3f}",
        "the bounds on the regret agree with brute force over the assignments",
        reaches.all() and (others.upper_bound <= others.unsatisfiable_regret + ROUNDING).all(),
        where="4.1",
    )
    return [Section("Theorem 5: regret decides 1-in-3 SAT+", ["extra_hardness"], [claim])]
