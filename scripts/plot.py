"""Draw figures from stored results: python scripts/plot.py [experiment=newsvendor]"""

import sys

from wdrro.cli.plot import main

if __name__ == "__main__":
    sys.exit(main())
