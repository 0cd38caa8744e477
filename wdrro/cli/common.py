"""What the two decision commands share: the notices, and the policies with their radii."""

from argparse import Namespace

from wdrro.cli.console import notice
from wdrro.model.arrays import Array
from wdrro.model.errors import InputError
from wdrro.radius import MIN_SAMPLES
from wdrro.tables import History

CRITERIA = {"ERM": "expected", "DRO": "worst_case", "DRRO": "regret"}
OWN_BALLS = "Each policy is judged at its own radius (ERM at that of DRRO): compare only at equal radii."


def announce(history: History, arguments: Namespace) -> None:
    """Print the reader's notices, after the last check on the history, so that an error stands alone."""
    if arguments.radius is None and len(history.values) < MIN_SAMPLES:
        raise InputError(
            f"--radius auto needs at least {MIN_SAMPLES} periods, got {len(history.values)}; give a number"
        )
    for message in history.notices:
        notice(message)


def plot_range(radii: dict[str, float], samples: Array, share_of_spread: float) -> float:
    """Return the largest radius to plot: twice the one in use, or else one that suits the data."""
    return 2 * max(radii.values()) or share_of_spread * float(samples.std(axis=0).mean()) or 1.0
