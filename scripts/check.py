"""Compare a fresh run with the stored results: python scripts/check.py FRESH_DIR [STORED_DIR]"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))  # this clone, before any installed wdrro

from wdrro.cli.pages import check

if __name__ == "__main__":
    sys.exit(check())
