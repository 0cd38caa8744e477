"""Write docs/experiment_reference.md from the experiment modules: python scripts/reference.py"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))  # this clone, before any installed wdrro

from wdrro.cli.pages import reference

if __name__ == "__main__":
    sys.exit(reference())
