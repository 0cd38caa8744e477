import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from wdrro import InputError
from wdrro.cli.plot import main as plot
from wdrro.experiments import store
from wdrro.experiments.store import Results, load_results, save_results

# Written by release 0.1.0. Never regenerate it: it stands for the results that users have kept.
VERSION_1 = Path(__file__).parents[1] / "fixtures" / "version_1"


def test_results_of_format_version_1_still_open_and_draw(tmp_path):
    results = load_results(VERSION_1 / "results" / "newsvendor")
    assert results.manifest["format_version"] == 1
    assert results.config["n_samples"] == 12
    assert list(results["table_1"]["policy"]) == ["ERM", "DRO", "DRRO"]
    copy = shutil.copytree(VERSION_1, tmp_path / "kept")
    assert plot([f"output_dir={copy}"]) == 0
    assert len(list(copy.glob("figures/figure_0[1-6]_*.pdf"))) == 6


def test_results_that_predate_a_table_are_each_refused_with_the_remedy(tmp_path, capsys):
    for name in ("newsvendor", "two_item"):
        save_results(tmp_path / "results" / name, Results({}, {"p": 2.0}))
    assert plot([f"output_dir={tmp_path}"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "table_1.csv" in line
    assert "wdrro run --config-name results/two_item/config.yaml" in line


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "manifest.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(InputError, match="format version 2"):
        load_results(tmp_path)


def test_tables_come_back_as_stored(tmp_path):
    table = pd.DataFrame(
        {"name": ["NA", "None", "é"], "x": [np.inf, np.nan, 0.25], "ok": [True, False, True]}
    )
    save_results(tmp_path, Results({"old": table}))
    save_results(tmp_path, Results({"new": table}, {"radii": [1e-7]}))
    results = load_results(tmp_path)
    pd.testing.assert_frame_equal(results["new"], table)
    assert results.config == {"radii": [1e-7]}
    assert sorted(path.name for path in tmp_path.iterdir()) == ["config.yaml", "manifest.json", "new.csv"]


def test_a_mix_of_old_and_new_files_is_never_read(tmp_path, monkeypatch):
    results = Results({"a": pd.DataFrame({"x": [1]}), "b": pd.DataFrame({"x": [2]})})
    save_results(tmp_path, results)
    write = store.write_atomically

    def die_at_b(path, content):
        if path.name == "b.csv":
            raise KeyboardInterrupt
        write(path, content)

    monkeypatch.setattr(store, "write_atomically", die_at_b)
    with pytest.raises(KeyboardInterrupt):
        save_results(tmp_path, results)
    with pytest.raises(InputError, match="half written"):
        load_results(tmp_path)
