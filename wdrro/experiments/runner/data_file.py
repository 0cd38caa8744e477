"""Reading ``experiment.data_file`` into a config, which then carries the sample to every worker."""

import dataclasses
import hashlib
import inspect
import io
import os
import re
import sys
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from wdrro.experiments.runner.schema import unknown_key
from wdrro.experiments.spec import FileSettings, FilesRead
from wdrro.model.errors import InputError
from wdrro.tables import read_history
from wdrro.tables.cells.messages import as_argument, listed

# In the settings of a run, this and the file's digest stand in for its path. So the folder's name and the
# cache keys follow the content, and nothing that is stored holds a path.
DIGEST_PREFIX = "sha256:"
_OPTIONS = sorted(inspect.signature(read_history).parameters.keys() - {"source", "strict"})
_KINDS = {"demand": ("demand",), "returns": ("returns", "percent", "prices")}


def with_sample(config: Any, cwd: Path, files: FilesRead) -> Any:
    """Return ``config`` with the sample of its file. A relative path starts at ``cwd``."""
    request = repr((type(config), config.data_file, config.data_options))
    if request not in files:
        files[request] = _settings_from_file(config, config.data_file, cwd)
    return dataclasses.replace(config, **files[request])


def _settings_from_file(config: FileSettings, name: str, cwd: Path) -> dict[str, Any]:
    if name.startswith(DIGEST_PREFIX):
        raise InputError(f"a stored config names its file by digest ({name}); add experiment.data_file=PATH")
    try:
        content = (cwd / os.path.expanduser(name)).read_bytes()
    except OSError as error:
        raise InputError(f"experiment.data_file: cannot read {name!r} ({error.strerror})") from None
    options = dict(sorted((config.data_options or {}).items()))
    sample = _read(name, content, config.holds, options)
    if sample.shape[1] > 1 and not hasattr(config, "n_assets"):
        raise InputError(
            f"{name} has the columns {listed(list(sample))}, and this experiment takes one; "
            f"choose it, as in +experiment.data_options.columns={as_argument(sample.columns[-1])}"
        )
    if len(sample.drop_duplicates()) < 2:
        raise InputError(f"{name}: a sample needs at least two different rows of {config.holds}")

    # The file replaces those of these settings that the experiment has. It is one sample, so it has one seed.
    facts: dict[str, Any] = {"n_samples": len(sample), "n_assets": sample.shape[1]}
    facts |= {moment: float(f"{sample.iloc[:, 0].agg(moment):.6g}") for moment in ("mean", "std")}
    facts |= {"seed": 0, "n_seeds": 1, "n_relaxation_seeds": 1, "seeds": [0]}
    facts = {key: fact for key, fact in facts.items() if hasattr(config, key)}
    _note(f"{name} is the only sample, and sets {', '.join(f'{key}={x}' for key, x in facts.items())}")
    digest = DIGEST_PREFIX + hashlib.sha256(content).hexdigest()
    return facts | {"data_file": digest, "data_options": options or None, "sample": sample}


def _read(name: str, content: bytes, holds: str, options: dict[str, Any]) -> pd.DataFrame:
    """Return the demand or the returns in a file, and print what the reader assumed."""
    for unknown in options.keys() - _OPTIONS:
        raise unknown_key(f"experiment.data_options.{unknown}", _OPTIONS)
    if options.get("kind", holds) not in _KINDS[holds]:
        raise InputError(f"experiment.data_options.kind must be {' or '.join(_KINDS[holds])} here")
    file = io.BytesIO(content)
    file.name = name  # for the reader's messages
    try:
        with warnings.catch_warnings(record=True) as notices:
            warnings.simplefilter("always", UserWarning)
            # As in `wdrro portfolio`, what looks like prices is refused until the user says what it is.
            table = read_history(file, **{"kind": holds, **options}, strict="kind" not in options)
    except InputError as error:
        raise InputError(_with_overrides(str(error))) from None
    for notice in notices:
        _note(f"{name}: {_with_overrides(str(notice.message))}")
    return table.pct_change().dropna() if options.get("kind") == "prices" else table


def _with_overrides(message: str) -> str:
    """Respell the reader's advice: ``kind="prices"`` becomes ``+experiment.data_options.kind="prices"``."""
    return re.sub(rf"(?<= )(?=({'|'.join(_OPTIONS)})=)", "+experiment.data_options.", message)


def _note(text: str) -> None:
    print(f"note: {text}", file=sys.stderr)
