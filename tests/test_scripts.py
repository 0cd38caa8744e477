"""The scripts use the clone in which they lie, whatever else is installed."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parents[1] / "scripts"
ASK_A_CHILD = """
import subprocess, sys
def main(arguments):
    return subprocess.run([sys.executable, "-c", "import wdrro; print(wdrro.__file__)"]).returncode
"""


def run_in_clone(script, folder, files):
    """Run a copy of the script in a clone with these files, while another wdrro is on the import path."""
    files |= {
        f"scripts/{script}": (SCRIPTS / script).read_text(),
        "../installed/wdrro/__init__.py": "raise SystemExit('the installed one')",
    }
    for name, content in files.items():
        path = (folder / "clone" / name).resolve()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(content)
    environment = os.environ | {"PYTHONPATH": str(folder / "installed")}
    command = [sys.executable, f"clone/scripts/{script}"]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("script", sorted(path.name for path in SCRIPTS.glob("*.py")))
def test_a_script_imports_its_own_clone(script, tmp_path):
    ended = run_in_clone(script, tmp_path, {"wdrro/__init__.py": "raise SystemExit('the clone')"})
    assert ended.stderr.strip() == "the clone"


def test_so_does_a_new_interpreter_that_a_run_starts(tmp_path):
    ended = run_in_clone("run.py", tmp_path, {"wdrro/__init__.py": "", "wdrro/cli.py": ASK_A_CHILD})
    assert Path(ended.stdout.strip()).is_relative_to(tmp_path.resolve() / "clone")
