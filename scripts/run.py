"""Compute experiments: python scripts/run.py experiment=newsvendor

Hydra's tab completion for fish looks for the words @hydra.main in this file.
"""

import os
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))  # this clone, before any installed wdrro

from wdrro.cli import main

if __name__ == "__main__":
    # The jobs of Slurm and Submitit are new interpreters, which inherit the environment and not sys.path.
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [sys.path[0], os.environ.get("PYTHONPATH")]))
    sys.exit(main(["run", *sys.argv[1:]]))
