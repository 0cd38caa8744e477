import io
import re
from pathlib import Path

import pandas as pd
import pytest

from wdrro.model.errors import InputError
from wdrro.tables.options import ReadOptions
from wdrro.tables.pipeline import read_files


@pytest.fixture
def exports():
    return Path(__file__).parents[1] / "fixtures" / "exports"


@pytest.fixture
def read():
    """Read text, bytes or DataFrames, each as one file. A dictionary names the files."""

    def as_file(name, content):
        content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
        file = io.BytesIO(content.encode() if isinstance(content, str) else content)
        file.name = f"{name}.csv"
        return file

    def from_content(content, kind="demand", **options):
        contents = content if isinstance(content, dict) else {"table": content}
        return read_files([as_file(*each) for each in contents.items()], ReadOptions(kind, **options))

    return from_content


@pytest.fixture
def refusal(read):
    """Return the message with which the content is refused, once it is known to have the cause."""

    def message(cause, *arguments, **options):
        with pytest.raises(InputError, match=re.escape(cause)) as caught:
            read(*arguments, **options)
        return str(caught.value)

    return message
