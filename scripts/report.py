"""Write docs/reproduction.md from stored results: python scripts/report.py [DIR]"""

import sys

from wdrro.report.reproduction import main

if __name__ == "__main__":
    sys.exit(main())
