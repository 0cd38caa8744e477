"""Compute experiments: python scripts/run.py experiment=newsvendor"""

import sys

from wdrro.cli.run import main

if __name__ == "__main__":
    sys.exit(main())
