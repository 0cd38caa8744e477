"""What the two decision commands share: reading the file, and the policies with their radii."""

from argparse import Namespace
from dataclasses import fields
from typing import Any

from wdrro.cli.console import notice
from wdrro.data.options import ReadOptions
from wdrro.data.table import Table, read_table
from wdrro.model.arrays import Array
from wdrro.model.errors import InputError
from wdrro.model.problem import Problem
from wdrro.radius import MIN_SAMPLES, choose_radius

CRITERIA = {"ERM": "expected", "DRO": "worst_case", "DRRO": "regret"}
OWN_BALLS = "Each policy is judged at its own radius (ERM at that of DRRO): compare only at equal radii."


def read_file(arguments: Namespace, *, need_order: bool) -> Table:
    """Return the table that the flags describe."""
    given = vars(arguments) | {"columns": tuple(arguments.column)}
    options = ReadOptions(**{field.name: given[field.name] for field in fields(ReadOptions)})
    return read_table(arguments.file, options, need_order=need_order)


def announce(table: Table, arguments: Namespace) -> None:
    """Print the reader's notices, after the last check on the table, so that an error stands alone."""
    if arguments.radius is None and len(table.values) < MIN_SAMPLES:
        raise InputError(
            f"--radius auto needs at least {MIN_SAMPLES} periods, got {len(table.values)}; give a number"
        )
    for message in table.notices:
        notice(message)


def validated_radius(problem: Problem, samples: Array, policy: str, label: str, **options: Any) -> float:
    """Choose the radius of one policy, and tell the user."""
    choice = choose_radius(problem, samples, criterion=CRITERIA[policy], **options)
    notice(f"{label}: {choice}")
    return choice.radius


def plot_range(radii: dict[str, float], samples: Array, share_of_spread: float) -> float:
    """Return the largest radius to plot: twice the one in use, or else one that suits the data."""
    return 2 * max(radii.values()) or share_of_spread * float(samples.std(axis=0).mean()) or 1.0
