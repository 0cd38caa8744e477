import re
import runpy
from pathlib import Path


def test_the_example_reports_every_policy(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["walk_forward.py", "--quick"])
    runpy.run_path(Path(__file__).parents[2] / "examples" / "walk_forward.py", run_name="__main__")
    policies = re.findall(r"^(\D+?) +-?[\d.]+% +-?[\d.]+%", capsys.readouterr().out, re.MULTILINE)
    assert policies == ["equal weights", "ERM", "DRO", "DRRO", "nested DRRO"]
