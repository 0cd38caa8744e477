import errno
import os
import subprocess
import sys

import pytest

from wdrro.cli import exits, main, newsvendor
from wdrro.data import YAZ_DEMAND

ORDER = ["newsvendor", str(YAZ_DEMAND), "--column", "steak", "--cost", "4", "--price", "10", "--radius", "2"]


@pytest.mark.parametrize("words", [[], ["newsvendor"], ["portfolio"]])
def test_help_has_an_example_and_loads_nothing_heavy(words):
    script = (
        "import sys; from wdrro.cli import main; assert main(sys.argv[1:]) == 0; "
        "assert not {'numpy', 'pandas', 'cvxpy', 'hydra', 'matplotlib'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script, *words, "--help"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "example" in done.stdout


def test_an_unknown_command_lists_the_known_ones(capsys):
    assert main(["newsvender"]) == 2
    assert "portfolio" in capsys.readouterr().err


def test_interrupt_is_quiet(monkeypatch, capsys):
    def interrupt(arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(newsvendor, "run", interrupt)
    assert main(ORDER) == 130
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("platform", "file", "code"), [("win32", None, 141), ("win32", "a?.csv", 2), ("linux", None, 2)]
)
def test_on_windows_an_invalid_argument_without_a_file_is_a_closed_pipe(
    platform, file, code, tmp_path, monkeypatch, capsys
):
    def write():
        raise OSError(errno.EINVAL, "Invalid argument", file)

    with (tmp_path / "output").open("w") as stdout, monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        patch.setattr(sys, "stdout", stdout)
        assert exits.exit_code(write) == code
    assert ("Invalid argument" in capsys.readouterr().err) == (code == 2)


def test_a_closed_pipe_is_quiet():
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "wdrro.cli", *ORDER]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, text=True)
    os.close(writing)
    assert done.returncode == 141
    assert all(line.startswith("wdrro: note: ") for line in done.stderr.splitlines())
