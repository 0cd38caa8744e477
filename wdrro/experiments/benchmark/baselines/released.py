"""The first release, unpacked from the git history and run in a process of its own.

This file is copied into that tree, so it may import only what the first release has too.
"""

import io
import shutil
import subprocess
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import wdrro

COMMIT = "94294c13ca11e3e116a4883c903da267d6806af3"

# The arguments of mean_cvar, and those of WassersteinBall.
Portfolio = tuple[dict[str, Any], tuple[Any, ...]]


def unpack(folder: Path) -> bool:
    """Put the first release into ``folder``, and tell whether the git history had it."""
    root = Path(wdrro.__file__).parents[1]
    try:
        command = ["git", "-C", str(root), "archive", "--format=zip", COMMIT, "wdrro"]
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return False
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
    shutil.copy(__file__, folder / Path(__file__).relative_to(root))
    return True


def solve_portfolios(portfolios: Sequence[Portfolio], **options: Any) -> tuple[wdrro.Result, ...]:
    """Minimize the regret of each, with the wdrro that this process has imported."""
    results = [
        wdrro.solve(wdrro.mean_cvar(**problem), wdrro.WassersteinBall(*ball), **options)
        for problem, ball in portfolios
    ]
    return tuple(replace(result, worst_cases=()) for result in results)


def warm_up() -> str:
    """Import and compile what a portfolio of many assets needs, and return where wdrro came from."""
    returns = np.random.RandomState(0).normal(0.05, 0.05, (5, 4))
    problem = {"n_assets": 4, "alpha": 0.8, "risk_aversion": 1}
    solve_portfolios([(problem, (returns, 0.05, 1, 1))], tol=0.3)
    return wdrro.__file__
