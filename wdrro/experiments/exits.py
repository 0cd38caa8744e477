"""How the run, plot, report and check commands end on an error: one line, and no traceback."""

import sys
from collections.abc import Callable

from wdrro.model.errors import WdrroError


def exit_code(command: Callable[[], int]) -> int:
    """Return the code of ``command``: 2 if it met bad input, and 130 if it was interrupted."""
    try:
        return command()
    except (WdrroError, OSError) as error:
        print(f"error: {' '.join(str(error).split())}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("interrupted; run the same command to continue", file=sys.stderr)
        return 130
