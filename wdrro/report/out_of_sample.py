"""The out-of-sample study. The paper has none, so there are numbers to show but no claims to judge."""

import pandas as pd

from wdrro.experiments.store import Results
from wdrro.report.claims import Section

_TITLE = "Out of sample"


def sections(results: Results) -> list[Section]:
    """Return the figures, and how often each policy clearly beat ERM on the restaurant data."""
    validated = results["validated"]
    figures = ["extra_out_of_sample_restaurant", "extra_out_of_sample_shift"]
    text = (
        "The paper has no such study. A difference is clear if its "
        f"{results.config['confidence']:.0%} interval excludes zero. On short restaurant windows, "
        "with radii chosen from earlier periods, the mean regret against ERM's was "
        f"{_tally(validated[validated['policy'] == 'DRRO'], 'mean_excess')} for DRRO, and "
        f"{_tally(validated[validated['policy'] == 'DRO'], 'mean_excess')} for DRO."
    )
    if not (results.config.get("histories") and "context" in results.tables):
        return [Section(_TITLE, figures=figures, text=text)]

    table = results["context"]
    pooled = table[(table["context"] == "pooled weekday") & (table["policy"] == "ERM")]
    robust, smoothed = (table[table["policy"] == policy] for policy in ("DRRO", "smoothed"))
    text += (
        f" Against ERM with the same context, the cost was {_tally(robust, 'policy_change')} for DRRO, and "
        f"{_tally(smoothed, 'policy_change')} for a smoothed quantile."
    )
    finding = (
        "On a restaurant's unseen days, ordering by weekday changed the cost of over- and under-ordering by "
        f"{_span(pooled['change'])}; DRRO in place of ERM changed it by {_span(robust['policy_change'])}."
    )
    return [Section(_TITLE, figures=["extra_out_of_sample_context", *figures], text=text, findings=[finding])]


def _tally(rows: pd.DataFrame, column: str) -> str:
    lower, higher = (rows[f"{column}_high"] < 0).sum(), (rows[f"{column}_low"] > 0).sum()
    return f"clearly lower in {lower} and clearly higher in {higher} of {len(rows)} settings"


def _span(changes: pd.Series) -> str:
    return f"{changes.min():+z.0%} to {changes.max():+z.0%}"
