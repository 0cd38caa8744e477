"""Paths in overrides. Hydra's grammar refuses accents and brackets outside quotes, and paths have them."""

import contextlib
import os
import re

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

# Taken letter for letter, even where Hydra would read a number or an escape: 2024, \\server\share.
_OUR_PATHS = ("output_dir", "cache_dir", "experiment.data_file")
# The ends of other keys that hold paths, such as hydra.sweep.subdir and executor.cluster.log_directory.
_PATH_KEYS = ("dir", "directory", "folder", "file", "path")
# One of several paths: in quotes, or up to a comma that is outside ${...} and has no space after it.
_ONE_PATH = re.compile(r"""'[^']*'|"[^"]*"|(?:\$\{[^}]*\}|, |[^,])+""")
# Values that are in Hydra's grammar on purpose.
_FOR_HYDRA = re.compile(r"""null|['"].*|(choice|range|sort|shuffle)\(.*\)""")


def quoted(override: str, *, sweep: bool) -> str:
    """Return ``KEY=VALUE`` with its paths, or its text with accents, in quotes.

    In a ``sweep``, ``output_dir=a,b`` becomes ``output_dir='a','b'``, and otherwise ``output_dir='a,b'``.
    """
    key, _, text = override.partition("=")
    is_free_text = key.endswith(_PATH_KEYS) or ".data_options." in key  # a column may be "Sales (kg)"
    if not text or _FOR_HYDRA.fullmatch(text) or (text.isascii() and not is_free_text):
        return override
    if key.lstrip("+") not in _OUR_PATHS:
        with contextlib.suppress(HydraException):
            if not OverridesParser.create().parse_overrides([override])[0].is_sweep_override():
                return override  # Hydra reads it as it is, perhaps with escapes
        if text.startswith("[") and text.endswith("]"):  # a list, such as hydra.searchpath
            return f"{key}=[{_each_in_quotes(text[1:-1].replace(', ', ','))}]"
    return f"{key}={_each_in_quotes(text) if sweep else _in_quotes(text)}"


def _each_in_quotes(paths: str) -> str:
    return ",".join(map(_in_quotes, _ONE_PATH.findall(paths)))


def _in_quotes(path: str) -> str:
    if _FOR_HYDRA.fullmatch(path):
        return path
    return QuotedString(os.path.expanduser(path), Quote.single).with_quotes()  # Hydra would make a folder ~
