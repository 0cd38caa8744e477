"""Write docs/reproduction.md from stored results: python scripts/report.py [DIR]"""

import sys

from wdrro.cli.pages import report

if __name__ == "__main__":
    sys.exit(report())
