"""``python -m wdrro.cli``, for when the ``wdrro`` script is not on the path."""

import sys

from wdrro.cli import main

sys.exit(main())
