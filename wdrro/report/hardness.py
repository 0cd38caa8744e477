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
    claims = [
        Claim(
            "The regret of a satisfiable instance reaches 2/3.",
            f"{len(satisfiable)} instances, all within "
            f"[{satisfiable.lower_bound.min():.5f}, {satisfiable.upper_bound.max():.5f}]",
            "the bounds enclose 2/3, and the lower one exceeds what an unsatisfiable instance can reach",
            (on_threshold & (satisfiable.lower_bound > satisfiable.unsatisfiable_regret)).all(),
        ),
        Claim(
            "The regret of an unsatisfiable instance with N clauses stays at least 1/(5N) below 2/3.",
            f"{len(others)} instances, largest upper bound {others.upper_bound.max():.5f}",
            "every upper bound is at most 2/3 - 1/(5N)",
            (others.upper_bound <= others.unsatisfiable_regret + ROUNDING).all(),
        ),
    ]
    text = "Brute force over the assignments says which instances are satisfiable."
    return [Section("Theorem 5: regret decides 1-in-3 SAT+", ["extra_hardness"], claims, text)]
