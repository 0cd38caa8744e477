"""What a comparison aims for, and the verdict on a measured row."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Target:
    """The least speedup, and the most of the rest. A ``speedup`` below 1 allows us to be slower."""

    speedup: float | None = None
    memory_ratio: float | None = None
    width: float | None = None
    width_ratio: float | None = None

    def columns(self) -> dict[str, float | None]:
        return {f"target_{name}": goal for name, goal in vars(self).items()}

    def verdict(self, row: Mapping[str, Any], cut_short: bool = False) -> str:
        """Judge a row. A side that was stopped early cannot show a miss, nor can a missing figure."""
        excused = {"speedup": row.get("capped", False), "width": cut_short}
        verdicts = set()
        for name, goal in vars(self).items():
            if goal is not None:
                figure = row.get(name, np.nan)
                if figure >= goal if name == "speedup" else figure <= goal:
                    verdicts.add("met")
                else:
                    verdicts.add("undecided" if np.isnan(figure) or excused.get(name) else "missed")
        return next((word for word in ("missed", "undecided", "met") if word in verdicts), "no target")


def verdict_line(row: Mapping[str, Any]) -> str:
    """Return a row's verdict, with each figure that has a target."""
    parts = [
        f"{name.replace('_', ' ')} {row[name]:.3g} (target {'>=' if name == 'speedup' else '<='} {goal:.3g})"
        for name in vars(Target())
        if (goal := row[f"target_{name}"]) and not np.isnan(goal) and not np.isnan(row[name])
    ]
    note = [row["note"]] if isinstance(row["note"], str) and row["note"] else []
    return f"{row['job']:<26} {row['verdict']:<14} {'; '.join(parts + note)}".rstrip()
