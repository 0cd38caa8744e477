"""Write docs/experiment_reference.md from the experiment modules: python scripts/reference.py"""

import sys

from wdrro.report.reference import main

if __name__ == "__main__":
    sys.exit(main())
