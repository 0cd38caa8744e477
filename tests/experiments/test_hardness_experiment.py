import pytest

import wdrro
from wdrro.experiments.hardness import Config, decide_by_regret
from wdrro.experiments.store import Results
from wdrro.report.hardness import sections


def verdicts(table):
    return [claim.verdict for claim in sections(Results({"instances": table}))[0].claims]


def test_the_regret_agrees_with_brute_force_and_the_verdicts_follow_the_data(smoke_results):
    table = smoke_results("hardness")["instances"]
    assert dict(zip(table.satisfiable, table.decision, strict=True)) == {
        True: "satisfiable",
        False: "unsatisfiable",
    }
    assert verdicts(table) == ["reproduced"]
    assert verdicts(table.assign(lower_bound=0.0)) == ["not reproduced"]
    assert verdicts(table.assign(upper_bound=0.67)) == ["not reproduced"]


def test_settings_that_allow_no_instance():
    with pytest.raises(wdrro.InputError, match="only 4 clauses"):
        Config(4, [5], [0], 1e-4)
    with pytest.raises(wdrro.InputError, match="no satisfiable instance"):
        decide_by_regret(Config(4, [4], [0], 1e-4), 4, True, 0)
