"""Compare a fresh run with the stored results: python scripts/check.py FRESH_DIR [STORED_DIR]"""

import sys

from wdrro.cli.pages import check

if __name__ == "__main__":
    sys.exit(check())
