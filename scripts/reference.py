"""Write docs/experiment_reference.md from the experiment modules: python scripts/reference.py"""

import sys

from wdrro.cli.pages import reference

if __name__ == "__main__":
    sys.exit(reference())
