"""The out-of-sample study. The paper has none, so there are numbers to show but no claims to judge."""

from typing import Any

from wdrro.experiments.store import Results
from wdrro.report.claims import Section
from wdrro.report.markdown import markdown_table


def sections(results: Results) -> list[Section]:
    """Return the figures, and the regret on the restaurant data at radii chosen from the past alone."""
    config = results.config
    rows = []
    for row in results["validated"].to_dict("records"):
        cells = [f"{1 - row['cost'] / config['price']:.0%}", row["window"], row["policy"]]
        for statistic in ("mean", "tail"):
            excess = "" if row["policy"] == "ERM" else _with_interval(row, f"{statistic}_excess")
            cells += [_with_interval(row, f"{statistic}_regret"), excess]
        rows.append(cells)
    text = (
        "The paper has no such study. The table gives the realized regret per day on the restaurant data, "
        "with each radius chosen from earlier periods. The excess is over ERM, so negative is better; "
        f"brackets hold {config['confidence']:.0%} intervals.\n\n"
    )
    text += markdown_table(["margin", "days of training", "policy", "mean", "excess", "tail", "excess"], rows)
    figures = ["extra_out_of_sample_restaurant", "extra_out_of_sample_shift"]
    return [Section("Out of sample", figures=figures, text=text)]


def _with_interval(row: dict[Any, Any], column: str) -> str:
    return f"{row[column]:z.1f} [{row[f'{column}_low']:z.1f}, {row[f'{column}_high']:z.1f}]"
