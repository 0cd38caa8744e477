"""Many items under one budget, where the paper stops at two."""

from wdrro.experiments.store import Results
from wdrro.report.claims import Section


def sections(results: Results) -> list[Section]:
    table = results["policies"].set_index(["policy", "n_items"])
    best, most = table.loc["DRRO"], table.index.get_level_values("n_items").max()
    gaps = (1 - best.lower_bound / best.upper_bound).fillna(0.0)
    regrets = table.regret.xs(most, level="n_items")
    finding = (
        f"With up to {most:,} items under one budget, the least regret is known to within {gaps.max():.2%}; "
        f"at {most:,} items it is {regrets.DRRO:,.0f}, against {regrets.ERM:,.0f} for ERM and "
        f"{regrets.DRO:,.0f} for DRO."
    )
    text = (
        "Random items share one budget and one ball, whose radius grows as the root of their number. "
        "Branching closes the gap of a few items, and the prices alone that of many. "
        f"The default `solve` leaves its widest gap at {gaps.idxmax():,} items, and {gaps[most]:.3%} at "
        f"{most:,}. [The newsvendor solvers](newsvendor.md#many-items) has the method."
    )
    return [Section("Many items under one budget", ["extra_many_items"], text=text, findings=[finding])]
