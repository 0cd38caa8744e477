"""Write docs/reproduction.md from stored results: python scripts/report.py [DIR]"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))  # this clone, before any installed wdrro

from wdrro.cli.pages import report

if __name__ == "__main__":
    sys.exit(report())
