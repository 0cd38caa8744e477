"""Draw figures from stored results: python scripts/plot.py [experiment=newsvendor]"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))  # this clone, before any installed wdrro

from wdrro.cli.plot import main

if __name__ == "__main__":
    sys.exit(main())
