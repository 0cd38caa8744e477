"""Compute experiments: python scripts/run.py experiment=newsvendor

Hydra's tab completion for fish looks for the words @hydra.main in this file.
"""

import sys

from wdrro.cli import main

if __name__ == "__main__":
    sys.exit(main(["run", *sys.argv[1:]]))
