import re
from pathlib import Path

from wdrro import theory

PAGE = (Path(__file__).parents[2] / "docs" / "theory.md").read_text(encoding="utf-8")


def test_the_examples_run_and_their_assertions_hold():
    examples = re.findall(r"```python\n(.*?)```", PAGE, flags=re.DOTALL)
    assert examples
    exec("\n".join(examples), {})


def test_every_public_name_is_listed():
    assert [name for name in theory.__all__ if f"`{name}" not in PAGE] == []
