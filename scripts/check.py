"""Compare a fresh run with the stored results: python scripts/check.py FRESH_DIR [STORED_DIR]"""

import sys

from wdrro.report.check import main

if __name__ == "__main__":
    sys.exit(main())
