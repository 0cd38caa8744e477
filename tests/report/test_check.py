import dataclasses

import numpy as np
import pandas as pd
import pytest

from wdrro.cli.pages import check
from wdrro.experiments.spec import Experiment, Table, key, tied, unchecked, value
from wdrro.experiments.store import Results, save_results
from wdrro.report.check import compare

COLUMNS = {
    "radius": key(""),
    "regret": value("", rtol=1e-3),
    "status": value(""),
    "order": tied(""),
    "seconds": unchecked(""),
}
EXPERIMENT = Experiment("", object, {}, list, {"t": Table("", COLUMNS)})
STORED = pd.DataFrame(
    {"radius": [0, 1, 2], "regret": [np.nan, 10, np.inf], "status": "optimal", "order": 5.0, "seconds": 1.0}
)


@pytest.mark.parametrize(
    ("fresh", "expected"),
    [
        (STORED[::-1], []),
        (STORED.assign(seconds=99.0, regret=[np.nan, 10.005, np.inf]), []),
        (STORED.assign(order=6.0), [("order differs in 3 of 3", False)]),
        (STORED.assign(regret=[np.nan, 10.02, np.inf]), [("at radius=1 it is 10.02", True)]),
        (STORED.assign(regret=[0, 10, 1e300]), [("regret differs in 2 of 3", True)]),
        (STORED.assign(status="bounded"), [("status differs", True)]),
        (STORED.assign(radius=[0, 1, 3]), [("other rows", True)]),
        (STORED[:2], [("has 2 rows", True)]),
        (STORED.drop(columns="regret"), [("lacks regret", True)]),
    ],
)
def test_each_kind_of_column_is_compared_as_declared(fresh, expected):
    differences = compare(EXPERIMENT, Results({"t": STORED}), Results({"t": fresh}))
    for difference, (text, fails) in zip(differences, expected, strict=True):
        assert text in difference.text
        assert difference.fails == fails


def test_the_command_fails_on_a_changed_number_setting_or_missing_results(smoke_results, tmp_path, capsys):
    results = smoke_results("newsvendor")
    shifted = results["table_1"].assign(regret=lambda rows: rows["regret"] + 0.01)
    variants = {
        "stored": results,
        "number": dataclasses.replace(results, tables={**results.tables, "table_1": shifted}),
        "setting": dataclasses.replace(results, config={**results.config, "p": 1.0}),
    }
    for name, variant in variants.items():
        save_results(tmp_path / name / "results" / "newsvendor", variant)
    codes = [check([str(tmp_path / name), str(tmp_path / "stored")]) for name in [*variants, "absent"]]
    assert codes == [0, 1, 1, 2]
    printed = capsys.readouterr().out
    assert "table_1.csv: regret differs" in printed
    assert "the settings differ in p" in printed
