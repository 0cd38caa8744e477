"""Table 1 as CSV, Markdown and LaTeX, with each column's best entry in bold and the gaps to it."""

from collections.abc import Callable

import pandas as pd

from wdrro.experiments.store import Results
from wdrro.plots.markdown import markdown_table

_HEADER = ["Policy", "Order quantity", "Worst-case profit", "Best-case profit", "Regret"]
_BEST = {"worst_case_profit": "max", "best_case_profit": "max", "regret": "min"}


def table_one(results: Results) -> pd.DataFrame:
    """Return the entries at two decimals. As in the paper, a gap is the difference of two printed entries."""
    scores = results["table_1"]
    scores = scores[scores["seed"] == results.config["seed"]].round(2)
    table = scores[["policy", "order"]].copy()
    for column, best in _BEST.items():
        table[column] = scores[column] + 0.0  # an order of nothing earns 0.00, not -0.00
        table[f"{column}_gap"] = (scores[column] - scores[column].agg(best)).round(2)
    return table


def as_csv(table: pd.DataFrame) -> str:
    return table.to_csv(index=False, float_format="%.2f", lineterminator="\n")


def as_markdown(table: pd.DataFrame) -> str:
    return markdown_table(_HEADER, _printed(table, lambda text: f"**{text}**")) + "\n"


def as_latex(table: pd.DataFrame) -> str:
    rows = [_HEADER, *_printed(table, lambda text: rf"\textbf{{{text}}}", math="$")]
    header, *body = (" & ".join(row) + r" \\" for row in rows)
    opening = [r"% Needs \usepackage{booktabs}.", r"\begin{tabular}{lcccc}", r"\toprule"]
    return "\n".join([*opening, header, r"\midrule", *body, r"\bottomrule", r"\end{tabular}", ""])


def _printed(table: pd.DataFrame, bold: Callable[[str], str], math: str = "") -> list[list[str]]:
    def entry(number: float, gap: float) -> str:
        return bold(f"{number:.2f}") if gap == 0 else f"{number:.2f} ({math}{gap:+.2f}{math})"

    return [
        [row["policy"], f"{row['order']:.2f}", *(entry(row[name], row[f"{name}_gap"]) for name in _BEST)]
        for row in table.to_dict("records")
    ]
