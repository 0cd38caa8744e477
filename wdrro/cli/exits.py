"""The exit codes of every command, and how each ends on an error: one line, and no traceback."""

import errno
import io
import os
import sys
from collections.abc import Callable

from wdrro.cli.console import notice
from wdrro.model.errors import WdrroError

DONE, FAILED, BAD_INPUT, INTERRUPTED, CLOSED_PIPE = 0, 1, 2, 130, 141

# The first row that fits gives the code: of a command on the user's data, and of one on experiments.
# The latter keep FAILED for a verdict, a failed cell or a difference, so a file they cannot use is bad input.
_CODES: list[tuple[type[BaseException], int, int]] = [
    (KeyboardInterrupt, INTERRUPTED, INTERRUPTED),
    (ValueError, BAD_INPUT, BAD_INPUT),
    (WdrroError, FAILED, BAD_INPUT),
    (OSError, FAILED, BAD_INPUT),
    (MemoryError, FAILED, FAILED),
]


def exit_code(command: Callable[[], int], *, own_data: bool = False) -> int:
    """Return the code of ``command``, or report the error that ended it and return that error's code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a path that the console cannot encode
    try:
        code = command()
        sys.stdout.flush()
    except (KeyboardInterrupt, WdrroError, OSError, MemoryError) as error:
        if is_closed_pipe(error):
            # Python flushes standard output once more as it exits, and would complain then.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return CLOSED_PIPE
        _report(error, own_data)
        return next(row[1] if own_data else row[2] for row in _CODES if isinstance(error, row[0]))
    return code


def is_closed_pipe(error: BaseException) -> bool:
    """Windows reports a closed pipe as EINVAL. So it does a bad file name, but then it names the file."""
    invalid = isinstance(error, OSError) and error.errno == errno.EINVAL and error.filename is None
    return isinstance(error, BrokenPipeError) or (invalid and sys.platform == "win32")


def _report(error: BaseException, own_data: bool) -> None:
    if isinstance(error, KeyboardInterrupt):
        if not own_data:
            print("interrupted; run the same command to continue", file=sys.stderr)
    elif own_data:
        notice(str(error) or "out of memory; use fewer rows or columns", kind="error")
    else:
        print(f"error: {' '.join(str(error).split()) or 'out of memory'}", file=sys.stderr)
